"""Small linear algebra in plain operations, as batched LAPACK calls on two threads can deadlock."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Inexact, Int

_Matrices = Inexact[Array, "*batch size size"]
_Columns = Inexact[Array, "*batch size columns"]


def invert(matrix: Inexact[Array, "size size *batch"]) -> Inexact[Array, "size size *batch"]:
    """Gauss-Jordan without pivoting, on the first two axes. Any further axes are a batch."""

    def eliminate(k: Array, matrix: Array) -> Array:
        unit = np.arange(len(matrix)).reshape(-1, *[1] * (matrix.ndim - 2)) == k
        row = jnp.where(unit, 1, matrix[k]) / matrix[k, k]
        rest = jnp.where(unit, 0, matrix) - matrix[:, k, None] * row
        return jnp.where(unit[:, None], row, rest)

    return jax.lax.fori_loop(0, len(matrix), eliminate, matrix)


def apply_powers(
    matrices: _Matrices, columns: _Columns, counts: Int[Array, " columns"]
) -> _Columns:
    """Each column times its own power of the matrix, on the last two axes.

    Squaring halves the counts until they are few enough to work off one by one.
    """
    # A squaring costs as much as `size` products with a column, so it pays only for high counts.
    few = max(2 * matrices.shape[-1] // (3 * len(counts)), 1)

    def square(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        matrices, columns, counts = carry
        columns = jnp.where(counts % 2 == 1, matrices @ columns, columns)
        return matrices @ matrices, columns, counts // 2

    matrices, columns, counts = jax.lax.while_loop(
        lambda carry: jnp.max(carry[2]) > few, square, (matrices, columns, counts)
    )
    return jax.lax.fori_loop(
        0, jnp.max(counts), lambda k, x: jnp.where(k < counts, matrices @ x, x), columns
    )
