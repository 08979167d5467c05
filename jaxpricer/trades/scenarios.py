"""A book under a grid of shocks."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Unpack

import numpy as np
import pandas as pd

from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState, State
from jaxpricer.market.closes import Closes
from jaxpricer.market.curves import Quotes, Yields
from jaxpricer.market.options.chain import Chain
from jaxpricer.market.options.futures import VixFutures
from jaxpricer.pricing.engine.checks import chosen, prepare_one
from jaxpricer.pricing.engine.parallel import Devices
from jaxpricer.pricing.settings import CLOSED_FORM, Numerics
from jaxpricer.support.errors import InfiniteMomentError, InputError, ResolutionError
from jaxpricer.support.padding import in_blocks
from jaxpricer.support.warning import warn_user
from jaxpricer.trades.engine.book import Book, make_book
from jaxpricer.trades.engine.parts import Priced, summed
from jaxpricer.trades.engine.pricer import parts_of
from jaxpricer.trades.exchange import MarketFacts
from jaxpricer.trades.figures import warn_of_simulation
from jaxpricer.trades.listed.under_model import UnderModel
from jaxpricer.trades.market_day import MarketDay
from jaxpricer.trades.marks import Marked
from jaxpricer.trades.placed import Entries, Method, PlacedBook
from jaxpricer.trades.positions import Position, ValuationDay
from jaxpricer.trades.quoted_variance import last_expiry
from jaxpricer.trades.shocks import (
    Axis,
    label,
    make_axis,
    quote_factors,
    shocked_model,
    shocked_states,
    spot_moves,
)

Shocks = Mapping[str, Sequence[Any] | np.ndarray] | None

MAX_SCENARIOS = 10_000_000

_MOST_PRICES = 1_000_000  # Of listed positions times states, at once.
_LEAST_MENDING = 0.005  # The share of a strike by which a shock may be changed with no warning.


@dataclass(frozen=True, eq=False)
class Scenarios:
    """What `scenarios` returns: a grid of a book's values, in money.

    Attributes:
        axes: The points of each shock, by its name.
        totals: The book's value, with one dimension for each axis.
        base: Its value with no shock.
        standard_errors: Shaped like `totals`. Zero, except where a trade had to be simulated.
        notes: The warnings that were given.

    Example:
        >>> import jaxpricer as jp
        >>> trade = jp.Trade(start="2024-03-01", end="2024-12-20", strike=22, vega_notional=100)
        >>> shocks = {"levels": {"regime": [0, 1, 2]}, "factors": {"theta": [1, 2]}}
        >>> jp.scenarios(*jp.paper_example(), trade, "2024-03-01", **shocks).totals.shape
        (3, 2)
    """

    axes: tuple[Axis, ...]
    totals: np.ndarray
    base: float
    standard_errors: np.ndarray | None = None
    notes: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """One row for each scenario: the book's value, and its change from the base."""
        index = pd.MultiIndex.from_product(
            [axis.points for axis in self.axes], names=[axis.name for axis in self.axes]
        )
        values = self.totals.ravel()
        columns = {"value": values, "change": values - self.base}
        if self.standard_errors is not None and self.standard_errors.any():
            columns["standard_error"] = self.standard_errors.ravel()
        return pd.DataFrame(columns, index)


