"""Quoted variance-swap strikes."""

import re
from collections.abc import Sequence
from dataclasses import InitVar, dataclass, field
from typing import Any, Literal, Unpack

import numpy as np

from jaxpricer.contracts.variance_swap import RETURNS, Returns, VarianceSwap
from jaxpricer.support.errors import InputError
from jaxpricer.market import cells
from jaxpricer.market.curves import Curves, as_years
from jaxpricer.market.layouts import (
    CLOSE_HEADINGS,
    LABEL_HEADINGS,
    MATURITY_HEADINGS,
    Layout,
    index_days,
    locate,
    tabulate,
)
from jaxpricer.reading.sources import Source, listed
from jaxpricer.reading.table import ReadOptions, read_table
from jaxpricer.trades.trade import DEFAULT_CALENDAR, TRADING_DAYS
from jaxpricer.support.validation import as_numbers, check_choice, require, spread_to

Units = Literal["vol_points", "vol", "variance_points", "variance"]

# A value to this power, times this scale, is volatility points.
_UNITS = {
    "vol_points": (1, 1),
    "vol": (1, 100),
    "variance_points": (0.5, 1),
    "variance": (0.5, 100),
}

_STRIKE_HEADINGS = (
    *("strike", "fair strike", "mid", "quote", "vol strike", "strike vol", "variance strike"),
    *("vol points", "volatility points", "variance points", "volatility", "vol", "variance"),
    *("level", "value", "rate", "price", "close", "k", "bid"),
)
_KNOWN = (*_STRIKE_HEADINGS, *MATURITY_HEADINGS, *CLOSE_HEADINGS, *LABEL_HEADINGS, "ask", "offer")

_PLAUSIBLE_VOL_POINTS = (0.5, 1000)


@dataclass(frozen=True, eq=False)
class Quotes(Curves):
    """Strikes of swaps that start on their quote's date.

    Attributes:
        maturities: Years, or tenors such as "3M".
        values: One row for each date, in `units`; held in volatility points. NaN is missing.
        observations: Returns in each swap. By default 252 a year.
        spreads: Ask less bid, in volatility points. A fit then weighs each quote by 1 / spread^2.
        labels: The regime on each date, for `calibrate(assignment="labels")`.

    >>> Quotes(["1M", "1Y"], [0.09, 0.04], units="variance").values
    array([[30., 20.]])
    """

    units: InitVar[Units] = "vol_points"
    returns: Returns = field(default="log", kw_only=True)
    observations: Any = field(default=None, kw_only=True)
    spreads: Any = field(default=None, kw_only=True)
    labels: Any = field(default=None, kw_only=True)

    _by_date = (*Curves._by_date, "spreads", "labels")
    _by_maturity = (*Curves._by_maturity, "spreads", "observations")

    def __post_init__(self, units: Units) -> None:
        check_choice("units", units, _UNITS)
        check_choice("returns", self.returns, RETURNS)
        values = np.atleast_2d(as_numbers("values", self.values))
        require(~(values <= 0), "values", values, "be positive")
        if np.isnan(values).all(axis=-1).any():
            raise InputError("values has a row with no quote in it; leave that date out")
        object.__setattr__(self, "values", _vol_points(values, units))
        years = as_years("maturities", self.maturities)
        daily = np.maximum(np.round(TRADING_DAYS * years), 1)
        counts = daily if self.observations is None else self.observations
        observations = VarianceSwap(
            years, spread_to("observations", counts, years.shape)
        ).observations
        spreads = None if self.spreads is None else spread_to("spreads", self.spreads, values.shape)
        if spreads is not None:
            require((spreads > 0) | np.isnan(values), "spreads", spreads, "be positive")
        labels = None if self.labels is None else np.array(self.labels, ndmin=1)
        if labels is not None and labels.shape != values.shape[:1]:
            raise InputError(f"there are {labels.size} labels for {len(values)} dates")
        self._normalise(observations=observations, spreads=spreads, labels=labels)


