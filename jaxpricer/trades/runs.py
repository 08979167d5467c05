"""Many trades at once. Each is a few runs of even periods, and equal runs are priced once."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.contracts.variance_swap import RETURNS, Returns
from jaxpricer.dynamics.model import Model
from jaxpricer.pricing.dispatch import Spot
from jaxpricer.pricing.parallel import Devices, map_chunks
from jaxpricer.pricing.periods import EvenPeriods, squared_returns
from jaxpricer.pricing.sensitivities import with_gradient
from jaxpricer.pricing.settings import Numerics
from jaxpricer.pricing.sweep import mix

# Chunks come in these few sizes, so a new book or grid does not compile anew.
_RUNS_IN_CHUNK = (1, 32)
_STATES_IN_CHUNK = (1, 32, 512)


class Book(NamedTuple):
    """Trades on the model's clock. With X the sum of a trade's squared returns still to come,

    its value is E[discount * (per_square * X + fixed)].
    """

    per_square: np.ndarray
    fixed: np.ndarray
    runs: np.ndarray  # Distinct rows: the fields of `EvenPeriods`, then a position in RETURNS.
    links: np.ndarray  # Rows (trade, run). A trade that has been paid has none.

    def gather(self, by_run: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each trade's discounted X and its discount factor, from an array (runs, 2, ...)."""
        trade, run = self.links.T
        squares, bonds = np.zeros((2, len(self.fixed), *by_run.shape[2:]))
        np.add.at(squares, trade, by_run[run, 0])
        bonds[trade] = by_run[run, 1]
        return squares, bonds

    def values(self, by_run: np.ndarray) -> np.ndarray:
        squares, bonds = self.gather(by_run)
        return (self.per_square * squares.T + self.fixed * bonds.T).T

    def weights(self) -> np.ndarray:
        """What each run's two numbers add to the book's total."""
        trade, run = self.links.T
        shares = np.stack([self.per_square[trade], self.fixed[trade] / np.bincount(trade)[trade]])
        return np.stack([np.bincount(run, share, len(self.runs)) for share in shares], axis=1)


def price_runs(
    model: Model, spot: Spot, book: Book, numerics: Numerics, devices: Devices, gradient: bool
) -> np.ndarray:
    """Shape (runs, 2, k): the discounted sum of squares and the bond, then any derivatives."""
    spots = jax.tree.map(lambda field: field[None], spot)
    width = 1 + gradient * (len(model._pack()) + 2)
    priced = np.zeros((len(book.runs), 2, width))
    for runs, _, block in _blocks(model, spots, book, numerics, devices, gradient):
        priced[runs] = block[:, 0]
    return priced


def book_totals(
    model: Model, spots: Spot, book: Book, numerics: Numerics, devices: Devices
) -> np.ndarray:
    """The book's value in each of a batch of states, in memory that does not grow with both."""
    totals, weights = np.zeros(len(spots.variance)), book.weights()
    for runs, states, block in _blocks(model, spots, book, numerics, devices, False):
        totals[states] += np.einsum("rsk,rk->s", block[..., 0], weights[runs])
    return totals


def _blocks(
    model: Model, spots: Spot, book: Book, numerics: Numerics, devices: Devices, gradient: bool
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    state_groups, state_size = _split(np.arange(len(spots.variance)), _STATES_IN_CHUNK)
    for position, returns in enumerate(RETURNS):
        rows = np.flatnonzero(book.runs[:, -1] == position)
        # Runs of like length take a like number of steps, so none waits for another.
        run_groups, run_size = _split(
            rows[np.argsort(book.runs[rows, 3], kind="stable")], _RUNS_IN_CHUNK
        )
        chunks = (
            (
                model,
                Spot(*(field[np.resize(states, state_size)] for field in spots)),
                book.runs[np.resize(runs, run_size), :-1],
            )
            for runs, states in product(run_groups, state_groups)
        )
        results = map_chunks(_price_chunk, (returns, numerics, gradient), chunks, devices)
        for (runs, states), block in zip(product(run_groups, state_groups), results, strict=True):
            yield runs, states, block[: len(runs), : len(states)]


def _split(rows: np.ndarray, sizes: tuple[int, ...]) -> tuple[list[np.ndarray], int]:
    size = next((size for size in sizes if 8 * size >= len(rows)), sizes[-1])
    return [rows[first : first + size] for first in range(0, len(rows), size)], size


def _price_chunk(
    chunk: tuple[Model, Spot, Array], returns: Returns, numerics: Numerics, gradient: bool
) -> Array:
    model, spots, runs = chunk

    def price(run: Array, spot: Spot) -> Array:
        def discounted(model: Model, spot: Spot) -> Array:
            squares, bonds = squared_returns(
                model, spot.variance, spot.rate, EvenPeriods(*run), returns, numerics
            )
            bond = jnp.sum(spot.probabilities * bonds)
            return bond * jnp.stack([mix(squares, bonds, spot.probabilities), 1])

        return (
            with_gradient(discounted, model, spot) if gradient else discounted(model, spot)[:, None]
        )

    def in_every_state(run: Array) -> Array:
        return jax.vmap(price, (None, 0))(run, spots)

    # With derivatives one run already fills the cache, so a batch of them gains nothing.
    return (
        jax.lax.map(in_every_state, runs)
        if gradient or len(runs) == 1
        else jax.vmap(in_every_state)(runs)
    )