def scenarios(
    model: Model,
    state: State,
    trades: Entries,
    date: Any,
    closes: Closes | None = None,
    *,
    quotes: Quotes | None = None,
    yields: Yields | None = None,
    options: Chain | None = None,
    vix_futures: VixFutures | None = None,
    jump_adjustment: bool = True,
    levels: Shocks = None,
    shifts: Shocks = None,
    factors: Shocks = None,
    numerics: Numerics | None = None,
    devices: Devices = None,
    **market: Unpack[MarketFacts],
) -> Scenarios:
    """A book's total value, in money, at every combination of some shocks.

    A shock is keyed by a field of the state such as "variance", a field of the model such as
    "theta" or "second_factor.sigma", or one entry such as "generator[0,1]". "spot" moves the price
    from now, and that move enters each running trade's current return.

    "quotes" shocks every quoted strike, and "quotes[3M]" or "quotes[2024-09-20]" one of them. A
    point of "quotes" may also differ by maturity, as `{"1M": 5, "1Y": 2}` does. Listed options and
    VIX futures move with the quotes.

    With quotes or yields, every scenario holds today's gaps between the market and the model,
    but never takes the variance to come below zero.

    Args:
        model, state, trades, date, closes, quotes, yields: As in `jaxpricer.value`, with one model.
        levels: Values to put in an input's place. Regimes go here.
        shifts: Amounts to add to an input, in its own units.
        factors: Amounts to multiply it by.
        options, vix_futures, jump_adjustment, numerics, devices: As in `jaxpricer.value`.
        **market: Likewise.

    Returns:
        `Scenarios`, with an axis for each shock. Levels come first, then shifts, then factors.

    Example:
        >>> import jaxpricer as jp
        >>> trade = jp.Trade(start="2024-03-01", end="2024-12-20", strike=22, vega_notional=100)
        >>> shifts = {"variance": [-0.01, 0, 0.01]}
        >>> jp.scenarios(*jp.paper_example(), trade, "2024-03-01", shifts=shifts).totals.round()
        array([-82.,  26., 134.])
    """
    prepared, unshocked = prepare_one(model, state)
    given = {"level": levels, "shift": shifts, "factor": factors}
    axes = [
        make_axis(model, name, kind, points)
        for kind, shocks in given.items()
        for name, points in (shocks or {}).items()
    ]
    names, count = [axis.name for axis in axes], math.prod(len(axis.points) for axis in axes)
    if not axes or len(set(names)) < len(names):
        raise InputError("levels, shifts and factors must shock at least one input, each only once")
    if count > MAX_SCENARIOS:
        raise InputError(f"the grid has {count:,} scenarios; the limit is {MAX_SCENARIOS:,}")

    # States share a sweep, so they make the inner loop. The other shocks make the outer ones.
    in_state = (*model.vector_shape.factor_names, "regime")
    of_spot = [axis for axis in axes if axis.name == "spot"]
    of_quotes = [axis for axis in axes if axis.is_of_quotes]
    of_state = [axis for axis in axes if axis.name in in_state]
    of_model = [a for a in axes if a.name not in (*in_state, "spot") and not a.is_of_quotes]
    states = shocked_states(model, unshocked, of_state)
    for points in _points(of_model):  # A bad shock is reported before any long work.
        shocked_model(model, of_model, points)
    curves: dict[str, Any] = {"options": options, "vix_futures": vix_futures}
    today = MarketDay(date, model, state, quotes=quotes, yields=yields, **curves)
    day = ValuationDay(date, closes, market, horizon=last_expiry(quotes))
    method = Method(jump_adjustment, chosen(numerics, CLOSED_FORM), devices)
    placed = PlacedBook(trades, day, today, method)
    grid = _Grid(placed, of_spot, of_model, of_quotes, states, bool(of_state))
    notes = placed.warn() + grid.warn()

    base = _totals(grid.book, prepared, unshocked.as_batch(), grid.marked)
    shocked = list(grid.totals())
    computed = {
        axis.name: len(axis.points) for axis in (*of_spot, *of_model, *of_quotes, *of_state)
    }
    shape, order = list(computed.values()), list(map(list(computed).index, names))
    values = np.reshape([found.values for found in shocked], shape).transpose(order)
    errors = np.reshape([found.errors for found in shocked], shape).transpose(order)
    is_simulated = np.any([found.is_simulated for found in (base, *shocked)], axis=0)
    notes += warn_of_simulation(is_simulated, max(errors.max(), *base.errors), placed.trades)
    total = float(base.values[0] + placed.listed.values().sum())
    return Scenarios(tuple(axes), values, total, errors, tuple(notes))


