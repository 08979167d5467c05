"""Special functions that JAX lacks, or runs slowly."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

_TERMS = 32
_SCALE = math.sqrt(_TERMS / math.sqrt(2))

_Real = Float[Array, "*shape"]
_Complex = Complex[Array, "*shape"]


def _coefficients() -> Float[np.ndarray, " terms"]:
    angles = np.pi * np.arange(1 - 2 * _TERMS, 2 * _TERMS) / (2 * _TERMS)
    t = _SCALE * np.tan(angles / 2)
    samples = np.exp(-t * t) * (_SCALE**2 + t * t)
    return np.cos(np.outer(np.arange(_TERMS, 0, -1), angles)) @ samples / (4 * _TERMS)


_COEFFICIENTS = _coefficients()


def erfcx(z: _Complex) -> _Complex:
    """exp(z^2) erfc(z) for Re(z) >= 0, to about 1e-13.

    The series and `_SCALE` are Weideman's ("Computation of the complex error function", 1994).
    """
    inverse = 1 / (_SCALE + z)
    series = jnp.polyval(_COEFFICIENTS, (_SCALE - z) * inverse, unroll=_TERMS)
    return (2 * series * inverse + 1 / math.sqrt(math.pi)) * inverse


@jax.custom_jvp
def cos_and_sin(x: _Real) -> tuple[_Real, _Real]:
    """Both, to the rounding of x. XLA calls a scalar library for its own, but vectorises these."""
    # Taylor's series at half the angle, once it is within a half turn; then the double angle.
    turns = x * (0.5 / math.pi)
    half = (turns - jnp.floor(turns + 0.5)) * math.pi
    square, cosine, sine = half * half, jnp.ones_like(x), jnp.ones_like(x)
    for k in range(20, 0, -2):
        cosine = 1 - square * cosine * (1 / (k * (k - 1)))
        sine = 1 - square * sine * (1 / (k * (k + 1)))
    sine *= half
    return 1 - 2 * sine * sine, 2 * sine * cosine


@cos_and_sin.defjvp
def _turn(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Any, Any]:
    cosine, sine = cos_and_sin(*primals)
    return (cosine, sine), (-sine * tangents[0], cosine * tangents[0])


def complex_exp(z: _Complex) -> _Complex:
    size = jnp.exp(z.real)
    cosine, sine = cos_and_sin(z.imag)
    return jax.lax.complex(size * cosine, size * sine)


def complex_log(z: _Complex) -> _Complex:
    """|z|^2 must neither overflow nor underflow. The same holds for `reciprocal`."""
    return jax.lax.complex(jnp.log(z.real**2 + z.imag**2) / 2, jnp.arctan2(z.imag, z.real))


def reciprocal(z: _Complex) -> _Complex:
    inverse = 1 / (z.real**2 + z.imag**2)
    return jax.lax.complex(z.real * inverse, -z.imag * inverse)
