"""The one table reader: it finds the headings, then reads columns as numbers or dates."""

import datetime
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypedDict

import numpy as np

from jaxpricer.reading import cells, date_order
from jaxpricer.reading.rows import Row
from jaxpricer.reading.sections import DATE_HEADINGS, DATE_KEYS, Column, heading_key, split_sections
from jaxpricer.reading.sources import Source, read_rows
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import check_choice

_EXCEL_EPOCH = datetime.date(1899, 12, 30)
_NOT_BARE = re.compile("[^-0-9.]")
_OTHER_DAYS = re.compile(
    r"last|prev|next|first|start|\bend|exp|matur|tenor|term|settle|deliver|issue|list|div|earn"
)
_TO_SHAPE = str.maketrans("23456789", "11111111")
_UNSAVED = "a formula has no saved value. Open the workbook in a spreadsheet program and save it"


class ReadOptions(TypedDict, total=False):
    """What a file may leave open. The docstring of `read_quotes` describes each keyword."""

    dayfirst: bool | None
    yearfirst: bool | None
    decimal: Literal[".", ","] | None
    encoding: str | None
    sheet: str | None


class CellError(InputError):
    """A fault in one cell, which a reader may collect with others."""


class DateOrderError(CellError):
    """A date that could be read two ways. All the table's dates share it, so it is said once."""


