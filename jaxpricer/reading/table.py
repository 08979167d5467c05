"""The one table reader: it finds the headings, then reads columns as numbers or dates."""

import datetime
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypedDict

import numpy as np

from jaxpricer.support.errors import InputError
from jaxpricer.market import cells
from jaxpricer.reading.sections import DATE_HEADINGS, heading_key, split_sections
from jaxpricer.reading.sources import Row, Source, read_rows
from jaxpricer.support.validation import check_choice

_EXCEL_EPOCH = datetime.date(1899, 12, 30)


class ReadOptions(TypedDict, total=False):
    """Settle what a file leaves open. Every reader takes these keywords."""

    dayfirst: bool | None
    decimal: Literal[".", ","] | None
    encoding: str | None
    sheet: str | None


class CellError(InputError):
    """A fault in one cell, which a reader may collect with others."""


@dataclass(frozen=True)
class Table:
    name: str
    titles: str  # The text above the headings.
    headings: list[str]
    rows: list[Row]  # Each as wide as the headings.
    options: ReadOptions
    notes: tuple[str, ...]
    faults: tuple[str, ...]

    def find(self, names: Sequence[str]) -> int | None:
        """The column headed by the earliest of these names. Units in brackets are passed over."""
        bare = [heading_key(heading) for heading in self.headings]
        for name in names:
            found = [i for i, heading in enumerate(bare) if heading == name.replace(" ", "")]
            if len(found) > 1:
                raise InputError(f"{self.name} has {len(found)} columns headed {name!r}; keep one")
            if found:
                return found[0]
        return None

    def date_column(self) -> int | None:
        """The column headed as a date, or else the first or an unnamed one, if it holds dates."""
        if (named := self.find(DATE_HEADINGS)) is not None:
            return named
        unnamed = (i for i, heading in enumerate(self.headings) if i == 0 or not heading)
        return next((i for i in unnamed if self.holds(i, cells.date_fields)), None)

    def holds(self, column: int, kind: Callable[[str], object]) -> bool:
        """Whether most of a column's filled cells are of a kind."""
        filled = [text for text in self.texts(column)[:500] if not cells.is_missing(text)]
        return 2 * sum(bool(kind(text)) for text in filled) > len(filled)

    def texts(self, column: int) -> list[str]:
        return [row.cells[column] for row in self.rows]

    def fault(self, index: int, column: int, problem: str) -> CellError:
        row, heading = self.rows[index], self.headings[column]
        where = f"row {row.number}, column {repr(heading) if heading else column + 1}"
        return CellError(f"{self.name}, {where}: {row.cells[column]!r} {problem}")

    def number(self, index: int, column: int) -> float:
        """NaN for a missing-value mark. A percent sign is dropped, not divided out."""
        text = self.rows[index].cells[column]
        if cells.is_missing(text):
            return np.nan
        with_point, with_comma = cells.number(text, "."), cells.number(text, ",")
        mark = self._marks[column]
        if mark is None and None not in (with_point, with_comma) and "," in text:
            problem = f"could be {with_point:g} or {with_comma:g}. Set decimal to '.' or ','"
            raise self.fault(index, column, problem)
        value = with_comma if mark == "," else with_point
        if value is None and cells.is_number(text):
            raise self.fault(index, column, f"does not use the decimal mark {mark or '.'!r}")
        if value is None or not np.isfinite(value):
            raise self.fault(index, column, "is not a number")
        return value

    def numbers(self, column: int) -> np.ndarray:
        return np.array([self.number(index, column) for index in range(len(self.rows))])

    def date(self, index: int, column: int) -> datetime.date:
        try:
            return self.parse_date(self.rows[index].cells[column])
        except CellError as error:
            raise self.fault(index, column, str(error)) from None

    def dates(self, column: int) -> np.ndarray:
        return np.array([self.date(i, column) for i in range(len(self.rows))], "datetime64[D]")

    def parse_date(self, text: str) -> datetime.date:
        if re.fullmatch(r"[2-7]\d{4}([.,]0+)?", text):
            return _EXCEL_EPOCH + datetime.timedelta(int(text[:5]))
        fields = cells.date_fields(text)
        if fields is None:
            raise CellError("is not a date")
        year, month, day, order_known = fields
        if not order_known and (day != month or self._dayfirst is not None):
            if self._dayfirst is None:
                raise CellError(
                    "could have the day or the month first. Set dayfirst to True or False "
                    "(--dayfirst or --monthfirst)"
                )
            month, day = (day, month) if self._dayfirst else (month, day)
        try:
            return datetime.date(year + (year < 100) * (2000 if year < 69 else 1900), month, day)
        except ValueError:
            hint = "" if order_known else f" with the {'day' if self._dayfirst else 'month'} first"
            raise CellError(f"is not a date{hint}") from None

    @cached_property
    def _marks(self) -> list[str | None]:
        """Each column's decimal mark: its own evidence first, then the table's."""
        if given := self.options.get("decimal"):
            return [given] * len(self.headings)

        def votes(column: int) -> int:
            marked = {text for text in self.texts(column) if "." in text or "," in text}
            readings = ([cells.number(text, mark) is not None for mark in ".,"] for text in marked)
            return sum(point - comma for point, comma in readings)

        by_column = [votes(column) for column in range(len(self.headings))]
        leanings = (own or sum(by_column) for own in by_column)
        return [None if lean == 0 else "." if lean > 0 else "," for lean in leanings]

    @cached_property
    def _dayfirst(self) -> bool | None:
        if (given := self.options.get("dayfirst")) is not None:
            return given
        texts = [t for row in (self.headings, *(r.cells for r in self.rows)) for t in row]
        texts = [text for text in texts if re.match(r"\*?\d\d?[-/.] ?\d\d?[-/.]", text)]
        open_dates = [f for f in map(cells.date_fields, texts) if f and not f.order_known]
        years, firsts, seconds = np.array([f[:3] for f in open_dates]).T
        changes = [np.count_nonzero(np.diff(field)) for field in (years, firsts, seconds)]
        if years.max() < 32 and changes[0] > 2 * max(changes[1:]) + 1:
            raise InputError(f"{self.name} may have the year first. Write years with four digits")
        lean = np.sum(firsts > 12) - np.sum(seconds > 12)
        if lean == 0 and all("." in text[:3] for text in texts):
            return True  # Dates written with dots put the day first.
        return None if lean == 0 else bool(lean > 0)


