"""Where a long or a wide table holds its values, and what each is the value of."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxpricer.market.tables import maturities
from jaxpricer.market.tables.headings import Heading, Titles
from jaxpricer.market.tables.meaning import (
    Request,
    check_meaning,
    check_one_underlying,
    described_by_rows,
    read_heading,
    with_named_index,
)
from jaxpricer.market.tables.series import with_a_column_for_each_series
from jaxpricer.market.tables.value_columns import (
    CLOSE_HEADINGS,
    as_names,
    chosen_columns,
    closing_columns,
    is_filler,
    price_fields,
)
from jaxpricer.reading import cells
from jaxpricer.reading.sections import heading_key
from jaxpricer.reading.sources import Source, listed
from jaxpricer.reading.table import ReadOptions, Table, read_table
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import as_date

LABEL_HEADINGS = ("regime", "label")

_CHAIN_HEADINGS = {"calls", "puts", "callbid", "putbid", "optiontype", "cpflag", "contractsymbol"}
_STATED_UNITS = {"percent", "bp", "decimal", "points"}


class Layout(NamedTuple):
    """One entry of `rows`, `columns`, `dates` and `maturities` for each value, column by column."""

    table: Table
    rows: np.ndarray
    columns: np.ndarray
    dates: np.ndarray | None
    maturities: np.ndarray
    is_long: bool
    headings: dict[int, Heading]
    titles: Titles

    def read(self, units: Sequence[str] = ()) -> np.ndarray:
        return np.concatenate([self.table.numbers(j, units) for j in self._column_order])

    def cell_units(self) -> np.ndarray:
        return np.concatenate([self.table.units(j) for j in self._column_order])

    @property
    def _column_order(self) -> np.ndarray:
        return self.columns[self.rows == 0]

    def groups(self, words: Iterable[str]) -> dict[frozenset[str], np.ndarray]:
        """The values whose headings hold each combination of these words."""
        said = {j: heading.words.intersection(words) for j, heading in self.headings.items()}
        return {
            held: np.isin(self.columns, [j for j in said if said[j] == held])
            for held in dict.fromkeys(said.values())
        }

    def refuse(self, faulty: np.ndarray, problem: str) -> None:
        if faulty.any():
            first = np.argmax(faulty)
            raise self.table.fault(self.rows[first], self.columns[first], problem)


def read_layouts(
    source: Source | Sequence[Source], tenors: Any, request: Request, options: ReadOptions
) -> list[Layout]:
    """Read each source, and find its values."""
    names = as_names(request.column)
    known = (*request.value_headings, *maturities.MATURITY_HEADINGS, *CLOSE_HEADINGS, *names)
    tables = [
        (read_table(one, (*known, *LABEL_HEADINGS), options), t)
        for one, t in listed(source, tenors)
    ]
    tables = [
        (with_a_column_for_each_series(table, request) if its_tenors is None else table, its_tenors)
        for table, its_tenors in tables
    ]
    for name in names:
        if not any(table.named(name) for table, _ in tables):
            raise _no_such_column(tables[0][0], range(len(tables[0][0].columns)), name, request)
    return [_locate(table, its_tenors, request) for table, its_tenors in tables]


def _locate(table: Table, tenors: Any, request: Request) -> Layout:
    if not request.column and _CHAIN_HEADINGS.intersection(map(heading_key, table.headings)):
        raise InputError(
            f"{table.name} is an option chain. Read it with read_chain or "
            "`jaxpricer replicate`, which give its strikes"
        )
    maturity_column = table.find(maturities.MATURITY_HEADINGS)
    date_column = table.date_column(under_any_heading=request.date is None)
    if maturity_column is None and len(table.headings) == 2 and date_column is None:
        names_tenors = all(map(cells.tenor, table.headings))
        if not names_tenors and (not any(table.headings) or table.holds(0, cells.tenor)):
            maturity_column = 0
    dates = None
    if date_column not in (None, maturity_column):
        dates = table.dates(date_column or 0)
    elif request.date is not None:
        dates = np.full(len(table.rows), np.datetime64(as_date("date", request.date)))
    keys = (maturity_column, date_column, table.find(LABEL_HEADINGS))
    wanted = heading_key(request.value_headings[0])
    others = [
        j
        for j, heading in enumerate(table.headings)
        if j not in keys and (heading_key(heading) == wanted or not is_filler(table, j))
    ]
    if not others:
        raise InputError(f"{table.name} has no column of values")

    if names := as_names(request.column):
        picked = [j for name in names for j in chosen_columns(table, name, others)]
        if not picked:
            raise _no_such_column(table, others, names[0], request)
        others = list(dict.fromkeys(picked))
    headings = {j: read_heading(table.columns[j], request) for j in others}
    if not names:
        headings = {j: headings[j] for j in request.prefer(headings)}
    if maturity_column is None:
        return _wide(table, headings, dates, tenors, request)
    return _long(table, headings, maturity_column, dates, tenors, request)


def _long(
    table: Table,
    headings: dict[int, Heading],
    maturity_column: int,
    dates: np.ndarray | None,
    tenors: Any,
    request: Request,
) -> Layout:
    ranked = (
        [j for j in headings if heading_key(table.headings[j]) == heading_key(name)]
        for name in (() if request.column is not None else request.value_headings)
    )
    candidates = next(filter(None, ranked), list(headings))
    if len(candidates) > 1:
        raise InputError(
            f"{table.name} has several columns that could be the {request.noun}: "
            f"{table.list_labels(candidates)}. Set column ({request.flag}column)"
        )
    (column,) = candidates
    rivals = set(map(heading_key, request.value_headings)) - {"bid", "ask", "offer"}
    if unused := [j for j in headings if j != column and heading_key(table.headings[j]) in rivals]:
        note = f"{table.list_labels([column])} is read, not {table.list_labels(unused)}"
        table = replace(table, notes=(*table.notes, f"{table.name}: {note}. Set column to choose."))
    heading = headings[column]
    # A heading of unknown words only is just a name. An unknown word beside known ones could be a
    # unit, unless the unit is stated.
    doubtful = heading.unknown if heading.words and not heading.words & _STATED_UNITS else ()
    heading = heading._replace(
        words=heading.words | described_by_rows(table, request),
        unknown_units=(*heading.unknown_units, *doubtful),
    )
    check_meaning(table, heading, request, is_chosen=request.column is not None)
    count = len(table.rows)
    if tenors is None:
        years = maturities.column_of_maturities(
            table, maturity_column, dates, request.calendar, _set_tenors(request)
        )
    else:
        years = maturities.given_maturities(table, tenors, count, "rows", request.calendar)
    rows, columns = np.arange(count), np.full(count, column)
    return Layout(table, rows, columns, dates, years, True, {column: heading}, _titles(table))


def _wide(
    table: Table,
    headings: dict[int, Heading],
    dates: np.ndarray | None,
    tenors: Any,
    request: Request,
) -> Layout:
    count, is_chosen = len(table.rows), request.column is not None
    if dates is None and count > 1:
        raise InputError(f"{table.name} has several rows, but no date or maturity column")
    if not is_chosen and (closes := closing_columns(table, list(headings))):
        # Columns beside a close are usually Open or High, and are dropped. One that names its own
        # maturity is kept.
        kept = [
            j
            for j, h in headings.items()
            if j in closes or (h.terms and price_fields(table, j) <= {"close"})
        ]
        headings = {j: headings[j] for j in kept}
    is_literal = any(maturities.is_literal(p) for j in headings for p in table.columns[j].parts)
    if len(headings) == 1 and tenors is None and not is_literal:
        headings = {j: with_named_index(table, h, request) for j, h in headings.items()}
    for heading in headings.values():
        check_meaning(table, heading, request, is_chosen and tenors is not None)
    check_one_underlying(table.name, headings.values(), f". Set column ({request.flag}column)")

    if tenors is None:
        years = _wide_maturities(table, headings, dates, request)
    else:
        given = maturities.given_maturities(
            table, tenors, len(headings), "columns", request.calendar
        )
        years = np.repeat(given, count)
    rows, columns = np.tile(np.arange(count), len(headings)), np.repeat(list(headings), count)
    dates = None if dates is None else np.tile(dates, len(headings))
    return Layout(table, rows, columns, dates, years, False, headings, _titles(table))


def _wide_maturities(
    table: Table, headings: dict[int, Heading], dates: np.ndarray | None, request: Request
) -> np.ndarray:
    by_column, advice = [], f"{_set_tenors(request)}, such as 1M,3M,1Y"
    if len(headings) > 1:
        advice += f", and column ({request.flag}column) to read only some columns"
    for j, heading in headings.items():
        literal = next(filter(maturities.is_literal, table.columns[j].parts), None)
        where = f"{table.name}: the heading {heading.label!r} of column {j + 1}"
        if heading.terms and heading.unknown:
            raise InputError(f"{where} has the unknown word {heading.unknown[0]!r}. {advice}")
        if len(heading.terms) == 1:
            by_column.append(np.full(len(table.rows), heading.terms[0]))
        elif literal and not heading.terms:
            by_column.append(maturities.literal_maturities(table, literal, dates, request.calendar))
        else:
            names = "several maturities, as a spread does" if heading.terms else "no maturity"
            raise InputError(f"{where} names {names}. {advice}")
    years = np.concatenate(by_column)
    if not any(h.terms or cells.date_fields(table.headings[j]) for j, h in headings.items()):
        maturities.check_bare_years(table, years, request.calendar, _set_tenors(request))
    return years


def _set_tenors(request: Request) -> str:
    return f"Set tenors ({request.flag}tenors)"


def _titles(table: Table) -> Titles:
    return Titles.of([*table.titles, *table.footnotes])


def _no_such_column(
    table: Table, columns: Iterable[int], name: str, request: Request
) -> InputError:
    return InputError(
        f"{table.name} has no column of values headed {name!r}. Set column "
        f"({request.flag}column) to some of {table.list_labels(columns)}"
    )
