"""Small linear algebra in plain operations, as batched LAPACK calls on two threads can deadlock."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Inexact, Int

_Complex = Complex[Array, "..."]
_Parts = tuple[Array, Array]  # Real and imaginary.
_Matrices = Complex[Array, "*batch size size"]
_Columns = Complex[Array, "*batch size columns"]


def invert(matrix: Inexact[Array, "size size *batch"]) -> Inexact[Array, "size size *batch"]:
    """Gauss-Jordan without pivoting, on the first two axes. Any further axes are a batch."""

    def eliminate(k: Array, matrix: Array) -> Array:
        unit = np.arange(len(matrix)).reshape(-1, *[1] * (matrix.ndim - 2)) == k
        row = jnp.where(unit, 1, matrix[k]) / matrix[k, k]
        rest = jnp.where(unit, 0, matrix) - matrix[:, k, None] * row
        return jnp.where(unit[:, None], row, rest)

    return jax.lax.fori_loop(0, len(matrix), eliminate, matrix)


def complex_einsum(subscripts: str, a: _Complex, b: _Complex) -> _Complex:
    """`jnp.einsum` from four real products, which XLA runs faster than a complex one."""
    return jax.lax.complex(*_product(partial(jnp.einsum, subscripts), _parts(a), _parts(b)))


def apply_powers(
    matrices: _Matrices, columns: _Columns, counts: Int[Array, " columns"]
) -> _Columns:
    """Each column times its own power of the matrix, on the last two axes.

    Squaring halves the counts until they are few enough to work off one by one. As in
    `complex_einsum`, the products are real.
    """
    # A squaring costs as much as `size` products with a column, so it pays only for high counts.
    few = max(2 * matrices.shape[-1] // (3 * len(counts)), 1)

    def applied(matrices: _Parts, columns: _Parts, where: Array) -> _Parts:
        moved = _product(jnp.matmul, matrices, columns)
        return jax.tree.map(partial(jnp.where, where), moved, columns)

    def square(carry: tuple[_Parts, _Parts, Array]) -> tuple[_Parts, _Parts, Array]:
        matrices, columns, counts = carry
        columns = applied(matrices, columns, counts % 2 == 1)
        return _product(jnp.matmul, matrices, matrices), columns, counts // 2

    power, start, left = jax.lax.while_loop(
        lambda carry: jnp.max(carry[2]) > few, square, (_parts(matrices), _parts(columns), counts)
    )
    end = jax.lax.fori_loop(0, jnp.max(left), lambda k, x: applied(power, x, k < left), start)
    return jax.lax.complex(*end)


def _parts(z: _Complex) -> _Parts:
    return z.real, z.imag


def _product(times: Callable[[Array, Array], Array], a: _Parts, b: _Parts) -> _Parts:
    return times(a[0], b[0]) - times(a[1], b[1]), times(a[0], b[1]) + times(a[1], b[0])
