"""Tables of quoted strikes."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from jaxpricer.contracts.sampling import Returns
from jaxpricer.market.calendars import calendar_name, sessions_a_year
from jaxpricer.market.curves import STRIKE_UNITS, VOL_POINTS, Quotes, StrikeUnits, as_vol_points
from jaxpricer.market.tables.joining import tabulate
from jaxpricer.market.tables.layouts import LABEL_HEADINGS, Layout, read_layouts
from jaxpricer.market.tables.maturities import MATURITY_HEADINGS, is_expiry_date
from jaxpricer.market.tables.meaning import Request
from jaxpricer.market.tables.value_columns import Columns
from jaxpricer.reading.sources import Source
from jaxpricer.reading.table import ReadOptions
from jaxpricer.support.clock import DEFAULT_CALENDAR
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import check_choice

_STRIKE_HEADINGS = (
    *("strike", "fair strike", "replicated strike", "mid"),
    *("quote", "vol strike", "strike vol", "variance strike"),
    *("vol points", "volatility points", "variance points", "volatility", "vol", "variance"),
    *("level", "value", "rate", "price", "close", "k", "bid", "ask", "offer"),
)
_UNIT_WORDS = frozenset({"vol", "variance", "points", "percent", "decimal", "bp"})
_YIELD_WORDS = dict.fromkeys(
    ("yield", "yields", "par", "zero", "treasury", "bankdiscount"), "a yield"
)

_OTHER_CURVES = "(?:forward|reali[sz]ed|atm) (?:vol|variance|strike)|vol futures"

_PERCENT_VARIANCE = "variance in percent"


def read_quotes(
    source: Source | Sequence[Source],
    units: StrikeUnits | None = None,
    tenors: Sequence[str | float] | None = None,
    *,
    column: Columns = None,
    returns: Returns = "log",
    date: Any = None,
    calendar: str = DEFAULT_CALENDAR,
    **options: Unpack[ReadOptions],
) -> Quotes:
    """Read variance swap strikes, or volatility indices such as the VIX, into `Quotes`.

    A table is long, with a row for each maturity and strike, or wide, with a row for each date and
    a column for each tenor. Whatever it leaves open is an error that names the argument to set.

    Args:
        source: A CSV, TSV or xlsx file, or a DataFrame. A list of them is joined on date.
        units: As in `Quotes`. Needed where the headings and the size of the numbers leave them
            open.
        tenors: The maturity of each column, or of each one-column file, in place of the headings.
        column: The heading, or a list of them, of the columns to read. By default all that hold
            strikes.
        returns: What the quoted swaps are on, "log" or "simple".
        date: The day of the quotes, for a table with no date column.
        calendar: The exchange whose sessions count the time to an expiry date.
        **options: The keywords below, which every reader takes.

    Keyword Args:
        dayfirst: Whether 01/02/2020 is the first of February.
        yearfirst: Whether 20/01/17 starts with its year.
        decimal: The decimal mark, "." or ",".
        encoding: For text that is not Unicode, such as "cp1250".
        sheet: The name of a workbook's sheet.

    Example:
        >>> import jaxpricer as jp
        >>> import pandas as pd
        >>> table = pd.DataFrame({"tenor": ["1M", "1Y"], "strike": [18.5, 21.0]})
        >>> print(jp.read_quotes(table).to_frame())
             1M    1Y
        0  18.5  21.0
    """
    if units is not None:
        check_choice("units", units, STRIKE_UNITS)
    request = Request(
        noun="strike",
        value_headings=_STRIKE_HEADINGS,
        foreign_words=_YIELD_WORDS,
        telling_words=_UNIT_WORDS,
        flag="--",
        column=column or None,
        date=date,
        calendar=calendar,
        has_units=bool(units),
    )
    layouts, fields, notes = read_layouts(source, tenors, request, options), [], []
    labels: dict[Any, str] = {}
    for layout in layouts:
        if not column:
            _check_titles(layout)
        its_units = np.full(len(layout.rows), units, object) if units else _infer_units(layout)
        fields.append(_fields(layout, its_units, is_chosen=bool(column)))
        notes += _notes(layout, its_units, "given" if units else "inferred")
        labels |= _labels(layout)
    dates, maturities, (values, spreads, counts, ends, tails, forwards) = tabulate(layouts, fields)
    days = [None] if dates is None else dates.tolist()
    daily = np.maximum(np.round(sessions_a_year(calendar) * maturities), 1)
    said = [heading.words for layout in layouts for heading in layout.headings.values()]
    from_options = {bool(words & {"logcontract", "replicated"}) for words in said}
    if len(from_options) > 1:
        notes.append("Indices stand beside swaps, so with jumps too all are taken as swaps.")
    if all("replicated" in words for words in said):
        daily = np.inf * daily
    return Quotes(
        maturities,
        values,
        dates=dates,
        returns=returns,
        observations=daily if np.isnan(counts).all() else _observations(maturities, counts),
        spreads=None
        if np.isnan(spreads).all()
        else np.where(np.isnan(spreads), np.nanmax(spreads), spreads),
        labels=[labels.get(day, "") for day in days] if labels else None,
        log_contract=from_options == {True} and returns == "log",
        tail_shares=None if np.isnan(tails).all() else tails,
        expiries=ends.astype("datetime64[D]")
        if (np.isnan(ends) == np.isnan(values)).all()
        else None,
        forwards=None if np.isnan(forwards).all() else forwards,
        calendar=_calendar_of(layouts, calendar),
        notes=tuple(notes),
    )


def _calendar_of(layouts: Sequence[Layout], given: str) -> str | None:
    """The user's, or a replicated file's own. The default counts only if quotes end on dates."""
    if given != DEFAULT_CALENDAR:
        return given
    for layout in layouts:
        table, column = layout.table, layout.table.find(["calendar"])
        if _is_replicated(layout) and column is not None and table.text(0, column):
            return calendar_name(table.text(0, column))
        column = table.find(MATURITY_HEADINGS)
        maturities = table.headings if column is None else table.texts(column)
        if any(map(is_expiry_date, set(maturities))):
            return given
    return None


def _check_titles(layout: Layout) -> None:
    if found := layout.titles.state(_OTHER_CURVES):
        raise InputError(
            f"{layout.table.name}: a title says {min(found)!r}, which is not the strike of a swap "
            "that starts today. Set column (--column) to any columns that are"
        )


def _notes(layout: Layout, units: np.ndarray, how: str) -> list[str]:
    name, used = layout.table.name, " and ".join(sorted(set(units)))
    notes = [*layout.table.notes, f"{name}: read in {used} ({how})."]
    if zeros := np.count_nonzero(layout.read(["%"]) == 0):
        notes.append(f"{name}: a strike of zero is taken as missing ({zeros} in all).")
    if any("subindex" in heading.words for heading in layout.headings.values()):
        notes.append(
            f"{name}: a sub-index runs to a listed expiry, so its tenor is only nominal. "
            "Set column to leave it out."
        )
    return notes


def _fields(layout: Layout, units: np.ndarray, is_chosen: bool) -> np.ndarray:
    """Each quote's strike, spread and number of observations, and what `_of_replication` adds."""
    table = layout.table

    def strikes(at: Layout) -> np.ndarray:
        values, percent = at.read(["%"]), at.cell_units() == "%"
        at.refuse(values < 0, "is not a positive strike. Leave a missing quote blank")
        at.refuse(percent & (units == "variance_points"), "is a percentage, not variance points")
        percent |= units == _PERCENT_VARIANCE
        values[values == 0] = np.nan
        values[percent & (units != "vol_points")] /= 100
        points = np.full_like(values, np.nan)
        low, high = VOL_POINTS.low, VOL_POINTS.high
        for name in set(units):
            points[units == name] = as_vol_points(
                values[units == name], name.removesuffix(" in percent")
            )
            at.refuse(
                (units == name) & ((points < low) | (points > high)),
                f"read in {name} is outside {low:g} to {high:g} volatility points. "
                "Check it, or set units",
            )
        return points

    def beside(*headings: str) -> Layout | None:
        column = table.find(headings) if layout.is_long else None
        return (
            None if column is None else layout._replace(columns=np.full_like(layout.rows, column))
        )

    values, nothing = strikes(layout), np.full(len(layout.rows), np.nan)
    bid, ask, counts = beside("bid"), beside("ask", "offer"), beside("observations")
    spreads = nothing
    is_bid = not is_chosen and bid is not None and bid.columns[0] == layout.columns[0]
    if bid is not None and ask is not None:
        low, high = strikes(bid), strikes(ask)
        ask.refuse(high <= low, "is not above the bid")
        if is_bid:
            ask.refuse(np.isnan(low) != np.isnan(high), "leaves a quote with one side only")
        values, spreads = (low + high) / 2 if is_bid else values, high - low
    elif is_bid:
        raise InputError(
            f"{table.name} has a bid column, but no ask or strike. Set column (--column)"
        )
    observations = nothing if counts is None else counts.read()
    return np.vstack([values, spreads, observations, _of_replication(layout)])


