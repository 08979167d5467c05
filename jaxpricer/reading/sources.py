"""Rows of text from a delimited file, a workbook, JSON or a DataFrame."""

import os
from collections.abc import Sequence
from typing import Any

import pandas as pd

from jaxpricer.reading.archives import ZIP_MARK, unpacked
from jaxpricer.reading.delimited import read_delimited
from jaxpricer.reading.records import is_json, read_records
from jaxpricer.reading.rows import Rows, as_text, check_size, cleaned_rows
from jaxpricer.reading.workbooks import read_workbook
from jaxpricer.support.errors import InputError
from jaxpricer.support.files import PathLike, read_bytes

Source = PathLike | pd.DataFrame | pd.Series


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
        return _read_frame("the DataFrame", pd.DataFrame(source))
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"source is a {type(source).__name__}, but must be a path or a DataFrame")
    name = os.fspath(source)
    content = unpacked(name, read_bytes(source))
    if content.startswith(ZIP_MARK):
        return read_workbook(name, content, sheet)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old .xls workbook. Save it as .xlsx or CSV")
    if is_json(content):
        frame, titles = read_records(name, content)
        return _read_frame(name, frame)._replace(titles=titles)
    return read_delimited(name, content, encoding)


def _read_frame(name: str, frame: pd.DataFrame) -> Rows:
    """The index comes first, unless it only counts the rows. Each level of labels is a row."""
    check_size(name, frame.size)
    index, labels = frame.index, frame.columns
    is_counter = index.dtype.kind in "iu" and not any(index.names) and not (index > 1e7).any()
    keys = [] if is_counter else [index.get_level_values(i) for i in range(index.nlevels)]
    is_unlabelled = labels.dtype.kind in "iu" and list(labels) == list(range(len(labels)))
    headings = [
        [as_text(key.name) if level == 0 else "" for key in keys]
        + list(map(as_text, labels.get_level_values(level)))
        for level in range(0 if is_unlabelled else labels.nlevels)
    ]
    columns = [*keys, *(frame.iloc[:, i] for i in range(frame.shape[1]))]
    body = enumerate((list(map(as_text, row)) for row in zip(*columns, strict=True)), 1)
    top = cleaned_rows(name, ((0, row) for row in headings))
    # One row of text labels may be a file's title or its first data, as pandas happened to read it.
    are_headings = labels.nlevels > 1 or not all(isinstance(label, str) for label in labels)
    return Rows(name, top + cleaned_rows(name, body), heading_rows=len(top) * are_headings)
