"""Expected sums of squared returns, under the measure of the payment date.

The paper's (43) writes a squared simple return as f(2) - 2 f(1) + 1, and a squared log return is
f''(0). One sweep on `Differences` gives either without subtracting. It gives the bond too, as f(0).

The paper then adds up every date. But a date's term is smooth in the date, so `smooth_sum` needs
only eight of them for each panel of dates, however many the panel holds.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxpricer.contracts.sampling import Returns, Sampled
from jaxpricer.dynamics.model import Model, balanced_generator
from jaxpricer.numerics.affine import AffineSolution, SolverStatus
from jaxpricer.numerics.algebra import Algebra, Differences, weighted_sum
from jaxpricer.numerics.shapes import ByFactor, ByLane, ByRegime, Element, Factors, Integer, Scalar
from jaxpricer.numerics.summation import NODES, PanelSum, PartialSum, full_sum, smooth_sum
from jaxpricer.pricing.bonds import bond_curve
from jaxpricer.pricing.settings import Numerics
from jaxpricer.pricing.sweep import (
    at_payment,
    exponent,
    flag_failure,
    legs_of_return,
    method_for,
    sweep_from,
)
from jaxpricer.support.validation import Numbers

# The widest panel next to today and next to payment, in units of the fastest time scale there.
# Both are empirical, and benchmarks/accuracy.py checks them over the supported range.
_FIRST_PANEL, _LAST_PANEL = 8.0, 32.0

# Continuous sampling is priced as this many periods, which differs from it by rounding only.
_CONTINUOUS = 1e15

IDENTITY = Differences(0).identity[:, None]
"""phi itself, as an element of `Differences` for one lane."""


class EvenPeriods(NamedTuple):
    """Consecutive periods of one length."""

    start: Numbers
    length: Numbers
    number: Numbers
    payment: Numbers
    move: Numbers = 0.0  # A log return already made, which each period's return adds to.

    def at(self, index: ByLane) -> tuple[ByLane, Scalar]:
        """The starts and the lengths of these periods."""
        return self.start + index * self.length, self.length


class UnevenPeriods(NamedTuple):
    """The periods between the first `number + 1` times. The rest are padding."""

    times: Numbers
    number: Numbers
    payment: Numbers
    move: Numbers = 0.0

    def at(self, index: Int[Array, " lanes"]) -> tuple[ByLane, ByLane]:
        return self.times[index], self.times[index + 1] - self.times[index]


def observed_periods(terms: Sampled) -> tuple[EvenPeriods | UnevenPeriods, Scalar, Scalar]:
    """A contract's periods, their start and their total length.

    For an uneven contract these come from `times`, so only `times` has a derivative.
    """
    number = jax.lax.stop_gradient(jnp.minimum(terms.observations, _CONTINUOUS))
    if terms.times is None:
        years = terms.maturity - terms.start
        return EvenPeriods(terms.start, years / number, number, terms.payment), terms.start, years
    first, last = terms.times[0], terms.times[-1]
    return UnevenPeriods(terms.times, number, last + terms.settlement_lag), first, last - first


def squared_returns(
    model: Model,
    factors: Factors,
    periods: EvenPeriods | UnevenPeriods,
    returns: Returns,
    numerics: Numerics,
    weighted_from: Scalar | None = None,
    power: Numbers = 1.0,
) -> Float[Array, "2 regimes"]:
    """Two rows over the regimes: the expected sum of squared returns, and the bond to payment.

    `weighted_from` weights each square by (S(its end) / S(weighted_from))^power. A power of zero
    gives the plain sum, so one program can serve both. Differentiable in forward mode.
    """
    method = method_for(algebra_for(returns), model, numerics)
    algebra, is_plain = method.algebra, weighted_from is None or power == 0

    def expectation(y: Array, u: Array) -> Array:
        # A weighted sweep's f[0] is no bond, so its squares are divided by the bond further down.
        f = moments(algebra, y, u, factors, periods.move)
        return jnp.stack([2 * f[2] / jnp.where(is_plain, f[0], 1), f[0]])

    def terms(index: Array, weights: Array, kept: tuple[AffineSolution, Array]) -> PartialSum:
        bond, reached = kept
        start, length = periods.at(index)
        legs = legs_of_return(algebra, IDENTITY, start, length, reached, weighted_from, power)
        (y, u, status), path = sweep_from(bond, method, model, *legs)
        # Panels run from payment to today. The next one starts where the first leg of this one's
        # earliest date ended, and so need not sweep the bond from payment again.
        bond = bond._replace(y=0 * y + path.y[0, ..., :1], u=0 * u + path.u[0, ..., :1])
        total = jnp.sum(weights * jax.vmap(expectation, -1, -1)(y, u), axis=-1)
        return PartialSum(
            total, probes(algebra, y, u, periods.move), status, (bond, (start + length)[0])
        )

    kept = at_payment(algebra, model, NODES), periods.payment
    (squares, bonds), status = sum_over(
        periods, terms, jnp.zeros((2, model.regimes)), kept, model, numerics
    )
    # Every period's plain sweep carries the same bond, so the sum holds it `number` times.
    bond = jnp.where(status == SolverStatus.OK, bonds / periods.number, 1)
    if weighted_from is not None:
        (row,) = bond_curve(model, periods.payment[None], numerics)
        bond = jnp.where(is_plain, bond, jnp.exp(row[0] * factors[-1]) * row[1:])
        squares /= jnp.where(is_plain, 1, bond)
    return jnp.stack([flag_failure(squares, status), bond])


def algebra_for(returns: Returns) -> Differences:
    return Differences(spacing=int(returns == "simple"))


def moments(algebra: Algebra, y: Element, u: Element, factors: Factors, move: Numbers) -> Element:
    """The discounted f for one date. Component 0 is the bond, and 2 is half the mean square."""
    growth = algebra.exp(exponent(y, *factors) + move * IDENTITY[:, 0])
    return algebra.multiply(growth[:, None], u)


def probes(
    algebra: Algebra, y: ByFactor, u: ByRegime, move: Numbers
) -> Float[Array, "probes regimes lanes"]:
    """Each date's mean square in each of `_probe_states`."""

    def at(y: Array, u: Array, probe: Array) -> Array:
        f = moments(algebra, y, u, probe, move)
        return f[2] / f[0]

    over_dates, states = jax.vmap(at, (-1, -1, None), -1), jnp.asarray(_probe_states(y.shape[1]))
    return jax.lax.stop_gradient(jax.vmap(over_dates, (None, None, 0))(y, u, states))


