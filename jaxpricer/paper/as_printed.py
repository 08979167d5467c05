"""The fair strike as Cao, Roslan and Zhang print it, with their symbols and equation numbers.

Nothing here is tuned: diffrax solves the Riccati equations, a scan of `expm` gives the chain's
fundamental matrix, `vmap` covers every date, and plain `jax.grad` differentiates it all. To try a
variant of the model, copy this file. docs/paper_to_code.md compares it with the tuned path.

Three readings of the printed equations follow the paper's own example and proofs:

- T is the payment date. Where the paper's T and T + Delta bound a return, we write start and end.
- The rows of Q sum to zero, so matrices act on functions of the regime, and none is transposed.
- The exponential in (35) is time-ordered, as the solution of (39) is.
"""

from functools import partial
from typing import NamedTuple

import diffrax
import jax
import jax.numpy as jnp
from jax.scipy.linalg import expm
from jaxtyping import Array, Float

from jaxpricer.contracts.variance_swap import VarianceSwap
from jaxpricer.dynamics.model import Model, balanced_generator
from jaxpricer.dynamics.state import PricingState, State
from jaxpricer.paper.scope import checked_inputs, checked_strike, needs_more_steps

Scalar = Float[Array, ""]


class Unknowns(NamedTuple):
    """What the ODEs carry back in time. Before a return starts, D and E are the paper's G and M."""

    B: Float[Array, "..."]  # By (8), the bond is P(t, T) = A[regime] exp(-B r).
    A: Float[Array, "... N"]  # The paper's A-tilde, for N regimes.
    D: Float[Array, "..."]
    E: Float[Array, "..."]
    exponent: Float[Array, "... N N"]  # The integral of Q^T + diag(J), as in (35).


def odes(model: Model, phi: Scalar | float, y: Unknowns) -> Unknowns:
    """-d/dt of each unknown. With phi = 0, (23) becomes (29) for G and (31) for M."""
    kappa, theta, sigma, rho = model.kappa, model.theta, model.sigma, model.rho
    alpha, beta, eta, Q = model.alpha, model.beta, model.eta, balanced_generator(model.generator)
    B, A, D, E, _ = y
    Q_T = balanced_generator(Q * A / A[:, None])  # Below (15): the rates under the forward measure.
    J = kappa * theta * D + alpha * beta * E  # (33)
    J -= phi * model.dividend_yield  # Zero in the paper.
    return Unknowns(
        B=1 - alpha * B - eta**2 * B**2 / 2,  # (12)
        A=Q @ A - alpha * beta * B * A,  # (13)
        D=phi * (phi - 1) / 2 + (rho * sigma * phi - kappa) * D + sigma**2 * D**2 / 2,  # (23)
        E=eta**2 * E**2 / 2 - (alpha + B * eta**2) * E + phi,  # (23)
        exponent=Q_T + jnp.diag(J),  # (35)
    )


def solve_back(
    model: Model, phi: Scalar | float, final: Unknowns, length: Scalar, shares: Float[Array, " k"]
) -> Unknowns:
    """The unknowns at these rising shares of `length` before their final values."""

    def slope(_share: object, y: Unknowns, _args: None) -> Unknowns:
        return jax.tree.map(lambda dy: length * dy, odes(model, phi, y))

    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(slope),
        diffrax.Tsit5(),
        t0=0.0,
        t1=1.0,
        dt0=None,
        y0=final,
        saveat=diffrax.SaveAt(ts=shares),
        # Tight, because (44) subtracts numbers that agree to four digits for a daily return.
        stepsize_controller=diffrax.PIDController(rtol=1e-10, atol=1e-13),
        throw=False,  # A failed solve is not finite, and `checked_strike` says why.
    )
    return solution.ys  # type: ignore[return-value]


def chain_expectation(exponent: Float[Array, "times N N"]) -> Float[Array, " N"]:
    """Proposition 2: E[exp(int <J, X> ds)] from each regime, with (35) taken step by step."""

    def step_back(value: Array, increment: Array) -> tuple[Array, None]:
        return expm(increment) @ value, None

    return jax.lax.scan(step_back, jnp.ones(exponent.shape[-1]), jnp.diff(exponent, axis=0))[0]


