"""Sums of a smooth function over many integers from a few evaluations."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.numerics.affine import Status

NODES = 8
MAX_PANELS = 1024


class Terms(NamedTuple):
    """A function at NODES points, which lie along the last axis."""

    values: Array
    probes: Array  # Positive functions, no smoother than `values`, that decide the panels.
    status: Array


def gram_rule(count: Array) -> tuple[Array, Array]:
    """Gauss quadrature for the mean over 0, 1, ..., count - 1. Exact when count <= NODES.

    Returns:
        The nodes, and a matrix whose row k takes values there to their coefficient on Gram
        polynomial k. Row 0 holds the weights, and is the only one to use if count <= NODES.
    """
    chebyshev = jnp.cos(
        np.arange(len(_GRAM)) * jnp.arccos(2 * jnp.minimum(NODES / count, 1) ** 2 - 1)
    )
    rule = jnp.sum(chebyshev[:, None, None] * _GRAM, axis=0)
    each = np.arange(NODES)
    nodes = jnp.where(
        count > NODES, count * rule[0] + (count - 1) / 2, jnp.minimum(each, count - 1)
    )
    return nodes, jnp.where(count > NODES, rule[1:], (each < count) / count)


def _tabulate_gram_rule(degree: int = 36) -> np.ndarray:
    """Chebyshev coefficients of the rule in (NODES / count)^2, which hold it to rounding error.

    Compiled code cannot call `eigh` itself: batched LAPACK calls from two threads can deadlock.
    """
    k, points = np.arange(1, NODES), np.polynomial.chebyshev.chebpts1(degree + 1)
    rules = []
    for point in points:
        coupling = np.sqrt(k**2 * (1 - (k / NODES) ** 2 * (point + 1) / 2) / (16 * k**2 - 4))
        nodes, vectors = np.linalg.eigh(np.diag(coupling, -1))
        rules.append(np.vstack([nodes, vectors[0] * vectors]).ravel())
    return np.polynomial.chebyshev.chebfit(points, rules, degree).reshape(-1, NODES + 1, NODES)


_GRAM = _tabulate_gram_rule()


class _Progress(NamedTuple):
    total: Array
    probed: Array
    status: Array
    summed: Array
    allowed: Array
    attempts: Array


def smooth_sum(
    terms: Callable[[Array], Terms],
    shapes: tuple[tuple[int, ...], tuple[int, ...]],
    count: Array,
    widest: Callable[[Array], Array],
    rtol: float,
) -> tuple[Array, Array]:
    """Sum terms(j) over j < count, panel by panel, halving a panel that is not yet smooth.

    Args:
        shapes: Of one term's value and of its probes.
        widest: The most terms that a panel starting at an index may hold. It keeps a thin layer
            from falling between the nodes, where no test on them could see it.

    Returns:
        The sum and a `Status`.
    """

    def attempt(progress: _Progress) -> _Progress:
        size = jnp.floor(jnp.minimum(progress.allowed, widest(progress.summed)))
        size = jnp.minimum(jnp.maximum(size, NODES), count - progress.summed)
        nodes, to_coefficients = gram_rule(size)
        values, probes, status = terms(progress.summed + nodes)

        coefficients = size * jnp.sum(probes[..., None, :] * to_coefficients, axis=-1)
        probed = progress.probed + coefficients[..., 0]
        # The rule is exact to twice the degree seen here, so its error is about the tail squared.
        tail = jnp.abs(coefficients[..., -2]) + jnp.abs(coefficients[..., -1])
        accepted = (size <= NODES) | jnp.all(tail <= 0.1 * rtol**0.5 * jnp.abs(probed))
        total = progress.total + size * jnp.sum(values * to_coefficients[0], axis=-1)
        return _Progress(
            total=jnp.where(accepted, total, progress.total),
            probed=jnp.where(accepted, probed, progress.probed),
            status=status,
            summed=jnp.where(accepted, progress.summed + size, progress.summed),
            allowed=jnp.where(accepted, 3 * size, size / 2),
            attempts=progress.attempts + 1,
        )

    def unfinished(progress: _Progress) -> Array:
        hopeful = (progress.status == Status.OK) & (progress.attempts < MAX_PANELS)
        return (progress.summed < count) & hopeful

    zero = jnp.zeros((), int)
    start = _Progress(jnp.zeros(shapes[0]), jnp.zeros(shapes[1]), zero, jnp.zeros(()), count, zero)
    end = jax.lax.while_loop(unfinished, attempt, start)
    stopped = jnp.where(end.summed < count, Status.UNRESOLVED, Status.OK)
    return end.total, jnp.maximum(end.status, stopped)
