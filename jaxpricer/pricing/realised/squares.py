"""E[exp(-s R^2)] for a return R that holds a given number of jumps."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.contracts.sampling import Returns
from jaxpricer.dynamics.jumps import Jumps
from jaxpricer.numerics.special import complex_exp, reciprocal

_REACH = 5.0  # Of the mixture's means, in standard deviations.


def as_return(log_return: Array, returns: Returns) -> Array:
    return log_return if returns == "log" else jnp.expm1(log_return)


def with_jumps(
    s: Array, x: Array, jumps: Jumps, count: Array | int, returns: Returns, parts: int
) -> Array:
    """The transform where the log return is x plus `count` jumps. Lanes are last in s and x.

    A log return is then normal. A simple one is cut into `parts` that each nearly are.
    """
    mean, variance = x + count * jumps.mean, count * jumps.volatility**2
    if returns == "log":
        return _of_normal(s, mean, variance)
    z, spacing = np.linspace(-_REACH, _REACH, parts, retstep=True)
    within = (0.65 * spacing) ** 2  # Wide enough for the parts to leave no ripple.
    chances = np.exp(-(z**2) / 2) / np.sum(np.exp(-(z**2) / 2))
    offsets = jnp.sqrt(count * (1 - within)) * jumps.volatility * z
    growth = jnp.exp(mean + within * variance / 2 + offsets.reshape(-1, *[1] * jnp.ndim(mean)))
    each = _of_normal(s, growth - 1, growth**2 * jnp.expm1(within * variance))
    return jnp.tensordot(chances, each, axes=1)


def _of_normal(s: Array, mean: Array, variance: Array) -> Array:
    shrink = reciprocal(1 + 2 * s * variance)
    return complex_exp(-s * shrink * mean**2) * jnp.sqrt(shrink)
