"""Pricing many trades at once.

A run is a stretch of consecutive periods of one length. A daily trade is one run, and holidays
cut a weekly one into several. Runs that trades share are priced once.
"""

from collections.abc import Iterator
from functools import partial
from itertools import chain, pairwise, product, starmap
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.contracts.sampling import Returns
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState
from jaxpricer.pricing.engine.checks import raise_on_failure
from jaxpricer.pricing.engine.parallel import Devices, map_chunks
from jaxpricer.pricing.periods import EvenPeriods, squared_returns
from jaxpricer.pricing.sensitivities import input_names, with_gradient
from jaxpricer.pricing.settings import Numerics
from jaxpricer.pricing.strikes import SECOND_MOMENT
from jaxpricer.pricing.sweep import mix
from jaxpricer.support.padding import block_size, in_blocks
from jaxpricer.support.validation import Numbers
from jaxpricer.trades.positions import Position
from jaxpricer.trades.trade import payoff_of

FEW_RUNS = 100
"""The gradients of this many runs take under a second, and are taken one by one."""

_RUNS_IN_CHUNK = (1, 32)
_STATES_IN_CHUNK = (1, 128, 512)
_MOST_ROWS = 100_000  # Of trades times states, at once.
_RUN_KINDS = [
    (returns, is_weighted) for is_weighted in (False, True) for returns in ("simple", "log")
]


