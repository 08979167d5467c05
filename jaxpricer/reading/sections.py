"""Telling a table's titles, headings, data and footnotes apart."""

import re
from collections.abc import Collection
from typing import NamedTuple

from jaxpricer.market import cells
from jaxpricer.reading.sources import Row

DATE_HEADINGS = (
    *("date", "observation date", "trade date", "quote date", "valuation date", "as of"),
    *("as of date", "dates", "datetime", "timestamp", "time", "day", "datum"),
)

_SEARCHED_ROWS = 100
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]?( N/A)?")


class Sections(NamedTuple):
    titles: list[Row]
    headings: list[str]  # All blank if the table has none.
    body: list[Row]
    footnotes: list[Row]


def heading_key(heading: str) -> str:
    """A heading without case, punctuation, spaces or units in brackets."""
    return cells.words(re.sub(r"\(.*?\)|\[.*?\]", "", heading)).replace(" ", "")


def split_sections(rows: list[Row], known: Collection[str]) -> Sections:
    """The headings are the row above the data that has the most `known` ones."""
    margin = min((next(i for i, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    rows = [Row(row.number, row.cells[margin:]) for row in rows]
    header = _find_header(rows[:_SEARCHED_ROWS], set(map(heading_key, (*known, *DATE_HEADINGS))))
    if header is None:
        first = next((i for i, row in enumerate(rows) if not _is_note(row)), len(rows))
        headings = [""] * max((len(row.cells) for row in rows[first:]), default=0)
    else:
        headings, first = rows[header].cells, header + 1
        while first < len(rows) and _continues_headings(rows[first]):
            first += 1
    end = len(rows)
    while end > first and _is_note(rows[end - 1]):
        end -= 1
    data = [row for row in rows[first:end] if row.cells != headings]
    if data and all(
        len(row.cells) == len(headings) + 1 and cells.date_fields(row.cells[-1]) for row in data
    ):
        headings = [*headings, ""]
    comments = [row for row in data if _is_comment(row)]
    titles = [row for i, row in enumerate(rows[:first]) if i != header]
    return Sections(
        titles, headings, [row for row in data if not _is_comment(row)], comments + rows[end:]
    )


def _find_header(rows: list[Row], keys: set[str]) -> int | None:
    def recognised(row: Row) -> int:
        return sum(heading_key(cell) in keys and not cell.endswith(":") for cell in row.cells)

    def is_data(row: Row) -> bool:
        if recognised(row) >= 2 or heading_key(row.cells[0]) in keys or _is_note(row):
            return False
        numbers = sum(map(cells.is_number, row.cells))
        is_keyed = any(cells.date_fields(cell) or cells.tenor(cell) for cell in row.cells)
        return numbers + is_keyed >= 2 or bool(cells.date_fields(row.cells[0]) and row.cells[1:])

    def fitness(i: int) -> tuple[int, int, int]:
        tenors = sum(bool(cells.tenor(cell)) for cell in rows[i].cells[1:])
        return recognised(rows[i]) + tenors, sum(map(bool, rows[i].cells)), i

    first = next((i for i, row in enumerate(rows) if is_data(row)), len(rows))
    wide = [i for i in range(first) if len(rows[i].cells) > 1]
    return max(
        (i for i in wide if recognised(rows[i]) or not _is_note(rows[i])), key=fitness, default=None
    )


def _continues_headings(row: Row) -> bool:
    """A row of units, or the rows of labels that Yahoo puts under the headings."""
    is_label = heading_key(row.cells[0]) in ("ticker", "date") or cells.is_missing(row.cells[0])
    return is_label and not any(map(cells.is_value, row.cells))


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith(("#", "//")) and _is_note(row)


def _is_note(row: Row) -> bool:
    """A title or a footnote: prose, cut by no more than a stray comma or two."""
    text, *rest = row.cells
    if cells.is_value(text) or _SPREADSHEET_ERROR.fullmatch(text):
        return False
    is_prose = ":" in text or text.startswith(("#", "//")) or text.count(" ") >= (3 if rest else 1)
    return is_prose and len(rest) < 3 and sum(map(cells.is_number, rest)) < 2
