"""From what was known on each date to what is known with hindsight, after Kim (1994)."""

import numpy as np

from jaxpricer.estimation.filtering import Trace


def filtered_factors(trace: Trace) -> np.ndarray:
    """The mean of each factor on each step, from the data up to then."""
    means = np.concatenate([belief.mean for belief in trace.beliefs], axis=-1)
    return np.einsum("sr,srf->sf", trace.chances, means)


def smoothed_chances(trace: Trace) -> np.ndarray:
    """The chance of each regime on each step, from all of the data."""
    chances = np.array(trace.chances)
    for step in range(len(chances) - 1, 0, -1):
        chances[step - 1] = trace.origins[step] @ chances[step]
    return chances


def smoothed_factors(trace: Trace, chances: np.ndarray) -> np.ndarray:
    """The mean of each factor on each step, from all of the data. `chances` are smoothed."""
    pairs = trace.origins[1:] * chances[1:, None, :] + 1e-300
    targets = pairs / pairs.sum(axis=2, keepdims=True)  # Given each origin.
    blocks = []
    for belief, move in zip(trace.beliefs, trace.moves, strict=True):
        # Rauch, Tung and Striebel's smoother, for each pair of regimes.
        decay = move.decay[1:, None, None]
        foreseen = decay * belief.mean[:-1, :, None] + move.shift[1:]
        shared = decay[..., None] * belief.covariance[:-1, :, None]
        spread = shared * decay[..., None, :] + move.covariance[1:]
        gains = targets[..., None, None] * (np.linalg.pinv(spread, hermitian=True) @ shared)
        means = np.array(belief.mean)
        for step in range(len(means) - 2, -1, -1):
            means[step] += np.einsum("otf,otfg->og", means[step + 1] - foreseen[step], gains[step])
        blocks.append(np.einsum("sr,srf->sf", chances, means))
    return np.maximum(np.hstack(blocks), 0)
