"""A table of trades."""

import datetime
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from jaxpricer.market.calendars import calendar_name, schedule
from jaxpricer.reading import cells
from jaxpricer.reading.sources import Source
from jaxpricer.reading.table import DateOrderError, ReadOptions, Table, read_table
from jaxpricer.support.errors import InputError
from jaxpricer.trades.files.checks import SIDES, check_unused
from jaxpricer.trades.files.headings import HEADINGS, NOTIONALS, Term, find_terms, one_column
from jaxpricer.trades.files.kinds import read_cap, read_kind
from jaxpricer.trades.trade import Trade

_KNOWN = [heading for headings in HEADINGS.values() for heading in headings]
# A side left blank in a book that has sides is more likely forgotten than long.
_REQUIRED = ("start", "end", "strike", "side")

# A strike under 2 is taken to be a decimal. One of 150 or more is seldom a volatility.
_DECIMAL_BELOW, _VARIANCE_FROM = 2, 150


def read_book(
    source: Source,
    *,
    columns: Mapping[str, str] | None = None,
    ignore: Iterable[str] = (),
    **options: Unpack[ReadOptions],
) -> list[Trade]:
    """Read a list of `Trade`, one a row, under headings named as its fields.

    A blank optional cell takes its default. An unused column that could change a value is an
    error, and any other is named in a warning.

    Args:
        source: A CSV, TSV or xlsx file, or a DataFrame.
        columns: The heading of a field, such as `{"side": "Our way"}`, where it is not found.
        ignore: Headings of columns that do not matter.
        **options: As in `read_quotes`.

    Raises:
        InputError: Listing every bad row.

    Example:
        >>> import jaxpricer as jp
        >>> import pandas as pd
        >>> row = {"start": "2024-03-01", "end": "2024-12-20", "strike": 21, "vega": "$100k"}
        >>> jp.read_book(pd.DataFrame([row]))[0].vega_notional
        100000.0
    """
    columns = columns or {}
    table = read_table(source, [*_KNOWN, *columns.values()], options, keep_going=True)
    ignored = {
        one_column(table, name) for name in ([ignore] if isinstance(ignore, str) else ignore)
    }
    terms = find_terms(table, columns, ignored)
    notes = [*table.notes, *check_unused(table, terms, ignored)]
    table = replace(table, span=(terms["start"].column, terms["end"].column))
    trades, faults = [], list(table.faults)
    for row in range(len(table.rows)):
        fields, faults_before = {}, len(faults)
        for field in terms:
            try:
                if (cell := _cell(table, row, field, terms)) is not None:
                    fields[field] = cell
            except DateOrderError:
                raise
            except InputError as error:
                faults.append(str(error))
        try:
            if len(faults) == faults_before:
                trades.append(_trade(**fields))
        except InputError as error:
            faults.append(f"{table.name}, row {table.rows[row].number}: {error}")
    if faults:
        heading = [f"the book has {len(faults)} faults:"] if len(faults) > 1 else []
        raise InputError("\n".join(heading + faults))
    largest = max(trade.strike for trade in trades)
    if largest >= _VARIANCE_FROM and not {"vol", "variance"}.intersection(
        terms["strike"].qualifiers
    ):
        notes.append(
            f"{table.name}: a strike of {largest:g} is read as volatility points. If strikes are "
            "variances, head them 'strike (variance points)'."
        )
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return trades


def _trade(payment_date: datetime.date | None = None, **fields: Any) -> Trade:
    trade = Trade(**fields)
    calendar_name(trade.calendar)
    if payment_date is None:
        return trade
    if payment_date < trade.end:
        raise InputError(f"the payment date is {payment_date}, but must not come before the end")
    days = schedule(trade.calendar, trade.end, payment_date)
    days.check_covers(trade.end, payment_date)
    end, payment = days.sessions.searchsorted(np.array([trade.end, payment_date], "M8[D]"))
    return replace(trade, settlement_lag=int(payment - end))


def _cell(table: Table, row: int, field: str, terms: dict[str, Term]) -> Any:
    term = terms[field]
    column = term.column
    text = table.text(row, column)
    if field == "name":
        return cells.as_written(text)
    if cells.is_missing(text):
        if field in _REQUIRED:
            raise table.fault(row, column, f"is missing, but {field} is required")
        return None
    if field in ("start", "end", "payment_date"):
        return table.date(row, column)
    if field == "kind":
        return read_kind(table, row, column, terms["cap"].column if "cap" in terms else None)
    if field == "cap":
        return read_cap(table, row, column)
    if field == "strike":
        return _strike(table, row, term)
    if field in (*NOTIONALS, "price_paid"):
        return _notional(table, row, term)
    if field == "settlement_lag" and (lag := re.fullmatch(r"[Tt] ?\+ ?(\d+)", text)):
        return int(lag[1])
    if field in ("side", "returns", "frequency", "ends_at"):
        return SIDES.get(text.lower(), text.lower()) if field == "side" else text.lower()
    return str(text) if field == "calendar" else table.number(row, column)


def _notional(table: Table, row: int, term: Term) -> float:
    amount = table.number(row, term.column, cells.SCALES)
    scale = cells.SCALES.get(table.unit(row, term.column), term.scale)
    if term.scale not in (1, scale):
        raise table.fault(row, term.column, "has another scale than its heading")
    return amount * scale


def _strike(table: Table, row: int, term: Term) -> float:
    """In volatility points."""
    strike, said = table.number(row, term.column, ["%"]), set(term.qualifiers)
    is_percent = "percent" in said or table.unit(row, term.column) == "%"
    is_decimal = "decimal" in said and not is_percent
    if "variance" not in said or strike < 0:
        return 100 * strike if is_decimal else strike
    # Desks write "variance strike" over volatilities too, so only a unit or the size can tell.
    is_unit = said & {"points", "decimal"} or re.search(r"[(\[^]", table.columns[term.column].label)
    if "vol" in said and "^2" not in table.columns[term.column].label:
        return 100 * strike if is_decimal else strike
    if (is_percent or _DECIMAL_BELOW <= strike < _VARIANCE_FROM) and not is_unit:
        raise table.fault(
            row,
            term.column,
            "could be a volatility or a variance. Head it 'strike (vol points)' or "
            "'strike (variance points)'",
        )
    if is_percent:
        return 10 * strike**0.5
    is_decimal = is_decimal or ("points" not in said and strike < _DECIMAL_BELOW)
    return (100 if is_decimal else 1) * strike**0.5
