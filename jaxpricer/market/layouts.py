"""From a long or a wide table to values by date and maturity."""

import re
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxpricer.support.errors import InputError
from jaxpricer.market import cells
from jaxpricer.market.calendars import sessions
from jaxpricer.market.curves import MATURITY, MAX_VALUES, as_years
from jaxpricer.reading.sections import heading_key
from jaxpricer.reading.table import CellError, Table
from jaxpricer.trades.trade import TRADING_DAYS
from jaxpricer.support.validation import as_date

CLOSE_HEADINGS = (
    "close",
    "close last",
    "closing price",
    "last",
    "px last",
    "vix close",
    "adj close",
    "adjusted close",
    "price",
)
MATURITY_HEADINGS = (
    *("maturity", "tenor", "term", "expiry", "expiration", "maturity date", "expiry date"),
    *("expiration date", "time to maturity", "ttm", "t", "maturities", "tenors"),
    *(
        pattern.format(unit)
        for unit in ("years", "months", "weeks", "days", "trading days", "business days")
        for pattern in (
            "{}",
            "maturity {}",
            "tenor {}",
            "maturity in {}",
            "{} to maturity",
            "{} to expiry",
        )
    ),
)
LABEL_HEADINGS = ("regime", "label")

# Calendar days to which Cboe computes each index, by its names at Cboe, FRED and Yahoo.
_INDEX_DAYS = {
    "vix ?1d": 1,
    "vix ?9d|vxst": 9,
    "vix ?3m|vxv": 93,
    "vix ?6m|vxmt": 184,
    "vix ?1y": 366,
    r"vix(?=$|cls|current|daily|history| (?!\d{1,3} ?[a-z]|fut))": 30,
}


class Layout(NamedTuple):
    """Where each value stands in a table, and what it is the value of."""

    table: Table
    rows: np.ndarray
    columns: np.ndarray
    dates: np.ndarray | None
    maturities: np.ndarray
    is_long: bool

    def read(self) -> np.ndarray:
        places = zip(self.rows, self.columns, strict=True)
        return np.array([self.table.number(i, j) for i, j in places])

    def percent_signs(self) -> np.ndarray:
        places = zip(self.rows, self.columns, strict=True)
        return np.array(["%" in self.table.rows[i].cells[j] for i, j in places])

    def headings(self) -> list[str]:
        return [self.table.headings[column] for column in np.unique(self.columns)]

    def refuse(self, faulty: np.ndarray, problem: str) -> None:
        if faulty.any():
            first = np.argmax(faulty)
            raise self.table.fault(self.rows[first], self.columns[first], problem)


def index_days(text: str) -> int | None:
    """The term of the Cboe volatility index that a heading, title or file name mentions."""
    text = cells.words(text)
    return next((d for name, d in _INDEX_DAYS.items() if re.search(rf"\b(?:{name})", text)), None)