@dataclass(frozen=True)
class Table:
    """Cells as text, under their headings.

    Attributes:
        titles: The lines above the headings, and the name of a workbook's sheet.
        rows: Each has a cell for every column.
        notes: What was passed over, for the user.
        faults: Rows that were too long, and are left out.
        span: Two columns of dates, if each row's first comes before its second.
    """

    name: str
    titles: list[str]
    footnotes: list[str]
    columns: list[Column]
    rows: list[Row]
    options: ReadOptions
    notes: tuple[str, ...]
    faults: tuple[str, ...]
    span: tuple[int, int] | None = None

    @cached_property
    def headings(self) -> list[str]:
        return [column.heading for column in self.columns]

    def named(self, name: str | int) -> list[int]:
        """The columns that a user means by a heading, a part of a stacked one, or a number from 1.

        Letter case and punctuation do not count, nor do brackets unless nothing else fits.
        """
        for key in (str.casefold, cells.words, heading_key):
            wanted = key(str(name).strip())
            spellings = ({*map(key, (column.label, *column.parts))} for column in self.columns)
            if wanted and (found := [i for i, known in enumerate(spellings) if wanted in known]):
                return found
        return [i for i in range(len(self.columns)) if str(i + 1) == str(name)]

    def list_labels(self, columns: Iterable[int]) -> str:
        return ", ".join(repr(self.columns[i].label or i + 1) for i in columns)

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

    def date_column(self, under_any_heading: bool = True) -> int | None:
        """The column headed as a date. Or else one of dates: the first, unnamed, or the only."""
        if (named := self.find(DATE_HEADINGS)) is not None:
            return named
        if self.columns and DATE_KEYS.intersection(map(heading_key, self.columns[0].parts)):
            return 0
        unnamed = (i for i, heading in enumerate(self.headings) if i == 0 or not heading)
        found = [i for i in unnamed if self.holds(i, cells.date_fields)]
        if not found and under_any_heading and len(others := self.possible_dates()) == 1:
            return others[0]
        return next(iter(found), None)

    def possible_dates(self) -> list[int]:
        """Columns of dates, but for those whose heading names another day than the table's own."""
        return [
            j
            for j, column in enumerate(self.columns)
            if not _OTHER_DAYS.search(column.label.lower()) and self.holds(j, cells.date_fields)
        ]

    def holds(self, column: int, kind: Callable[[str], object]) -> bool:
        """Whether most of a column's filled cells are of a kind."""
        filled = [text for text in self.texts(column) if not cells.is_missing(text)][:500]
        return 2 * sum(bool(kind(text)) for text in filled) > len(filled)

    def texts(self, column: int) -> list[str]:
        return [row.cells[column] for row in self.rows]

    def fault(
        self, index: int, column: int, problem: str, kind: type[CellError] = CellError
    ) -> CellError:
        row = self.rows[index]
        where = f"{self.name}, row {row.number}, column {self.list_labels([column])}"
        if row.cells[column] == cells.UNSAVED:
            return kind(f"{where}: {_UNSAVED}")
        return kind(f"{where}: {row.cells[column]!r} {problem}")

    def text(self, index: int, column: int) -> str:
        """A cell that is wanted as text."""
        if self.rows[index].cells[column] == cells.UNSAVED:
            raise self.fault(index, column, "")
        return self.rows[index].cells[column]

    def unit(self, index: int, column: int) -> str:
        """The unit written in a cell, as `cells.split_unit` gives it."""
        return cells.split_unit(self.rows[index].cells[column])[1]

    def number(self, index: int, column: int, units: Collection[str] = ()) -> float:
        """NaN for a missing-value mark.

        A cell may end in one of `units`, which the caller must apply. Any other is a fault.
        """
        if cells.is_missing(self.rows[index].cells[column]):
            return np.nan
        text, unit = cells.split_unit(self.rows[index].cells[column])
        with_point, with_comma = cells.number(text, "."), cells.number(text, ",")
        mark = self._marks[column]
        if mark is None and None not in (with_point, with_comma) and "," in text:
            problem = f"could be {with_point:g} or {with_comma:g}. Set decimal to '.' or ','"
            raise self.fault(index, column, problem)
        value = with_comma if mark == "," else with_point
        if value is None and (with_point, with_comma) != (None, None):
            raise self.fault(index, column, f"does not use the decimal mark {mark or '.'!r}")
        if value is None or not np.isfinite(value):
            raise self.fault(index, column, "is not a number")
        if unit and unit not in units:
            raise self.fault(index, column, f"has the unit {unit!r}, which this column cannot have")
        return value

    def numbers(self, column: int, units: Collection[str] = ()) -> np.ndarray:
        """`number` for every row."""
        texts = self.texts(column)
        # Most columns hold bare numbers and blanks, which need no look at each cell.
        if not _NOT_BARE.search("".join(texts)) and self._marks[column] != ",":
            with suppress(ValueError):
                return np.array([float(text or "nan") for text in texts])
        return np.array([self.number(index, column, units) for index in range(len(texts))])

    def units(self, column: int) -> np.ndarray:
        """`unit` for every row."""
        texts = self.texts(column)
        if not _NOT_BARE.search("".join(texts)):
            return np.full(len(texts), "")
        return np.array([cells.split_unit(text)[1] for text in texts])

    def date(self, index: int, column: int) -> datetime.date:
        try:
            return self.parse_date(self.rows[index].cells[column])
        except CellError as error:
            raise self.fault(index, column, str(error), type(error)) from None

    def dates(self, column: int) -> np.ndarray:
        return np.array([self.date(i, column) for i in range(len(self.rows))], "datetime64[D]")

    def parse_date(self, text: str) -> datetime.date:
        if re.fullmatch(r"[2-7]\d{4}([.,]0+)?", text):
            return _EXCEL_EPOCH + datetime.timedelta(int(text[:5]))
        fields = cells.date_fields(text)
        if fields is None:
            raise CellError("is not a date")
        order: date_order.Order = "mdy" if fields.order_known else self._date_order(fields)
        if (date := date_order.as_date(fields, order)) is None:
            first = {"d": "day", "m": "month", "y": "year"}[order[0]]
            how = "" if fields.order_known else f" with the {first} first"
            raise CellError(f"is not a date{how}")
        return date

    def _date_order(self, fields: cells.DateFields) -> date_order.Order:
        year_first, day_or_month = self._date_orders
        if fields.year_could_lead and year_first is None:
            raise DateOrderError(
                "could have the year first, or the day or the month. Set yearfirst or dayfirst "
                "(--yearfirst, --dayfirst or --monthfirst)"
            )
        if fields.year_could_lead and year_first:
            return "ymd"
        if day_or_month is None and fields.first != fields.second:
            raise DateOrderError(
                "could have the day or the month first. Set dayfirst to True or False "
                "(--dayfirst or --monthfirst)"
            )
        return day_or_month or "mdy"

    @cached_property
    def _marks(self) -> list[str | None]:
        """Each column's decimal mark: its own evidence first, then the table's."""
        if given := self.options.get("decimal"):
            return [given] * len(self.headings)

        def vote(text: str) -> int:
            point, comma = (cells.number(cells.split_unit(text)[0], m) is not None for m in ".,")
            return point - comma

        def votes(column: int) -> int:
            # Numbers of one shape vote alike, and a column has few shapes.
            marked = (text for text in set(self.texts(column)) if "." in text or "," in text)
            shapes = Counter(text.translate(_TO_SHAPE) for text in marked)
            return sum(count * vote(shape) for shape, count in shapes.items())

        by_column = [votes(column) for column in range(len(self.headings))]
        leanings = (own or sum(by_column) for own in by_column)
        return [None if lean == 0 else "." if lean > 0 else "," for lean in leanings]

    @cached_property
    def _date_orders(self) -> tuple[bool | None, date_order.Order | None]:
        """Whether a two-digit year leads, and else whether the day or the month does. None is open.

        Options come first, then a form spelt in a heading, then what the dates themselves show.
        """
        year_first, day_first = self.options.get("yearfirst"), self.options.get("dayfirst")
        if day_first is not None:
            return bool(year_first), "dmy" if day_first else "mdy"
        stated = date_order.stated_order(column.label for column in self.columns)
        if stated in ("dmy", "mdy"):
            return bool(year_first), stated
        texts = {text for row in (self.headings, *(r.cells for r in self.rows)) for text in row}
        fields = {
            text: found
            for text in filter(re.compile(r"\D{0,11}\d\d?[-/.] ?\d\d?[-/.]").match, texts)
            if (found := cells.date_fields(text)) and not found.order_known
        }
        order = date_order.day_or_month_first([*fields.values()], all("." in t[:3] for t in fields))
        if year_first is not None or stated == "ymd":
            return year_first is not False, order
        if not date_order.year_could_lead([*fields.values()]):
            return False, order
        return False if order == "dmy" and self._shows_day_first(fields) else None, order

    def _shows_day_first(self, fields: dict[str, cells.DateFields]) -> bool:
        if self.span is not None:
            pairs = zip(*map(self.texts, self.span), strict=True)
            spans = [(fields[a], fields[b]) for a, b in pairs if a in fields and b in fields]
            return date_order.spans_put_day_first(spans)
        lines = (self.headings, *map(self.texts, range(len(self.columns))))
        return any(
            date_order.series_puts_day_first([fields[text] for text in line if text in fields])
            for line in lines
        )


