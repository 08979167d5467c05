"""Integrals of g(u) exp(i k u) for a smooth g and any k, by Filon's method.

On each panel g is a polynomial through its values at Gauss nodes, and in Legendre's basis

    int_{-1}^{1} P[n](x) exp(i w x) dx = 2 i^n j[n](w),

with j the spherical Bessel functions. So the nodes depend on g alone, however large k is.
Fitting g and integrating the oscillation exactly is Filon's idea (1928), and this form of it is
Bakhvalov and Vasil'eva's (1968).
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxpricer.numerics.algebra import weighted_sum
from jaxpricer.numerics.special import cos_and_sin

NODES = 16

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(NODES)
_DEGREES = np.arange(NODES)
_TO_LEGENDRE = np.polynomial.legendre.legvander(_POINTS, NODES - 1) * np.outer(
    _WEIGHTS, _DEGREES + 0.5
)
_TO_BESSEL = _TO_LEGENDRE * 2 * np.array([1, 1j, -1, -1j])[_DEGREES % 4]
# Below this |w|, Bessel's power series reaches rounding error in that many terms.
_SERIES_LIMIT, _SERIES_TERMS = 3.0, 9

_Values = Complex[Array, "*parts panels nodes"]
_Terms = Float[Array, "2 nodes panels 1"]
_ByK = Float[Array, "... panels count"]


class Panels(NamedTuple):
    """Consecutive intervals, each with `NODES` Gauss nodes."""

    edges: Float[Array, " edges"]

    @property
    def middles(self) -> Float[Array, "panels 1"]:
        return (self.edges[1:, None] + self.edges[:-1, None]) / 2

    @property
    def radii(self) -> Float[Array, "panels 1"]:
        return (self.edges[1:, None] - self.edges[:-1, None]) / 2

    @property
    def nodes(self) -> Float[Array, "panels nodes"]:
        return self.middles + self.radii * _POINTS

    @property
    def weights(self) -> Float[Array, "panels nodes"]:
        return self.radii * _WEIGHTS

    def errors(self, values: _Values) -> Float[Array, "*parts panels"]:
        """Each panel's error for the worst k, judged by the polynomial's last two terms."""
        return jnp.sum(jnp.abs(values @ _TO_LEGENDRE[:, -2:]) * self.radii, axis=-1) / 4

    def terms(self, values: _Values) -> _Terms:
        """g's weight on each Bessel function, real and imaginary. It serves every k."""
        terms = (values @ _TO_BESSEL * self.radii).T[..., None]
        return jnp.stack([terms.real, terms.imag])

    def integrals(self, terms: _Terms, k: _ByK) -> tuple[_ByK, _ByK]:
        """int g(u) exp(i k (u - middle)) du, over each panel, real and imaginary."""
        bessel = _bessel(k * self.radii, NODES)
        return weighted_sum(bessel, terms[0]), weighted_sum(bessel, terms[1])

    def node_weights(self, k: _ByK) -> Complex[Array, "... panels count nodes"]:
        """The weights on g's values that give `integrals`, along a new last axis."""
        return (
            jnp.stack(_bessel(k * self.radii, NODES), axis=-1)
            @ _TO_BESSEL.T
            * self.radii[..., None]
        )


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _bessel(w: _ByK, count: int) -> list[_ByK]:
    """j[0] to j[count - 1]. The recurrence is stable upwards for a large w, and else downwards."""
    is_small = jnp.abs(w) < _SERIES_LIMIT
    small, large = jnp.where(is_small, w, 0), jnp.where(is_small, _SERIES_LIMIT, w)

    inverse = 1 / large
    rising = [x * inverse for x in cos_and_sin(large)]
    for n in range(count - 1):
        rising.append((2 * n + 1) * inverse * rising[-1] - rising[-2])

    # These are j[n] / w^n, which neither vanish nor underflow at zero.
    square = small * small
    falling = [_scaled_series(n, square) for n in (count, count - 1)]
    for n in range(count - 1, 0, -1):
        falling.append((2 * n + 1) * falling[-1] - square * falling[-2])
    return [jnp.where(is_small, falling[-1 - n] * small**n, rising[1 + n]) for n in range(count)]


@_bessel.defjvp
def _bessel_slopes(
    count: int, primals: tuple[_ByK], tangents: tuple[_ByK]
) -> tuple[list[_ByK], list[_ByK]]:
    """(2n + 1) j'[n] = n j[n - 1] - (n + 1) j[n + 1]: far less code than JAX would derive."""
    j = _bessel(*primals, count + 1)
    slopes = (n / (2 * n + 1) * j[n - 1] - (n + 1) / (2 * n + 1) * j[n + 1] for n in range(count))
    return j[:-1], [slope * tangents[0] for slope in slopes]


def _scaled_series(n: int, square: _ByK) -> _ByK:
    """j[n](w) / w^n, from w^2."""
    total = jnp.ones_like(square)
    for m in range(_SERIES_TERMS, 0, -1):
        total = 1 - square * total * (1 / (2 * m * (2 * n + 2 * m + 1)))
    return total * (1 / math.prod(range(1, 2 * n + 2, 2)))
