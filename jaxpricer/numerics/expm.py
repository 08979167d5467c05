"""The action of a matrix exponential on a vector, by Taylor's series."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.numerics.algebra import Algebra, weighted_sum

_DEGREES = np.arange(3, 40)
_LOG_FACTORIALS = np.array([math.lgamma(k + 1) for k in _DEGREES])


def taylor_degree(norm: Array, tolerance: Array) -> Array:
    """A degree that meets the tolerance for the value and its derivative, up to a norm of 4."""
    log_last_term = _DEGREES * jnp.log(norm[..., None]) - _LOG_FACTORIALS
    return _DEGREES[0] + jnp.sum(log_last_term > jnp.log(tolerance[..., None]), axis=-1)


def expm_action(
    algebra: Algebra, matrix: Array, diagonal: Array, time: Array, u: Array, degree: Array
) -> Array:
    """expm(time (matrix + diag(diagonal))) u.

    Args:
        matrix: Ordinary numbers, of shape (n, n).
        diagonal: Elements of the algebra, of shape (components, n, lanes), like `u`.
        time: One for each lane.
        degree: From `taylor_degree`.
    """
    columns, multiplier = matrix.T[..., None], algebra.multiplier(diagonal)

    def horner(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        total, k = carry
        mixed = weighted_sum(columns, jnp.swapaxes(total, 0, 1)[:, :, None])
        return u + (mixed + weighted_sum(multiplier, total)) * (time / k), k - 1

    return jax.lax.while_loop(lambda carry: carry[1] > 0, horner, (u, 1.0 * degree))[0]
