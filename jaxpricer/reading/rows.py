"""Rows of cleaned text: what every kind of source becomes."""

import datetime
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxpricer.reading import cells
from jaxpricer.support.errors import InputError

MAX_CELLS = 10_000_000

RawRows = Iterable[tuple[int, list[str]]]


class Row(NamedTuple):
    number: int  # As the user's editor or spreadsheet shows it.
    cells: list[str]


class Rows(NamedTuple):
    name: str
    rows: list[Row]
    notes: tuple[str, ...] = ()
    sheet: str = ""
    heading_rows: int = 0  # Leading rows that are known to be headings, whatever they look like.
    titles: tuple[str, ...] = ()  # From outside the rows, such as a sheet's name.


def check_size(name: str, cell_count: int) -> None:
    if cell_count > MAX_CELLS:
        raise InputError(f"{name} has more than the limit of {MAX_CELLS:,} cells")


def cleaned_rows(name: str, rows: RawRows) -> list[Row]:
    """Clean the cells, and drop blank rows and trailing blanks."""
    kept, size = [], 0
    clean = lru_cache(maxsize=2**16)(cells.clean)  # Repeated cells then share their memory.
    for number, raw in rows:
        check_size(name, size := size + len(raw))
        row = list(map(clean, raw))
        while row and not row[-1]:
            row.pop()
        if row:
            kept.append(Row(number, row))
    return kept


def as_text(value: Any) -> str:
    """A workbook's or a DataFrame's value, as a text file would hold it."""
    if isinstance(value, float | np.floating) and value == value:
        # With an exponent, no reading can take the point for a thousands mark.
        text = repr(float(value)).removesuffix(".0")
        return text + "e0" if re.fullmatch(r"-?\d{1,3}\.\d{3}", text) else text
    if value is None or (pd.api.types.is_scalar(value) and pd.isna(value)):
        return ""
    if isinstance(value, datetime.datetime) and (value.tzinfo or value.time() != datetime.time()):
        return value.isoformat(" ", "seconds")
    return value.isoformat()[:10] if isinstance(value, datetime.date) else str(value)