def _is_replicated(layout: Layout) -> bool:
    return layout.is_long and all("replicated" in h.words for h in layout.headings.values())


def _of_replication(layout: Layout) -> np.ndarray:
    """From a file of `replicate --out`, three rows: expiries in days, tail shares and forwards."""
    table, found = layout.table, np.full((3, len(layout.rows)), np.nan)
    if _is_replicated(layout):
        expiries, tails = table.find(["expiry"]), table.find(["tail share"])
        if expiries not in (None, table.find(MATURITY_HEADINGS)):
            found[0] = table.dates(expiries or 0).astype(int)
        if tails is not None:
            found[1] = table.numbers(tails, ["%"]) / np.where(table.units(tails) == "%", 100, 1)
        if (forwards := table.find(["forward"])) is not None:
            found[2] = table.numbers(forwards)
    return found


def _infer_units(layout: Layout) -> np.ndarray:
    """Each value's units. Columns whose headings say the same about them are judged together."""
    values, units = layout.read(["%"]), np.empty(len(layout.rows), object)
    is_plain = (layout.cell_units() != "%") & (values > 0)
    for said, group in layout.groups(_UNIT_WORDS).items():
        if not said - {"vol"}:
            said |= layout.titles.units()
        plain = values[group & is_plain]
        typical = np.median(plain) if len(plain) else np.nan
        found = _units_of(said, typical)
        is_gainsaid = (
            not said and found == "vol_points" and layout.titles.mention("variance points")
        )
        if found is None or is_gainsaid:
            readings = "vol or variance" if typical < 3 else "vol_points or variance_points"
            raise InputError(
                f"{layout.table.name}: strikes near {typical:g} could be {readings}. "
                "Set units (--units)"
            )
        units[group] = found
    return units


def _units_of(said: frozenset[str], typical: float) -> str | None:
    """The one reading that suits both a heading's words and the median of its plain numbers."""
    if "bp" in said:
        return None
    if "variance" in said:
        if "percent" in said:
            return _PERCENT_VARIANCE if not typical < 0.3 and "vol" not in said else None
        if "points" in said:
            return None if "vol" in said else "variance_points"
        is_large = typical >= 150 and not said & {"vol", "decimal"}
        return "variance_points" if is_large else None if typical >= 2 else "variance"
    is_volatility = bool(said & {"vol", "percent"})
    if typical < 2:
        return "vol" if is_volatility and not said & {"percent", "points"} else None
    if "decimal" in said:
        return None
    if np.isnan(typical) or 3 <= typical <= (300 if is_volatility else 100):
        return "vol_points"
    return "variance_points" if typical >= 150 and not is_volatility else None


def _observations(maturities: np.ndarray, counts: np.ndarray) -> np.ndarray:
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
        label = layout.table.text(row, column)
        if label and labels.setdefault(day, label) != label:
            raise layout.table.fault(row, column, "differs from another regime on the same date")
    return labels
