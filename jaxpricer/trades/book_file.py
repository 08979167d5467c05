"""A table of trades."""

import warnings
from difflib import get_close_matches
from typing import Any, Unpack

from jaxpricer.support.errors import InputError
from jaxpricer.market import cells
from jaxpricer.market.calendars import calendar_name
from jaxpricer.reading.sections import heading_key
from jaxpricer.reading.sources import Source
from jaxpricer.reading.table import ReadOptions, Table, read_table
from jaxpricer.trades.trade import Trade

_HEADINGS = {
    "name": ("name", "trade name", "trade id", "trade", "id"),
    "start": ("start", "start date"),
    "end": ("end", "end date", "maturity", "maturity date", "expiry", "expiry date"),
    "strike": ("strike", "vol strike"),
    "vega_notional": ("vega notional", "vega"),
    "variance_notional": ("variance notional", "var notional"),
    "side": ("side", "direction", "position", "long short", "buy sell"),
    "returns": ("returns", "return type"),
    "frequency": ("frequency", "observation frequency"),
    "calendar": ("calendar", "exchange"),
    "annualisation": (
        "annualisation",
        "annualization",
        "annualisation factor",
        "annualization factor",
    ),
    "expected_observations": ("expected observations", "expected n", "observations"),
    "settlement_lag": ("settlement lag", "lag"),
}
_KNOWN = [heading for headings in _HEADINGS.values() for heading in headings]
_REQUIRED = ("start", "end", "strike")
_CHOICES = ("side", "returns", "frequency")
_SYNONYMS = {"buy": "long", "sell": "short"}


def read_book(source: Source, **options: Unpack[ReadOptions]) -> list[Trade]:
    """Read one trade a row, under headings named as the fields of `Trade`.

    A blank optional cell takes its default. Anything passed over is named in a warning.

    Raises:
        InputError: Listing every bad row.
    """
    table = read_table(source, _KNOWN, options, keep_going=True)
    columns = {
        field: i for field, names in _HEADINGS.items() if (i := table.find(names)) is not None
    }
    notes = [*table.notes, *_check_headings(table, columns)]
    trades, faults = [], list(table.faults)
    for row in range(len(table.rows)):
        fields, faults_before = {}, len(faults)
        for field, column in columns.items():
            try:
                if (cell := _cell(table, row, column, field)) is not None:
                    fields[field] = cell
            except InputError as error:
                faults.append(str(error))
        try:
            if len(faults) == faults_before:
                trades.append(Trade(**fields))
                calendar_name(trades[-1].calendar)
        except InputError as error:
            faults.append(f"{table.name}, row {table.rows[row].number}: {error}")
    if faults:
        raise InputError(
            "\n".join([f"the book has {len(faults)} faults:"] * (len(faults) > 1) + faults)
        )
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return trades


def _check_headings(table: Table, columns: dict[str, int]) -> list[str]:
    """Refuse a column whose loss would change a value, and name the others that go unused."""
    unused = [
        i for i in range(len(table.headings)) if i not in columns.values() and any(table.texts(i))
    ]
    absent = [name for field, names in _HEADINGS.items() if field not in columns for name in names]
    for column in unused:
        heading, key = table.headings[column], heading_key(table.headings[column])
        if key in ("cap", "floor", "caplevel"):
            raise InputError(f"{table.name} has a column {heading!r}, but caps are not supported")
        if key in ("underlying", "currency") and len(set(table.texts(column))) > 1:
            raise InputError(f"{table.name} mixes values of {heading!r}; a book must have one")
        if close := get_close_matches(cells.words(heading), absent, n=1, cutoff=0.75):
            raise InputError(f"{table.name} has a column {heading!r}. Did you mean {close[0]!r}?")
    missing = [field for field in _REQUIRED if field not in columns]
    if not {"vega_notional", "variance_notional"} & set(columns):
        missing.append("vega_notional or variance_notional")
    if missing:
        raise InputError(f"{table.name} has no column headed {', '.join(missing)}")
    return [f"{table.name}: the column {table.headings[i]!r} is not used." for i in unused]


def _cell(table: Table, row: int, column: int, field: str) -> Any:
    text = table.rows[row].cells[column]
    if field == "name":
        return cells.as_written(text)
    if cells.is_missing(text):
        # A side left blank in a book that has sides is more likely forgotten than long.
        if field in (*_REQUIRED, "side"):
            raise table.fault(row, column, f"is missing, but {field} is required")
        return None
    if field in ("start", "end"):
        return table.date(row, column)
    if field in _CHOICES:
        return _SYNONYMS.get(text.lower(), text.lower())
    return text if field == "calendar" else table.number(row, column)
