"""Years to maturity, from a table's cells or its headings."""

import re
from typing import Any

import numpy as np

from jaxpricer.market.calendars import sessions_a_year
from jaxpricer.market.clock import years_between
from jaxpricer.market.curves import as_years
from jaxpricer.reading import cells
from jaxpricer.reading.date_order import DATE_PATTERN
from jaxpricer.reading.table import CellError, Table
from jaxpricer.support.clock import CALENDAR_DAYS
from jaxpricer.support.errors import InputError

MATURITY_HEADINGS = (
    *("maturity", "tenor", "term", "expiry", "expiration", "maturity date", "expiry date"),
    *("expiration date", "time to maturity", "ttm", "t", "maturities", "tenors"),
    *(
        pattern.format(unit)
        for unit in ("years", "months", "weeks", "days", "trading days", "business days")
        for pattern in (
            *("{}", "maturity {}", "tenor {}"),
            *("maturity in {}", "{} to maturity", "{} to expiry"),
        )
    ),
)

_BARE_NUMBER = re.compile(r"(\d+([.,]\d*)?|\.\d+)(e0)?")


def given_maturities(
    table: Table, tenors: Any, count: int, what: str, calendar: str | None
) -> np.ndarray:
    """The user's `tenors`, which must number `count` rows or columns."""
    years = as_years("tenors", tenors, sessions_a_year(calendar))
    if len(years) != count:
        raise InputError(
            f"tenors lists {len(years)}, but {table.name} has {count} {what} of values"
            + (
                ". To read only some, set column"
                if what == "columns" and len(years) < count
                else ""
            )
        )
    return years


def is_literal(heading: str) -> bool:
    """Whether a heading is a bare number of years or an expiry date."""
    return bool(_BARE_NUMBER.fullmatch(heading) or cells.date_fields(heading))


def is_expiry_date(text: str) -> bool:
    """Whether a cell is a date, as written or as a spreadsheet's serial number."""
    return bool(cells.date_fields(text) or re.fullmatch(r"[2-7]\d{4}", text))


def literal_maturities(
    table: Table, heading: str, dates: np.ndarray | None, calendar: str | None
) -> np.ndarray:
    """Each row's maturity under a heading that `is_literal`."""
    if not cells.date_fields(heading):
        return np.full(len(table.rows), float(heading.replace(",", ".")))
    try:
        expiry = np.datetime64(table.parse_date(heading))
    except CellError as error:
        raise InputError(f"{table.name}: the heading {heading!r} {error}") from None
    return _until(table, dates, np.full(len(table.rows), expiry), calendar)


def column_of_maturities(
    table: Table, column: int, dates: np.ndarray | None, calendar: str | None, advice: str
) -> np.ndarray:
    """From a long table's cells: tenors, expiry dates, or numbers in the heading's unit.

    `advice` says how this reader's user can settle a unit that is left open.
    """
    maturities, expiries, numbers = np.zeros(len(table.rows)), {}, []
    for i, text in enumerate(table.texts(column)):
        if is_expiry_date(text):
            expiries[i] = table.date(i, column)
        elif years := cells.tenor(text, sessions_a_year(calendar)):
            maturities[i] = years
        elif cells.is_number(text):
            maturities[i] = table.number(i, column)
            numbers.append(i)
        else:
            raise table.fault(i, column, "is not years, a tenor such as 3M, or a date")
    if numbers and (unit := _unit(table, column, calendar, advice)):
        maturities[numbers] *= unit
    elif numbers:
        check_bare_years(table, maturities[numbers], calendar, advice)
    if expiries:
        rows, ends = list(expiries), np.array(list(expiries.values()), "datetime64[D]")
        maturities[rows] = _until(table, None if dates is None else dates[rows], ends, calendar)
    return maturities


def check_bare_years(table: Table, years: np.ndarray, calendar: str | None, advice: str) -> None:
    # Variance swaps seldom run past ten years, nor yield curves past fifty.
    if (years % 1 == 0).all() and years.max() > (50 if calendar is None else 10):
        raise InputError(
            f"{table.name}: maturities up to {years.max():g} could be days, months or years. "
            f"{advice}, or write them as 30D, 12M or 12Y"
        )


def _unit(table: Table, column: int, calendar: str | None, advice: str) -> float | None:
    """The years in the unit that a heading such as "Maturity (mo)" names, if it names one."""
    heading = table.columns[column]
    said = cells.words(DATE_PATTERN.sub("", " ".join((heading.heading, *heading.below))))
    rest = re.sub(r"\b(maturit(y|ies)|tenors?|term|expiry|expiration|time|ttm|t|in|to)\b", "", said)
    if not (rest := rest.strip()):
        return None
    if (unit := cells.years_in(rest, sessions_a_year(calendar))) is None:
        raise InputError(
            f"{table.name}: in the heading {heading.label!r}, {rest!r} is not a unit of time. "
            f"{advice}"
        )
    return unit


def _until(
    table: Table, dates: np.ndarray | None, expiries: np.ndarray, calendar: str | None
) -> np.ndarray:
    if dates is None:
        raise InputError(
            f"{table.name} gives maturities as dates, so it needs the day of the quotes. "
            "Add a date column, or set date (--date)"
        )
    if calendar is None:
        return (expiries - dates).astype(float) / CALENDAR_DAYS
    return years_between(calendar, *np.broadcast_arrays(dates, expiries))