def _holds_no_data(row: Row) -> bool:
    """It has only failed cells such as #VALUE!, or one word throughout such as "Refresh".

    The Bank of England's workbooks have both under their headings.
    """
    filled = {text for text in row.cells if not cells.is_missing(text)}
    if cells.UNSAVED in filled or row.cells[0] not in filled:
        return False
    is_one_word = len(row.cells) > 1 and len(filled) == 1 and row.cells[0].isalpha()
    return is_one_word or all(map(cells.is_error, filled))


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
    try:
        name, rows, notes, sheet, heading_rows, outside = read_rows(
            source, options.get("encoding"), options.get("sheet")
        )
        titles, columns, body, footnotes = split_sections(rows, known, heading_rows)
    except MemoryError:
        raise InputError("the table does not fit in the memory that is free") from None
    width = len(columns)
    if any(cells.UNSAVED in column.label for column in columns):
        raise InputError(f"{name}, in the headings: {_UNSAVED}")
    if not keep_going:  # A reader that must account for every row reports these itself.
        failed = [row.number for row in body if _holds_no_data(row)]
        body = [row for row in body if not _holds_no_data(row)] if failed else body
        notes += tuple(f"{name}: row {n} holds no data, and is left out." for n in failed[:5])
    if not body:
        raise InputError(f"{name} holds no rows of data")
    remedy = "If a number or a name holds the separator, put it in quotation marks"
    if sheet:
        remedy = "Give every column a heading, in the row above the data"
    faults = tuple(
        f"{name}, row {row.number}: {len(row.cells)} cells under {width} headings. {remedy}"
        for row in body
        if len(row.cells) > width
    )
    if faults and not keep_going:
        raise InputError(faults[0])
    padded = [
        row
        if len(row.cells) == width
        else Row(row.number, row.cells + [""] * (width - len(row.cells)))
        for row in body
        if len(row.cells) <= width
    ]
    notes += tuple(f"{name}: row {row.number} is taken as a note." for row in footnotes[:5])
    above, below = ([" ".join(row.cells).strip() for row in part] for part in (titles, footnotes))
    return Table(name, [*outside, *above], below, columns, padded, options, notes, faults)
