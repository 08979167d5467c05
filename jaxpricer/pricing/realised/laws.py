"""The law of a sum of squared returns, from its transform and its exact mean."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxpricer.numerics.laplace import Estimates, Law, Resolution
from jaxpricer.numerics.shapes import ComplexByLane, Scalar
from jaxpricer.support.validation import Numbers, nan_unless

MIN_OBSERVATIONS = 12  # With fewer, a period is too long for `discrete.py`.
MOST_LIMIT = 1e4  # Times the mean. A higher limit would add rounding error, so it counts as this.
TINY = 1e-18  # Added to a mean, which may be zero.

_MOST_STRETCH = 0.03  # A transform whose own mean is further from the exact one is refused.


class Precision(NamedTuple):
    """A resolution, and the estimated error at which a result is refused, in volatility points."""

    resolution: Resolution
    tolerance: Numbers

    def vouch_for(self, estimates: Estimates, volatility: Numbers, per_point: Numbers) -> Scalar:
        """The first of two estimates, or NaN if they differ by more than the tolerance.

        `per_point` is their change for one volatility point. The tolerance grows in proportion to
        a volatility above 50 points.
        """
        allowed = self.tolerance * per_point * jnp.maximum(volatility / 50, 1)
        return nan_unless(jnp.abs(estimates[0] - estimates[1]) <= allowed, estimates[0])


# Each discrete point costs a matrix power, so they are as few as the stated accuracy allows. The
# continuous ones are for 1e-4. Both sets are empirical.
DISCRETE = Precision(
    Resolution(origin=1e-5, lowest=2e-4, step=1.05, rungs=18, terms=24, damping=4.5), 0.02
)
CONTINUOUS = Precision(
    Resolution(origin=1e-8, lowest=1e-6, step=0.7, rungs=43, terms=212, damping=7.0), 3e-5
)


class LaplacePoints(NamedTuple):
    """Where a transform is wanted. `Resolution` describes each part."""

    origin: Scalar
    ladder: Float[Array, " rungs"]
    line: Complex[Array, " terms"]

    @classmethod
    def of(
        cls, resolution: Resolution, mean: Scalar, ladder: bool, scale: Scalar | None
    ) -> "LaplacePoints":
        """With a ladder if there is a square root, and a line if there is a kink near `scale`."""
        return cls(
            resolution.origin / mean,
            resolution.ladder(mean) if ladder else jnp.zeros(0),
            jnp.zeros(0, complex) if scale is None else resolution.line(scale),
        )

    @property
    def all(self) -> ComplexByLane:
        return jnp.concatenate([1j * self.origin[None], self.ladder, self.line])

    def own_mean(self, transform: ComplexByLane) -> Scalar:
        """The mean that the transform itself implies, from its slope at the origin."""
        return TINY - transform[0].imag / (transform[0].real * self.origin)

    def law(self, transform: ComplexByLane, mean: Scalar, marked_mean: Scalar | None = None) -> Law:
        """The law of c Y, from Y's transform on `all`.

        The factor c gives it the exact `mean`, or else the market's. That removes the first-order
        error of the transform. If its own mean is far from the exact one, the law is NaN.
        """
        own, target = self.own_mean(transform), mean if marked_mean is None else marked_mean
        values = nan_unless(jnp.abs(mean / own - 1) <= _MOST_STRETCH, transform[1:])
        on_ladder, on_line = jnp.split(values / transform[0].real, [len(self.ladder)])
        shrink = own / target
        return Law(target, self.ladder * shrink, on_ladder.real, self.line * shrink, on_line)


def least_scale(mean: Numbers, observations: Numbers) -> Numbers:
    """The smallest scale for a line.

    A smaller scale makes `discrete.py` cover a narrower range of returns. With few observations
    one return is most of Y, so the scale must not fall far below the mean. The factors are
    empirical: three means for one return, and next to nothing for twelve.
    """
    return mean * (3 * 0.4 ** (observations - 1) + 1e-6)