def f(
    model: Model,
    state: PricingState,
    steps: int,
    phi: Scalar,
    start: Scalar,
    end: Scalar,
    bond: Unknowns,
) -> Float[Array, "3"]:
    """Proposition 3: E[(S(end) / S(start))^phi], with `steps` steps, half and a quarter as many."""
    # The steps are shortest at both ends of a leg, where D and the chain change fastest.
    shares = (1 - jnp.cos(jnp.linspace(0, jnp.pi, steps + 1))) / 2
    # Proposition 1: D and E start from zero by (24), and G and M take over from them.
    final = bond._replace(exponent=jnp.zeros_like(bond.exponent))
    during = solve_back(model, phi, final, end - start, shares)
    before = solve_back(model, 0.0, Unknowns(*(x[-1] for x in during)), start, shares)
    A, G, M = before.A[-1], before.D[-1], before.E[-1]

    exponent = jnp.concatenate([during.exponent, before.exponent[1:]])
    Phi = jnp.stack([chain_expectation(exponent[::stride]) for stride in (1, 2, 4)])
    # X(0) is a unit vector in the paper. For an uncertain regime, it is the forward probabilities.
    X = state.probabilities * A / (state.probabilities @ A)
    return jnp.exp(state.variance * G + state.rate * M) * (Phi @ X)  # (40)


@partial(jax.jit, static_argnames="steps")
def strike_and_error(
    model: Model, state: PricingState, t: Float[Array, " dates"], T: Scalar, steps: int
) -> tuple[Scalar, Scalar]:
    """Equation (44), for the returns between the times t and payment at T."""
    zero, N = jnp.zeros(()), model.regimes
    at_payment = Unknowns(B=zero, A=jnp.ones(N), D=zero, E=zero, exponent=jnp.zeros((N, N)))
    ends, starts = t[:0:-1], t[-2::-1]  # Latest first, as the ODEs reach them.
    bonds = solve_back(model, 0.0, at_payment, T, 1 - ends / T)

    def squared_return(start: Scalar, end: Scalar, bond: Unknowns) -> Array:
        moment = partial(f, model, state, steps, start=start, end=end, bond=bond)
        f_2, f_1 = jax.vmap(moment)(jnp.array([2.0, 1.0]))
        return f_2 - 2 * f_1 + 1  # (43)

    K = 100**2 / (t[-1] - t[0]) * jnp.sum(jax.vmap(squared_return)(starts, ends, bonds), axis=0)
    # The steps' error falls as their square, and Richardson's extrapolation removes that term.
    # What is left falls as their fourth power, so the coarser result errs 16 times as much.
    fine, coarse = (4 * K[:2] - K[1:]) / 3
    return fine, (coarse - fine) / 15


def fair_strike(model: Model, state: State, swap: VarianceSwap, steps: int = 64) -> Scalar:
    """The strike in variance points by the paper's own formula, to about 1e-6 relative.

    It is here to be read, and copied for a variant. `jaxpricer.fair_strike` gives the same number
    far faster. `grad`, `jit` and `vmap` work, but the last two cannot trace the number of
    observations, which fixes a shape.

    Args:
        model: With no jumps and no second factor, as in the paper.
        state: One state, not a batch.
        swap: One uncapped `VarianceSwap` on simple returns.
        steps: Matrix exponentials in a return's period, and again before it. A multiple of 4.
            Where they prove too few, a plain call takes more, and `jit` or `vmap` gives NaN.

    Raises:
        InputError: For anything outside the paper's case.
        InfiniteMomentError: If a return has no second moment. Under `jit` or `vmap` it is NaN.
        ResolutionError: If the tolerance is out of reach.

    Example:
        >>> import jaxpricer as jp
        >>> swap = jp.VarianceSwap(maturity=1, observations=4)
        >>> print(f"{jp.paper.fair_strike(*jp.paper_example(), swap):.2f}")
        513.78
    """
    K, error = strike_and_error(*checked_inputs(model, state, swap, steps))
    if needs_more_steps(K, error, steps):
        return fair_strike(model, state, swap, 4 * steps)
    return checked_strike(K, error, model, state, swap)
