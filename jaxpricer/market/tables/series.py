"""Tables with one observation a row, whose series' code names the maturity, as the ECB's do."""

from dataclasses import replace

from jaxpricer.market.tables import maturities
from jaxpricer.market.tables.meaning import Request, read_heading
from jaxpricer.market.tables.value_columns import as_names
from jaxpricer.reading import cells
from jaxpricer.reading.rows import Row
from jaxpricer.reading.sections import Column
from jaxpricer.reading.table import Table


def with_a_column_for_each_series(table: Table, request: Request) -> Table:
    """Such a table turned wide, with the codes as its headings. Any other is returned as it is."""
    dates = table.date_column()
    if dates is None or table.find(maturities.MATURITY_HEADINGS) is not None:
        return table
    if any(read_heading(column, request).terms for column in table.columns):
        return table
    named = [j for name in as_names(request.column) for j in table.named(name)]
    values = named[0] if named else table.find(("obs value", *request.value_headings))
    codes = None if values is None else _code_column(table, dates, request)
    if values is None or codes is None:
        return table
    table.numbers(values, ("%", "bp"))  # Report a bad cell while its own row is still known.
    series = {code: j for j, code in enumerate(dict.fromkeys(table.texts(codes)), 1)}
    rows: dict[str, Row] = {}
    for number, texts in table.rows:
        row = rows.setdefault(texts[dates], Row(number, [texts[dates], *[""] * len(series)]))
        row.cells[series[texts[codes]]] = texts[values]
    columns = [Column(table.columns[values].parts, code, ()) for code in series]
    return replace(table, columns=[table.columns[dates], *columns], rows=list(rows.values()))


def _code_column(table: Table, dates: int, request: Request) -> int | None:
    """The tersest column whose texts mostly name a maturity, and tell a date's rows apart."""

    def names_a_maturity(text: str) -> bool:
        return not cells.is_number(text) and bool(read_heading(Column((), text, ()), request).terms)

    found = [
        j
        for j in range(len(table.columns))
        if j != dates
        and table.holds(j, names_a_maturity)
        and len(set(zip(table.texts(dates), table.texts(j), strict=True))) == len(table.rows)
    ]
    return min(found, key=lambda j: len(table.rows[0].cells[j]), default=None)
