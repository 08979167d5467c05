"""Paths of the returns that a running trade has still to fix.

A jump that comes once in a thousand years can make much of a mean, and yet be on no path. So jumps
are drawn more often than the model has them, and each path is weighted to make up for that.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.contracts.sampling import Returns
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState
from jaxpricer.pricing.engine.parallel import Devices, map_chunks
from jaxpricer.pricing.realised.squares import as_return
from jaxpricer.simulation.schemes import (
    CHUNK,
    Grid,
    PathState,
    advance,
    log_return,
    make_grid,
    start_paths,
)
from jaxpricer.support.validation import Numbers

_EXTRA_JUMPS = 0.2  # Expected on each path, over all of its returns.


class RemainingPaths(NamedTuple):
    """By path.

    Attributes:
        first: The log return of the first period, from now or from its start.
        later: The sum of the squared returns after it.
        weights: Under the measure of the payment date. They add up to one.
    """

    first: np.ndarray
    later: np.ndarray
    weights: np.ndarray


class _Chunk(NamedTuple):
    model: Model
    state: PricingState
    grid: Grid
    periods: Numbers
    extra_intensity: Numbers
    number: Numbers


def simulate_remainder(
    model: Model,
    state: PricingState,
    times: np.ndarray,
    payment: float,
    returns: Returns,
    paths: int,
    steps_per_year: float,
    devices: Devices,
) -> RemainingPaths:
    """`times` are the start and the end of each period. All calls draw the same random numbers."""
    lengths = np.maximum(np.diff([0, *times, payment]), 0)
    grid = make_grid(model, lengths, "qe", steps_per_year).padded()
    shared = model, state, grid, len(times) - 1, _EXTRA_JUMPS / (times[-1] - times[0])
    chunks = (_Chunk(*shared, number) for number in range(paths // CHUNK))
    first, later, weights = np.hstack(list(map_chunks(_paths, (returns,), chunks, devices)))
    return RemainingPaths(first, later, weights / weights.sum())


def _paths(chunk: _Chunk, returns: Returns) -> Array:
    """The fields of `RemainingPaths` as rows."""
    model, root = chunk.model, jax.random.key(chunk.number, impl="threefry2x32")
    start_key, key = jax.random.split(root)

    def cross(index: Array, carry: tuple[PathState, Array]) -> tuple[PathState, Array]:
        now, (first, later, weights) = carry
        interval = chunk.grid.interval(index)
        step_key, jump_key, price_key = jax.random.split(jax.random.fold_in(key, index), 3)
        now, made = advance(model, now, interval, step_key, "qe")
        # The first interval comes before the start, and the last after the final fixing.
        is_observed = (index >= 1) & (index <= chunk.periods)
        if model.jumps is not None:
            extra = is_observed * chunk.extra_intensity * interval.steps * interval.step
            made = made._replace(jumps=jax.random.poisson(jump_key, made.intensity + extra))
            odds = jnp.where(is_observed, made.intensity / (made.intensity + extra), 1)
            weights *= jnp.exp(extra) * odds**made.jumps
        mean, variance = log_return(model, interval, made)
        drawn = mean + jnp.sqrt(variance) * jax.random.normal(price_key, mean.shape)
        first = jnp.where(index == 1, drawn, first)
        later += jnp.where(is_observed & (index > 1), as_return(drawn, returns) ** 2, 0)
        return now, jnp.stack([first, later, weights * jnp.exp(-made.rate)])

    start = start_paths(chunk.state, start_key, CHUNK), jnp.zeros((3, CHUNK)).at[2].set(1)
    return jax.lax.fori_loop(0, chunk.periods + 2, cross, start)[1]
