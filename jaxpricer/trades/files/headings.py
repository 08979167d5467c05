"""Which of a book's columns holds each term, and in what unit."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from jaxpricer.reading import cells
from jaxpricer.reading.date_order import DATE_PATTERN
from jaxpricer.reading.sections import Column, heading_key
from jaxpricer.reading.table import Table
from jaxpricer.support.errors import InputError
from jaxpricer.trades.files.kinds import kind_column

HEADINGS = {
    "name": ("name", "trade name", "trade id", "trade", "id"),
    "start": ("start", "start date", "observation start", "observation start date", "first fixing"),
    "end": (
        *("end", "end date", "maturity", "maturity date", "expiry", "expiry date"),
        *("observation end", "observation end date", "last fixing"),
    ),
    "strike": ("strike",),
    "vega_notional": ("vega notional", "vega", "vega amount", "notional vega"),
    "variance_notional": ("variance notional", "var notional", "variance amount", "variance units"),
    "side": (
        *("side", "direction", "position", "long short"),
        *("buy sell", "b s", "l s", "bought sold"),
    ),
    "returns": ("returns", "return type"),
    "frequency": ("frequency", "observation frequency"),
    "calendar": ("calendar", "exchange"),
    "annualisation": (
        "annualisation",
        "annualization",
        "annualisation factor",
        "annualization factor",
    ),
    "expected_observations": ("expected observations", "expected n", "observations"),
    "settlement_lag": ("settlement lag", "lag"),
    "payment_date": ("payment date", "settlement date"),
    "kind": ("kind",),
    "cap": ("cap", "cap multiple", "cap multiplier", "cap factor"),
    "first_level": ("first level", "agreed first level", "agreed level"),
    "ends_at": ("ends at", "last fixing at", "final fixing at"),
    "price_paid": ("price paid",),
}
NOTIONALS = ("vega_notional", "variance_notional")

SCALES = {
    **cells.SCALES,
    **dict.fromkeys(("000", "000s", "1000s", "x1000", "thousand", "thousands"), 1e3),
    **dict.fromkeys(("mio", "mln", "million", "millions"), 1e6),
}

# The words that may stand beside each term's name. Any other could change its meaning.
_MONEY = {*SCALES, *cells.CURRENCIES, "in", "of", "ccy", "currency"}
_STRIKE = {"vol", "variance", "points", "percent", "decimal", "in", "price", "level", "annualised"}
_QUALIFIERS = {
    "strike": _STRIKE,
    "vega_notional": _MONEY | {"per", "vol", "points"},
    "variance_notional": _MONEY | {"per", "variance", "points"},
    "side": {"b", "s", "l", "buy", "sell", "long", "short", "or"},
    "returns": {"log", "simple", "or"},
    "frequency": {"daily", "weekly", "monthly", "or"},
    "calendar": {"mic", "code"},
    "annualisation": {"days", "per", "year"},
    "expected_observations": {"n", "days", "returns"},
    "settlement_lag": {"days", "business", "trading", "bd", "sessions", "t", "in"},
    "first_level": {"points"},
    "ends_at": {"open", "close", "or"},
    "price_paid": _MONEY,
    "cap": {"x", "times", "of", "strike", "percent"},
    **{field: {"date", "iso", "utc"} for field in ("start", "end", "payment_date")},
}
_SPELLINGS = {
    **dict.fromkeys(("pt", "pts", "point"), "points"),
    **dict.fromkeys(("vols", "volatility"), "vol"),
    **dict.fromkeys(("var", "squared"), "variance"),
    "pct": "percent",
    "annualized": "annualised",
}
_JOINED_CURRENCY = re.compile(rf"\b(k|m|mm)?({'|'.join(cells.CURRENCIES)})(k|m|mm|mn|000s?)?\b")


class Term(NamedTuple):
    """The column that holds a field of `Trade`, and the other words in its heading."""

    column: int
    qualifiers: tuple[str, ...]

    @property
    def scale(self) -> float:
        return math.prod(SCALES.get(word, 1.0) for word in self.qualifiers)


def find_terms(table: Table, chosen: Mapping[str, str], ignored: set[int]) -> dict[str, Term]:
    """Each field that the table holds. `chosen` gives some of them by heading."""
    picked = {field: one_column(table, name) for field, name in chosen.items()}
    free = [j for j in range(len(table.columns)) if j not in {*ignored, *picked.values()}]
    terms = {}
    for field in HEADINGS:
        if (column := picked.get(field)) is None:
            column = (
                kind_column(table, free) if field == "kind" else best_column(table, field, free)
            )
        if column is not None:
            terms[field] = _term(table, field, column, field in picked)
    if "settlement_lag" in terms:
        terms.pop("payment_date", None)
    missing = [field for field in ("start", "end", "strike") if field not in terms]
    if not any(field in terms for field in NOTIONALS):
        missing.append(" or ".join(NOTIONALS))
    if missing:
        raise InputError(
            f"{table.name} has no column headed {', '.join(missing)}. Its headings are "
            f"{table.list_labels(range(len(table.columns)))}. Set columns (--book-column)"
        )
    return terms


def one_column(table: Table, name: str) -> int:
    found = table.named(name)
    if len(found) != 1:
        raise InputError(
            f"{table.name} has {len(found) or 'no'} columns headed {name!r}. Its headings are "
            f"{table.list_labels(range(len(table.columns)))}"
        )
    return found[0]


def heading_words(text: str) -> list[str]:
    text = DATE_PATTERN.sub("", text).replace("%", " percent ").replace("^2", " variance ")
    spaced = _JOINED_CURRENCY.sub(r"\1 \2 \3", cells.words(text))
    return [_SPELLINGS.get(word, word) for word in spaced.split()]


def best_column(table: Table, field: str, free: list[int]) -> int | None:
    """A field's own name comes first. Among its other names, the columns must agree."""
    ranks = {j: rank for j in free if (rank := _rank(table.columns[j], field)) is not None}
    found = sorted(ranks, key=lambda j: (not any(table.texts(j)), ranks[j]))
    if not found:
        return None
    rivals = [j for j in found if any(table.texts(j)) and table.texts(j) != table.texts(found[0])]
    rivals = [j for j in rivals if ranks[found[0]] or not ranks[j]]
    if rivals and field != "name":
        raise InputError(
            f"{table.name} has several columns that could be the {field}: "
            f"{table.list_labels([found[0], *rivals])}. Set columns (--book-column {field}=...)"
        )
    return found[0]


