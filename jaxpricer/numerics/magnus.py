"""One step of the time-ordered exponential of u' = A(t) u, with A = Q + diag(potential(t)).

With A0, A1 and A2 its values at the start, the middle and the end of a step of length h,

    u(h) = expm(h (-A0 + 4 A1 + 3 A2) / 12) expm(h (3 A0 + 4 A1 - A2) / 12) u(0) + O(h^5).

That is the commutator-free rule of Blanes and Moan ("Fourth- and sixth-order commutator-free
Magnus integrators for linear and non-linear dynamical systems", 2006), on Simpson's nodes.

The rule is symmetric in time, so its error has only even powers of h. A step applies it on 1, 2
and 4 substeps, which makes 14 exponentials, and Richardson's extrapolation removes the fourth and
the sixth power. Removing only the fourth gives a second value, and so the error estimate.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpricer.numerics.algebra import Algebra, transform
from jaxpricer.numerics.expm import ExpmChain, expm_chain, taylor_degree
from jaxpricer.numerics.shapes import ByLane, ByRegime, Generator, Scalar

INTERVALS = 8
"""A step samples the potential at the ends of this many equal intervals."""

_SUBSTEPS = np.array([1, 2, 4])
# The weights on the three results that sum to one and cancel both h^4 and h^6.
_EIGHTH_ORDER = np.array([1, -80, 1024]) / 945
_ERROR = _EIGHTH_ORDER - np.array([0, -1, 16]) / 15


def _sample_weights(substeps: int) -> Float[np.ndarray, "exponentials samples"]:
    """For each exponential of one level, its potential as weights on the samples."""
    stride = INTERVALS // substeps
    weights = np.zeros((substeps, 2, INTERVALS + 1))
    for k in range(substeps):
        weights[k, :, k * stride : (k + 1) * stride + 1 : stride // 2] = [[3, 4, -1], [-1, 4, 3]]
    return weights.reshape(2 * substeps, -1) / 6


# One entry for each exponential, in the order applied.
_WEIGHTS = np.concatenate([_sample_weights(substeps) for substeps in _SUBSTEPS])
_SAMPLES_USED = np.array([np.flatnonzero(row) for row in _WEIGHTS[::2]])
_LEVELS = np.repeat(np.arange(len(_SUBSTEPS)), 2 * _SUBSTEPS)
_STARTS_LEVEL = np.diff(_LEVELS, prepend=-1) > 0
_SHARES = 0.5 / _SUBSTEPS[_LEVELS]  # Of the step, that each exponential covers.

QUADRATURE_ERROR = (_ERROR[_LEVELS] * _SHARES) @ _WEIGHTS
"""Weights on the samples that estimate the error in a function's mean over the step."""


def freeze(
    samples: Float[Array, " samples *rest"], as_product: bool = False
) -> Float[Array, " exponentials *rest"]:
    """From samples along the first axis, the constant that each exponential puts in their place."""
    if as_product:  # Faster in reverse mode. `as_one_kernel` allows no matrix product.
        return jnp.tensordot(_WEIGHTS, samples, axes=1)
    first, middle, last = (jnp.stack([samples[k] for k in used]) for used in _SAMPLES_USED.T)
    mean, tilt = (first + 4 * middle + last) / 6, (first - last) / 3
    return jax.lax.collapse(jnp.stack([mean + tilt, mean - tilt], axis=1), 0, 2)


def magnus_step(
    algebra: Algebra,
    generator: Generator,
    potentials: Float[Array, "exponentials components regimes lanes"],
    u: ByRegime,
    length: ByLane,
    tolerance: Scalar,
    chain: ExpmChain = expm_chain,
) -> tuple[ByRegime, ByRegime, Scalar]:
    """Advance u by one step.

    Args:
        generator: Q, with no negative entry off the diagonal.
        potentials: From `freeze`.
        length: The step in each lane.
        tolerance: For the truncation of the exponentials.

    Returns:
        The new u, its estimated error, and the norm of the step's exponent. The first two are
        not to be trusted past a norm of 8.
    """
    frozen = jax.lax.stop_gradient
    # Shifting Q to be non-negative halves its norm and keeps the series from alternating.
    shift = frozen(-jnp.min(jnp.diag(generator)))
    shifted = generator + shift * np.eye(len(generator))
    sizes = jnp.abs(algebra.values(jnp.swapaxes(frozen(potentials), 0, 1)))
    norm = jnp.max((shift + sizes) * frozen(length))
    degrees = taylor_degree(norm * _SHARES, tolerance / np.abs(_EIGHTH_ORDER)[_LEVELS])

    multipliers, times = jax.vmap(algebra.multiplier)(potentials), _SHARES[:, None] * length
    u *= jnp.exp(-shift * length)
    path = chain(shifted, multipliers, times, u, degrees, jnp.asarray(_STARTS_LEVEL))
    ends = jnp.stack([path[last] for last in np.cumsum(2 * _SUBSTEPS) - 1])
    return transform(_EIGHTH_ORDER, ends), transform(_ERROR, ends), norm
