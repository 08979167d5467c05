"""Pricing many trades at once.

A run is a stretch of consecutive periods of one length. A daily trade is one run, and holidays
cut a weekly one into several. Runs that trades share are priced once.
"""

from collections.abc import Iterator
from functools import partial
from itertools import chain, pairwise, product, starmap
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.contracts.sampling import RETURNS, Returns
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState
from jaxpricer.pricing.engine.parallel import Devices, map_chunks
from jaxpricer.pricing.periods import EvenPeriods, squared_returns
from jaxpricer.pricing.sensitivities import input_names, with_gradient
from jaxpricer.pricing.settings import CLOSED_FORM, Numerics
from jaxpricer.pricing.sweep import mix
from jaxpricer.support.padding import block_size, in_blocks
from jaxpricer.support.validation import Numbers
from jaxpricer.trades.positions import Position
from jaxpricer.trades.trade import payoff_of

FEW_RUNS = 100
"""The gradients of this many runs take under a second, and are taken one by one."""

_RUNS_IN_CHUNK = (1, 32)
_STATES_IN_CHUNK = (1, 128, 512)


class Run(NamedTuple):
    """One run, or an array of them. The first five fields are those of `EvenPeriods`."""

    start: Numbers
    length: Numbers
    number: Numbers
    payment: Numbers
    move: Numbers = 0.0
    weighted_from: Numbers = 0.0  # The time of the price that a gamma swap's weights divide by.
    is_log: Numbers = True
    is_weighted: Numbers = False

    def take(self, rows: np.ndarray) -> "Run":
        return Run._make(field[rows] for field in self)


