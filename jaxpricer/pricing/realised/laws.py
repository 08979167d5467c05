"""The law of a sum of squared returns, from its transform and its exact mean."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxpricer.numerics.laplace import Law, Resolution
from jaxpricer.support.validation import Numbers, nan_unless

MIN_OBSERVATIONS = 12
MOST_LIMIT = 1e4  # Times the mean. A higher limit counts as this one, for the sake of rounding.
TINY = 1e-18  # Added to a mean, which may be zero.

_MOST_STRETCH = 0.03


class Precision(NamedTuple):
    """A resolution, and the estimated error at which a result is refused, in volatility points."""

    resolution: Resolution
    tolerance: Numbers

    def vouch_for(self, estimates: Array, volatility: Numbers, per_point: Numbers) -> Array:
        """The first of two estimates, or NaN if they differ by too many points of volatility."""
        allowed = self.tolerance * per_point * jnp.maximum(volatility / 50, 1)
        return nan_unless(jnp.abs(estimates[0] - estimates[1]) <= allowed, estimates[0])


DISCRETE = Precision(
    Resolution(origin=1e-5, lowest=2e-4, step=1.05, rungs=18, terms=24, damping=4.5), 0.02
)
CONTINUOUS = Precision(
    Resolution(origin=1e-8, lowest=1e-6, step=0.7, rungs=43, terms=212, damping=7.0), 3e-5
)


class LaplacePoints(NamedTuple):
    """Where a transform is wanted. `Resolution` describes each part."""

    origin: Array
    ladder: Array
    line: Array

    @classmethod
    def of(
        cls, resolution: Resolution, mean: Array, ladder: bool, scale: Array | None
    ) -> "LaplacePoints":
        """With a ladder if there is a square root, and a line if there is a kink near `scale`."""
        return cls(
            resolution.origin / mean,
            resolution.ladder(mean) if ladder else jnp.zeros(0),
            jnp.zeros(0, complex) if scale is None else resolution.line(scale),
        )

    @property
    def all(self) -> Array:
        return jnp.concatenate([1j * self.origin[None], self.ladder, self.line])

    def own_mean(self, transform: Array) -> Array:
        return TINY - transform[0].imag / (transform[0].real * self.origin)

    def law(self, transform: Array, mean: Array, marked_mean: Array | None = None) -> Law:
        """Stretch a transform on `all` to the exact mean, or the market's. Far off, it is NaN."""
        own, target = self.own_mean(transform), mean if marked_mean is None else marked_mean
        values = nan_unless(jnp.abs(mean / own - 1) <= _MOST_STRETCH, transform[1:])
        on_ladder, on_line = jnp.split(values / transform[0].real, [len(self.ladder)])
        shrink = own / target
        return Law(target, self.ladder * shrink, on_ladder.real, self.line * shrink, on_line)


def least_scale(mean: Numbers, observations: Numbers) -> Numbers:
    """A line's scale also bounds the returns that are covered, which matters if they are few."""
    return mean * (3 * 0.4 ** (observations - 1) + 1e-6)