def locate(
    table: Table, value_headings: Sequence[str], tenors: Any, date: Any, calendar: str | None
) -> Layout:
    """Find a table's values. With a calendar, an expiry is its sessions away, over 252."""
    maturity_column, date_column = table.find(MATURITY_HEADINGS), table.date_column()
    if maturity_column is None and len(table.headings) == 2 and date_column is None:
        names_tenors = all(map(cells.tenor, table.headings))
        if not names_tenors and (not any(table.headings) or table.holds(0, cells.tenor)):
            maturity_column = 0
    dates = None
    if date_column not in (None, maturity_column):
        dates = table.dates(date_column or 0)
    elif date is not None:
        dates = np.full(len(table.rows), np.datetime64(as_date("date", date)))
    others = [
        column
        for column in range(len(table.headings))
        if column not in (maturity_column, date_column, table.find(LABEL_HEADINGS))
        and not _is_filler(table, column)
    ]
    rows = np.arange(len(table.rows))

    if maturity_column is not None:
        column = table.find(value_headings)
        if column is None and len(others) != 1:
            raise InputError(
                f"{table.name} has a maturity column, but none headed {value_headings[0]!r}. "
                f"Its headings are {', '.join(table.headings)}"
            )
        maturities = _long_maturities(table, maturity_column, tenors, dates, calendar)
        columns = np.full(len(rows), others[0] if column is None else column)
        return Layout(table, rows, columns, dates, maturities, is_long=True)

    if (close := table.find(CLOSE_HEADINGS)) is not None:
        others = [close]
    if not others:
        raise InputError(f"{table.name} has no column of values")
    if dates is None and len(rows) > 1:
        raise InputError(f"{table.name} has several rows, but no date or maturity column")
    terms = _given(table, tenors, len(others), "columns") if tenors is not None else None
    by_column = [
        np.broadcast_to(
            _column_years(table, j, len(others), dates, calendar) if terms is None else terms[k],
            len(rows),
        )
        for k, j in enumerate(others)
    ]
    if terms is None and all(map(str.isdigit, (table.headings[j] for j in others))):
        _check_bare_years(table, np.concatenate(by_column), calendar)
    dates = None if dates is None else np.tile(dates, len(others))
    columns = np.repeat(others, len(rows))
    return Layout(
        table, np.tile(rows, len(others)), columns, dates, np.concatenate(by_column), is_long=False
    )


def tabulate(
    layouts: Sequence[Layout], fields: Sequence[np.ndarray]
) -> tuple[np.ndarray | None, np.ndarray, np.ndarray]:
    """Join sources on date. Each field array has shape (fields, values); the first is the value.

    Returns:
        The dates, the maturities, and an array of shape (fields, dates, maturities).
    """
    dated = [layout.dates is not None for layout in layouts]
    if any(dated) and not all(dated):
        name = layouts[dated.index(False)].table.name
        raise InputError(f"{name} has no dates, so it cannot be joined to the others. Set date")
    frames = []
    for number, (layout, field) in enumerate(zip(layouts, fields, strict=True)):
        present = ~np.isnan(field[0])
        layout.refuse(
            present & ~MATURITY.holds(layout.maturities),
            f"has a maturity that must {MATURITY.rule}",
        )
        frame = pd.DataFrame(field.T).assign(
            date=0 if layout.dates is None else layout.dates,
            maturity=np.round(layout.maturities, 14),
            source=number,
            place=np.arange(len(present)),
        )
        if not present.any():
            raise InputError(f"{layout.table.name} holds no values")
        frames.append(frame[present])
    joined = pd.concat(frames, ignore_index=True).drop_duplicates(["date", "maturity", 0])
    for _, clash in joined[joined.duplicated(["date", "maturity"])].head(1).iterrows():
        layout = layouts[int(clash["source"])]
        layout.refuse(
            np.arange(len(layout.rows)) == clash["place"],
            "differs from another value for the same date and maturity",
        )
    dates, row = np.unique(joined["date"], return_inverse=True)
    maturities, column = np.unique(joined["maturity"], return_inverse=True)
    if len(dates) * len(maturities) > MAX_VALUES:
        raise InputError(f"dates times maturities exceed the limit of {MAX_VALUES:,}")
    grid = np.full((len(fields[0]), len(dates), len(maturities)), np.nan)
    grid[:, row, column] = joined.iloc[:, : len(grid)].to_numpy().T
    return dates.astype("datetime64[D]") if all(dated) else None, maturities, grid


def _is_filler(table: Table, column: int) -> bool:
    """A blank spacer, a row counter saved from a DataFrame, or a column of remarks."""
    texts, heading = table.texts(column), table.headings[column]
    if heading_key(heading) in ("", "unnamed0", "index"):
        counts = [str(i) for i in range(len(texts) + 1)]
        return not any(texts) or (any(table.headings) and texts in (counts[:-1], counts[1:]))
    return (
        not cells.tenor(heading, anywhere=True)
        and any(texts)
        and not any(map(cells.is_number, texts))
        and not all(map(cells.is_missing, texts))
    )


