"""Expectations of a variable Y >= 0 from a few values of its transform L(s) = E[exp(-s Y)].

A square root is a mixture of exponentials:

    sqrt(y) = 1 / (2 sqrt(pi)) int_0^inf (1 - exp(-s y)) s^(-3/2) ds

The trapezoid rule in ln(s) converges exponentially on it. So E[sqrt(Y)] needs L on a "ladder" of
real points in geometric progression.

A kink at y = K comes from the put P(K) = E[max(K - Y, 0)], whose own Laplace transform in K is
L(s) / s^2. The midpoint rule on the inversion integral needs L on a vertical "line", at
s = (damping + i pi (k + 1/2)) / scale, with the scale near K. It gives a Fourier series for

    P(K) - q P(K + period) + q^2 P(K + 2 period) - ...,    period = 2 scale,  q = exp(-2 damping)

(Abate and Whitt, "The Fourier-series method for inverting transforms of probability
distributions", 1992). Out there P(x) is nearly x - E[Y], so the unwanted terms are removed in
closed form. A smooth filter on the series makes it converge as fast as the density near K allows,
however rough the density is elsewhere.

Each result comes as two estimates. The second is from a shorter series, and shows the error.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxpricer.numerics.autodiff import clip_rounding
from jaxpricer.numerics.shapes import Scalar

# The series resolves about scale / terms. In that unit, a peak is refused if it is narrower than
# the first number and nearer to the kink than the second. Both are empirical.
_NARROWEST, _NEAREST = 1.1, 3.0
_CHECK_SHARE = 0.85  # Of the line's terms, in the series that gives the error estimate.

Estimates = Float[Array, "2"]


class Resolution(NamedTuple):
    """Where L is sampled.

    Attributes:
        origin: L is also taken at s = i origin / mean. Its real part is then L(0), and its
            imaginary part gives the slope there, with no subtraction.
        lowest: The ladder starts at s = lowest / mean.
        step: The logarithm of the ratio between its `rungs`.
        terms: The points on the line.
        damping: Y's far tail disturbs a kink by a share exp(-2 damping), while an error in L is
            magnified by exp(damping). So a more accurate L can afford more damping.
    """

    origin: float
    lowest: float
    step: float
    rungs: int
    terms: int
    damping: float

    def ladder(self, mean: Scalar) -> Float[Array, " rungs"]:
        return jnp.asarray(self.lowest * np.exp(self.step * np.arange(self.rungs))) / mean

    def line(self, scale: Scalar) -> Complex[Array, " terms"]:
        return jnp.asarray(self.damping + 1j * np.pi * (np.arange(self.terms) + 0.5)) / scale


class Law(NamedTuple):
    """Y's mean, and its transform on a ladder and on a line. Either may be empty."""

    mean: Scalar
    ladder: Float[Array, " rungs"]
    on_ladder: Float[Array, " rungs"]
    line: Complex[Array, " terms"]
    on_line: Complex[Array, " terms"]

    def limited_mean(self, limit: Scalar) -> Estimates:
        """E[min(Y, limit)], and a rougher value. The limit must be under 1.1 times the scale."""
        s = self.line
        mass, place = self._atom
        # min(Y, limit) is the limit less a put. `rest` is that put, for Y without its atom.
        # q - q^2 + ... is `wrapped`, and q - 2 q^2 + ... is wrapped (1 - wrapped).
        wrapped = jax.nn.sigmoid(-s[0].real * self._period)
        rest = self._series(jnp.exp(s * limit) * self._rest_on_line / s**2)
        rest += wrapped * (
            (1 - mass) * (limit + self._period * (1 - wrapped)) + mass * place - self.mean
        )
        limited = (1 - mass) * limit - rest + mass * jnp.minimum(place, limit)
        # Rounding must not take an option below its intrinsic value.
        return self._doubted(clip_rounding(limited, high=jnp.minimum(limit, self.mean)), limit)

    def mean_root(self, shift: Scalar | float = 0.0, limit: Scalar | None = None) -> Estimates:
        """E[sqrt(shift + min(Y, limit))], and a rougher value."""
        t, weights, shortfalls = self._extended_ladder()

        def mixture(y: Array | float, shortfalls: Array) -> Array:
            """E[sqrt(y + Z)], from 1 - E[exp(-t Z)] on each rung."""
            return jnp.sum(weights * (-jnp.expm1(-t * y) + jnp.exp(-t * y) * shortfalls), axis=-1)

        typical = shift + (self.mean if limit is None else jnp.minimum(self.mean, limit))
        # The ladder's error is nearly the same for nearby y. So find it for a typical y, whose root
        # is known, and add it back.
        ripple = jnp.sqrt(typical) - mixture(typical, jnp.zeros(()))
        if limit is None:
            return jnp.full(2, mixture(shift, shortfalls) + ripple)

        # With a limit, each rung needs E[exp(-t min(Y, limit))]. That is exp(-t limit) plus
        # `excess` = E[max(exp(-t Y) - exp(-t limit), 0)], a kink that the line inverts. Its four
        # parts are the series, two sums of its unwanted terms, and the atom's own excess.
        s, gamma, column = self.line, self.line[0].real, t[:, None]
        at_limit = jnp.exp(-t * limit)
        mass, place = self._atom
        of_atom = mass * jnp.exp(-t * place)
        terms = jnp.exp(s * limit) * self._rest_on_line * column / (s * (s - column))
        excess = (
            at_limit * self._series(terms)
            + jax.nn.sigmoid((t - gamma) * self._period) * (1 - of_atom - shortfalls)
            - jax.nn.sigmoid(-gamma * self._period) * (1 - mass) * at_limit
            - of_atom * jnp.expm1(-t * jnp.maximum(limit - place, 0))
        )
        return self._doubted(mixture(shift, -jnp.expm1(-t * limit) - excess) + ripple, limit)

    def _doubted(self, estimates: Estimates, limit: Scalar) -> Estimates:
        """The estimates, with NaN as the second if Y has too narrow a peak near the limit.

        Both series would blur such a peak alike, and so agree on a wrong value. The line's first
        two points reveal it. Their ratio is the characteristic function of the damped law, whose
        size gives that law's width, and whose phase gives its centre.
        """
        scale, terms = self._period / 2, len(self.line)
        step = jnp.log(self.on_line[1] / self.on_line[0] * jnp.exp(1j * np.pi * limit / scale))
        deviation, distance = jnp.sqrt(jnp.abs(step.real)) / np.pi, jnp.abs(step.imag) / np.pi
        # A law with little weight below the limit is far above it, whatever the phase says.
        is_there = jnp.abs(self.on_line[0]) > jnp.exp(-self.line[0].real * limit) / 4
        is_peak = is_there & (deviation * terms < _NARROWEST) & (distance * terms < _NEAREST)
        return jnp.where(is_peak & np.array([False, True]), np.nan, estimates)

    @property
    def _atom(self) -> tuple[Scalar, Scalar]:
        """The mass and the place of a point mass that is taken out of L, and priced exactly.

        Any choice gives the right answer, as with a control variate. It matters for a limit far
        above the mean, where the series would have to resolve all of Y as a spike near zero. So
        the mass is 1 while the mean is under a tenth of the scale, and fades as the mean grows.
        """
        place = jnp.minimum(self.mean, self._period / 20)
        return jnp.exp(self.line[0].real * (place - self.mean)), place

    @property
    def _rest_on_line(self) -> Complex[Array, " terms"]:
        mass, place = self._atom
        return self.on_line - mass * jnp.exp(-self.line * place)

    @property
    def _period(self) -> Scalar:
        return np.pi / self.line[0].imag

    def _series(self, terms: Complex[Array, "*kinks terms"]) -> Float[Array, " 2 *kinks"]:
        """The filtered sum over the last axis, and a shorter one, along a new first axis."""
        shares = (np.arange(len(self.line)) + 0.5) / len(self.line) / [[1], [_CHECK_SHARE]]
        # The filter is flat for the early terms, and falls to exp(-11), or 2e-5, at the last.
        return np.exp(-11 * shares**7) @ terms.real.T * 2 / self._period

    def _extended_ladder(self) -> tuple[Float[Array, " points"], ...]:
        """Points t, their weights in the mixture, and 1 - L(t).

        The ladder is continued twice as far each way. Below it L(t) is exp(-t mean), and above it
        L goes on falling as it did over the last rung.
        """
        ladder = self.ladder
        # L falls and is positive. Far up the ladder, its error can be larger than it is.
        so_far = jnp.where(np.tri(len(ladder), dtype=bool), self.on_ladder, np.inf)
        values = jnp.maximum(jnp.min(so_far, axis=1), 0)
        step = jnp.log(ladder[1] / ladder[0])
        further = np.arange(1, 2 * len(ladder) + 1)
        below, above = ladder[0] * jnp.exp(-step * further), ladder[-1] * jnp.exp(step * further)
        # The small numbers keep the ratio from zero, where its powers have no second derivative.
        tail = values[-1] * ((values[-1] + 1e-30) / (values[-2] + 1e-6)) ** further
        t = jnp.concatenate([below, ladder, above])
        shortfalls = jnp.concatenate([-jnp.expm1(-below * self.mean), 1 - values, 1 - tail])
        return t, step / jnp.sqrt(4 * np.pi * t), shortfalls
