"""One time step of dx = speed (level - x) dt + volatility sqrt(x) dW, on every path.

Each branch is kept finite even where it is not taken, as a NaN there would spoil derivatives.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxpricer.support.validation import Numbers

_SWITCH = 1.5  # Andersen's: above this psi the next value is zero or exponential.


class Process(NamedTuple):
    speed: Numbers
    level: Numbers
    volatility: Numbers


class Move(NamedTuple):
    """The next value of x; and over the step, the integrals of x dt and of sqrt(x) dW."""

    value: Array
    integral: Array
    noise: Array


def quadratic_exponential(x: Array, process: Process, dt: Array, draw: Array) -> Move:
    """A step that matches two moments of the process, and stays positive.

    It is the quadratic-exponential scheme of L. Andersen, "Simple and efficient simulation of the
    Heston stochastic volatility model" (2008).
    """
    speed, level, volatility = process
    decay, memory = jnp.exp(-speed * dt), _memory(speed, dt)
    mean = x * decay + level * (1 - decay)
    deviation = volatility * root(memory * (x * decay + level * (1 - decay) / 2))
    relative = deviation / jnp.where(mean > 1e-100, mean, 1)

    # Each branch gives a shock of mean 0 and variance 1, so nothing is divided by the volatility,
    # which may be zero.
    is_near_zero = relative**2 > _SWITCH
    shock = jnp.where(
        is_near_zero,
        _exponential_shock(jnp.where(is_near_zero, relative, 2), draw),
        _quadratic_shock(jnp.where(is_near_zero, 0, relative), draw),
    )

    surprise = deviation * shock
    mean_integral = positive_part(level * dt + (x - level) * memory)
    integral = positive_part(mean_integral + surprise * memory / (1 + decay))
    return Move(positive_part(mean + surprise), integral, root(mean_integral) * shock)


def euler(x: Array, process: Process, dt: Array, draw: Array) -> Move:
    """The paper's scheme. A negative value counts as zero in the drift and the diffusion."""
    speed, level, volatility = process
    positive = positive_part(x)
    noise = root(positive * dt) * _normal(draw)
    return Move(x + speed * (level - positive) * dt + volatility * noise, positive * dt, noise)


def root(x: Array) -> Array:
    """The square root, with a derivative of zero at zero."""
    return jnp.where(x == 0, 0, jnp.sqrt(jnp.where(x == 0, 1, x)))


def positive_part(x: Array) -> Array:
    """max(x, 0), with a derivative of one at zero, where `jnp.maximum` has a half."""
    return jnp.where(x < 0, 0, x)


def _memory(speed: Array, dt: Array) -> Array:
    """The integral of exp(-speed t) over the step."""
    is_slow = speed * dt < 1e-8
    exact = -jnp.expm1(-speed * dt) / jnp.where(is_slow, 1, speed)
    return jnp.where(is_slow, dt * (1 - speed * dt / 2), exact)


def _quadratic_shock(relative: Array, draw: Array) -> Array:
    """`relative` is the next value's standard deviation over its mean: the root of psi."""
    z, closeness = _normal(draw), jnp.sqrt(1 - relative**2 / 2)
    tilt = relative / (2 + 2 * closeness)
    return z * jnp.sqrt(2 * closeness / (1 + closeness)) + tilt * (z**2 - 1)


def _exponential_shock(relative: Array, draw: Array) -> Array:
    chance = 2 / (relative**2 + 1)  # That the next value is above zero.
    return (positive_part(jnp.log(chance / draw)) / chance - 1) / relative


def _normal(draw: Array) -> Array:
    # Single precision is several times faster, and errs far below any standard error.
    edge = 1 - 2.0**-24
    centred = jnp.clip(1 - 2 * draw, -edge, edge).astype(jnp.float32)
    return math.sqrt(2) * jax.lax.erf_inv(centred).astype(jnp.float64)
