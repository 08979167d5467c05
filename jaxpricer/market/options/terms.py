"""Which option each row of a table is: its underlying, root, strike and side."""

from collections import Counter
from itertools import compress

import numpy as np
import pandas as pd

from jaxpricer.market.options.columns import FIELDS, SIDES
from jaxpricer.market.options.fields import SET_COLUMNS, Fields
from jaxpricer.market.options.symbols import underlying_of
from jaxpricer.market.options.venues import read_symbol, vendor_of
from jaxpricer.support.errors import InputError
from jaxpricer.support.reports import first_few

_SIGNS = {
    **dict.fromkeys(("c", "call", "calls", "ce"), 1),
    **dict.fromkeys(("p", "put", "puts", "pe"), -1),
}
_NO_SIGN = "is neither a call nor a put"
_NO_SYMBOL = {"root": "", "expiry": None, "sign": 0, "strike": np.nan}


class SeveralUnderlyings(InputError):
    """A table holds options on more than one, and the user has picked none."""


def leave_out_other_instruments(fields: Fields) -> None:
    """A row with neither a strike nor a side, such as a future's, is no option."""
    if not ("strike" in fields and fields.holds("kind", lambda text: text.lower() in _SIGNS)):
        return
    has_side = fields.each("kind", lambda _, text: text.lower() in _SIGNS)
    has_strike = fields.each("strike", lambda _, text: bool(text.strip("0.,")))
    if not (is_option := (has_side | has_strike).astype(bool)).all():
        numbers = [row.number for row in compress(fields.table.rows, ~is_option)]
        fields.note(f"rows with no strike and no side are left out: {first_few(numbers)}.")
        fields.keep_rows(is_option)


def read_terms(fields: Fields, underlying: str | None) -> pd.DataFrame:
    """The "symbol" and its fields, the "underlying", and whether the user's "is_picked".

    A column comes before what a symbol says. A sign of zero is either side.
    """
    terms = _from_symbols(fields)
    terms["root"] = _first_filled(fields.texts("root"), terms["root"])
    has_sides = all(any(n in fields for n in FIELDS if n.startswith(side)) for side in SIDES)
    if "kind" in fields and not has_sides:
        signs = fields.choices("kind", _SIGNS, _NO_SIGN)
        terms["sign"] = np.where(pd.isna(signs), terms["sign"], signs).astype(int)
        fields.refuse("kind", terms["sign"].to_numpy() == 0, _NO_SIGN)
    if "strike" in fields:
        terms["strike"] = _strikes(fields)
    elif terms["strike"].isna().any():
        raise InputError(
            f"{fields.source} has no column of strikes. Head one strike, or {SET_COLUMNS}"
        )
    terms["underlying"], terms["is_picked"] = _underlyings(fields, terms["root"], underlying)
    return terms


def _from_symbols(fields: Fields) -> pd.DataFrame:
    """A column of symbols may hold the options' own, or only the underlying's ticker."""
    name = next((n for n in ("call_symbol", "put_symbol") if n in fields), "symbol")
    texts = fields.texts(name)
    counts = Counter(texts)

    def read(_: int, text: str) -> dict[str, object]:
        is_ticker = len(counts) <= len(texts) / 4 or (text.isalpha() and counts[text] > 2)
        symbol = read_symbol(text)
        return symbol._asdict() if symbol else _NO_SYMBOL | {"root": text if is_ticker else ""}

    return pd.DataFrame(list(fields.each(name, read))).assign(symbol=texts)


def _strikes(fields: Fields) -> np.ndarray:
    strikes = fields.numbers("strike", ("%",))
    fields.refuse("strike", fields.is_percent("strike"), "is a percentage, not a strike")
    fields.refuse("strike", ~(strikes > 0), "is not a positive strike")
    headings = vendor_of(fields.table).thousandths
    return strikes / 1000 if headings and all(map(fields.table.named, headings)) else strikes


def _underlyings(
    fields: Fields, roots: pd.Series, asked: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's name, and whether it is the one asked for: by ticker, security number or root."""
    numbers = pd.Series(fields.texts("security"))
    tickers, roots = (
        names.map({name: underlying_of(name) for name in set(names)})
        for names in (pd.Series(fields.texts("underlying")), roots)
    )
    # OptionMetrics may leave the ticker blank on some of a security's rows.
    of_security = tickers.groupby(numbers).transform("max").where(numbers != "", "")
    names = _first_filled(tickers, of_security, numbers, roots)
    found = sorted(set(names) - {""})
    message = (
        f"{fields.source} holds options on {', '.join(found[:6])}. "
        "Set underlying (--underlying) to one"
    )
    if asked is None and len(found) > 1:
        raise SeveralUnderlyings(message)
    wanted = "" if asked is None else underlying_of(str(asked))
    if not (wanted and found):
        return np.where(names == "", wanted, names), np.ones(len(names), bool)
    matches = names[(names == wanted) | (numbers == wanted) | (roots == wanted)]
    if not len(matches):
        raise InputError(message)
    return names, names == matches[0]


def _first_filled(*columns: pd.Series | list[str]) -> np.ndarray:
    texts = [np.asarray(column, object) for column in columns]
    return np.select([column != "" for column in texts], texts, "")
