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

LOW_FELLER_RATIO = 0.15
"""Below it, a derivative along the path is noisier than one by weights. Found by experiment."""


class Process(NamedTuple):
    speed: Numbers
    level: Numbers
    volatility: Numbers

    def has_ratio_below(self, ratio: float) -> Numbers:
        """Whether Feller's ratio, 2 speed level / volatility^2, is so low. Under 1, x reaches 0."""
        return 2 * self.speed * self.level < ratio * self.volatility**2


class Move(NamedTuple):
    """The next value of x; and over the step, the integrals of x dt and of sqrt(x) dW."""

    value: Array
    integral: Array
    noise: Array
    weight: Numbers = None


def quadratic_exponential(
    x: Array, process: Process, dt: Array, draw: Array, by_weight: Numbers = False
) -> Move:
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
    exponential, weight = _exponential_shock(jnp.where(is_near_zero, relative, 2), draw, by_weight)
    quadratic = _quadratic_shock(jnp.where(is_near_zero, 0, relative), draw)
    shock = jnp.where(is_near_zero, exponential, quadratic)

    surprise = deviation * shock
    mean_integral = positive_part(level * dt + (x - level) * memory)
    integral = positive_part(mean_integral + surprise * memory / (1 + decay))
    return Move(positive_part(mean + surprise), integral, root(mean_integral) * shock, weight)


def weighted_move(x: Array, process: Process, dt: Array, draw: Array) -> Move:
    """The same step. Where x is mostly at zero, a weight has the derivative of its leaving zero."""
    return quadratic_exponential(x, process, dt, draw, process.has_ratio_below(LOW_FELLER_RATIO))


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


def _exponential_shock(relative: Array, draw: Array, by_weight: Numbers) -> tuple[Array, Array]:
    """The shock, and its weight: see `weights.py`."""
    chance = 2 / (relative**2 + 1)  # That the next value is above zero.
    drawn = jnp.where(by_weight, jax.lax.stop_gradient(chance), chance)
    weight = jnp.where(draw < drawn, chance / drawn, (1 - chance) / (1 - drawn))
    return (positive_part(jnp.log(drawn / draw)) / chance - 1) / relative, weight


def _normal(draw: Array) -> Array:
    # Single precision is several times faster, and errs far below any standard error.
    edge = 1 - 2.0**-24
    centred = jnp.clip(1 - 2 * draw, -edge, edge).astype(jnp.float32)
    return math.sqrt(2) * jax.lax.erf_inv(centred).astype(jnp.float64)