class _Grid:
    """A book under each move in the price, each model and each set of quotes."""

    def __init__(
        self,
        placed: PlacedBook,
        of_spot: list[Axis],
        of_model: list[Axis],
        of_quotes: list[Axis],
        states: PricingState,
        shocks_state: bool,
    ) -> None:
        self._placed, self._of_model, self._states = placed, of_model, states
        market, listed = placed.market, placed.listed
        self._is_marked = market.quotes is not None or market.yields is not None
        self.book = make_book(placed.positions, placed.method.numerics, placed.method.devices)
        zeros = np.zeros(len(placed.trades))
        self.marked = Marked(gaps=zeros, of_jumps=zeros, discounts=zeros, ratios=zeros + 1)
        if self._is_marked:
            self.marked = placed.marked.marked

        self._moves = np.zeros((1, len(placed.trades) + 1))  # The last is that of all listed ones.
        for axis in of_spot:
            spots = np.append(self.book.at.spot, listed.spot)
            is_moved = np.append(self.book.at.status == "running", listed.needs_spot)
            self._moves = spot_moves(spots, is_moved, axis)

        self._mended: list[str] = []
        self._quoted = [(self.marked, np.ones(1))]
        if of_quotes:
            self._quoted = [self._after_quotes(of_quotes, points) for points in _points(of_quotes)]

        self._under_model = None
        if listed.is_live.any() and (of_model or shocks_state):
            self._under_model = UnderModel(listed, market.model, market.state)

    def _after_quotes(self, axes: list[Axis], points: Sequence[Any]) -> tuple[Marked, np.ndarray]:
        """The trades' marks, and the factors on the listed positions' strikes."""
        placed = self._placed
        factors = quote_factors(placed.market.quotes, placed.market.date, axes, points)
        old = placed.marked.marks
        new = old.scaled(factors)
        for before, after in zip(old.nodes, new.nodes, strict=True):
            applied = np.sqrt(after.totals / before.totals)
            if not np.allclose(applied, factors[before.columns], rtol=_LEAST_MENDING):
                self._mended.append(label(axes, points))
        of_listed = np.ones(1)
        if placed.listed.positions:
            of_listed = placed.listed.factors(old.nodes[-1], new.nodes[-1])
        return placed.marked.mark(new), of_listed

    def warn(self) -> list[str]:
        doubts = [
            f"In some scenarios, such as {first}the quotes' total variance would fall with "
            "maturity. They are moved to stop that, as marks are, so the shock is not as given."
            for first in self._mended[:1]
        ]
        return (self._placed.marked.warn() if self._is_marked else []) + warn_user(doubts)

    def totals(self) -> Iterator[Priced]:
        """For each combination in turn, in every state."""
        book, listed = self.book, self._placed.listed
        for *of_trades, move in self._moves:
            if self._moves.any():
                positions = map(Position.moved, self._placed.positions, of_trades)
                book = make_book(positions, book.numerics, book.devices)
            prices = [listed.prices_after(move, factors) for _, factors in self._quoted]
            for points in _points(self._of_model):
                model = shocked_model(self._placed.market.model, self._of_model, points)
                of_listed = self._listed_totals(prices, model, move)
                for (marked, _), added in zip(self._quoted, of_listed, strict=True):
                    found = _totals(
                        book, model, self._states, marked, label(self._of_model, points)
                    )
                    yield found._replace(values=found.values + added)

    def _listed_totals(self, prices: list[np.ndarray], model: Model, move: float) -> np.ndarray:
        """By set of quotes and by state. Each price keeps its gap to the model's."""
        listed, count = self._placed.listed, len(self._states.variance)
        totals = np.zeros((len(prices), count))
        for rows in in_blocks(np.arange(count), _MOST_PRICES // max(len(listed.positions), 1)):
            changes: Any = 0.0
            if self._under_model is not None:
                changes = self._under_model.prepared_prices(model, self._states.take(rows), move)()
                changes -= self._under_model.prices(move)
            for total, own in zip(totals, prices, strict=True):
                total[rows] = listed.values(np.maximum(own + changes, 0)).sum(axis=1)
        return totals


def _points(axes: Sequence[Axis]) -> Iterator[tuple[Any, ...]]:
    return product(*(axis.points for axis in axes))


def _totals(
    book: Book, model: Model, states: PricingState, marked: Marked, opening: str = ""
) -> Priced:
    """`opening` starts the message of any error."""
    try:
        return summed(part.totals(model, states, marked) for part in parts_of(book))
    except (InfiniteMomentError, ResolutionError) as error:
        raise type(error)(f"{opening}{error}") from None
