"""Expectations of a variable Y >= 0 from a few values of its transform L(s) = E[exp(-s Y)].

A square root is a mixture of exponentials, so it needs L on a geometric ladder of real points:

    sqrt(y) = 1 / (2 sqrt(pi)) int_0^inf (1 - exp(-s y)) s^(-3/2) ds

A kink at y = K needs L on a line, at s = (damping + i pi (k + 1/2)) / scale, with the scale near K.
That gives a Fourier series of period 2 scale. A smooth filter makes it converge as fast as the
density near K allows, however rough the density is elsewhere.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_NARROWEST, _NEAREST = 1.1, 3.0  # Of a peak, in units of the scale over the number of terms.
_CHECK_SHARE = 0.85  # Of the line's terms, in the series that gives the error estimate.


class Resolution(NamedTuple):
    """Where L is sampled.

    Attributes:
        origin: A point this small times the mean, and imaginary, gives L and its slope at zero.
        lowest: The ladder's first point times the mean, and `step` the log of its ratio.
        damping: The tail of Y comes round the period, times exp(-2 damping).
    """

    origin: float
    lowest: float
    step: float
    rungs: int
    terms: int
    damping: float

    def ladder(self, mean: Array) -> Array:
        return jnp.asarray(self.lowest * np.exp(self.step * np.arange(self.rungs))) / mean

    def line(self, scale: Array) -> Array:
        return jnp.asarray(self.damping + 1j * np.pi * (np.arange(self.terms) + 0.5)) / scale


class Law(NamedTuple):
    """Y's mean, and its transform on a ladder and on a line. Either may be empty."""

    mean: Array
    ladder: Array
    on_ladder: Array
    line: Array
    on_line: Array

    def limited_mean(self, limit: Array) -> Array:
        """E[min(Y, limit)], and a rougher value. The limit must be under 1.1 times the scale."""
        s, (mass, place) = self.line, self._atom
        wrapped = jax.nn.sigmoid(-s[0].real * self._period)
        rest = self._series(jnp.exp(s * limit) * self._rest_on_line / s**2)
        rest += wrapped * (
            (1 - mass) * (limit + self._period * (1 - wrapped)) + mass * place - self.mean
        )
        limited = (1 - mass) * limit - rest + mass * jnp.minimum(place, limit)
        # Rounding must not take an option below its intrinsic value.
        return self._doubted(jnp.minimum(limited, jnp.minimum(limit, self.mean)), limit)

    def mean_root(self, shift: Array | float = 0.0, limit: Array | None = None) -> Array:
        """E[sqrt(shift + min(Y, limit))], and a rougher value."""
        t, weights, shortfalls = self._extended_ladder()

        def mixture(y: Array | float, shortfalls: Array) -> Array:
            return jnp.sum(weights * (-jnp.expm1(-t * y) + jnp.exp(-t * y) * shortfalls), axis=-1)

        typical = shift + (self.mean if limit is None else jnp.minimum(self.mean, limit))
        # What the ladder misses of one root, it misses of all nearby.
        ripple = jnp.sqrt(typical) - mixture(typical, jnp.zeros(()))
        if limit is None:
            return jnp.full(2, mixture(shift, shortfalls) + ripple)

        # E[max(exp(-t Y) - exp(-t limit), 0)] on each rung, with what wraps round in closed form.
        s, gamma, column = self.line, self.line[0].real, t[:, None]
        at_limit, (mass, place) = jnp.exp(-t * limit), self._atom
        of_atom = mass * jnp.exp(-t * place)
        terms = jnp.exp(s * limit) * self._rest_on_line * column / (s * (s - column))
        excess = (
            at_limit * self._series(terms)
            + jax.nn.sigmoid((t - gamma) * self._period) * (1 - of_atom - shortfalls)
            - jax.nn.sigmoid(-gamma * self._period) * (1 - mass) * at_limit
            - of_atom * jnp.expm1(-t * jnp.maximum(limit - place, 0))
        )
        return self._doubted(mixture(shift, -jnp.expm1(-t * limit) - excess) + ripple, limit)

    def _doubted(self, estimates: Array, limit: Array) -> Array:
        """With NaN as the rougher value, if Y is narrower than the series sees, near the limit.

        A transform that blurs such a peak would do so for both estimates alike. Its first two
        points are sound, and give the mean and the variance of the damped law.
        """
        scale, terms = self._period / 2, len(self.line)
        step = jnp.log(self.on_line[1] / self.on_line[0] * jnp.exp(1j * np.pi * limit / scale))
        deviation, distance = jnp.sqrt(jnp.abs(step.real)) / np.pi, jnp.abs(step.imag) / np.pi
        is_there = jnp.abs(self.on_line[0]) > jnp.exp(-self.line[0].real * limit) / 4
        is_peak = is_there & (deviation * terms < _NARROWEST) & (distance * terms < _NEAREST)
        return jnp.where(is_peak & np.array([False, True]), np.nan, estimates)

    @property
    def _atom(self) -> tuple[Array, Array]:
        """The mass and the place of an atom well below the limit, which is done exactly.

        Far above the mean, L is nearly the atom's. The series would err on it as the limit grows.
        """
        place = jnp.minimum(self.mean, self._period / 20)
        return jnp.exp(self.line[0].real * (place - self.mean)), place

    @property
    def _rest_on_line(self) -> Array:
        mass, place = self._atom
        return self.on_line - mass * jnp.exp(-self.line * place)

    @property
    def _period(self) -> Array:
        return np.pi / self.line[0].imag

    def _series(self, terms: Array) -> Array:
        """The filtered sum over the last axis, and a shorter one, along a new first axis."""
        shares = (np.arange(len(self.line)) + 0.5) / len(self.line) / [[1], [_CHECK_SHARE]]
        return np.exp(-11 * shares**7) @ terms.real.T * 2 / self._period

    def _extended_ladder(self) -> tuple[Array, Array, Array]:
        """Points t, their weights in the mixture, and 1 - L(t)."""
        ladder = self.ladder
        # L falls and is positive. Far up the ladder, its error can be larger than it is.
        values = jax.lax.associative_scan(jnp.minimum, jnp.maximum(self.on_ladder, 0))
        step = jnp.log(ladder[1] / ladder[0])
        further = np.arange(1, 2 * len(ladder) + 1)
        below, above = ladder[0] * jnp.exp(-step * further), ladder[-1] * jnp.exp(step * further)
        # A power of zero has no second derivative.
        tail = values[-1] * ((values[-1] + 1e-30) / (values[-2] + 1e-6)) ** further
        t = jnp.concatenate([below, ladder, above])
        shortfalls = jnp.concatenate([-jnp.expm1(-below * self.mean), 1 - values, 1 - tail])
        return t, step / jnp.sqrt(4 * np.pi * t), shortfalls
