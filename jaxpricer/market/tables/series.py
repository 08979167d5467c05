"""Tables with one observation a row, whose series' code names the maturity, as the ECB's do."""

from dataclasses import replace

from jaxpricer.market.tables import maturities
from jaxpricer.market.tables.headings import Heading
from jaxpricer.market.tables.meaning import Request, read_heading
from jaxpricer.market.tables.value_columns import as_names
from jaxpricer.market.tables.vocabulary import OTHER_SERIES
from jaxpricer.reading import cells
from jaxpricer.reading.rows import Row
from jaxpricer.reading.sections import Column
from jaxpricer.reading.table import Table
from jaxpricer.support.reports import first_few


def with_a_column_for_each_series(table: Table, request: Request) -> Table:
    """Such a table turned wide, with the codes as its headings. Any other is returned as it is."""
    dates = table.date_column(under_any_heading=request.date is None)
    if dates is None or table.find(maturities.MATURITY_HEADINGS) is not None:
        return table
    if any(read_heading(column, request).terms for column in table.columns):
        return table
    named = [j for name in as_names(request.column) for j in table.named(name)]
    values = named[0] if named else table.find(("obs value", *request.value_headings))
    codes = None if values is None else _code_column(table, dates, request)
    if values is None or codes is None:
        return table
    table = _with_wanted_series(table, codes, request)
    table.numbers(values, ("%", "bp"))  # Report a bad cell while its own row is still known.
    series = {code: j for j, code in enumerate(dict.fromkeys(table.texts(codes)), 1)}
    rows: dict[str, Row] = {}
    for number, texts in table.rows:
        row = rows.setdefault(texts[dates], Row(number, [texts[dates], *[""] * len(series)]))
        row.cells[series[texts[codes]]] = texts[values]
    columns = [Column(table.columns[values].parts, code, ()) for code in series]
    return replace(table, columns=[table.columns[dates], *columns], rows=list(rows.values()))


def _with_wanted_series(table: Table, codes: int, request: Request) -> Table:
    """Without series that are no point on a curve, such as a fit's parameters or forward rates."""

    def is_wanted(code: str) -> bool:
        said = _meaning(code, request)
        return len(said.terms) == 1 and not said.words.intersection(OTHER_SERIES)

    series = list(dict.fromkeys(table.texts(codes)))
    others = [code for code in series if not is_wanted(code)]
    if request.column is not None or len(others) in (0, len(series)):
        return table
    left_out = set(others)
    rows = [row for row in table.rows if row.cells[codes] not in left_out]
    note = f"{table.name}: series that are no {request.noun}s are left out: {first_few(others, 3)}."
    return replace(table, rows=rows, notes=(*table.notes, note))


def _meaning(code: str, request: Request) -> Heading:
    return read_heading(Column((), code, ()), request)


def _code_column(table: Table, dates: int, request: Request) -> int | None:
    """The tersest column whose texts name maturities, and tell a date's rows apart."""
    found = [
        j
        for j in range(len(table.columns))
        if j != dates
        and len(set(zip(table.texts(dates), table.texts(j), strict=True))) == len(table.rows)
        and not table.holds(j, cells.is_number)
        and any(_meaning(code, request).terms for code in set(table.texts(j)))
    ]
    return min(found, key=lambda j: len(table.rows[0].cells[j]), default=None)
