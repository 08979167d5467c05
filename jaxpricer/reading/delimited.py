"""Text files: their encoding, their separator, and their quotation marks."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

from jaxpricer.reading import cells
from jaxpricer.reading.rows import RawRows, Rows, check_size, cleaned_rows
from jaxpricer.support.errors import InputError
from jaxpricer.support.files import marked_encoding

_DELIMITERS = ("\t", ";", "|", ",")
_SAMPLE = 20_000
_CHUNK = 2**20


def read_delimited(name: str, content: bytes, encoding: str | None) -> Rows:
    text, notes = _decode(name, content, encoding)
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', text, re.IGNORECASE):
        text, delimiter = text[declared.end() :], declared[1]
    else:
        delimiter = _find_delimiter(text)
    # Counting takes a second, where splitting as much would take a minute and gigabytes.
    count = 0
    for more in _cell_counts(text, delimiter):
        check_size(name, count := count + more)
    try:
        return Rows(name, cleaned_rows(name, _split(text, delimiter)), notes)
    except csv.Error as error:
        raise InputError(f"{name} is not a table: {error}") from None


def _decode(name: str, content: bytes, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    notes: tuple[str, ...] = ()
    try:
        text = content.decode(encoding or marked_encoding(content))
    except LookupError:
        raise InputError(f"encoding is {encoding!r}, which is not a known encoding") from None
    except UnicodeDecodeError as error:
        if encoding or not error.encoding.startswith("utf-8"):
            raise InputError(f"{name} is not {error.encoding} text. Set encoding") from None
        # Digits and separators are the same in every code page; only names can differ.
        text = content.decode("cp1252", errors="replace")
        notes = (
            f"{name} is not Unicode and was read as cp1252. Set encoding if names look wrong.",
        )
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{name} is not a text file or an xlsx workbook")
    return text.rstrip("\0").lstrip("\ufeff"), notes


def _find_delimiter(text: str) -> str:
    """The separator that cuts the most numbers, dates and tenors out of the first rows."""

    def readable_cells(delimiter: str) -> float:
        found: list[str] = []
        with suppress(csv.Error):  # The sample may end inside a quoted cell.
            for _, row in _split(text[:_SAMPLE], delimiter):
                found += map(cells.clean, row if len(row) > 1 else ())
        # A wrong delimiter leaves the right one inside the pieces.
        others = [other for other in _DELIMITERS[:3] if other != delimiter]
        spoilt = sum(any(other in cell for other in others) for cell in found)
        return sum(map(cells.is_value, found)) / (1 + spoilt)

    best = max(_DELIMITERS, key=readable_cells)
    return best if readable_cells(best) else next((d for d in _DELIMITERS if d in text), " ")


def _cell_counts(text: str, delimiter: str) -> Iterator[int]:
    """The separators and line ends outside quotation marks, a chunk at a time."""
    quotes = 0
    for first in range(0, len(text), _CHUNK):
        pieces = text[first : first + _CHUNK].split('"')
        outside = "x".join(pieces[quotes % 2 :: 2])
        quotes += len(pieces) - 1
        if delimiter == " ":
            yield len(outside.split())
        else:
            yield outside.count(delimiter) + max(outside.count("\n"), outside.count("\r"))


def _split(text: str, delimiter: str) -> RawRows:
    """Each row, with the number of its first line."""
    # A quotation mark that is never closed swallows this last line too.
    lines = chain(io.StringIO(text, newline=None), ["\x1a"])
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    end = 0
    for row in reader:
        if reader.line_num > end + 1 and _swallows_rows(row, delimiter):
            raise csv.Error(f"the quotation mark in row {end + 1} is never closed")
        yield end + 1, row
        end = reader.line_num


def _swallows_rows(row: list[str], delimiter: str) -> bool:
    """Whether a row of several lines runs to the end of the file, or each line is a row."""
    lines = [line.split(delimiter) for line in delimiter.join(row).split("\n")]
    are_rows = all(
        len(line) >= len(row) and any(cells.is_value(cells.clean(cell)) for cell in line)
        for line in lines
    )
    return row[-1].endswith("\x1a") or are_rows
