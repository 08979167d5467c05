"""Expected sums of squared returns, under the measure of the payment date."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.contracts.sampling import Returns, Sampled
from jaxpricer.dynamics.model import Model, balanced_generator
from jaxpricer.numerics.affine import Status
from jaxpricer.numerics.algebra import Differences
from jaxpricer.numerics.summation import NODES, Terms, smooth_sum
from jaxpricer.pricing.bonds import bond_curve
from jaxpricer.pricing.settings import Numerics
from jaxpricer.pricing.sweep import exponent, flag_failure, sweep_return
from jaxpricer.support.validation import Numbers

# Panels are chosen at these (variance, rate) pairs, so that one sweep serves every state.
_PROBES = np.array([[0.0, 0.0], [10.0, 1.0]])

# The widest panel next to today and next to payment, in the model's fastest time scale.
_FIRST_PANEL, _LAST_PANEL = 8.0, 32.0

# Nothing cancels as periods shrink, so this many of them are the continuous limit to rounding.
_CONTINUOUS = 1e15

_TermsAt = Callable[[Array, Array], Terms]


class EvenPeriods(NamedTuple):
    """Consecutive periods of one length."""

    start: Numbers
    length: Numbers
    number: Numbers
    payment: Numbers
    move: Numbers = 0.0  # A log return already made, which each period's return adds to.


class UnevenPeriods(NamedTuple):
    """The periods between the first `number + 1` times. The rest are padding."""

    times: Numbers
    number: Numbers
    payment: Numbers


def observed_periods(terms: Sampled) -> tuple[EvenPeriods | UnevenPeriods, Array, Array]:
    """A contract's periods, their start and their total length.

    An uneven contract moves with its times alone.
    """
    number = jax.lax.stop_gradient(jnp.minimum(terms.observations, _CONTINUOUS))
    if terms.times is None:
        years = terms.maturity - terms.start
        return EvenPeriods(terms.start, years / number, number, terms.payment), terms.start, years
    first, last = terms.times[0], terms.times[-1]
    return UnevenPeriods(terms.times, number, last + terms.settlement_lag), first, last - first


def squared_returns(
    model: Model,
    variance: Array,
    rate: Array,
    periods: EvenPeriods | UnevenPeriods,
    returns: Returns,
    numerics: Numerics,
    weighted_from: Array | None = None,
) -> Array:
    """Two rows over the regimes: the expected sum of squared returns, and the bond to payment.

    `weighted_from` weights each square by S(its end) / S(weighted_from).
    Differentiable in forward mode.
    """
    algebra = Differences(spacing=1 if returns == "simple" else 0)
    move = periods.move if isinstance(periods, EvenPeriods) else 0.0

    def expectation(y: Array, u: Array, variance: Array, rate: Array) -> Array:
        growth = algebra.exp(exponent(y, variance, rate) + move * algebra.identity)
        f = algebra.multiply(growth[:, None], u)
        return jnp.stack([2 * f[2] / (f[0] if weighted_from is None else 1), f[0]])

    def terms(start: Array, length: Array) -> Terms:
        phi = algebra.identity[:, None]
        y, u, status = sweep_return(
            algebra, model, phi, start, length, periods.payment, numerics, weighted_from
        )
        over_dates = jax.vmap(expectation, in_axes=(-1, -1, None, None), out_axes=-1)
        probes = jax.vmap(lambda probe: over_dates(y, u, *probe)[0])(_PROBES)
        return Terms(over_dates(y, u, variance, rate), jax.lax.stop_gradient(probes), status)

    if isinstance(periods, EvenPeriods):
        (squares, bonds), status = _sum_even(terms, model, periods, numerics.rtol)
    else:
        (squares, bonds), status = _sum_uneven(terms, model, periods)
    if weighted_from is None:
        # Every period's sweep carries the same bond, so the sum holds it `number` times.
        bond = jnp.where(status == Status.OK, bonds / periods.number, 1)
    else:
        (row,) = bond_curve(model, periods.payment[None], numerics)
        bond = jnp.exp(row[0] * rate) * row[1:]
        squares /= bond
    return jnp.stack([flag_failure(squares, status), bond])


def _sum_even(
    terms: _TermsAt, model: Model, periods: EvenPeriods, rtol: float
) -> tuple[Array, Array]:
    start, length, number, payment, _ = jax.lax.stop_gradient(periods)
    exit_rate = -jnp.min(jnp.diag(balanced_generator(model.generator)))
    time_scale = jax.lax.stop_gradient(1 / (model.kappa + model.alpha + 2 * exit_rate))

    def widest(index: Array) -> Array:
        time = start + index * length
        from_today = jnp.maximum(_FIRST_PANEL * time_scale, 2 * time)
        to_payment = jnp.maximum(_LAST_PANEL * time_scale, 0.8 * (payment - time))
        return jnp.minimum(from_today, to_payment) / length

    def at(index: Array) -> Terms:
        return terms(periods.start + index * periods.length, periods.length)

    shape = (2, model.regimes)
    return smooth_sum(at, (shape, (len(_PROBES), model.regimes)), number, widest, rtol)


def _sum_uneven(terms: _TermsAt, model: Model, periods: UnevenPeriods) -> tuple[Array, Array]:
    number = jax.lax.stop_gradient(periods.number).astype(int)

    def add_group(group: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        wanted = NODES * group + np.arange(NODES)
        index = jnp.minimum(wanted, number - 1)
        start, end = periods.times[index], periods.times[index + 1]
        values, _, status = terms(start, end - start)
        total = carry[0] + jnp.sum(jnp.where(wanted < number, values, 0), axis=-1)
        return total, jnp.maximum(carry[1], status)

    nothing = (jnp.zeros((2, model.regimes)), jnp.zeros((), int))
    return jax.lax.fori_loop(0, -(-number // NODES), add_group, nothing)
