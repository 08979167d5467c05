"""Telling a table's titles, headings, data and footnotes apart."""

import re
from collections.abc import Collection
from itertools import zip_longest
from typing import NamedTuple

from jaxpricer.reading import cells
from jaxpricer.reading.rows import Row

DATE_HEADINGS = (
    *("date", "observation date", "trade date", "quote date", "valuation date", "as of"),
    *("as of date", "dates", "datetime", "timestamp", "time", "day", "datum", "time period"),
    "exchange date",
)

DATE_KEYS = frozenset(heading.replace(" ", "") for heading in DATE_HEADINGS)

_SEARCHED_ROWS, _MOST_TITLES = 100, 20

# What the first cell of a row says when the row is one of several that head the columns.
_UNIT_LABELS = {"unit", "units"}
_FACTOR_LABELS = {"multiplier", "unitmultiplier", "scale"}
_ROW_LABELS = {
    *("ticker", "symbol", "price", "field", "attributes", "symbols", "currency", "underlying"),
    *("series", "seriesid", "seriesdescription", "description", "uniqueidentifier", "mnemonic"),
    *DATE_KEYS,
    *_UNIT_LABELS,
    *_FACTOR_LABELS,
}


class Column(NamedTuple):
    """A column's heading, and the cells stacked over and under it."""

    above: tuple[str, ...]
    heading: str  # Blank if the table has none.
    below: tuple[str, ...]

    @property
    def parts(self) -> tuple[str, ...]:
        return tuple(filter(None, (*self.above, self.heading, *self.below)))

    @property
    def label(self) -> str:
        return " ".join(dict.fromkeys(self.parts))


class Sections(NamedTuple):
    titles: list[Row]
    columns: list[Column]
    body: list[Row]
    footnotes: list[Row]


def heading_key(heading: str) -> str:
    """A heading without case, punctuation, spaces or units in brackets."""
    return cells.words(cells.BRACKET.sub("", heading)).replace(" ", "")


