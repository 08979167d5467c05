"""What each column of an option table holds."""

import re
from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from jaxpricer.market.options.venues import read_symbol
from jaxpricer.reading import cells
from jaxpricer.reading.sections import DATE_HEADINGS
from jaxpricer.reading.table import Table
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import check_choice

ColumnNames = Mapping[str, str | int] | Sequence[str] | None

SIDES = ("call", "put")

_Ranked = dict[str, list[tuple[int, int]]]  # For each field, its headings' ranks and their columns.

_ENDS = ("expiry", "expiration", "maturity")
_OF_QUOTES = (
    *("quote", "data", "pricing", "price", "snapshot", "download", "fetch", "scrape", "as of"),
    *("valuation", "value", "observation", "obs", "business", "trading", "market", "eod"),
    *("session", "effective", "snap"),
)
_MOMENTS = ("datetime", "readtime", "timestamp", "date")
_VOLATILITY = ("iv", "implied vol", "implied volatility", "impl volatility", "volatility", "vol")


def _in(unit: str) -> list[str]:
    forms = ("{unit} to {end}", "{end} {unit}", "{end} in {unit}", "time to {end} {unit}")
    return [unit, *(form.format(unit=unit, end=end) for form in forms for end in _ENDS)]


def _either_order(word: str) -> list[str]:
    return [name for vol in _VOLATILITY for name in (f"{word} {vol}", f"{vol} {word}")]


# Each field's headings, the most fitting first. These may be there once for each side.
_QUOTES = {
    "bid": ["bid", "best bid", "bid price", "best bid price", "bid px", "bid eod", "bid 1545"],
    "ask": [
        *("ask", "offer", "best offer", "best ask", "ask price"),
        *("best ask price", "ask px", "ask eod", "ask 1545"),
    ],
    "bid_iv": _either_order("bid"),
    "ask_iv": _either_order("ask"),
    "price": [
        *("mid", "mid price", "price", "option price"),
        *("premium", "settle", "settlement price", "mark price", "mark", "sttlm pric", "settle pr"),
    ],
    "iv": [*_either_order("mid"), *_VOLATILITY, "mark iv", "implied volatility 1545"],
    "last": ["last sale", "last price", "last", "ltp", "close", "cls pric", "last trade price"],
    "volume": ["volume", "trade volume", "volu"],
    "symbol": [
        *("contract symbol", "option symbol", "symbol"),
        *("contract name", "instrument name", "contract"),
    ],
}
_TERMS = {
    "date": [
        *(f"{what} {when}" for when in _MOMENTS for what in _OF_QUOTES),
        *DATE_HEADINGS[:10],
        *(f"{what} {when}" for when in ("day", "dt") for what in (*_OF_QUOTES, "trade")),
        *(
            f"{done} {word}"
            for done in ("quoted", "downloaded", "fetched", "retrieved")
            for word in ("at", "on")
        ),
        *("snapshot", "date of quote", "datum", "trad dt"),
    ],
    "date_time": ["time", *(f"{what} time" for what in _OF_QUOTES)],
    "expiry_time": [*(f"{end} time" for end in _ENDS)],
    "expiry": [
        *(form.format(end) for form in ("{} date", "{}") for end in _ENDS),
        *("exdate", "expire date", "expir date", "exp date", "exp", "xpry dt", "expiry dt"),
        *("tenor", "term"),
        *(f"{end} {when}" for end in _ENDS for when in ("datetime", "timestamp")),
    ],
    "years": [*_in("years"), "texp", "t", "tau", "ttm", *(f"time to {end}" for end in _ENDS)],
    "days": [*_in("days"), "dte"],
    "minutes": _in("minutes"),
    "strike": [
        "strike",
        "strike price",
        "strikes",
        "exercise price",
        "k",
        "strk pric",
        "strike pr",
    ],
    "kind": [
        *("option type", "cp flag", "call put", "put call", "cp"),
        *("optn tp", "option typ", "kind", "right", "type"),
    ],
    "root": ["root", "option root"],
    "morning": ["am settlement"],
    "settlement": ["settlement", "settlement time", "settlement type"],
    "underlying": [
        *(
            f"{what} {name}"
            for what in ("underlying", "act", "stock", "under")
            for name in ("symbol", "ticker")
        ),
        *("ticker", "underlying", "underlier", "stock", "asset", "base currency", "tckr symb"),
    ],
    "exercise": ["exercise style", "exercise type", "exercise", "style", "option style"],
    "security": ["secid"],
    "last_trade": ["last trade date", "last trade time", "last trade", "last date"],
    "forward": ["forward", "fwd", "forward price", "f"],
    "discount": ["discount", "discount factor", "df"],
    "rate": ["rate", "zero rate", "zero rate at days", "interest rate", "risk free rate", "r"],
    "dividend_yield": ["dividend yield", "div yield", "q"],
    "spot": [
        *("spot", "spot price", "underlying price", "underlying last"),
        *("index level", "stock price", "stk px"),
    ],
}
FIELDS = (*_TERMS, *_QUOTES, *(f"{side}_{field}" for side in SIDES for field in _QUOTES))
HEADINGS = (
    *(name for names in (_TERMS | _QUOTES).values() for name in names),
    *(f"{side}{rest}" for side in SIDES for rest in ("", "s", " bid", " ask", " iv", " price")),
)

_MEANINGS = {
    name.replace(" ", ""): (field, rank)
    for field, names in (_TERMS | _QUOTES).items()
    for rank, name in enumerate(names)
}
_SIDED = re.compile(r"(?:(calls?|puts?|[cp](?= |bid|ask|mid|volu)) ?(.*)|(.*) (calls?|puts?))")


