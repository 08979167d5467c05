"""One step of the time-ordered exponential of u' = (Q + diag(potential(t))) u.

The fourth-order commutator-free Magnus rule is two exponentials. A step applies it on 1, 2 and 4
substeps and extrapolates to eighth order; the sixth-order value gives the error estimate.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.numerics.algebra import Algebra, transform
from jaxpricer.numerics.expm import Chain, expm_chain, taylor_degree

INTERVALS = 8
"""A step samples the potential at the ends of this many equal intervals."""

_SUBSTEPS = np.array([1, 2, 4])
_EIGHTH_ORDER = np.array([1, -80, 1024]) / 945
_ERROR = _EIGHTH_ORDER - np.array([0, -1, 16]) / 15


def _sample_weights(substeps: int) -> np.ndarray:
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
_SHARES = 0.5 / _SUBSTEPS[_LEVELS]

QUADRATURE_ERROR = (_ERROR[_LEVELS] * _SHARES) @ _WEIGHTS
"""Weights on the samples that estimate the error in a function's mean over the step."""


def freeze(samples: Array, as_product: bool = False) -> Array:
    """From samples along the first axis, the constant that each exponential puts in their place."""
    if as_product:  # It has the faster transpose, but a kernel in a user's program cannot hold it.
        return jnp.tensordot(_WEIGHTS, samples, axes=1)
    first, middle, last = (jnp.stack([samples[k] for k in used]) for used in _SAMPLES_USED.T)
    mean, tilt = (first + 4 * middle + last) / 6, (first - last) / 3
    return jax.lax.collapse(jnp.stack([mean + tilt, mean - tilt], axis=1), 0, 2)


def magnus_step(
    algebra: Algebra,
    generator: Array,
    potentials: Array,
    u: Array,
    length: Array,
    tolerance: Array,
    chain: Chain = expm_chain,
) -> tuple[Array, Array, Array]:
    """Advance u by one step.

    Args:
        generator: Q, of shape (n, n), with no negative entry off the diagonal.
        potentials: From `freeze`, of shape (exponentials, components, n, lanes).
        u: Of shape (components, n, lanes).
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
