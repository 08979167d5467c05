"""xlsx workbooks, read as a person sees them: a cell's format can carry its unit."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import repeat
from typing import Any, NamedTuple

from jaxpricer.reading import cells
from jaxpricer.reading.archives import unpacked
from jaxpricer.reading.rows import RawRows, Row, Rows, as_text, check_size, cleaned_rows
from jaxpricer.support.errors import InputError
from jaxpricer.support.files import PathLike, expanded, read_bytes
from jaxpricer.support.validation import check_choice

MAX_UNPACKED_BYTES = 1000 * 2**20

_CHUNK = 2**22
_UNREADABLE = (zipfile.BadZipFile, KeyError, ValueError, OSError, SyntaxError)
_FORMAT_TOKEN = re.compile(r'"[^"]*"|\\.|\[[^\]]*\]|[_*].|general|.', re.IGNORECASE)
_NO_UNIT = re.compile(r"[-+()\s]*(pts?|points?|vols?|p\.? ?a\.?)?[-+()\s]*", re.IGNORECASE)
_THOUSANDS = ("", "k", "mm", "bn")


def read_workbook(name: str, content: bytes, sheet: str | None) -> Rows:
    try:
        pages = _read_pages(name, content, sheet)
    except InputError:
        raise
    except _UNREADABLE as error:
        raise InputError(f"{name} is not a readable xlsx workbook: {error}") from None
    tables = [title for title, rows in pages.items() if any(map(_holds_numbers, rows[1:]))]
    if len(tables) > 1:
        raise InputError(
            f"{name} has tables on the sheets {', '.join(tables)}. Set sheet (--sheet)"
        )
    title = tables[0] if tables else next((title for title in pages if pages[title]), "")
    return Rows(name, pages.get(title, []), sheet=title, titles=(title,))


def sheet_names(path: PathLike) -> list[str]:
    """Empty for a file that is no workbook, or cannot be read. Its reader will say why."""
    from openpyxl.reader.excel import ExcelReader

    # Reading a pipe here would leave nothing for its reader.
    if not expanded(path).is_file():
        return []
    with suppress(*_UNREADABLE):
        content = unpacked(str(path), read_bytes(path))
        _survey(str(path), zipfile.ZipFile(io.BytesIO(content)))
        reader = ExcelReader(io.BytesIO(content), read_only=True)
        reader.read_manifest()
        reader.read_workbook()
        return [sheet.name for sheet in reader.parser.sheets]
    return []


def _holds_numbers(row: Row) -> bool:
    return len(row.cells) > 1 and (
        cells.UNSAVED in row.cells or any(map(cells.is_number, row.cells))
    )


def _read_pages(name: str, content: bytes, sheet: str | None) -> dict[str, list[Row]]:
    from openpyxl import load_workbook

    archive = zipfile.ZipFile(io.BytesIO(content))
    has_formulas = _survey(name, archive)
    book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    formulas = load_workbook(io.BytesIO(content), read_only=True) if has_formulas else None
    # A program that cannot calculate asks the next one to, and may write 0 in the meantime.
    is_uncalculated = has_formulas and bool(
        re.search(b'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
    )
    if sheet is not None:
        check_choice("sheet", sheet, book.sheetnames)
    return {
        page.title: cleaned_rows(
            name, _page_rows(page, formulas and formulas[page.title], is_uncalculated)
        )
        for page in book.worksheets
        if page.title == sheet or (sheet is None and page.sheet_state == "visible")
    }


def _survey(name: str, archive: zipfile.ZipFile) -> bool:
    """Check the limits on the raw XML, which is quick, and say whether it holds a formula."""
    if sum(item.file_size for item in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise InputError(f"{name} unpacks to more than {MAX_UNPACKED_BYTES // 2**20} MB")
    count, has_formulas, tail = 0, False, b""
    for member in filter(re.compile(r"xl/worksheets/[^/]*\.xml").fullmatch, archive.namelist()):
        with archive.open(member) as file:
            while chunk := file.read(_CHUNK):
                check_size(name, count := count + chunk.count(b"</c>") + chunk.count(b":c>") // 2)
                chunk, tail = tail + chunk, chunk[-3:]
                has_formulas = has_formulas or b"</f>" in chunk or b":f>" in chunk
    return has_formulas


def _page_rows(page: Any, formulas: Any, is_uncalculated: bool) -> RawRows:
    def all_rows(page: Any) -> Iterator[Any]:
        page.reset_dimensions()  # Some programs record a wrong size, which would cut rows off.
        return page.iter_rows()

    def text(cell: Any, twin: Any) -> str:
        is_blank = cell.value is None and cell.data_type != "str"  # A formula may give "".
        if twin and twin.data_type == "f" and (is_blank or (is_uncalculated and cell.value == 0)):
            return cells.UNSAVED
        if type(cell.value) not in (int, float):
            return as_text(cell.value)
        return _number_format(cell.number_format or "General").show(cell.value)

    twins = repeat(repeat(None)) if formulas is None else all_rows(formulas)
    for number, (row, twin_row) in enumerate(zip(all_rows(page), twins, strict=False), 1):
        yield number, list(map(text, row, twin_row))


class _NumberFormat(NamedTuple):
    prefix: str
    factor: float
    suffix: str

    def show(self, value: float) -> str:
        scaled = value if self.factor == 1 else float(f"{value * self.factor:.15g}")
        return f"{self.prefix}{as_text(scaled)}{self.suffix}"


@cache
def _number_format(code: str) -> _NumberFormat:
    """What a format adds to the digits.

    A bare % multiplies by 100, but a quoted or escaped one is only a label. Each comma after the
    last digit divides by 1,000.
    """
    tokens = _FORMAT_TOKEN.findall(code)
    tokens = tokens[: tokens.index(";")] if ";" in tokens else tokens
    digits = [i for i, token in enumerate(tokens) if token.lower() in ("0", "#", "?", "general")]
    if not digits:
        return _NumberFormat("", 1, "")
    before, after = tokens[: digits[0]], tokens[digits[-1] + 1 :]
    prefix, suffix = _label(before), _label(after)
    if commas := min(after.count(","), len(_THOUSANDS) - 1):
        money = cells.currency(prefix + suffix) or ""
        return _NumberFormat(money, 1e-3**commas, _THOUSANDS[commas])
    return _NumberFormat(prefix, 100 ** tokens.count("%"), suffix)


def _label(tokens: list[str]) -> str:
    def shown(token: str) -> str:
        if token.startswith("["):  # A currency, or else a colour, a locale or a condition.
            return (token[1:2] == "$" and cells.currency(token[2:-1].partition("-")[0])) or ""
        return "" if token[0] in "_*.," else token.strip('"').removeprefix("\\")

    label = "".join(map(shown, tokens))
    return "" if _NO_UNIT.fullmatch(label) else label