def find_columns(table: Table, given: ColumnNames) -> tuple[dict[str, list[int]], set[str]]:
    """The columns that best fit each field, and the fields that the user has chosen them for."""
    chosen = _chosen(table, given)
    ranked: _Ranked = {}
    side = ""  # In Cboe's layout a column of symbols headed Calls or Puts opens each half.
    for j, column in enumerate(table.columns):
        words = [word for word in cells.words(column.label).split() if word not in cells.CURRENCIES]
        # pandas tells repeated headings apart with a suffix.
        text = " ".join(words[:-1] if side and column.label.endswith(".1") else words)
        own = cells.words(column.heading).replace(" ", "")
        if _MEANINGS.get(own, ("",))[0] in _TERMS and column.above:
            text = own
        its_side, key = side, text.replace(" ", "")
        if key not in _MEANINGS and (found := _SIDED.fullmatch(text)):
            its_side = "call" if (found[1] or found[4])[0] == "c" else "put"
            key = (found[2] or found[3] or "").replace(" ", "")
            if not key and table.holds(j, cells.is_number):
                key = "price"
            elif not key:
                side, key = its_side, "symbol"
        if side and key == "vol":
            key = "volume"
        if key in _MEANINGS and j not in chosen.values():
            field, rank = _MEANINGS[key]
            if key in ("underlying", "stock") and table.holds(j, cells.is_number):
                field = "spot"
            if field == "last_trade" and table.holds(j, _is_price):
                field = "last"
            if field.endswith("_time") and table.holds(j, cells.date_fields):
                field = field.removesuffix("_time")
                rank = -1  # It holds the date as well.
            name = f"{its_side}_{field}" if its_side and field in _QUOTES else field
            # Of "volume" and "volume_usd", the plain one fits better.
            is_in_money = len(words) < len(cells.words(column.label).split())
            ranked.setdefault(name, []).append((2 * rank + (is_in_money and field == "volume"), j))
    ranked = _on_both_sides_of_the_strike(table, ranked)
    ranked |= _known_by_their_cells(table, ranked, taken=chosen.values())
    # Once the user has chosen a column for calls or puts, columns that name no side are not rivals
    # to it.
    settled = {*chosen, *(name.partition("_")[2] for name in chosen if name.startswith(SIDES))}
    if settled & {"bid", "ask", "price", "iv", "bid_iv", "ask_iv"} and "bid" not in settled:
        settled |= {f"{side}{name}" for side in ("", "call_", "put_") for name in ("bid", "ask")}
    best = {n: [j for rank, j in found if rank == min(found)[0]] for n, found in ranked.items()}
    best = {name: found for name, found in best.items() if name not in settled}
    return best | {name: [j] for name, j in chosen.items()}, set(chosen)


def _is_price(text: str) -> bool:
    return cells.is_number(text) and "." in text


def _known_by_their_cells(table: Table, ranked: _Ranked, taken: Iterable[int]) -> _Ranked:
    """The options' symbols and volumes, where no heading is known to mean them."""

    def columns_of(field: str) -> list[int]:
        return [j for name in ranked if name.endswith(field) for _, j in ranked[name]]

    free = sorted(set(range(len(table.columns))) - {*columns_of(""), *taken})
    found = {}
    if not any(table.holds(j, read_symbol) for j in columns_of("symbol")):
        found["symbol"] = [j for j in free if table.holds(j, read_symbol)][:1]
    if not columns_of("volume"):
        counts = (j for j in free if re.search("vol|contracts", table.headings[j].lower()))
        found["volume"] = [j for j in counts if table.holds(j, str.isdigit)]
    return {field: [(0, only[0])] for field, only in found.items() if len(only) == 1}


def _on_both_sides_of_the_strike(table: Table, ranked: _Ranked) -> _Ranked:
    """The strike is in the middle. A title says which half is which, or else the prices show it."""
    if "strike" not in ranked:
        return ranked
    middle, sided = min(ranked["strike"])[1], dict(ranked)
    orders = (re.findall("call|put", line.lower()) for line in table.titles)
    order = next((words for words in orders if sorted(words) == [*SIDES]), None)
    asks = [j for _, j in ranked.get("ask", ())]
    if order is None and len(asks) == 2 and asks[0] < middle < asks[1]:
        order = [_side_of(table, j, middle) for j in asks]
    if order is None or sorted(order) != [*SIDES]:
        return ranked
    for field in ranked.keys() & _QUOTES.keys():
        halves = [[(r, j) for r, j in ranked[field] if (j > middle) == right] for right in (0, 1)]
        if all(halves):
            del sided[field]
            sided |= {f"{side}_{field}": half for side, half in zip(order, halves, strict=True)}
    return sided


def _side_of(table: Table, prices: int, strikes: int) -> str:
    """Calls get cheaper as the strike rises, and puts dearer. Blank if neither is plain."""
    steps = pd.DataFrame({"price": table.numbers(prices), "strike": table.numbers(strikes)}).diff()
    slopes = steps["price"] * steps["strike"]
    falls, rises = (slopes < 0).sum(), (slopes > 0).sum()
    return "call" if falls > 4 * rises else "put" if rises > 4 * falls else ""


def _chosen(table: Table, given: ColumnNames) -> dict[str, int]:
    if isinstance(given, str):
        given = given.split(",")
    if not isinstance(given, Mapping):
        given = {field.strip(): number for number, field in enumerate(given or (), 1)}
    chosen = {}
    for field, name in given.items():
        check_choice("a field in columns", field, FIELDS)
        if len(found := table.named(name)) != 1:
            raise InputError(
                f"{table.name} has {len(found)} columns headed {name!r}, for the {field}. Its "
                f"columns are {table.list_labels(range(len(table.columns)))}"
            )
        chosen[field] = found[0]
    return chosen
