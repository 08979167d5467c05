"""The backward sweep behind every formula.

For a return X = ln(S(end) / S(start)) and a payment date T,

    E[exp(-int_0^T r) exp(phi X)] = exp(d v + e r) u[regime],

where, going back in time from d = e = 0 and u = 1 at T,

    d' = phi (phi - 1) / 2 + (rho sigma phi - kappa) d + sigma^2 d^2 / 2
    e' = phi - 1 - alpha e + eta^2 e^2 / 2
    u' = (Q + diag(kappa theta d + alpha beta e - phi q + intensity J(phi))) u

and phi counts as zero outside the return's period. With k the mean return of a jump,

    J(phi) = exp(phi mean + phi^2 volatility^2 / 2) - 1 - phi k

This is Propositions 1 to 3 of Cao, Roslan and Zhang, before the division by the bond. d is their D
in (23), and their G in (29) before the period. e is their E - B, and then M - B. u is their A-tilde
in (13) times the Phi 1 of (35). Discounting here, where they change to the forward measure, leaves
every coefficient constant.

A second variance w has a d of its own, from the same equation with its own parameters. So "d v"
and "kappa theta d" stand for sums over the variances.

A leg is a stretch of time with one phi. In the code, y holds each variance's d, and then e.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact, Int

from jaxpricer.dynamics.model import Model, balanced_generator
from jaxpricer.numerics.affine import AffineSolution, AffineSystem, Method, SolverStatus, integrate
from jaxpricer.numerics.algebra import Algebra, Complexes, Reals, weighted_sum
from jaxpricer.numerics.riccati import Riccati
from jaxpricer.numerics.shapes import Batch, ByLane, Element, Floats, Scalar
from jaxpricer.pricing.settings import Numerics
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import Numbers

Phis = Inexact[Array, "legs components #lanes"] | np.ndarray
Lengths = Float[Array, "legs lanes"]


def equations(
    algebra: Algebra, model: Model, phi: Float[Array, "components lanes"]
) -> AffineSystem:
    """The equations above."""
    offset = -model.dividend_yield * phi[:, None]
    if (jumps := model.jumps) is not None:
        power = jumps.mean * phi + jumps.volatility**2 / 2 * algebra.multiply(phi, phi)
        one = algebra.constant(np.ones(phi.shape[1:]))
        per_jump = algebra.exp(power) - one - jumps.mean_return * phi
        offset += jumps.intensity[:, None] * per_jump[:, None]
    of_variances = [factor.kappa * factor.theta for factor in model.variance_factors]
    loadings = jnp.stack([*of_variances, model.alpha * model.beta])
    generator = balanced_generator(model.generator)
    return AffineSystem(_riccati(algebra, model, phi), generator, loadings, offset)


def at_payment(algebra: Algebra, model: Model, lanes: int) -> AffineSolution:
    """Where every sweep starts: d = e = 0 and u = 1."""
    return AffineSolution(
        y=algebra.constant(np.zeros((model.vector_shape.factors, lanes))),
        u=algebra.constant(np.ones((model.regimes, lanes))),
        status=jnp.asarray(SolverStatus.OK, int),
    )


def sweep(
    algebra: Algebra,
    model: Model,
    phis: Phis,
    lengths: Lengths,
    numerics: Numerics,
    every_leg: bool = False,
) -> AffineSolution:
    """Carry (d, e) and u back from payment over consecutive legs.

    Args:
        phis: With `Reals` they may be complex, and then so are y and u.
        every_leg: Return the solution after each leg, not only the last.
    """
    if jnp.iscomplexobj(phis):
        return _complex_sweep(algebra, model, phis, lengths, numerics, every_leg)
    method = method_for(algebra, model, numerics)
    start = at_payment(algebra, model, lengths.shape[-1])
    last, path = sweep_from(start, method, model, phis, lengths)
    return path if every_leg else last


def method_for(algebra: Algebra, model: Model, numerics: Numerics) -> Method:
    """With a tolerance for each step that keeps the result within `numerics.rtol`.

    A step's error is usually far below its estimate. From a sigma of about 2, d bends so sharply
    that the two come close, so the tolerance tightens, by up to five times. That is empirical.
    """
    sigma = jnp.max(jnp.stack([factor.sigma for factor in model.variance_factors]))
    margin = jnp.clip(jax.lax.stop_gradient(sigma) ** 2 / 4, 1, 5)
    return Method(algebra, numerics.solver, numerics.rtol / margin)


def sweep_from(
    start: AffineSolution, method: Method, model: Model, phis: Phis, lengths: Lengths
) -> tuple[AffineSolution, AffineSolution]:
    """The solution after the last leg, and after each."""

    def leg(start: AffineSolution, inputs: tuple[Any, Array]) -> tuple[AffineSolution, Any]:
        phi, length = inputs
        end, _ = integrate(method, equations(method.algebra, model, phi), start, length)
        return end, end

    return jax.lax.scan(leg, start, (phis, lengths))


def legs_of_return(
    algebra: Algebra,
    phi: Element | np.ndarray,
    start: ByLane,
    length: Floats,
    payment: Scalar,
    weighted_from: Scalar | None = None,
    power: Numbers = 1.0,
) -> tuple[Phis, Lengths]:
    """The phis and lengths of three legs: payment to a return's end, its period, and on to today.

    With `weighted_from`, the payoff has a factor (S(the return's end) / S(weighted_from))^power,
    which adds that power to phi between those times and makes a fourth leg.
    """
    phis, legs = np.array([0.0, 1, 0])[:, None, None] * phi, [payment - start - length, length]
    if weighted_from is None:
        legs.append(start)
    else:
        legs += [start - weighted_from, weighted_from]
        added = algebra.constant(power * np.ones(1))
        phis = jnp.stack([phis[0], phis[1] + added, phis[2] + added, phis[2]])
    return phis, jnp.stack(jnp.broadcast_arrays(*legs))


def exponent(
    y: Inexact[Array, "components factors *lane"], *factors: Numbers
) -> Inexact[Array, " components *lane"]:
    """d v + e r, from `exponent(y, *state.factors)`."""
    if len(factors) != y.shape[1]:
        raise InputError(
            "this contract's formula leaves out the second factor. It must call "
            "exponent(y, *state.factors)"
        )
    return weighted_sum(list(factors), jnp.moveaxis(y, 1, 0))


def flag_failure(value: Batch, status: Int[Array, "..."]) -> Batch:
    """inf past a pole, NaN where the solver gave up, and derivatives to match."""
    factor = jnp.where(
        status == SolverStatus.POLE, jnp.inf, jnp.where(status == SolverStatus.OK, 1, jnp.nan)
    )
    return jnp.where(status == SolverStatus.POLE, 1, value) * factor


def mix(
    values: Float[Array, "*batch regimes"],
    bonds: Float[Array, "... regimes"],
    probabilities: Float[Array, " regimes"],
) -> Batch:
    """A forward expectation when the regime is uncertain: sum(p P value) / sum(p P)."""
    weights = probabilities * bonds
    # An explosion is common to all regimes; a zero weight must not turn it into NaN.
    weighted = jnp.where(jnp.isinf(values), values, weights * values)
    return jnp.sum(weighted, axis=-1) / jnp.sum(weights, axis=-1)


def _complex_sweep(
    algebra: Algebra,
    model: Model,
    phis: Phis,
    lengths: Lengths,
    numerics: Numerics,
    every_leg: bool,
) -> AffineSolution:
    if algebra != Reals():
        raise InputError(f"phis are complex, so the algebra must be Reals(), not {algebra}")
    lanes = lengths.shape[-1]
    phis = jnp.broadcast_to(phis, (len(lengths), 1, lanes))
    # A complex solution can pass beside a pole. A lane for Re(phi) meets it, and reports it.
    phis, lengths = jnp.concatenate([phis, phis.real], axis=-1), jnp.tile(lengths, 2)
    pairs = jnp.concatenate([phis.real, phis.imag], axis=1)
    y, u, status = sweep(Complexes(), model, pairs, lengths, numerics, every_leg)
    y, u = (jax.lax.complex(*jnp.split(x[..., :lanes], 2, axis=-3)) for x in (y, u))
    return AffineSolution(y, u, status)


def _riccati(algebra: Algebra, model: Model, phi: Float[Array, "components lanes"]) -> Riccati:
    """The constant, linear and quadratic coefficients of each d' and of e'."""
    one = algebra.constant(np.ones(phi.shape[1:]))
    constant = algebra.multiply(phi, phi - one) / 2
    variances = (
        (constant, factor.rho * factor.sigma * phi - factor.kappa * one, factor.sigma**2 / 2 * one)
        for factor in model.variance_factors
    )
    rate = (phi - one, -model.alpha * one, model.eta**2 / 2 * one)
    return Riccati(*(jnp.stack(each, axis=1) for each in zip(*variances, rate, strict=True)))