class BookRuns(NamedTuple):
    """A book's distinct runs. Each link joins a trade to one of them, and a paid trade has none."""

    distinct: Run
    trade_of_link: np.ndarray
    run_of_link: np.ndarray
    trades: int

    @property
    def size(self) -> int:
        return len(self.distinct.start)

    def gather(self, by_run: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From an array (runs, 2, ...), the discounted squares and the bonds as (..., trades)."""
        squares, bonds = np.zeros((2, self.trades, *by_run.shape[2:]))
        np.add.at(squares, self.trade_of_link, by_run[self.run_of_link, 0])
        bonds[self.trade_of_link] = by_run[self.run_of_link, 1]
        return squares.T, bonds.T

    def expectations(self, by_run: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `gather`, with each trade's squares under the measure of its payment date."""
        discounted, bonds = self.gather(by_run)
        return np.divide(discounted, bonds, out=np.zeros_like(bonds), where=bonds > 0), bonds

    def select(self, trades: np.ndarray) -> "BookRuns":
        """These trades, in rising order, with only the runs that they need."""
        is_kept = np.isin(self.trade_of_link, trades)
        needed, run_of_link = np.unique(self.run_of_link[is_kept], return_inverse=True)
        trade_of_link = np.searchsorted(trades, self.trade_of_link[is_kept])
        return BookRuns(self.distinct.take(needed), trade_of_link, run_of_link, len(trades))


def runs_of(at: Position) -> list[Run]:
    is_log, is_weighted = at.trade.returns == "log", payoff_of(at.trade).is_weighted
    if not at.remaining:
        # A period of no length, for the sake of its discount factor.
        only_paid = Run(start=0, length=0, number=1, payment=at.payment, is_log=is_log)
        return [] if at.status == "paid" else [only_paid]
    lengths = (at.times[1:] - at.times[:-1]).round(13)
    ends_run = lengths[1:] != lengths[:-1]
    move = 0.0
    if at.move:  # It belongs to the first period alone.
        move = float(unscaled_move(at.move, at.variance_scale, is_log))
        ends_run[:1] = True
    cuts = [0, *(end + 1 for end in ends_run.nonzero()[0].tolist()), at.remaining]
    return [
        Run(
            start=at.times[first],
            length=lengths[first],
            number=last - first,
            payment=at.payment,
            move=move if first == 0 else 0.0,
            weighted_from=at.times[0] if is_weighted else 0.0,
            is_log=is_log,
            is_weighted=is_weighted,
        )
        for first, last in pairwise(cuts)
    ]


def unscaled_move(move: Numbers, variance_scale: Numbers, is_log: Numbers) -> np.ndarray:
    """The move whose square, times `variance_scale`, is that of the move already made."""
    root = np.sqrt(variance_scale)
    simple = np.log1p(np.maximum(np.expm1(move) / root, -1 + 1e-12))
    return np.where(is_log | (root == 1), move / root, simple)


def price_runs(
    model: Model,
    states: PricingState,
    runs: Run,
    numerics: Numerics,
    devices: Devices,
    gradient: bool = False,
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Blocks of results, each after the positions of its runs and of its states.

    A block has the shape (runs, states, 2, k): the discounted sum of squares and the bond, each
    followed by any derivatives.
    """
    state_groups, state_size = _split(np.arange(len(states.variance)), _STATES_IN_CHUNK)

    def chunk(size: int, some: np.ndarray, rows: np.ndarray) -> tuple[Model, PricingState, Run]:
        return model, states.take(np.resize(rows, state_size)), runs.take(np.resize(some, size))

    jobs = []  # All are listed first, so that their programs compile together, the slowest first.
    for is_weighted, returns in product((True, False), RETURNS):
        has_returns = runs.is_log == (returns == "log")
        takes_weights = runs.is_weighted == 1
        if has_returns.sum() <= FEW_RUNS:
            # If a gamma swap is among a few runs, its program prices them all: one less to compile.
            takes_weights = takes_weights[has_returns].any()
        is_like = has_returns & (takes_weights == is_weighted)
        # Runs of like length take a like number of steps, so none waits for another.
        in_order = np.flatnonzero(is_like)[np.argsort(runs.payment[is_like], kind="stable")]
        run_groups, size = _split(in_order, _RUNS_IN_CHUNK, FEW_RUNS if gradient else 8)
        chunks = starmap(partial(chunk, size), product(run_groups, state_groups))
        static = returns, is_weighted, numerics, gradient
        results = map_chunks(_linear_parts, static, chunks, devices, is_light=not gradient)
        jobs.append(zip(product(run_groups, state_groups), results, strict=True))
    for (some, rows), block in chain(*jobs):
        yield some, rows, block[: len(some), : len(rows)]


def discount_factors(
    model: Model, states: PricingState, years: np.ndarray, gradient: bool = False
) -> np.ndarray:
    """Shape (states, years, k): each bond, then any derivatives. It uses the books' programs."""
    distinct, which = np.unique(years, return_inverse=True)
    runs = Run._make(np.array(np.broadcast_arrays(*Run(0, 0, 1, distinct)), float))
    derivatives = len(input_names(model.vector_shape, None)) if gradient else 0
    bonds = np.zeros((len(distinct), len(states.variance), 1 + derivatives))
    for some, rows, block in price_runs(model, states, runs, CLOSED_FORM, None, gradient):
        bonds[some[:, None], rows] = block[:, :, 1]
    return bonds[which].swapaxes(0, 1)


def _split(rows: np.ndarray, sizes: tuple[int, ...], most: int = 8) -> tuple[list[np.ndarray], int]:
    """Up to `most` small chunks are taken before a larger size, so that all cores get work."""
    size = block_size(len(rows) / most, sizes)
    return in_blocks(rows, size), size


def _linear_parts(
    chunk: tuple[Model, PricingState, Run],
    returns: Returns,
    is_weighted: bool,
    numerics: Numerics,
    gradient: bool,
) -> Array:
    model, states, runs = chunk

    def price(run: Run, state: PricingState) -> Array:
        def discounted(model: Model, state: PricingState) -> Array:
            periods = EvenPeriods(run.start, run.length, run.number, run.payment, run.move)
            weighted_from = run.weighted_from if is_weighted else None
            squares, bonds = squared_returns(
                model, state.factors, periods, returns, numerics, weighted_from, run.is_weighted
            )
            bond = jnp.sum(state.probabilities * bonds)
            return bond * jnp.stack([mix(squares, bonds, state.probabilities), 1])

        if gradient:
            return with_gradient(discounted, model, state)
        return discounted(model, state)[:, None]

    def in_every_state(run: Run) -> Array:
        return jax.vmap(price, (None, 0))(run, states)

    # With derivatives one run already fills the cache, so a batch of them gains nothing.
    if gradient or len(runs.start) == 1:
        return jax.lax.map(in_every_state, runs)
    return jax.vmap(in_every_state)(runs)