def _given(table: Table, tenors: Any, count: int, what: str) -> np.ndarray:
    years = as_years("tenors", tenors)
    if len(years) != count:
        raise InputError(
            f"tenors lists {len(years)}, but {table.name} has {count} {what} of values"
        )
    return years


def _column_years(
    table: Table, column: int, columns: int, dates: np.ndarray | None, calendar: str | None
) -> Any:
    heading = table.headings[column]
    if found := re.fullmatch(r"vix[_ ](\d+) ?\^2", heading.lower()):
        return int(found[1]) / 12
    if found := re.fullmatch(r"(?:dgs|sveny|svenpy)(\d+)(mo)?", heading.lower()):
        return int(found[1]) / (12 if found[2] else 1)
    if cells.date_fields(heading):
        try:
            expiry = np.datetime64(table.parse_date(heading))
        except CellError as error:
            raise InputError(f"{table.name}: the heading {heading!r} {error}") from None
        return _until(table, dates, np.full(len(table.rows), expiry), calendar)
    if days := index_days(heading):
        return days / cells.CALENDAR_DAYS
    if years := cells.tenor(heading, anywhere=True) or cells.number(heading.replace(",", "."), "."):
        return years
    if columns == 1 and (days := index_days(table.titles) or index_days(PurePath(table.name).stem)):
        return days / cells.CALENDAR_DAYS
    raise InputError(
        f"{table.name}: the heading {heading!r} of column {column + 1} names no maturity. "
        "Set tenors (--tenors), such as 1M,3M,1Y"
    )


def _long_maturities(
    table: Table, column: int, tenors: Any, dates: np.ndarray | None, calendar: str | None
) -> np.ndarray:
    if tenors is not None:
        return _given(table, tenors, len(table.rows), "rows")
    named = re.search(
        r"((trading|business) )?(day|week|month|year)s?", cells.words(table.headings[column])
    )
    unit = cells.years_in(named[0]) if named else None
    maturities, expiries = np.zeros(len(table.rows)), {}
    for i, text in enumerate(table.texts(column)):
        if cells.date_fields(text) or re.fullmatch(r"[2-7]\d{4}", text):
            expiries[i] = table.date(i, column)
        elif years := cells.tenor(text):
            maturities[i] = years
        elif cells.is_number(text):
            maturities[i] = table.number(i, column) * (unit or 1)
        else:
            raise table.fault(i, column, "is not years, a tenor such as 3M, or a date")
    if unit is None and all(map(cells.is_number, table.texts(column))) and not expiries:
        _check_bare_years(table, maturities, calendar)
    if expiries:
        rows, ends = list(expiries), np.array(list(expiries.values()), "datetime64[D]")
        maturities[rows] = _until(table, None if dates is None else dates[rows], ends, calendar)
    return maturities


def _check_bare_years(table: Table, years: np.ndarray, calendar: str | None) -> None:
    # Variance swaps seldom run past ten years, nor yield curves past fifty.
    if (years % 1 == 0).all() and years.max() > (50 if calendar is None else 10):
        raise InputError(
            f"{table.name}: maturities up to {years.max():g} could be days, months or years. "
            "Write them as 30D, 12M or 12Y, or set tenors (--tenors)"
        )


def _until(
    table: Table, dates: np.ndarray | None, expiries: np.ndarray, calendar: str | None
) -> np.ndarray:
    if dates is None:
        raise InputError(
            f"{table.name} gives maturities as dates, so it needs the day of the quotes. "
            "Add a date column, or set date (--date)"
        )
    if calendar is None:
        return (expiries - dates).astype(float) / cells.CALENDAR_DAYS
    both = np.concatenate([dates, expiries])
    days = sessions(calendar, both.min(), both.max())
    elapsed = np.searchsorted(days, expiries, "right") - np.searchsorted(days, dates, "right")
    return elapsed / TRADING_DAYS
