"""Sums of a smooth function over many integers from a few evaluations.

Gauss quadrature works for a sum as it does for an integral. Its nodes are the zeros of Gram's
polynomials, which are orthogonal over 0, 1, ..., count - 1. Eight nodes then sum any polynomial of
degree 15 exactly, however large the count. A long sum is cut into panels, on each of which the
function is that smooth.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpricer.numerics.affine import SolverStatus
from jaxpricer.numerics.shapes import Flag, Floats, Integer, Scalar

NODES = 8
MAX_PANELS = 1024


class PartialSum(NamedTuple):
    """What one panel adds, or all panels so far."""

    total: Any  # The weighted sum of the function's values, which may be pytrees.
    # Positive test functions, no smoother than the values, that decide the panels. One panel gives
    # them at its nodes, along a last axis, and a running sum holds their totals.
    probes: Floats
    status: Integer
    kept: Any = None  # What the next panel, which lies below, can start from.


PanelSum = Callable[[Array, Array, Any], PartialSum]
"""From rising indices, their weights, and what the panel above has kept."""


def gram_rule(count: Scalar) -> tuple[Float[Array, " nodes"], Float[Array, "... nodes"]]:
    """Gauss quadrature for the mean over 0, 1, ..., count - 1. Exact when count <= NODES.

    Returns:
        The nodes, and a matrix whose row k takes values there to their coefficient on Gram
        polynomial k. Row 0 holds the weights, and is the only one to use if count <= NODES.
    """
    # The rule is read from the table of `_tabulate_gram_rule`.
    chebyshev = jnp.cos(
        np.arange(len(_GRAM)) * jnp.arccos(2 * jnp.minimum(NODES / count, 1) ** 2 - 1)
    )
    rule = jnp.sum(chebyshev[:, None, None] * _GRAM, axis=0)
    each = np.arange(NODES)
    nodes = jnp.where(
        count > NODES, count * rule[0] + (count - 1) / 2, jnp.minimum(each, count - 1)
    )
    return nodes, jnp.where(count > NODES, rule[1:], (each < count) / count)


def _tabulate_gram_rule(degree: int = 36) -> Float[np.ndarray, "terms rows nodes"]:
    """Chebyshev coefficients of the rule in (NODES / count)^2, which hold it to rounding error.

    A rule's nodes are the eigenvalues of the polynomials' three-term recurrence, and its weights
    come from the eigenvectors (Golub and Welsch, "Calculation of Gauss quadrature rules", 1969).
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
    sums: PartialSum
    left: Scalar  # The terms still to be summed.
    allowed: Scalar  # The most that the next panel may hold.
    attempts: Integer


def smooth_sum(
    terms: PanelSum,
    nothing: PartialSum,
    count: Scalar,
    widest: Callable[[Scalar], Scalar],
    rtol: float,
) -> PartialSum:
    """Sum terms(j) over j < count, by panels from the top, halving one that is not yet smooth.

    Args:
        nothing: Zeros shaped like the sums, and what the first panel starts from.
        widest: The most terms that a panel ending at an index may hold. It keeps a thin layer
            from falling between the nodes, where no test on them could see it.
    """

    def attempt(progress: _Progress) -> _Progress:
        sums, left = progress.sums, progress.left
        size = jnp.floor(jnp.minimum(progress.allowed, widest(left)))
        size = jnp.minimum(jnp.maximum(size, NODES), left)
        nodes, to_coefficients = gram_rule(size)
        panel = terms(left - size + nodes, size * to_coefficients[0], sums.kept)

        coefficients = size * jnp.sum(panel.probes[..., None, :] * to_coefficients, axis=-1)
        added = _add(sums, panel)._replace(probes=sums.probes + coefficients[..., 0])
        accepted = (size <= NODES) | _is_smooth(
            jnp.abs(coefficients / added.probes[..., None]), rtol
        )
        return _Progress(
            jax.tree.map(partial(jnp.where, accepted), added, sums)._replace(status=panel.status),
            left=jnp.where(accepted, left - size, left),
            allowed=jnp.where(accepted, 8 * size, size / 2),
            attempts=progress.attempts + 1,
        )

    def unfinished(progress: _Progress) -> Array:
        hopeful = (progress.sums.status == SolverStatus.OK) & (progress.attempts < MAX_PANELS)
        return (progress.left > 0) & hopeful

    end = jax.lax.while_loop(
        unfinished, attempt, _Progress(nothing, count, count, jnp.zeros((), int))
    )
    stopped = jnp.where(end.left > 0, SolverStatus.UNRESOLVED, SolverStatus.OK)
    return end.sums._replace(status=jnp.maximum(end.sums.status, stopped))


def full_sum(terms: PanelSum, nothing: PartialSum, count: Integer) -> PartialSum:
    """As `smooth_sum`, with every term evaluated."""

    def add_group(group: Array, sums: PartialSum) -> PartialSum:
        index = count - NODES * (group + 1) + np.arange(NODES)
        return _add(sums, terms(jnp.maximum(index, 0), 1.0 * (index >= 0), sums.kept))

    return jax.lax.fori_loop(0, -(-count // NODES), add_group, nothing)


def _is_smooth(coefficients: Float[Array, "... degrees"], rtol: float) -> Flag:
    """Whether a panel's error is within the tolerance, judged by its Gram coefficients.

    The nodes show degrees up to 7, but the error comes from degree 16 on. So the decay of the last
    coefficients is extrapolated that far. They must also be small in themselves, since an
    oscillation that the nodes do not resolve can look like a fast decay.
    """
    tail, before = (coefficients[..., k] + coefficients[..., k + 1] for k in (-2, -4))
    error = tail * jnp.minimum(tail / before, 1) ** (NODES // 2)
    return ~jnp.any((error > rtol) | (tail > 10 * rtol**0.5))


def _add(sums: PartialSum, panel: PartialSum) -> PartialSum:
    total = jax.tree.map(jnp.add, sums.total, panel.total)
    return PartialSum(total, sums.probes, jnp.maximum(sums.status, panel.status), panel.kept)
