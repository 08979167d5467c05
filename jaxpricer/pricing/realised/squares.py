"""E[exp(-s R^2)] for a return R that holds a given number of jumps."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxpricer.contracts.sampling import Returns
from jaxpricer.dynamics.jumps import Jumps
from jaxpricer.numerics.shapes import ComplexByLane, Floats, Scalar
from jaxpricer.numerics.special import complex_exp, reciprocal

_REACH = 5.0  # Of the mixture's means, in standard deviations.


def as_return(log_return: Float[Array, "*shape"], returns: Returns) -> Float[Array, "*shape"]:
    return log_return if returns == "log" else jnp.expm1(log_return)


def with_jumps(
    s: ComplexByLane, x: Floats, jumps: Jumps, count: Scalar | int, returns: Returns, parts: int
) -> Complex[Array, "... lanes"]:
    """The transform where the log return is x plus `count` jumps.

    A log return is then normal, and has a closed form. A simple return is lognormal. Its logarithm
    is written as a mixture of `parts` narrow normals, on each of which exp is nearly linear.
    """
    mean, variance = x + count * jumps.mean, count * jumps.volatility**2
    if returns == "log":
        return _of_normal(s, mean, variance)
    z, spacing = np.linspace(-_REACH, _REACH, parts, retstep=True)
    # The share of the variance inside each part. At 0.65 of their spacing, the parts' sum ripples
    # by 2 exp(-2 pi^2 0.65^2), or 5e-4, which the expectation then averages out.
    within = (0.65 * spacing) ** 2
    chances = np.exp(-(z**2) / 2) / np.sum(np.exp(-(z**2) / 2))
    offsets = jnp.sqrt(count * (1 - within)) * jumps.volatility * z
    growth = jnp.exp(mean + within * variance / 2 + offsets.reshape(-1, *[1] * jnp.ndim(mean)))
    each = _of_normal(s, growth - 1, growth**2 * jnp.expm1(within * variance))
    return jnp.tensordot(chances, each, axes=1)


def _of_normal(s: ComplexByLane, mean: Floats, variance: Floats) -> Complex[Array, "... lanes"]:
    """E[exp(-s R^2)] = exp(-s mean^2 / (1 + 2 s variance)) / sqrt(1 + 2 s variance)."""
    shrink = reciprocal(1 + 2 * s * variance)
    return complex_exp(-s * shrink * mean**2) * jnp.sqrt(shrink)