def _rank(column: Column, field: str) -> int | None:
    """The position of a column's heading among the names of a field."""
    keys = [heading_key(column.heading), heading_key(column.label)]
    if field in ("strike", *NOTIONALS):  # Their units need no brackets.
        units = _STRIKE if field == "strike" else _MONEY - {"ccy", "currency"}
        words = heading_words(cells.BRACKET.sub(" ", column.heading))
        keys.append("".join(word for word in words if word not in units))
    ranks = (i for i, name in enumerate(HEADINGS[field]) if heading_key(name) in keys)
    rank = next(ranks, None)
    return rank if rank != 0 or heading_key(HEADINGS[field][0]) == keys[0] else len(HEADINGS[field])


def _term(table: Table, field: str, j: int, is_chosen: bool) -> Term:
    if field in ("name", "kind"):
        return Term(j, ())
    column, allowed = table.columns[j], _QUALIFIERS[field]
    own = {word for name in HEADINGS[field] for word in heading_words(name)}
    words = heading_words(" ".join((column.heading, *column.below)))
    # Unknown words in a row above the heading are ignored, unless they are in brackets.
    words += [word for word in heading_words(" ".join(column.above)) if word in allowed]
    unsure = heading_words(" ".join(cells.BRACKET.findall(" ".join(column.above))))
    if not is_chosen and (unknown := [w for w in (*words, *unsure) if w not in allowed | own]):
        raise InputError(
            f"{table.name}: in the heading {column.label!r}, {unknown[0]!r} is not understood. If "
            f"it does not change the {field}, set columns (--book-column {field}=...)"
        )
    # Two scales could be one said twice, or two to be multiplied. Only 000,000 is plainly one
    # number.
    if len(scales := [w for w in words if w in SCALES and w in allowed]) > 1 and set(scales) != {
        "000"
    }:
        raise InputError(f"{table.name}: the heading {column.label!r} gives two scales. Keep one")
    return Term(j, tuple(word for word in words if word in allowed))
