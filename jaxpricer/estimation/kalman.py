"""The algebra of a Kalman filter, for one or two factors and any leading axes.

Matrices this small are multiplied and inverted entry by entry, which XLA fuses into one loop.
"""

import math
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpricer.compilation.exports import exportable
from jaxpricer.numerics.algebra import weighted_sum


@exportable
class Belief(NamedTuple):
    """A Gaussian for the factors."""

    mean: Float[Array, "*cases factors"]
    covariance: Float[Array, "*cases factors factors"]


class Readings(NamedTuple):
    """All that one date's quotes say, in as few numbers for many quotes as for one.

    A quote is a[regime] + b'x and a noise of precision p. With d the quote less a, the fields are
    these sums over the quotes.
    """

    precision: Float[Array, "factors factors"]  # p b b'
    pull: Float[Array, "regimes factors"]  # p d b
    squares: Float[Array, " regimes"]  # p d^2
    log_precision: Float[Array, ""]  # ln(p / (2 pi))
    quotes: Float[Array, ""]  # 1


def merged(weights: Float[Array, "cases ..."], belief: Belief) -> Belief:
    """The Gaussian with the mean and covariance of a mixture over the first axis."""
    mean = weighted_sum(weights[..., None], belief.mean)
    spread = belief.covariance + outer(belief.mean - mean)
    return Belief(mean, weighted_sum(weights[..., None, None], spread))


def updated(prior: Belief, readings: Readings, inflation: Array) -> tuple[Belief, Array]:
    """The belief after the quotes, and their log density. `inflation` multiplies their variance."""
    expected = _times(readings.precision, prior.mean)
    surprise = (readings.pull - expected) / inflation[..., None]
    squares = (readings.squares - _dot(prior.mean, 2 * readings.pull - expected)) / inflation
    sharpening = _product(prior.covariance, readings.precision) / inflation[..., None, None]
    inverse, determinant = _inverse(sharpening + np.eye(prior.mean.shape[-1]))
    covariance = _product(inverse, prior.covariance)
    move = _times(covariance, surprise)
    log_scale = readings.log_precision - readings.quotes * jnp.log(inflation) - jnp.log(determinant)
    log_density = (log_scale - squares + _dot(surprise, move)) / 2
    return Belief(prior.mean + move, covariance), log_density


def floored(belief: Belief) -> Belief:
    """With no mean below zero. The other factor makes up for a lift, as the quotes need it to.

    The corner is rounded over a fraction of a standard deviation, for a smooth likelihood.
    """
    mean, covariance = belief
    for factor in range(mean.shape[-1]):
        variance = covariance[..., factor, factor] + 1e-30
        width = jnp.sqrt(variance) / 4
        lift = width * jax.nn.softplus(-mean[..., factor] / width)
        mean += covariance[..., factor] * (lift / variance)[..., None]
    return Belief(jnp.maximum(mean, 0), covariance)


def log_normal(error: Array, variance: Array) -> Array:
    return -(error**2 / variance + jnp.log(2 * math.pi * variance)) / 2


def outer(x: Array) -> Array:
    return x[..., :, None] * x[..., None, :]


def total(x: Array) -> Array:
    """The sum over the last axis. As in `weighted_sum`, XLA fuses it because it is unrolled."""
    return reduce(jnp.add, (x[..., i] for i in range(x.shape[-1])))


def _dot(x: Array, y: Array) -> Array:
    return total(x * y)


def _times(matrix: Array, x: Array) -> Array:
    return total(matrix * x[..., None, :])


def _product(left: Array, right: Array) -> Array:
    return total(left[..., :, None, :] * right.mT[..., None, :, :])


def _inverse(matrix: Array) -> tuple[Array, Array]:
    """The inverse and the determinant, of one or two rows."""
    if matrix.shape[-1] == 1:
        return 1 / matrix, matrix[..., 0, 0]
    determinant = matrix[..., 0, 0] * matrix[..., 1, 1] - matrix[..., 0, 1] * matrix[..., 1, 0]
    trace = matrix[..., 0, 0] + matrix[..., 1, 1]
    adjugate = trace[..., None, None] * np.eye(2) - matrix
    return adjugate / determinant[..., None, None], determinant
