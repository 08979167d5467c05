"""One contract's realised variance, as a payoff's formula sees it."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpricer.contracts.sampling import VARIANCE_POINTS, Sampled
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState
from jaxpricer.numerics.laplace import Estimates, Law
from jaxpricer.numerics.shapes import ByLane, ComplexByLane, Flag, Scalar
from jaxpricer.pricing.periods import EvenPeriods, UnevenPeriods, observed_periods, squared_returns
from jaxpricer.pricing.realised.continuous import variation_transform
from jaxpricer.pricing.realised.coverage import Outline, without_noise
from jaxpricer.pricing.realised.discrete import PeriodMatrices, over_points
from jaxpricer.pricing.realised.laws import (
    CONTINUOUS,
    DISCRETE,
    MIN_OBSERVATIONS,
    TINY,
    LaplacePoints,
    Precision,
    least_scale,
)
from jaxpricer.pricing.settings import Numerics
from jaxpricer.pricing.sweep import mix
from jaxpricer.support.clock import TRADING_DAYS
from jaxpricer.support.validation import Numbers, nan_unless

_DENSE = 5000  # With more observations than this, the tolerance is tighter.
_MOST_PERIODS = 200_000  # More would add rounding, and change a volatility by a millionth.

_Transform = Callable[[LaplacePoints], ComplexByLane]


class RealisedVariance(NamedTuple):
    """A sum of squared returns, under the measure of the payment date.

    Attributes:
        points: The variance points in one unit of the sum.
        transform: The sum's Laplace transform, up to a factor.
    """

    mean: Scalar
    bond: Scalar
    points: Scalar
    observations: Scalar
    precision: Precision
    transform: _Transform

    def law(self, with_roots: bool = False, kink: Scalar | None = None) -> Law:
        """For a payoff that takes a square root, or has a kink near this sum, or both."""
        if kink is not None:
            kink = jnp.maximum(kink, least_scale(self.mean, self.observations))
        points = LaplacePoints.of(self.precision.resolution, self.mean, with_roots, kink)
        return points.law(self.transform(points), self.mean)

    def in_variance_points(self, estimates: Estimates) -> Scalar:
        """From a `Law`'s two estimates of an amount of the sum. NaN if they disagree."""
        volatility = jnp.sqrt(self.points * self.mean)
        return self.precision.vouch_for(self.points * estimates, volatility, 2 * volatility)

    def in_volatility_points(self, estimates: Estimates) -> Scalar:
        """The same for an amount of its square root."""
        volatility = jnp.sqrt(self.points * self.mean)
        return self.precision.vouch_for(jnp.sqrt(self.points) * estimates, volatility, 1)


def realised_variance(
    model: Model, state: PricingState, terms: Sampled, numerics: Numerics, is_continuous: bool
) -> RealisedVariance:
    periods, start, years = observed_periods(terms)
    squares, bonds = squared_returns(model, state.factors, periods, terms.returns, numerics)
    mean, bond = mix(squares, bonds, state.probabilities) + TINY, state.probabilities @ bonds

    def continuous(points: LaplacePoints) -> Array:
        legs = jnp.stack([terms.settlement_lag, years, start])
        weights = jax.lax.stop_gradient(_importance(points, mean))
        return variation_transform(model, state, points.all, weights, legs, terms.returns, numerics)

    def discrete(points: LaplacePoints) -> Array:
        count, is_trusted = _even_count(periods, years)
        waits = jax.lax.stop_gradient(jnp.maximum(jnp.ceil(start * TRADING_DAYS), 1))
        outline = Outline(
            period=years / count,
            wait_step=start / waits,
            carry=-jnp.log(bond) / periods.payment - model.dividend_yield,
            years=years,
            wait=start,
            lag=terms.settlement_lag,
            mean=mean,
            variances=variance_at_start(state.variances, start, mean / years),
        )

        def of_matrices(matrices: PeriodMatrices) -> Array:
            columns = matrices.back_over_returns(count.astype(int)[None])
            states = PricingState(*(field[None] for field in state))
            return matrices.today(columns, waits.astype(int)[None], states)

        (transform,) = over_points(of_matrices, model, outline, points.all, terms.returns)
        own = outline._replace(variances=state.variances)
        return nan_unless(is_trusted, without_noise(transform, model, own, points.all))

    # Dense sampling adds little noise, so Y can be nearly certain. The estimated error is then only
    # about a sixth of the true one.
    tolerance = DISCRETE.tolerance / jnp.where(periods.number > _DENSE, 5, 1)
    of_discrete = DISCRETE._replace(tolerance=tolerance), discrete
    method = (CONTINUOUS, continuous) if is_continuous else of_discrete
    return RealisedVariance(mean, bond, VARIANCE_POINTS / years, periods.number, *method)


def variance_at_start(today: Numbers, wait: Numbers, during: Numbers) -> Numbers:
    """A rough upper value, from the variance today and its mean during the observations."""
    return today + (wait > 0) * (during > today) * (during - today)


def _even_count(periods: EvenPeriods | UnevenPeriods, years: Scalar) -> tuple[Scalar, Flag]:
    """The number of even periods that stand in for these, and whether they may.

    The sampling noise in Y grows with the sum of the squared lengths, so that sum is matched.
    """
    if isinstance(periods, EvenPeriods):
        return jnp.minimum(periods.number, _MOST_PERIODS), periods.number >= MIN_OBSERVATIONS
    shares = jax.lax.stop_gradient(jnp.diff(periods.times) / years)
    count = 1 / jnp.sum(shares**2)
    # At every date, the share of the noise so far must be within a tenth of the share of the time.
    is_steady = jnp.max(jnp.abs(jnp.cumsum(count * shares**2 - shares))) <= 0.1
    return jnp.round(count), is_steady & (jnp.round(count) >= MIN_OBSERVATIONS)


def _importance(points: LaplacePoints, mean: Scalar) -> ByLane:
    """What an error at each point adds to a result, relative to the mean or to its root."""
    on_ladder = 1 / jnp.sqrt(1 + points.ladder * mean)
    line, damping = points.line, CONTINUOUS.resolution.damping
    on_line = np.exp(damping) / damping * line.real / jnp.abs(line) ** 2 / mean
    return jnp.concatenate([jnp.ones(1), on_ladder, on_line])
