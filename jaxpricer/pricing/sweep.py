"""The backward sweep behind every formula.

For a return X = ln(S(end) / S(start)) and a payment date T,

    E[exp(-int_0^T r) exp(phi X)] = exp(d v + e r) u[regime],

where, going back in time from d = e = 0 and u = 1 at T,

    d' = phi (phi - 1) / 2 + (rho sigma phi - kappa) d + sigma^2 d^2 / 2
    e' = phi - 1 - alpha e + eta^2 e^2 / 2
    u' = (Q + diag(kappa theta d + alpha beta e - phi q + intensity J(phi))) u

and phi counts as zero outside the return's period. With k the mean return of a jump,

    J(phi) = exp(phi mean + phi^2 volatility^2 / 2) - 1 - phi k
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.dynamics.model import Model, balanced_generator
from jaxpricer.numerics.affine import AffineSolution, AffineSystem, Method, SolverStatus, integrate
from jaxpricer.numerics.algebra import Algebra
from jaxpricer.numerics.riccati import Riccati
from jaxpricer.pricing.settings import Numerics


def equations(algebra: Algebra, model: Model, phi: Array) -> AffineSystem:
    """The equations above, for a phi of shape (components, lanes)."""
    offset = -model.dividend_yield * phi[:, None]
    if (jumps := model.jumps) is not None:
        power = jumps.mean * phi + jumps.volatility**2 / 2 * algebra.multiply(phi, phi)
        one = algebra.constant(np.ones(phi.shape[1:]))
        per_jump = algebra.exp(power) - one - jumps.mean_return * phi
        offset += jumps.intensity[:, None] * per_jump[:, None]
    loadings = jnp.stack([model.kappa * model.theta, model.alpha * model.beta])
    generator = balanced_generator(model.generator)
    return AffineSystem(_riccati(algebra, model, phi), generator, loadings, offset)


def at_payment(algebra: Algebra, regimes: int, lanes: int) -> AffineSolution:
    return AffineSolution(
        y=algebra.constant(np.zeros((2, lanes))),
        u=algebra.constant(np.ones((regimes, lanes))),
        status=jnp.asarray(SolverStatus.OK, int),
    )


def sweep(
    algebra: Algebra,
    model: Model,
    phis: Array | np.ndarray,
    lengths: Array,
    numerics: Numerics,
    every_leg: bool = False,
) -> AffineSolution:
    """Carry (d, e) and u back from payment over consecutive legs.

    Args:
        phis: Of shape (legs, components, lanes or 1).
        lengths: Of shape (legs, lanes). Lanes come last, where XLA vectorises them.
        every_leg: Return the solution after each leg, not only the last.
    """
    method = Method(algebra, numerics.solver, numerics.rtol)
    start = at_payment(algebra, model.regimes, lengths.shape[-1])
    last, path = sweep_from(start, method, model, phis, lengths)
    return path if every_leg else last


def sweep_from(
    start: AffineSolution, method: Method, model: Model, phis: Array | np.ndarray, lengths: Array
) -> tuple[AffineSolution, AffineSolution]:
    """The solution after the last leg, and after each."""

    def leg(start: AffineSolution, inputs: tuple[Any, Array]) -> tuple[AffineSolution, Any]:
        phi, length = inputs
        end, _ = integrate(method, equations(method.algebra, model, phi), start, length)
        return end, end

    return jax.lax.scan(leg, start, (phis, lengths))


def legs_of_return(
    algebra: Algebra,
    phi: Array | np.ndarray,
    start: Array,
    length: Array,
    payment: Array,
    weighted_from: Array | None = None,
) -> tuple[Array | np.ndarray, Array]:
    """The phis and lengths of three legs: payment to a return's end, its period, and on to today.

    With `weighted_from`, the payoff has a factor S(the return's end) / S(weighted_from), which
    adds one to phi between those times and makes a fourth leg.
    """
    phis, legs = np.array([0.0, 1, 0])[:, None, None] * phi, [payment - start - length, length]
    if weighted_from is None:
        legs.append(start)
    else:
        legs += [start - weighted_from, weighted_from]
        one = algebra.constant(np.ones(1))
        phis = jnp.stack([phis[0], phis[1] + one, phis[2] + one, phis[2]])
    return phis, jnp.stack(jnp.broadcast_arrays(*legs))


def exponent(y: Array, variance: Array, rate: Array) -> Array:
    """d v + e r."""
    return y[:, 0] * variance + y[:, 1] * rate


def flag_failure(value: Array, status: Array) -> Array:
    """inf past a pole, NaN where the solver gave up, and derivatives to match."""
    factor = jnp.where(
        status == SolverStatus.POLE, jnp.inf, jnp.where(status == SolverStatus.OK, 1, jnp.nan)
    )
    return jnp.where(status == SolverStatus.POLE, 1, value) * factor


def mix(values: Array, bonds: Array, probabilities: Array) -> Array:
    """A forward expectation when the regime is uncertain: sum(p P value) / sum(p P)."""
    weights = probabilities * bonds
    # An explosion is common to all regimes; a zero weight must not turn it into NaN.
    weighted = jnp.where(jnp.isinf(values), values, weights * values)
    return jnp.sum(weighted, axis=-1) / jnp.sum(weights, axis=-1)


def _riccati(algebra: Algebra, model: Model, phi: Array) -> Riccati:
    one = algebra.constant(np.ones(phi.shape[1:]))
    variance = (
        algebra.multiply(phi, phi - one) / 2,
        model.rho * model.sigma * phi - model.kappa * one,
        model.sigma**2 / 2 * one,
    )
    rate = (phi - one, -model.alpha * one, model.eta**2 / 2 * one)
    return Riccati(*(jnp.stack(pair, axis=1) for pair in zip(variance, rate, strict=True)))
