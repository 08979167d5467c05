"""Which of a table's columns hold the values."""

from collections.abc import Sequence

from jaxpricer.market.tables.vocabulary import PRICE_FIELDS
from jaxpricer.reading import cells
from jaxpricer.reading.sections import heading_key
from jaxpricer.reading.table import Table

Columns = str | int | Sequence[str | int] | None
"""A user's choice: headings, parts of stacked headings, or numbers from 1."""

_UNADJUSTED = ("close", "close last", "closing price", "last", "px last")
CLOSE_HEADINGS = (*_UNADJUSTED, "vix close", "adj close", "adjusted close", "price")


def as_names(column: Columns) -> list[str]:
    names = [column] if isinstance(column, str | int) else () if column is None else column
    return list(map(str, names))


def closing_columns(table: Table, candidates: Sequence[int]) -> list[int]:
    """Of columns such as Open, High and Close, the closes: unadjusted, if there are any."""
    keys = {j: set(map(heading_key, table.columns[j].parts)) for j in candidates}
    for name in map(heading_key, _UNADJUSTED):
        if found := [j for j in candidates if name in keys[j]]:
            return found
    fields = {j: price_fields(table, j) for j in candidates}
    return (
        [j for j in candidates if fields[j] == {"close"}]
        or [j for j in candidates if fields[j] == {"close", "adjusted"}]
        or [j for j in candidates if "price" in keys[j]]
    )


def price_fields(table: Table, column: int) -> set[str]:
    """Which of `PRICE_FIELDS` a heading names."""
    words = cells.words(table.columns[column].label).split()
    return {PRICE_FIELDS[word] for word in words if word in PRICE_FIELDS}


def chosen_columns(table: Table, name: str, candidates: Sequence[int]) -> list[int]:
    """The columns that a name picks. A ticker over Open, High and Close picks the close."""
    found = [j for j in table.named(name) if j in candidates]
    return (len(found) > 1 and closing_columns(table, found)) or found


def is_filler(table: Table, column: int) -> bool:
    """A blank spacer, a row counter saved from a DataFrame, or a column of remarks."""
    texts, label = table.texts(column), table.columns[column].label
    if heading_key(label) in ("", "unnamed0", "index"):
        counts = [str(i) for i in range(len(texts) + 1)]
        return not any(texts) or (any(table.headings) and texts in (counts[:-1], counts[1:]))
    # Under a heading that may name a maturity, cells must be read or refused.
    return (
        not cells.TENOR.search(label.lower())
        and not cells.is_number(label)
        and not any(cells.is_number(text) or cells.is_error(text) for text in texts)
        and not all(map(cells.is_missing, texts))
    )