def read_table(
    source: Source, known: Collection[str], options: ReadOptions, keep_going: bool = False
) -> Table:
    """Read a source.

    Args:
        known: The headings that its reader understands.
        keep_going: Collect rows that are too long in `Table.faults`, and do not raise.
    """
    for key in options:
        check_choice("an option", key, ReadOptions.__annotations__)
    if options.get("decimal") is not None:
        check_choice("decimal", options["decimal"], ".,")
    name, rows, notes = read_rows(source, options.get("encoding"), options.get("sheet"))
    titles, headings, body, footnotes = split_sections(rows, known)
    if not body:
        raise InputError(f"{name} holds no rows of data")
    faults = tuple(
        f"{name}, row {row.number}: {len(row.cells)} cells under {len(headings)} headings. "
        "If a number or a name holds the separator, put it in quotation marks"
        for row in body
        if len(row.cells) > len(headings)
    )
    if faults and not keep_going:
        raise InputError(faults[0])
    padded = [
        Row(number, texts + [""] * (len(headings) - len(texts)))
        for number, texts in body
        if len(texts) <= len(headings)
    ]
    notes += tuple(f"{name}: row {row.number} is taken as a note." for row in footnotes[:5])
    title = " ".join(cell for row in titles for cell in row.cells)
    return Table(name, title, headings, padded, options, notes, faults)
