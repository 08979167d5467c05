"""The axes of a grid of scenarios, and what each does to the input that it shocks."""

import datetime
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.parameters import from_vector, indices_of
from jaxpricer.dynamics.state import PricingState, State
from jaxpricer.market.curves import Quotes, as_years
from jaxpricer.pricing.engine.checks import prepare_model
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import FINITE, NON_NEGATIVE, POSITIVE, checked

_OF_QUOTES = re.compile(r"quotes?(?:\[(?P<maturity>.+)\])?")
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

    @property
    def is_of_quotes(self) -> bool:
        return bool(_OF_QUOTES.fullmatch(str(self.name)))


class Tilt(str):
    """A shock to the quotes that differs by maturity. As text it labels its point on an axis."""

    years: np.ndarray
    amounts: np.ndarray

    @classmethod
    def of(cls, name: str, by_tenor: Any) -> "Tilt":
        if not isinstance(by_tenor, Mapping):  # One number stands for every maturity.
            by_tenor = {1: by_tenor}
            tilt = cls(by_tenor[1])
        else:
            tilt = cls(", ".join(f"{tenor}: {amount}" for tenor, amount in by_tenor.items()))
        years = as_years(f"a tenor in {name}", list(by_tenor))
        if not len(years) or len(set(years)) < len(years):
            raise InputError(f"{name} has {{{tilt}}}, but needs one or more different tenors")
        amounts = checked(name, list(by_tenor.values()), FINITE)
        tilt.years, tilt.amounts = np.sort(years), amounts[np.argsort(years)]
        return tilt


def make_axis(model: Model, name: str, kind: str, points: Any) -> Axis:
    if np.ndim(points) != 1 or not len(points):
        raise InputError(f"the {kind}s of {name} are {points!r}, but must be a list of one or more")
    if name in ("quote", "quotes") and any(isinstance(point, Mapping) for point in points):
        return Axis(name, kind, [Tilt.of(f"{kind}s of {name}", point) for point in points])
    if name != "regime":
        return Axis(name, kind, checked(f"{kind}s of {name}", points, FINITE))
    if kind != "level":
        raise InputError(f"regime has {kind}s, but can only have levels")
    chances = [State(0, 0, regime).probabilities(model) for regime in points]
    return Axis(name, kind, [model.regime_labels[np.argmax(row)] for row in chances])


def spot_moves(spots: np.ndarray, is_moved: np.ndarray, axis: Axis) -> np.ndarray:
    """The log return from now, by point of the axis and by position."""
    spots = np.ones(is_moved.sum()) if axis.kind == "factor" else spots[is_moved]
    if np.isnan(spots).any():
        raise InputError(
            f"spot has {axis.kind}s, which need today's price. Give closes or spot, or use factors"
        )
    shocked = _OPERATIONS[axis.kind](spots, axis.points[:, None])
    POSITIVE.check(f"after its {axis.kind}s, spot", shocked.min(axis=1, initial=1))
    moves = np.zeros((len(axis.points), len(is_moved)))
    moves[:, is_moved] = np.log(shocked / spots)
    return moves


def quote_factors(
    quotes: Quotes | None, date: datetime.date, axes: Sequence[Axis], points: Sequence[Any]
) -> np.ndarray:
    """Each quoted strike after these shocks, over what it is on that date."""
    if quotes is None:
        raise InputError(
            f"{axes[0].name} is shocked, but no quotes are given, such as chain.variance_quotes()"
        )
    row = quotes.row_for(date, "quotes")
    strikes = given = quotes.values[row]
    for axis, point in zip(axes, points, strict=True):
        if isinstance(point, Tilt):
            point = np.interp(quotes.maturities, point.years, point.amounts)
        (maturity,) = _OF_QUOTES.findall(axis.name)
        is_shocked = quotes.as_of(date).is_at(maturity)[0] if maturity else True
        strikes = np.where(is_shocked, _OPERATIONS[axis.kind](strikes, point), strikes)
    if (lowest := np.nanmin(strikes)) <= 0:
        raise InputError(f"{label(axes, points)}a quote is {lowest:.4g}, but must stay positive")
    return strikes / given


def shocked_states(model: Model, state: PricingState, axes: Sequence[Axis]) -> PricingState:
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


def shocked_model(model: Model, axes: Sequence[Axis], points: Sequence[float]) -> Model:
    vector = np.array(model.to_vector())
    others = "spot", "quotes", *model.vector_shape.factor_names, "regime"
    for axis, point in zip(axes, points, strict=True):
        where = indices_of(model, "a shocked input", axis.name, others)
        vector[where] = _OPERATIONS[axis.kind](vector[where], point)
    try:
        return prepare_model(from_vector(vector, model))
    except InputError as error:
        raise InputError(f"{label(axes, points)}{error}") from None


def label(axes: Sequence[Axis], points: Sequence[Any]) -> str:
    """The start of an error's message."""
    shown = (point if isinstance(point, str) else f"{point:g}" for point in points)
    return "".join(f"at {a.name} {a.kind} {point}, " for a, point in zip(axes, shown, strict=True))
