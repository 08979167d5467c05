"""Columns and titles of a book that are not read, but could change its value."""

import re
from collections.abc import Collection, Iterator, Sequence
from difflib import get_close_matches

from jaxpricer.market.tables.vocabulary import UNDERLYINGS, word_set
from jaxpricer.reading import cells
from jaxpricer.reading.table import Table
from jaxpricer.support.errors import InputError
from jaxpricer.trades.files.headings import HEADINGS, NOTIONALS, SCALES, Term, heading_words
from jaxpricer.trades.files.kinds import NONE, PRODUCT, kind_of

SIDES = {
    **dict.fromkeys(("long", "l", "buy", "b", "bought", "buyer", "1", "+1"), "long"),
    **dict.fromkeys(("short", "s", "sell", "sold", "seller", "-1"), "short"),
}

_CURRENCY = word_set("currency currencies ccy curr cur crncy cncy denomination")
_UNDERLYING = word_set(
    "underlying underlyings underlier underlyer und undl ul ticker symbol index asset stock share "
    "ric isin cusip bbg bloomberg security"
)
_CAP = word_set("cap caps capped floor corridor barrier knock ko upper lower max")
_SIDE = word_set(
    "side direction dir position pos sign way buy sell long short pay payer receive bs ls buysell"
)
_SCALE = word_set(
    "scale scaling multiplier multiple mult factor quantity qty unit units contracts lots lot size "
    "notional weight leverage participation"
)
# A word that makes a heading a mere label, as in "Position ID" or "Market Cap".
_LABEL = {"id", "name", "ref", "reference", "description", "market", "date", "owner"}
_PEOPLE_AND_REMARKS = {"counterparty", "cpty", "trader", "broker", "comment", "comments", "notes"}
_PRICE = {"price", "level", "spot", "close", "px"}
# Words that point to a term, if no column holds it.
_TERM_WORDS = {
    "returns": {"return", "returns"},
    "frequency": {"frequency", "freq", "sampling"},
    "calendar": {"calendar", "holiday", "holidays", "cal", "mic"},
    "annualisation": {"annualisation", "annualization", "ann", "annual"},
    "expected_observations": {"observations", "obs", "fixings", "n"},
    "settlement_lag": {"lag", "delay"},
}

_SIGNS = {"$": "USD", "US$": "USD", "\u20ac": "EUR", "\u00a3": "GBP", "\u00a5": "JPY"}
_OTHER_PRODUCT = re.compile(
    r"\b(vol(atility)? ?swap|gamma|corridor|conditional|option|call|put|(?<!un)capped|knock|"
    r"quanto)\b|^vol(atility)?$"
)
_NOT_LIVE = {"cancelled", "canceled", "terminated", "unwound", "void", "novated", "closed", "dead"}
_SCALE_IN_TITLE = re.compile(r"\b(thousands|millions|000s|mm)\b|'000")
_TYPO = 0.85
# A column that is merely like one of these is not refused.
_NEVER_MISSPELT = ("name", "kind", "cap", "first_level", "ends_at", "price_paid")


def check_unused(table: Table, terms: dict[str, Term], ignored: Collection[int]) -> list[str]:
    """Refuse what could change a value if it went unread, and name the other unused columns."""
    used = {*ignored, *(term.column for term in terms.values())}
    unused = [j for j in range(len(table.columns)) if j not in used and any(table.texts(j))]
    sides: list[str] = []
    if "side" in terms:
        sides = [SIDES.get(text.lower(), "") for text in table.texts(terms["side"].column)]
    for j in unused:
        if danger := next(_dangers(table, j, terms, sides), None):
            raise InputError(
                f"{table.name} has a column {table.list_labels([j])}, {danger} If it does not "
                "change the value, list it in ignore (--ignore-column)"
            )
    _check_money(table, [terms[field] for field in NOTIONALS if field in terms])
    return [f"{table.name}: the column {table.list_labels([j])} is not used." for j in unused]