def read_quotes(
    source: Source | Sequence[Source],
    units: Units | None = None,
    tenors: Sequence[str | float] | None = None,
    *,
    returns: Returns = "log",
    date: Any = None,
    calendar: str = DEFAULT_CALENDAR,
    **options: Unpack[ReadOptions],
) -> Quotes:
    """Read strikes from CSV, TSV, xlsx or a DataFrame. Several sources are joined on date.

    A table is long (maturity, strike) or wide (date by tenor).

    Args:
        units: Needed where the headings and the size of the numbers leave them open.
        tenors: The maturity of each column, or of each one-column file, in place of the headings.
        date: The day of the quotes, for a table with no date column.
        calendar: The exchange whose sessions count the time to an expiry date.
        **options: `dayfirst`, `decimal`, `encoding` and `sheet`, for a file that leaves one open.
    """
    if units is not None:
        check_choice("units", units, _UNITS)
    layouts, fields, notes = [], [], []
    labels: dict[Any, str] = {}
    for one, its_tenors in listed(source, tenors):
        layout = locate(
            read_table(one, _KNOWN, options), _STRIKE_HEADINGS, its_tenors, date, calendar
        )
        its_units = units or _infer_units(layout)
        layouts.append(layout)
        fields.append(_fields(layout, its_units))
        how = "given" if units else "inferred"
        notes += [*layout.table.notes, f"{layout.table.name}: read in {its_units} ({how})."]
        labels |= _labels(layout)
    dates, maturities, (values, spreads, counts) = tabulate(layouts, fields)
    days = [None] if dates is None else dates.tolist()
    return Quotes(
        maturities,
        values,
        dates=dates,
        returns=returns,
        observations=_observations(maturities, counts),
        spreads=None
        if np.isnan(spreads).all()
        else np.where(np.isnan(spreads), np.nanmax(spreads), spreads),
        labels=[labels.get(day, "") for day in days] if labels else None,
        notes=tuple(notes),
    )


def _vol_points(values: np.ndarray, units: str) -> np.ndarray:
    power, scale = _UNITS[units]
    return scale * values**power


def _fields(layout: Layout, units: str) -> np.ndarray:
    """Each quote's strike, spread and number of observations."""
    table = layout.table

    def strikes(at: Layout) -> np.ndarray:
        values, percent = at.read(), at.percent_signs()
        at.refuse(values <= 0, "is not a positive strike. Leave a missing quote blank")
        at.refuse(percent & (units == "variance_points"), "is a percentage, not variance points")
        points = _vol_points(values / np.where(percent & (units != "vol_points"), 100, 1), units)
        low, high = _PLAUSIBLE_VOL_POINTS
        at.refuse(
            (points < low) | (points > high),
            f"read in {units} is outside {low} to {high} volatility points. Check it, or set units",
        )
        return points

    def beside(*headings: str) -> Layout | None:
        column = table.find(headings) if layout.is_long else None
        return (
            None if column is None else layout._replace(columns=np.full_like(layout.rows, column))
        )

    values, nothing = strikes(layout), np.full(len(layout.rows), np.nan)
    bid, ask, counts, spreads = (
        beside("bid"),
        beside("ask", "offer"),
        beside("observations"),
        nothing,
    )
    is_bid = bid is not None and bid.columns[0] == layout.columns[0]
    if bid is not None and ask is not None:
        low, high = strikes(bid), strikes(ask)
        ask.refuse(high <= low, "is not above the bid")
        if is_bid:
            ask.refuse(np.isnan(low) != np.isnan(high), "leaves a quote with one side only")
        values, spreads = (low + high) / 2 if is_bid else values, high - low
    elif is_bid:
        raise InputError(f"{table.name} has a bid column, but no ask or strike")
    return np.stack([values, spreads, nothing if counts is None else counts.read()])


def _infer_units(layout: Layout) -> str:
    table, values, percent = layout.table, layout.read(), layout.percent_signs()
    plain = values[~percent & ~np.isnan(values)]
    typical = np.median(plain) if len(plain) else np.nan
    heading = " ".join(layout.headings()).lower()
    said = cells.words(heading)
    is_variance = "^2" in heading or re.search(r"\bvariance\b(?! (swap|strike))", said)
    is_volatility = re.search(r"\bvol(atility)?\b", said) or "%" in heading or index_days(said)
    if is_variance and (typical < 2 or not len(plain)):
        return "variance"
    if (is_variance and "points" in said) or (not is_volatility and typical >= 150):
        return "variance_points"
    if not is_variance and (not len(plain) or 3 <= typical <= (300 if is_volatility else 100)):
        return "vol_points"
    if is_volatility and not is_variance and typical < 2 and not re.search("%|points", heading):
        return "vol"
    readings = "vol or variance" if typical < 3 else "vol_points or variance_points"
    raise InputError(
        f"{table.name}: strikes near {typical:g} could be {readings}. Set units (--units)"
    )


def _observations(maturities: np.ndarray, counts: np.ndarray) -> np.ndarray | None:
    if np.isnan(counts).all():
        return None
    low, high = np.fmin.reduce(counts), np.fmax.reduce(counts)
    if (low != high).any():
        years = maturities[np.argmax(low != high)]
        raise InputError(f"observations must be one number for the maturity of {years:g} years")
    return low


def _labels(layout: Layout) -> dict[Any, str]:
    column = layout.table.find(LABEL_HEADINGS)
    labels: dict[Any, str] = {}
    if column is None:
        return {}
    days = [None] * len(layout.rows) if layout.dates is None else layout.dates.tolist()
    for day, row in zip(days, layout.rows, strict=True):
        label = layout.table.rows[row].cells[column]
        if label and labels.setdefault(day, label) != label:
            raise layout.table.fault(row, column, "differs from another regime on the same date")
    return labels
