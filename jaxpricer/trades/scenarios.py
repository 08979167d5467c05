"""A book under a grid of shocks."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.parameters import from_vector, indices_of
from jaxpricer.dynamics.state import PricingState, State
from jaxpricer.market.closes import Closes
from jaxpricer.market.curves import Quotes, Yields
from jaxpricer.pricing.engine.checks import chosen, prepare_model, prepare_one, raise_on_failure
from jaxpricer.pricing.engine.parallel import Devices
from jaxpricer.pricing.settings import Numerics
from jaxpricer.pricing.strikes import SECOND_MOMENT
from jaxpricer.support.errors import InputError, ResolutionError
from jaxpricer.support.validation import FINITE, NON_NEGATIVE, checked
from jaxpricer.trades.engine.book import make_book
from jaxpricer.trades.engine.floors import added_by_floors
from jaxpricer.trades.engine.nonlinear import NonlinearPart, Priced
from jaxpricer.trades.engine.pricer import BookPricer
from jaxpricer.trades.engine.runs import book_totals
from jaxpricer.trades.exchange import MarketFacts
from jaxpricer.trades.marks import Marks
from jaxpricer.trades.positions import ValuationDay
from jaxpricer.trades.quoted_variance import last_expiry
from jaxpricer.trades.trade import Trade
from jaxpricer.trades.valuation import as_trades, warn_of_marks, warn_of_simulation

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
    """The book's `totals`, with one dimension for each of `axes`, and its unshocked `base`.

    Attributes:
        standard_errors: Shaped like `totals`. Zero, except where a trade had to be simulated.
        notes: The warnings that were given.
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
    """The book's total value at every combination of the shocks. Other arguments are as in `value`.

    A shock is keyed by a field of the state such as "variance", a field of the model such as
    "theta" or "second_factor.sigma", or one entry such as "generator[0,1]". Axes come in the order
    given: levels, shifts, factors.
    With quotes or yields, every scenario holds today's gaps between the market and the model,
    but never takes the variance to come below zero.

    Args:
        levels: Values to put in an input's place. Regimes go here.
        shifts: Amounts to add to it.
        factors: Amounts to multiply it by.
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

    # States share a sweep, so they make the inner loop and models the outer.
    in_state = (*model.vector_shape.factor_names, "regime")
    of_state = [axis for axis in axes if axis.name in in_state]
    of_model = [axis for axis in axes if axis.name not in in_state]
    states = _shocked_states(model, unshocked, of_state)
    combinations = list(product(*(axis.points for axis in of_model)))
    for points in combinations:  # A bad shock is reported before any long work.
        _shocked_model(model, of_model, points)
    day = ValuationDay(date, closes, market, horizon=last_expiry(quotes))
    trades = as_trades(trades)
    book, at = make_book(day.positions(trades))
    notes = day.warn()
    numerics, part = chosen(numerics), NonlinearPart(at, trades, devices)
    gaps, ratios = np.zeros(len(trades)), np.ones(len(trades))
    if quotes is not None or yields is not None:
        marks = Marks(model, state, day, quotes, yields, numerics, jump_adjustment)
        pricer = BookPricer(prepared, unshocked, trades, numerics, devices)
        by_run = pricer.price_runs(book, False)
        book, gaps, of_jumps, _, ratios = pricer.mark(book, at, marks, by_run)
        notes += warn_of_marks(marks, at, book.expectations(by_run)[0] + gaps, of_jumps, trades)

    def totals(model: Model, states: PricingState, label: str) -> Priced:
        values = book_totals(model, states, book, numerics, devices)
        raise_on_failure(values, f"{label}{SECOND_MOMENT}")
        values += added_by_floors(model, states, book, gaps, numerics, devices)
        try:
            found = part.totals(model, states, book, gaps, ratios, numerics)
        except ResolutionError as error:
            raise ResolutionError(f"{label}{error}") from None
        return found._replace(values=values + found.values)

    base = totals(prepared, _shocked_states(model, unshocked, []), "")
    by_model = [
        totals(_shocked_model(model, of_model, points), states, _label(of_model, points))
        for points in combinations
    ]
    computed = (*of_model, *of_state)
    shape, order = (
        [len(a.points) for a in computed],
        [[a.name for a in computed].index(n) for n in names],
    )
    values, errors = (
        np.reshape([found[i] for found in by_model], shape).transpose(order) for i in (0, 1)
    )
    is_simulated = np.any([found.is_simulated for found in (base, *by_model)], axis=0)
    notes += warn_of_simulation(is_simulated, max(errors.max(), *base.errors), trades)
    return Scenarios(tuple(axes), values, float(base.values[0]), errors, tuple(notes))


def _axis(model: Model, name: str, kind: str, points: Any) -> Axis:
    if np.ndim(points) != 1 or not len(points):
        raise InputError(f"the {kind}s of {name} are {points!r}, but must be a list of one or more")
    if name != "regime":
        return Axis(name, kind, checked(f"{kind}s of {name}", points, FINITE))
    if kind != "level":
        raise InputError(f"regime has {kind}s, but can only have levels")
    chances = [State(0, 0, regime).probabilities(model) for regime in points]
    return Axis(name, kind, [model.regime_labels[np.argmax(row)] for row in chances])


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
    for axis, point in zip(axes, points, strict=True):
        where = indices_of(model, "a shocked input", axis.name)
        vector[where] = _OPERATIONS[axis.kind](vector[where], point)
    try:
        return prepare_model(from_vector(vector, model))
    except InputError as error:
        raise InputError(f"{_label(axes, points)}{error}") from None


def _label(axes: Sequence[Axis], points: Sequence[float]) -> str:
    return "".join(
        f"at {a.name} {a.kind} {point:g}, " for a, point in zip(axes, points, strict=True)
    )