def _dangers(table: Table, j: int, terms: dict[str, Term], sides: list[str]) -> Iterator[str]:
    """Why a column matters, judged by its heading and by its cells."""
    label, texts = table.columns[j].label, [text.lower() for text in table.texts(j)]
    words, values = set(heading_words(label)), {t for t in texts if not cells.is_missing(t)}
    is_counter = texts in ([str(i + first) for i in range(len(texts))] for first in (0, 1))
    if not values or (is_counter and words <= {"index", "unnamed", "0", "n", "no"}):
        return
    if words & _PEOPLE_AND_REMARKS:
        return
    if cells.UNSAVED.lower() in values and words & (_CURRENCY | _UNDERLYING | PRODUCT | _SCALE):
        yield "whose formulas have no saved values."
    if _mixes_markets(words, values):
        listed = ", ".join(sorted(values)[:3]).upper()
        yield f"which mixes values ({listed}), but a book has one currency and one underlying."
    if (
        words & PRODUCT
        and any(map(_OTHER_PRODUCT.search, values))
        and not _repeats_kinds(table, texts, terms)
    ):
        yield "which names other contracts than the book's kinds."
    if values & _NOT_LIVE and words & {"status", "state"}:
        yield "which marks trades that are no longer live."
    if "strike" in words and {"variance", "decimal"}.intersection(heading_words(" ".join(values))):
        yield "which gives the strike's unit. Put that in the strike's heading."
    is_label = words & (_LABEL | _CURRENCY)
    is_side = _are_sides(values) or (words & _SIDE and not is_label)
    if is_side and [SIDES.get(text, "?") for text in texts] != sides:
        yield "which could be the side. To read it, set columns (--book-column side=...)."
    if is_label:
        return
    if words & _CAP and not values <= NONE:
        yield (
            "which could limit the payoff. A multiple of the strike is read under the heading "
            "'cap'; floors and corridors are not supported."
        )
    absent = [field for field in HEADINGS if field not in (*terms, *_NEVER_MISSPELT)]
    names = [name for field in absent if field != "payment_date" for name in HEADINGS[field]]
    close = get_close_matches(cells.words(label), names, n=1, cutoff=_TYPO)
    for name in close + [f for f in absent if words & _TERM_WORDS.get(f, set())]:
        yield f"which is not known. Did you mean {name!r}?"
    factors = [v for v in values if cells.is_number(v) or v in SCALES]
    if words & _SCALE and not all(re.fullmatch(r"1([.,]0*)?", factor) for factor in factors):
        yield "which could scale the notional."
    if words & {"dividend", "dividends", "mean"} and not values <= NONE:
        yield "which could adjust the returns."


def _repeats_kinds(table: Table, texts: list[str], terms: dict[str, Term]) -> bool:
    """Whether a column says no more than the book's kinds do."""
    if "kind" not in terms or any("capped" in text for text in texts):
        return False
    return list(map(kind_of, texts)) == list(map(kind_of, table.texts(terms["kind"].column)))


def _mixes_markets(words: set[str], values: set[str]) -> bool:
    """Whether a column names several currencies or underlyings."""
    if words & PRODUCT and len(UNDERLYINGS.intersection(cells.words(" ".join(values)).split())) > 1:
        return True
    # An underlying's price, unlike its name, may differ from row to row.
    is_named = bool(words & (_CURRENCY | _UNDERLYING)) and not words & _PRICE
    is_ticker = words == {"instrument"} and all(map(str.isalnum, values))
    return len(values) > 1 and (is_named or is_ticker or values <= cells.CURRENCIES)


def _are_sides(values: set[str]) -> bool:
    """Whether a column holds sides.

    A single letter or digit counts only if its opposite is there too.
    """
    spelt_out = {side for side in SIDES if len(side) > 1} | {"pay", "receive", "rec"}
    return values <= spelt_out or values in ({"b", "s"}, {"l", "s"}, {"1", "-1"})


def _check_money(table: Table, notionals: Sequence[Term]) -> None:
    named = {cells.currency(table.columns[term.column].label) for term in notionals}
    named |= {cells.currency(text) for term in notionals for text in set(table.texts(term.column))}
    found = {_SIGNS.get(name, name) for name in named if name}
    if len(found) > 1:
        raise InputError(
            f"{table.name} mixes currencies ({', '.join(sorted(found))}); a book has one"
        )
    for line in (*table.titles, *table.footnotes):
        if _SCALE_IN_TITLE.search(line.lower()) and all(term.scale == 1 for term in notionals):
            raise InputError(
                f"{table.name}: the line {line!r} may scale the notionals. Say so in their "
                "heading, as in 'vega notional (000s)', or remove the line"
            )
