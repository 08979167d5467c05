"""A table of trades and listed positions."""

import datetime
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from jaxpricer.market.calendars import calendar_name, schedule
from jaxpricer.reading import cells
from jaxpricer.reading.sources import Source
from jaxpricer.reading.table import DateOrderError, ReadOptions, Table, read_table
from jaxpricer.support.errors import InputError
from jaxpricer.support.reports import first_few
from jaxpricer.support.validation import check_choice
from jaxpricer.trades.files.checks import SIDES, check_unused
from jaxpricer.trades.files.headings import HEADINGS, NOTIONALS, Term, find_terms, one_column
from jaxpricer.trades.files.kinds import is_bare_option, read_cap, read_kind
from jaxpricer.trades.files.listed_rows import LISTED_HEADINGS, ListedRows
from jaxpricer.trades.listed.position import Listed
from jaxpricer.trades.trade import Trade

_KNOWN = [name for names in (*HEADINGS.values(), *LISTED_HEADINGS.values()) for name in names]
# A side left blank in a book that has sides is more likely forgotten than long.
_REQUIRED = ("start", "end", "strike", "side")

# A strike under 2 is taken to be a decimal. One of 150 or more is seldom a volatility.
_DECIMAL_BELOW, _VARIANCE_FROM = 2, 150
_PRICE_FROM = 40  # An option's strike this high is as likely a price as a volatility.


def read_book(
    source: Source,
    *,
    columns: Mapping[str, str] | None = None,
    ignore: Iterable[str] = (),
    **options: Unpack[ReadOptions],
) -> list[Trade | Listed]:
    """Read a list of `Trade` and `Listed`, one a row, under headings named as their fields.

    A row with a quantity and no notional is a listed position. A blank optional cell takes its
    default. An unused column that could change a value is an error, and any other is named in
    a warning.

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
    for field in columns:
        check_choice("a key in columns", field, HEADINGS | LISTED_HEADINGS)
    listed = ListedRows(table, columns, ignored)
    is_listed = set(listed.rows)
    trade_rows = [row for row in range(len(table.rows)) if row not in is_listed]
    terms: dict[str, Term] = {}
    if trade_rows:
        of_trades = replace(table, rows=[table.rows[row] for row in trade_rows])
        terms = find_terms(of_trades, columns, ignored)
        table = replace(table, span=(terms["start"].column, terms["end"].column))
    notes = [*table.notes, *check_unused(table, terms, {*ignored, *listed.columns.values()})]

    entries: list[Trade | Listed] = []
    faults = list(table.faults)
    for row in range(len(table.rows)):
        with _collecting(faults):
            if row in is_listed:
                entries.append(listed.position(row))
            else:
                listed.check_trade(row)
                entries += _trade_in(table, row, terms, faults)
    if faults:
        heading = [f"the book has {len(faults)} faults:"] if len(faults) > 1 else []
        raise InputError("\n".join(heading + faults))
    trades = {row: entry for row, entry in enumerate(entries) if isinstance(entry, Trade)}
    for note in (*notes, *_doubts_about_strikes(table, terms, trades, bool(is_listed))):
        warnings.warn(note, stacklevel=2)
    return entries


@contextmanager
def _collecting(faults: list[str]) -> Iterator[None]:
    try:
        yield
    except DateOrderError:
        raise
    except InputError as error:
        faults.append(str(error))


def _trade_in(table: Table, row: int, terms: dict[str, Term], faults: list[str]) -> list[Trade]:
    """The row's trade, or none if its cells add to `faults`."""
    fields, faults_before = {}, len(faults)
    for field in terms:
        with _collecting(faults):
            if (cell := _cell(table, row, field, terms)) is not None:
                fields[field] = cell
    try:
        return [_trade(**fields)] if len(faults) == faults_before else []
    except InputError as error:
        raise InputError(f"{table.name}, row {table.rows[row].number}: {error}") from None


def _doubts_about_strikes(
    table: Table, terms: dict[str, Term], trades: dict[int, Trade], has_listed: bool
) -> Iterator[str]:
    if not trades or {"vol", "variance"}.intersection(terms["strike"].qualifiers):
        return
    unsure = [
        row
        for row, trade in trades.items()
        if "kind" in terms
        and is_bare_option(table.text(row, terms["kind"].column))
        and (has_listed or trade.strike >= _PRICE_FROM)
    ]
    if unsure:
        numbers = first_few([table.rows[row].number for row in unsure])
        yield (
            f"{table.name}, row {numbers}: a call or put with a notional is read as an option on "
            "variance. Write 'variance call' or 'variance put' if it is one. A listed option has a "
            "quantity, and no notional."
        )
    if (largest := max(trade.strike for trade in trades.values())) >= _VARIANCE_FROM:
        yield (
            f"{table.name}: a strike of {largest:g} is read as volatility points. If strikes are "
            "variances, head them 'strike (variance points)'."
        )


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