class BookRuns(NamedTuple):
    """The linear part of each trade, on the model's clock.

    With X the sum of its remaining squared returns, it is E[discount * (per_square * X + fixed)].
    """

    per_square: np.ndarray
    fixed: np.ndarray
    runs: np.ndarray  # Distinct rows: the fields of `EvenPeriods`, `weighted_from` and the kind.
    links: np.ndarray  # Rows (trade, run). A trade that has been paid has none.

    def gather(self, by_run: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each trade's discounted X and its discount factor, from an array (runs, 2, ...)."""
        trade, run = self.links.T
        squares, bonds = np.zeros((2, len(self.fixed), *by_run.shape[2:]))
        np.add.at(squares, trade, by_run[run, 0])
        bonds[trade] = by_run[run, 1]
        return squares, bonds

    def expectations(self, by_run: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each trade's X under the measure of its payment date, and its discount factor."""
        discounted, bonds = self.gather(by_run[..., 0])
        return np.divide(discounted, bonds, out=np.zeros_like(bonds), where=bonds > 0), bonds

    def select(self, trades: np.ndarray) -> "BookRuns":
        """These trades, in rising order, with only the runs that they need."""
        trade, run = self.links[np.isin(self.links[:, 0], trades)].T
        needed, renumbered = np.unique(run, return_inverse=True)
        links = np.column_stack([np.searchsorted(trades, trade), renumbered])
        return BookRuns(self.per_square[trades], self.fixed[trades], self.runs[needed], links)

    def marked(self, gaps: np.ndarray, ratios: np.ndarray) -> "BookRuns":
        """With `gaps` added to each trade's X, and its discount factor times `ratios`."""
        fixed = (self.fixed + self.per_square * gaps) * ratios
        return self._replace(per_square=self.per_square * ratios, fixed=fixed)

    def values(self, by_run: np.ndarray) -> np.ndarray:
        squares, bonds = self.gather(by_run)
        return (self.per_square * squares.T + self.fixed * bonds.T).T

    def weights(self) -> np.ndarray:
        """Each run's weights in the book's total: on its discounted X, and on its bond."""
        trade, run = self.links.T
        shares = np.stack([self.per_square[trade], self.fixed[trade] / np.bincount(trade)[trade]])
        return np.stack([np.bincount(run, share, len(self.runs)) for share in shares], axis=1)


def runs_of(at: Position) -> list[tuple[float, ...]]:
    """Rows for `BookRuns.runs`."""
    is_gamma, is_log = payoff_of(at.trade).is_weighted, at.trade.returns == "log"
    if not at.remaining:
        # A period of no length, for the sake of its discount factor.
        return [] if at.status == "paid" else [(0, 0, 1, at.payment, 0, 0, run_kind(is_log, False))]
    lengths = (at.times[1:] - at.times[:-1]).round(13)
    ends_run = lengths[1:] != lengths[:-1]
    move = 0.0
    if at.move:  # It belongs to the first period alone.
        ends_run[:1], move = True, float(unscaled_move(at.move, at.variance_scale, is_log))
    cuts = [0, *(end + 1 for end in ends_run.nonzero()[0].tolist()), at.remaining]
    common = (at.times[0] * is_gamma, run_kind(is_log, is_gamma))
    return [
        (at.times[first], lengths[first], last - first, at.payment, move * (first == 0), *common)
        for first, last in pairwise(cuts)
    ]


def run_kind(is_log: Numbers, is_weighted: Numbers) -> Numbers:
    """An index into `_RUN_KINDS`."""
    return is_log + 2 * is_weighted


def unscaled_move(move: Numbers, variance_scale: Numbers, is_log: Numbers) -> np.ndarray:
    """The move whose square, times `variance_scale`, is that of the move already made."""
    root = np.sqrt(variance_scale)
    simple = np.log1p(np.maximum(np.expm1(move) / root, -1 + 1e-12))
    return np.where(is_log | (root == 1), move / root, simple)


def price_runs(
    model: Model,
    state: PricingState,
    book: BookRuns,
    numerics: Numerics,
    devices: Devices,
    gradient: bool,
) -> np.ndarray:
    """Shape (runs, 2, k): the discounted sum of squares and the bond, then any derivatives."""
    states = jax.tree.map(lambda field: field[None], state)
    width = 1 + gradient * len(input_names(model.vector_shape, None))
    priced = np.zeros((len(book.runs), 2, width))
    for runs, _, block in _blocks(model, states, book, numerics, devices, gradient):
        priced[runs] = block[:, 0]
    return priced


def expectations_in_states(
    model: Model,
    states: PricingState,
    book: BookRuns,
    trades: np.ndarray,
    numerics: Numerics,
    devices: Devices,
) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """A few states at a time, and `BookRuns.expectations` in them, as (trades, states)."""
    if not len(trades):
        return
    own, size = book.select(trades), max(_MOST_ROWS // len(trades), 1)
    for first in range(0, len(states.variance), size):
        some = PricingState(*(field[first : first + size] for field in states))
        discounted, bonds = own.gather(runs_in_states(model, some, own, numerics, devices))
        yield slice(first, first + size), discounted / bonds, bonds


def runs_in_states(
    model: Model, states: PricingState, book: BookRuns, numerics: Numerics, devices: Devices
) -> np.ndarray:
    """Shape (runs, 2, states): the discounted sum of squares, and the bond."""
    by_run = np.zeros((len(book.runs), 2, len(states.variance)))
    for runs, rows, block in _blocks(model, states, book, numerics, devices, False):
        by_run[runs[:, None], :, rows] = block[..., 0]
    raise_on_failure(by_run, SECOND_MOMENT)
    return by_run


def book_totals(
    model: Model, states: PricingState, book: BookRuns, numerics: Numerics, devices: Devices
) -> np.ndarray:
    """The book's value in each of a batch of states, never holding all runs in all states."""
    totals, weights = np.zeros(len(states.variance)), book.weights()
    for runs, rows, block in _blocks(model, states, book, numerics, devices, False):
        totals[rows] += np.einsum("rsk,rk->s", block[..., 0], weights[runs])
    return totals


def _blocks(
    model: Model,
    states: PricingState,
    book: BookRuns,
    numerics: Numerics,
    devices: Devices,
    gradient: bool,
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    state_groups, state_size = _split(np.arange(len(states.variance)), _STATES_IN_CHUNK)

    def chunk(run_size: int, runs: np.ndarray, rows: np.ndarray) -> tuple[Any, ...]:
        some = PricingState(*(field[np.resize(rows, state_size)] for field in states))
        return model, some, book.runs[np.resize(runs, run_size), :-1]

    jobs = []  # All are listed first, so that their programs compile together, the slowest first.
    for position, kind in reversed(list(enumerate(_RUN_KINDS))):
        of_kind = np.flatnonzero(book.runs[:, -1] == position)
        # Runs of like length take a like number of steps, so none waits for another.
        in_order = of_kind[np.argsort(book.runs[of_kind, 3], kind="stable")]
        run_groups, run_size = _split(in_order, _RUNS_IN_CHUNK, FEW_RUNS if gradient else 8)
        chunks = starmap(partial(chunk, run_size), product(run_groups, state_groups))
        static = *kind, numerics, gradient
        results = map_chunks(_linear_parts, static, chunks, devices, is_light=not gradient)
        jobs.append(zip(product(run_groups, state_groups), results, strict=True))
    for (runs, rows), block in chain(*jobs):
        yield runs, rows, block[: len(runs), : len(rows)]


def _split(rows: np.ndarray, sizes: tuple[int, ...], most: int = 8) -> tuple[list[np.ndarray], int]:
    """Up to `most` small chunks are taken before a larger size, so that all cores get work."""
    size = block_size(len(rows) / most, sizes)
    return in_blocks(rows, size), size


def _linear_parts(
    chunk: tuple[Model, PricingState, Array],
    returns: Returns,
    is_weighted: bool,
    numerics: Numerics,
    gradient: bool,
) -> Array:
    model, states, runs = chunk

    def price(run: Array, state: PricingState) -> Array:
        def discounted(model: Model, state: PricingState) -> Array:
            periods, weighted_from = EvenPeriods(*run[:-1]), run[-1] if is_weighted else None
            squares, bonds = squared_returns(
                model, state.factors, periods, returns, numerics, weighted_from
            )
            bond = jnp.sum(state.probabilities * bonds)
            return bond * jnp.stack([mix(squares, bonds, state.probabilities), 1])

        if gradient:
            return with_gradient(discounted, model, state)
        return discounted(model, state)[:, None]

    def in_every_state(run: Array) -> Array:
        return jax.vmap(price, (None, 0))(run, states)

    # With derivatives one run already fills the cache, so a batch of them gains nothing.
    if gradient or len(runs) == 1:
        return jax.lax.map(in_every_state, runs)
    return jax.vmap(in_every_state)(runs)
