"""The words and the cells in which a book gives a trade's kind and its cap."""

import re
from difflib import get_close_matches

from jaxpricer.reading import cells
from jaxpricer.reading.table import Table
from jaxpricer.support.errors import InputError
from jaxpricer.trades.payoffs import PAYOFFS

PRODUCT = {"product", "payoff", "structure", "instrument", "contract", "type", "kind", "style"}
NONE = {"no", "n", "false", "0", "uncapped", "no cap", "inf"}

_SWAPS = {"variance": ("variance", "var"), "volatility": ("volatility", "vol"), "gamma": ("gamma",)}
_NAMES = {
    **{kind: kind for kind in PAYOFFS},
    **{
        name + end: kind for kind, names in _SWAPS.items() for name in names for end in ("", "swap")
    },
    **{
        form.format(kind=kind, on=on): kind
        for kind in ("call", "put")
        for on in ("", *_SWAPS["variance"])
        for form in ("{on}{kind}", "{on}{kind}option", "{on}option{kind}", "{kind}on{on}")
    },
}
_MOST_BARE_CAP = 10  # A larger number could be a level in volatility points.


def kind_of(text: str) -> str | None:
    return "variance" if cells.is_missing(text) else _NAMES.get(_key(text))


def is_bare_option(text: str) -> bool:
    """Whether it names a call or a put, and does not say on what."""
    return kind_of(text) in ("call", "put") and "var" not in _key(text)


def kind_column(table: Table, free: list[int]) -> int | None:
    """Found by its cells, since a column headed "type" may as well say "OTC"."""
    found: dict[int, list[str | None]] = {}
    for j, column in enumerate(table.columns):
        if j in free and PRODUCT.intersection(cells.words(column.label).split()):
            texts = {text for text in table.texts(j) if not cells.is_missing(text)}
            if texts and (all(map(kind_of, texts)) or any(map(_is_like_another_kind, texts))):
                found[j] = [kind_of(text) for text in table.texts(j)]
    if len({tuple(kinds) for kinds in found.values()}) > 1:
        raise InputError(
            f"{table.name} has several columns that could be the kind: "
            f"{table.list_labels(found)}. Set columns (--book-column kind=...)"
        )
    return next(iter(found), None)


def read_kind(table: Table, row: int, column: int, cap_column: int | None) -> str:
    text = table.text(row, column)
    if (kind := kind_of(text)) is None:
        raise table.fault(row, column, f"is not one of {', '.join(PAYOFFS)}")
    words = cells.words(text).split()
    has_cap = cap_column is not None and not _is_uncapped(table.text(row, cap_column))
    if ("uncapped" if has_cap else "capped") in words:
        raise table.fault(
            row, column, f"is at odds with a row that has {'a' if has_cap else 'no'} cap"
        )
    return kind


def read_cap(table: Table, row: int, column: int) -> float | None:
    """A multiple of the volatility strike, as in 2.5, 2.5x or 250%."""
    if _is_uncapped(table.text(row, column)):
        return None
    if times := re.fullmatch(r"(\d+(?:[.,]\d\d?)?) ?[xX\u00d7]", table.text(row, column)):
        return float(times[1].replace(",", "."))
    cap, unit = table.number(row, column, ["%"]), table.unit(row, column)
    label = table.columns[column].label.lower()
    if unit == "%" or "%" in label:
        # A volatility is a percentage too, but is seldom this large.
        if 0 < cap <= 100:
            raise table.fault(row, column, "looks like a level, but must be a multiple such as 2.5")
        return cap / 100
    if cap > _MOST_BARE_CAP and "mult" not in label:
        raise table.fault(row, column, f"could be a level. If it is a multiple, write {cap:g}x")
    return cap


def _key(text: str) -> str:
    return "".join(word for word in cells.words(text).split() if word not in ("capped", "uncapped"))


def _is_like_another_kind(text: str) -> bool:
    close = get_close_matches(_key(text), _NAMES, n=1, cutoff=0.9)
    return bool(close) and _NAMES[close[0]] != "variance"


def _is_uncapped(text: str) -> bool:
    return cells.is_missing(text) or text.lower() in NONE
