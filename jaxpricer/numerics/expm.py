"""The action of matrix exponentials on a vector, by Taylor's series.

    expm(A) v = v + A (v + A / 2 (v + A / 3 (v + ...)))

That is Horner's rule, which needs only products of A with a vector. The caller keeps the norm of
A small, so there is no scaling and squaring.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxpricer.numerics.algebra import weighted_sum
from jaxpricer.numerics.shapes import Batch, ByRegime, Element, Generator

ExpmChain = Callable[..., Array]
_Multipliers = Float[Array, "exponentials components components regimes lanes"]
_Path = Float[Array, "exponentials components regimes lanes"]

MOST_TERMS = 320
"""Of the series in one `reversible_chain`: enough for any step that `affine.py` accepts."""

_DEGREES = np.arange(3, 40)
_LOG_FACTORIALS = np.array([math.lgamma(k + 1) for k in _DEGREES])


def taylor_degree(norm: Batch, tolerance: Batch) -> Int[Array, "*shape"]:
    """A degree that meets the tolerance for the value and its derivative, up to a norm of 4."""
    log_last_term = _DEGREES * jnp.log(norm[..., None]) - _LOG_FACTORIALS
    return _DEGREES[0] + jnp.sum(log_last_term > jnp.log(tolerance[..., None]), axis=-1)


def expm_chain(
    matrix: Generator,
    multipliers: _Multipliers,
    times: Float[Array, "exponentials lanes"],
    u: ByRegime,
    degrees: Int[Array, " exponentials"],
    restarts: Bool[Array, " exponentials"],
) -> _Path:
    """Apply expm(times[k] (matrix + diag(diagonals[k]))) in turn, and give the vector after each.

    Args:
        multipliers: The `Algebra.multiplier` of each diagonal, which is shaped like `u`.
        degrees: From `taylor_degree`.
        restarts: Where an exponential acts on `u` itself, and not on the last result.
    """
    return _run((matrix, multipliers, times, u, degrees, restarts), None)[0]


reversible_chain = jax.custom_vjp(expm_chain)
"""`expm_chain` for reverse mode, which its loops of variable length do not allow."""


def _running_total(degrees: Int[Array, " exponentials"]) -> Int[Array, " exponentials"]:
    return jnp.sum(np.tri(len(degrees), dtype=int) * degrees, axis=1)


def _apply(matrix: Generator, multiplier: Element, v: ByRegime) -> ByRegime:
    """(matrix + diag(the multiplier's diagonal)) v."""
    mixed = weighted_sum(matrix.T[..., None], jnp.swapaxes(v, 0, 1)[:, :, None])
    return mixed + weighted_sum(multiplier, v)


def _run(chain: tuple[Array, ...], kept: Any) -> tuple[_Path, Any]:
    """`expm_chain` of these arguments. If `kept` is an array, it takes every partial sum."""
    matrix, multipliers, times, u, degrees, restarts = chain

    def exponential(carry: tuple[Array, Any], inputs: tuple[Any, ...]) -> tuple[Any, Array]:
        multiplier, time, degree, restart, last = inputs
        v = jnp.where(restart, u, carry[0])

        def horner(carry: tuple[Array, Array, Any]) -> tuple[Array, Array, Any]:
            total, k, kept = carry
            if kept is not None:
                kept = jax.lax.dynamic_update_index_in_dim(kept, total, last - k.astype(int), 0)
            return v + _apply(matrix, multiplier, total) * (time / k), k - 1, kept

        total, _, kept = jax.lax.while_loop(lambda c: c[1] > 0, horner, (v, 1.0 * degree, carry[1]))
        return (total, kept), total

    inputs = (multipliers, times, degrees, restarts, _running_total(degrees))
    (_, kept), path = jax.lax.scan(exponential, (u, kept), inputs)
    return path, kept


def _forward(*inputs: Array) -> tuple[_Path, Any]:
    matrix, multipliers, times, u, degrees, restarts = inputs
    path, kept = _run(inputs, jnp.zeros((MOST_TERMS, *u.shape)))
    return path, (matrix, multipliers, times, degrees, restarts, kept)


def _backward(saved: Any, to_path: _Path) -> tuple[Any, ...]:
    """Undo Horner's rule term by term. A name `to_x` is the result's derivative to x."""
    matrix, multipliers, times, degrees, restarts, kept = saved

    def exponential(carry: tuple[Array, ...], inputs: tuple[Any, ...]) -> tuple[Any, Any]:
        to_later, to_u, to_matrix = carry
        multiplier, time, degree, restart, last, to_result = inputs
        transposed = jnp.swapaxes(multiplier, 0, 1)

        def unwind(k: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
            weight, to_v, by_matrix, by_multiplier = carry
            total = jax.lax.dynamic_index_in_dim(kept, last - k, 0, keepdims=False) * (1 / k)
            by_matrix += weighted_sum(weight[:, :, None], total[:, None])
            by_multiplier += total[:, None] * weight
            weight = _apply(matrix.T, transposed, weight) * (time / k)
            return weight, to_v + weight, by_matrix, by_multiplier

        weight = to_later + to_result
        start = (weight, weight, jnp.zeros_like(to_matrix), jnp.zeros_like(multiplier))
        _, to_v, by_matrix, by_multiplier = jax.lax.fori_loop(1, degree + 1, unwind, start)
        # The exponent is linear in the time, so its derivative follows from the other two.
        to_time = jnp.sum(by_matrix * matrix[..., None], axis=(0, 1))
        to_time += jnp.sum(by_multiplier * multiplier, axis=(0, 1, 2))
        carry = (to_v * ~restart, to_u + to_v * restart, to_matrix + by_matrix * time)
        return carry, (by_multiplier * time, to_time)

    nothing = jnp.zeros_like(to_path[0])
    start = (nothing, nothing, jnp.zeros((*matrix.shape, times.shape[1])))
    inputs = (multipliers, times, degrees, restarts, _running_total(degrees), to_path)
    (_, to_u, to_matrix), each = jax.lax.scan(exponential, start, inputs, reverse=True)
    return jnp.sum(to_matrix, axis=-1), *each, to_u, None, None


reversible_chain.defvjp(_forward, _backward)