def split_sections(rows: list[Row], known: Collection[str], heading_rows: int = 0) -> Sections:
    """The headings are the row above the data that has the most `known` ones.

    Rows next to it that label the same columns are stacked on it. `heading_rows` leading rows are
    headings for certain.
    """
    margin = min((next(i for i, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    if margin:
        rows = [Row(row.number, row.cells[margin:]) for row in rows]
    rows = [*map(_spell_out_maturities, rows[:_SEARCHED_ROWS]), *rows[_SEARCHED_ROWS:]]
    keys = set(map(heading_key, (*known, *DATE_HEADINGS)))
    header = _find_header(rows[: heading_rows or _SEARCHED_ROWS], keys, heading_rows)
    if header is None:
        top = first = next((i for i, row in enumerate(rows) if not _is_note(row)), len(rows))
        headings, above, below = [], [], []
    else:
        headings, top, first = rows[header].cells, header, max(header + 1, heading_rows)
        while top > 0 and (heading_rows or _stands_above(rows[top - 1], len(headings))):
            top -= 1
        while first < len(rows) and _stands_below(rows[first]):
            first += 1
        above, below = rows[top:header], rows[header + 1 : first]
    end = len(rows)
    while end > first and _is_note(rows[end - 1]):
        end -= 1
    body, comments = [], []
    for row, following in zip_longest(rows[first:end], rows[first + 1 : end]):
        opens_a_section = following and following.cells == headings and _is_title(row, headings)
        if opens_a_section or _is_comment(row):
            comments.append(row)
        elif row.cells != headings:
            body.append(row)

    width = max((len(row.cells) for row in body), default=0) if header is None else len(headings)
    if body and all(len(r.cells) == width + 1 and cells.date_fields(r.cells[-1]) for r in body):
        width += 1
    return Sections(rows[:top], _stack(above, headings, below, width), body, comments + rows[end:])


def _spell_out_maturities(row: Row) -> Row:
    """The row "years:, 0.5, 1" heads its columns with the tenors "0.5 years" and "1 years"."""
    corner, *rest = row.cells
    words = re.sub(r"\b(maturity|maturities|tenors?|term|in|to)\b", "", cells.words(corner)).strip()
    if not corner[:1].isalpha() or not rest or (words and not cells.years_in(words)):
        return row
    if not all(cells.tenor(cell) or re.fullmatch(r"\d{1,3}([.,]\d+(e0)?)?", cell) for cell in rest):
        return row
    spelt = (cell if cells.tenor(cell) else f"{cell.removesuffix('e0')} {words}" for cell in rest)
    return Row(row.number, ["", *map(str.strip, spelt)])


def _find_header(rows: list[Row], keys: set[str], heading_rows: int) -> int | None:
    def recognised(row: Row) -> int:
        return sum(heading_key(cell) in keys and not cell.endswith(":") for cell in row.cells)

    def is_data(i: int) -> bool:
        row, corner = rows[i], heading_key(rows[i].cells[0])
        if recognised(row) >= 2 or corner in keys or corner in _ROW_LABELS or _is_note(row):
            return False
        # Maturities can be bare numbers, over a column of dates or names that has no heading.
        if not row.cells[0] and rows[i + 1 :] and rows[i + 1].cells[0]:
            return False
        numbers = sum(cells.is_number(cell) or cell == cells.UNSAVED for cell in row.cells)
        is_keyed = any(cells.date_fields(cell) or cells.tenor(cell) for cell in row.cells)
        return numbers + is_keyed >= 2 or bool(cells.date_fields(row.cells[0]) and row.cells[1:])

    def fitness(i: int) -> tuple[int, int, int]:
        tenors = sum(bool(cells.tenor(cell)) for cell in rows[i].cells[1:])
        return recognised(rows[i]) + tenors, sum(map(bool, rows[i].cells)), i

    if heading_rows:
        return max(range(heading_rows), key=fitness)
    # Titles can hold numbers, as Cboe's do, but are narrower than a row of many known headings.
    best = max(range(min(len(rows), _MOST_TITLES)), key=lambda i: recognised(rows[i]), default=0)
    if (
        best
        and recognised(rows[best]) >= 6
        and all(len(r.cells) < len(rows[best].cells) for r in rows[:best])
    ):
        return best
    first = next(filter(is_data, range(len(rows))), len(rows))
    wide = [i for i in range(first) if len(rows[i].cells) > 1]
    header = max(
        (i for i in wide if recognised(rows[i]) or not _is_note(rows[i])), key=fitness, default=None
    )
    # A block of statistics may come before a history, whose own headings stand over its first date.
    dated = next((i for i, row in enumerate(rows) if cells.date_fields(row.cells[0])), 0)
    if dated > first and (
        header is None or recognised(rows[header]) <= recognised(rows[dated - 1])
    ):
        is_heading = heading_key(rows[dated - 1].cells[0]) in DATE_KEYS
        return dated - 1 if is_heading and recognised(rows[dated - 1]) >= 2 else header
    return header


def _stands_above(row: Row, width: int) -> bool:
    """Whether a row is a further row of headings, and not a title.

    A title fills one cell, while headings fill several, or start with a label for their row.
    """
    corner, filled = row.cells[0], sum(map(bool, row.cells[1:]))
    if len(row.cells) > width or any(map(cells.date_fields, row.cells)):
        return False
    if not corner:
        return filled > 1
    return heading_key(corner) in _ROW_LABELS and filled >= min(2, width - 1)


def _stands_below(row: Row) -> bool:
    """A row of units, tickers or tenors."""
    corner = heading_key(row.cells[0])
    has_values = any(cells.is_number(cell) or cells.date_fields(cell) for cell in row.cells)
    is_label = corner in _ROW_LABELS or cells.is_missing(row.cells[0])
    return is_label and (corner in _FACTOR_LABELS or not has_values)


def _stack(above: list[Row], headings: list[str], below: list[Row], width: int) -> list[Column]:
    def labels(row: Row) -> list[str]:
        corner, texts = heading_key(row.cells[0]), ["", *row.cells[1:]]
        texts = ["" if cells.is_missing(text) else text for text in texts] + [""] * width
        if corner in _FACTOR_LABELS:
            return ["" if text.lower() in ("", "1", "one") else f"(times {text})" for text in texts]
        if corner in _UNIT_LABELS:
            return [text and f"({text})" for text in texts]
        # The first cell is dropped where it names its row, and not its column.
        return texts if corner in _ROW_LABELS - DATE_KEYS else [row.cells[0], *texts[1:]]

    over, under = list(map(labels, above)), list(map(labels, below))
    if len(set(headings)) < len(headings):  # Merged cells name a group only over its first column.
        over = [_filled_rightwards(texts) for texts in over]
    return [
        Column(tuple(t[j] for t in over if t[j]), heading, tuple(t[j] for t in under if t[j]))
        for j, heading in enumerate(headings + [""] * (width - len(headings)))
    ]


def _filled_rightwards(texts: list[str]) -> list[str]:
    for j in range(1, len(texts)):
        texts[j] = texts[j] or texts[j - 1]
    return texts


def _is_title(row: Row, headings: list[str]) -> bool:
    return len(row.cells) == 1 < len(headings) and not cells.is_number(row.cells[0])


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith(("#", "//")) and _is_note(row)


def _is_note(row: Row) -> bool:
    """A title or a footnote: prose, cut by no more than a stray comma or two."""
    text, *rest = row.cells
    if cells.is_value(text) or cells.is_error(text) or text.startswith("#N/A"):
        return False
    is_prose = (
        (":" in text and any(map(str.isalpha, text)))
        or text.startswith(("#", "//"))
        or text.count(" ") >= (3 if rest else 1)
    )
    return is_prose and len(rest) < 3 and sum(map(cells.is_number, rest)) < 2
