"""Writing a table as CSV or as a workbook, so that a user's text stays text."""

import csv
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxpricer.support.errors import InputError
from jaxpricer.support.files import PathLike, replacing, write_text
from jaxpricer.support.reports import printable

if TYPE_CHECKING:
    import pandas as pd

_OTHER_WORKBOOKS = (".xls", ".xlsm", ".xlsb", ".ods")
_COLUMN_WIDTH = 14  # Letters. A narrower column hides a date.


def is_workbook(path: PathLike) -> bool:
    suffix = Path(path).suffix.lower()
    if suffix in _OTHER_WORKBOOKS:
        raise InputError(f"cannot write {path}: a workbook must end in .xlsx")
    return suffix == ".xlsx"


def write_table(path: PathLike, frame: "pd.DataFrame") -> None:
    """As a workbook if the path ends in .xlsx, and as CSV otherwise."""
    if is_workbook(path):
        _write_workbook(path, frame)
    else:
        _write_csv(path, frame)


def _write_csv(path: PathLike, frame: "pd.DataFrame") -> None:
    def as_text(cell: Any) -> Any:
        is_formula = isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@"))
        return f"'{cell}" if is_formula else cell

    texts = frame.select_dtypes(exclude="number").columns
    words = {name: frame[name].map(as_text) for name in texts}
    # Quoting keeps a name whole where the spreadsheet splits on another separator.
    text = frame.assign(**words).to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC)
    write_text(path, text, "utf-8-sig")


def _write_workbook(path: PathLike, frame: "pd.DataFrame") -> None:
    from openpyxl import Workbook

    workbook = Workbook()
    sheet = workbook.active
    rows = [frame.columns, *frame.astype(object).where(frame.notna(), None).to_numpy()]
    for row, entries in enumerate(rows, 1):
        for column, entry in enumerate(entries, 1):
            if isinstance(entry, str):
                # A workbook cannot hold control characters. The type keeps "=1+1" from running.
                sheet.cell(row, column, printable(entry)).data_type = "s"
            else:
                sheet.cell(row, column, entry)
    for heading in sheet[1]:
        width = max(len(heading.value) + 2, _COLUMN_WIDTH)
        sheet.column_dimensions[heading.column_letter].width = width
    sheet.freeze_panes = "A2"
    with replacing(path) as scratch:
        workbook.save(scratch)


class Tabular:
    """A result that has `to_frame`, and so can be saved."""

    def to_frame(self) -> "pd.DataFrame":
        raise NotImplementedError

    def to_csv(self, path: PathLike) -> None:
        """Write `to_frame` as CSV, or as a workbook if the path ends in .xlsx.

        In CSV, a name that looks like a formula gains an apostrophe.
        """
        write_table(path, self.to_frame())