def _probe_states(factors: int) -> Float[np.ndarray, "probes factors"]:
    """All factors at zero, and then each variance in turn at 10, with the rate at 1.

    Smoothness is judged at these extremes, and not in today's state. The panels then do not depend
    on the state, so one sweep serves a whole batch of states.
    """
    return np.vstack([np.zeros(factors), np.c_[10 * np.eye(factors - 1), np.ones(factors - 1)]])


def sum_over(
    periods: EvenPeriods | UnevenPeriods,
    terms: PanelSum,
    zero: Any,
    kept: Any,
    model: Model,
    numerics: Numerics,
) -> tuple[Any, Integer]:
    """The sum of the terms of all periods, and its `SolverStatus`."""
    states = _probe_states(model.vector_shape.factors)
    nothing = PartialSum(zero, jnp.zeros((len(states), model.regimes)), jnp.zeros((), int), kept)
    periods = jax.lax.stop_gradient(periods)
    if isinstance(periods, UnevenPeriods):
        total, _, status, _ = full_sum(terms, nothing, periods.number.astype(int))
        return total, status
    start, length, number, payment, _ = periods
    exit_rate = -jnp.min(jnp.diag(balanced_generator(model.generator)))
    kappas = jnp.stack([factor.kappa for factor in model.variance_factors])
    kappas, bond_speed = jax.lax.stop_gradient((kappas, model.alpha + 2 * exit_rate))

    def widest(index: Array) -> Array:
        """Terms change fastest near today and near payment, and panels widen away from both."""
        time = start + index * length
        to_today = jnp.maximum(_FIRST_PANEL / (jnp.max(kappas) + bond_speed), 2 / 3 * time)
        from_payment = jnp.maximum(_LAST_PANEL / bond_speed, 4 * (payment - time))
        return jnp.minimum(to_today, from_payment) / length

    # A panel's error is judged against the probes' total so far. The latest panels come first, so
    # start that total at about half of what today's variance will add in the earlier ones.
    memory = jnp.exp(-kappas * start) / (kappas + 1 / (number * length + 1e-30))
    to_come = weighted_sum(states.T[:-1, :, None], memory)
    nothing = nothing._replace(probes=nothing.probes + to_come / 2)
    total, _, status, _ = smooth_sum(terms, nothing, number, widest, numerics.rtol)
    return total, status
