"""A book under a grid of shocks."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress, product
from typing import Any, NamedTuple, Unpack, cast

import numpy as np
import pandas as pd

from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.parameters import from_vector, indices_of
from jaxpricer.dynamics.state import PricingState, State
from jaxpricer.market.closes import Closes
from jaxpricer.market.curves import Quotes, Yields
from jaxpricer.pricing.engine.checks import chosen, prepare_model, prepare_one
from jaxpricer.pricing.engine.parallel import Devices
from jaxpricer.pricing.settings import CLOSED_FORM, Numerics
from jaxpricer.support.errors import InfiniteMomentError, InputError, ResolutionError
from jaxpricer.support.validation import FINITE, NON_NEGATIVE, POSITIVE, checked
from jaxpricer.trades.engine.book import Book, make_book
from jaxpricer.trades.engine.parts import Priced, summed
from jaxpricer.trades.engine.pricer import MarkedBook, parts_of
from jaxpricer.trades.exchange import MarketFacts
from jaxpricer.trades.figures import warn_of_simulation
from jaxpricer.trades.marks import Marked, Marks
from jaxpricer.trades.placed import as_entries
from jaxpricer.trades.positions import Position, ValuationDay
from jaxpricer.trades.quoted_variance import last_expiry
from jaxpricer.trades.trade import Trade

Shocks = Mapping[str, Sequence[Any] | np.ndarray] | None

MAX_SCENARIOS = 10_000_000

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "level": lambda old, new: new + 0 * old,
    "shift": np.add,
    "factor": np.multiply,
}


class Axis(NamedTuple):
    """One side of the grid. `kind` says whether each point is a level, a shift or a factor."""

    name: str
    kind: str
    points: Any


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
    trades: Trade | Iterable[Trade],
    date: Any,
    closes: Closes | None = None,
    *,
    quotes: Quotes | None = None,
    yields: Yields | None = None,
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

    With quotes or yields, every scenario holds today's gaps between the market and the model,
    but never takes the variance to come below zero.

    Args:
        model, state, trades, date, closes, quotes, yields: As in `jaxpricer.value`, with one model.
        levels: Values to put in an input's place. Regimes go here.
        shifts: Amounts to add to an input, in its own units.
        factors: Amounts to multiply it by.
        jump_adjustment, numerics, devices: As in `jaxpricer.value`.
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
        _axis(model, name, kind, points)
        for kind, shocks in given.items()
        for name, points in (shocks or {}).items()
    ]
    names, count = [axis.name for axis in axes], math.prod(len(axis.points) for axis in axes)
    if not axes or len(set(names)) < len(names):
        raise InputError("levels, shifts and factors must shock at least one input, each only once")
    if count > MAX_SCENARIOS:
        raise InputError(f"the grid has {count:,} scenarios; the limit is {MAX_SCENARIOS:,}")

    # States share a sweep, so they make the inner loop. Prices and models make the outer ones.
    in_state = (*model.vector_shape.factor_names, "regime")
    of_spot = [axis for axis in axes if axis.name == "spot"]
    of_state = [axis for axis in axes if axis.name in in_state]
    of_model = [axis for axis in axes if axis.name not in (*in_state, "spot")]
    states = _shocked_states(model, unshocked, of_state)
    combinations = list(product(*(axis.points for axis in of_model)))
    for points in combinations:  # A bad shock is reported before any long work.
        _shocked_model(model, of_model, points)
    day = ValuationDay(date, closes, market, horizon=last_expiry(quotes))
    trades = cast(list[Trade], as_entries(trades))
    positions = list(day.positions(trades))
    moves = _moves(positions, *of_spot) if of_spot else [None]
    notes, numerics = day.warn(state), chosen(numerics, CLOSED_FORM)
    book, zeros = make_book(positions, numerics, devices), np.zeros(len(trades))
    marked = Marked(gaps=zeros, of_jumps=zeros, discounts=zeros, ratios=zeros + 1)
    if quotes is not None or yields is not None:
        marks = Marks(model, state, day, quotes, yields, numerics, jump_adjustment)
        today = MarkedBook(book, prepared, unshocked, marks)
        marked = today.marked
        notes += today.warn()

    base, shocked = _totals(book, prepared, unshocked.as_batch(), marked), []
    for by_trade in moves:
        if by_trade is not None:
            book = make_book(map(Position.moved, positions, by_trade), numerics, devices)
        for points in combinations:
            other = _shocked_model(model, of_model, points)
            shocked.append(_totals(book, other, states, marked, _label(of_model, points)))
    computed = {axis.name: len(axis.points) for axis in (*of_spot, *of_model, *of_state)}
    shape, order = list(computed.values()), list(map(list(computed).index, names))
    values = np.reshape([found.values for found in shocked], shape).transpose(order)
    errors = np.reshape([found.errors for found in shocked], shape).transpose(order)
    is_simulated = np.any([found.is_simulated for found in (base, *shocked)], axis=0)
    notes += warn_of_simulation(is_simulated, max(errors.max(), *base.errors), trades)
    return Scenarios(tuple(axes), values, float(base.values[0]), errors, tuple(notes))


def _totals(
    book: Book, model: Model, states: PricingState, marked: Marked, label: str = ""
) -> Priced:
    """`label` opens the message of any error."""
    try:
        return summed(part.totals(model, states, marked) for part in parts_of(book))
    except (InfiniteMomentError, ResolutionError) as error:
        raise type(error)(f"{label}{error}") from None


def _axis(model: Model, name: str, kind: str, points: Any) -> Axis:
    if np.ndim(points) != 1 or not len(points):
        raise InputError(f"the {kind}s of {name} are {points!r}, but must be a list of one or more")
    if name != "regime":
        return Axis(name, kind, checked(f"{kind}s of {name}", points, FINITE))
    if kind != "level":
        raise InputError(f"regime has {kind}s, but can only have levels")
    chances = [State(0, 0, regime).probabilities(model) for regime in points]
    return Axis(name, kind, [model.regime_labels[np.argmax(row)] for row in chances])


def _moves(positions: Sequence[Position], axis: Axis) -> np.ndarray:
    """The log return from now, by point of the axis and by trade."""
    spots = np.ones(len(positions))
    is_running = np.array([position.status == "running" for position in positions], bool)
    if axis.kind != "factor":
        spots[is_running] = [position.spot for position in compress(positions, is_running)]
    if np.isnan(spots).any():
        raise InputError(
            f"spot has {axis.kind}s, which need today's price. Give closes or spot, or use factors"
        )
    shocked = _OPERATIONS[axis.kind](spots[is_running], axis.points[:, None])
    POSITIVE.check(f"after its {axis.kind}s, spot", shocked.min(axis=1, initial=1))
    moves = np.zeros((len(axis.points), len(positions)))
    moves[:, is_running] = np.log(shocked / spots[is_running])
    return moves


def _shocked_states(model: Model, state: PricingState, axes: Sequence[Axis]) -> PricingState:
    shape = [len(axis.points) for axis in axes]
    count = math.prod(shape)
    states = PricingState(*(np.tile(field, (count, 1)) for field in state))
    for (name, kind, points), index in zip(axes, np.indices(shape).reshape(-1, count), strict=True):
        if name == "regime":
            regimes = np.array([model.regime_labels.index(label) for label in points])
            states = states._replace(probabilities=np.eye(model.regimes)[regimes[index]])
        else:
            column = model.vector_shape.factor_names.index(name)
            shocked = _OPERATIONS[kind](state.factors[column], points)
            NON_NEGATIVE.check(f"after its {kind}s, {name}", shocked)
            states.factors[:, column] = shocked[index]
    return states


def _shocked_model(model: Model, axes: Sequence[Axis], points: Sequence[float]) -> Model:
    vector = np.array(model.to_vector())
    others = "spot", *model.vector_shape.factor_names, "regime"
    for axis, point in zip(axes, points, strict=True):
        where = indices_of(model, "a shocked input", axis.name, others)
        vector[where] = _OPERATIONS[axis.kind](vector[where], point)
    try:
        return prepare_model(from_vector(vector, model))
    except InputError as error:
        raise InputError(f"{_label(axes, points)}{error}") from None


def _label(axes: Sequence[Axis], points: Sequence[float]) -> str:
    return "".join(
        f"at {a.name} {a.kind} {point:g}, " for a, point in zip(axes, points, strict=True)
    )
