"""Rows of text from a delimited file, a workbook or a DataFrame."""

import csv
import datetime
import io
import os
import re
import zipfile
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxpricer.support.errors import InputError
from jaxpricer.support.files import MAX_FILE_BYTES, PathLike, marked_encoding, read_bytes
from jaxpricer.market import cells
from jaxpricer.support.validation import check_choice

Source = PathLike | pd.DataFrame | pd.Series

MAX_CELLS = 10_000_000

_DELIMITERS = ("\t", ";", "|", ",")


class Row(NamedTuple):
    number: int  # As the user's editor or spreadsheet shows it.
    cells: list[str]


class Rows(NamedTuple):
    name: str
    rows: list[Row]
    notes: tuple[str, ...] = ()


def listed(source: Source | Sequence[Source], tenors: Any) -> list[tuple[Source, Any]]:
    """Each source with its tenors. Several sources take one tenor each."""
    sources: list[Any] = list(source) if isinstance(source, list | tuple) else [source]
    if isinstance(tenors, str):
        tenors = tenors.split(",")
    if not sources:
        raise InputError("source is empty, but must hold a path or a DataFrame")
    if tenors is None or len(sources) == 1:
        return [(one, tenors) for one in sources]
    if len(tenors) != len(sources):
        raise InputError(f"tenors lists {len(tenors)}, but there are {len(sources)} files")
    return [(one, [tenor]) for one, tenor in zip(sources, tenors, strict=True)]


def read_rows(source: Source, encoding: str | None, sheet: str | None) -> Rows:
    if isinstance(source, pd.DataFrame | pd.Series):
        return Rows("the DataFrame", _kept("the DataFrame", _frame_rows(pd.DataFrame(source))))
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"source is a {type(source).__name__}, but must be a path or a DataFrame")
    name, content = os.fspath(source), read_bytes(source)
    if content.startswith(b"PK\x03\x04"):
        return Rows(name, _workbook_rows(name, content, sheet))
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old .xls workbook. Save it as .xlsx or CSV")
    text, notes = _decode(name, content, encoding)
    try:
        return Rows(name, _kept(name, _delimited_rows(text)), notes=notes)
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


def _delimited_rows(text: str) -> Iterable[tuple[int, list[str]]]:
    def split(text: str, delimiter: str) -> Iterable[tuple[int, list[str]]]:
        reader = csv.reader(
            io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True
        )
        end = 0
        for row in reader:
            if any("\n" in cell and cell.count(delimiter) > len(row) for cell in row):
                raise csv.Error(f"the quotation mark in row {end + 1} is never closed")
            yield end + 1, row
            end = reader.line_num

    def readable_share(delimiter: str) -> float:
        try:
            rows = [row for _, row in split(text[:20_000], delimiter) if len(row) > 1]
        except csv.Error:
            return 0
        found = [cells.clean(cell) for row in rows for cell in row]
        values = list(filter(cells.is_value, found))
        # A wrong delimiter leaves the right one inside the pieces.
        others = [d for d in _DELIMITERS[:3] if d != delimiter]
        spoilt = sum(any(other in cell for other in others) for cell in found)
        return len(values) / (1 + spoilt)

    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', text, re.IGNORECASE):
        return split(text[declared.end() :], declared[1])
    best = max(_DELIMITERS, key=readable_share)
    if not readable_share(best):
        best = next((delimiter for delimiter in _DELIMITERS if delimiter in text), " ")
    return split(text, best)


def _workbook_rows(name: str, content: bytes, sheet: str | None) -> list[Row]:
    import openpyxl

    try:
        if sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(content)).infolist()) > (
            10 * MAX_FILE_BYTES
        ):
            raise InputError(f"{name} unpacks to more than {10 * MAX_FILE_BYTES // 2**20} MB")
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        if sheet is not None:
            check_choice("sheet", sheet, book.sheetnames)
        pages = {
            page.title: _kept(name, _sheet_rows(page))
            for page in book.worksheets
            if page.title == sheet or (sheet is None and page.sheet_state == "visible")
        }
    except InputError:
        raise
    except (zipfile.BadZipFile, KeyError, ValueError, OSError, SyntaxError) as error:
        raise InputError(f"{name} is not a readable xlsx workbook: {error}") from None
    tables = [
        title
        for title, rows in pages.items()
        if any(len(row.cells) > 1 and any(map(cells.is_number, row.cells)) for row in rows[1:])
    ]
    if len(tables) > 1:
        raise InputError(f"{name} has tables on the sheets {', '.join(tables)}. Set sheet")
    return pages[tables[0]] if tables else []


def _sheet_rows(page: Any) -> Iterable[tuple[int, list[str]]]:
    page.reset_dimensions()  # Some programs record a wrong size, which would cut rows off.
    for number, row in enumerate(page.iter_rows(), 1):
        yield (
            number,
            [
                f"{_text(round(100 * cell.value, 12))}%"
                if isinstance(cell.value, int | float) and "%" in (cell.number_format or "")
                else _text(cell.value)
                for cell in row
            ],
        )


def _frame_rows(frame: pd.DataFrame) -> Iterable[tuple[int, list[str]]]:
    index = frame.index
    is_counter = index.dtype.kind in "iu" and not any(index.names) and not (index > 1e7).any()
    headings = [h[0] if isinstance(h, tuple) else h for h in frame.columns]
    keys = [] if is_counter else [index.get_level_values(i) for i in range(index.nlevels)]
    if not isinstance(frame.columns, pd.RangeIndex):
        yield 0, [*(_text(key.name) for key in keys), *map(_text, headings)]
    columns = [*keys, *(frame.iloc[:, i] for i in range(frame.shape[1]))]
    for number, row in enumerate(zip(*columns, strict=True), 1):
        yield number, list(map(_text, row))


def _text(value: Any) -> str:
    if isinstance(value, float | np.floating) and value == value:
        # With an exponent, no reading can take the point for a thousands mark.
        text = repr(float(value)).removesuffix(".0")
        return text + "e0" if re.fullmatch(r"-?\d{1,3}\.\d{3}", text) else text
    if value is None or (pd.api.types.is_scalar(value) and pd.isna(value)):
        return ""
    return value.isoformat()[:10] if isinstance(value, datetime.date) else str(value)


def _kept(name: str, rows: Iterable[tuple[int, list[str]]]) -> list[Row]:
    """Clean the cells, and drop blank rows and trailing blanks."""
    kept, size = [], 0
    for number, raw in rows:
        if (size := size + len(raw)) > MAX_CELLS:
            raise InputError(f"{name} has more than the limit of {MAX_CELLS:,} cells")
        row = list(map(cells.clean, raw))
        while row and not row[-1]:
            row.pop()
        if row:
            kept.append(Row(number, row))
    return kept
