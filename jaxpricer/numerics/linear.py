"""Small linear algebra in plain operations, as batched LAPACK calls on two threads can deadlock."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


def invert(matrix: Array) -> Array:
    """Gauss-Jordan without pivoting, on the first two axes. Any further axes are a batch."""

    def eliminate(k: Array, matrix: Array) -> Array:
        unit = np.arange(len(matrix)).reshape(-1, *[1] * (matrix.ndim - 2)) == k
        row = jnp.where(unit, 1, matrix[k]) / matrix[k, k]
        rest = jnp.where(unit, 0, matrix) - matrix[:, k, None] * row
        return jnp.where(unit[:, None], row, rest)

    return jax.lax.fori_loop(0, len(matrix), eliminate, matrix)
