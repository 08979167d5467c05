"""The words and series codes that headings of quotes and yields may hold."""

from collections.abc import Callable
from re import Match

from jaxpricer.reading.cells import CURRENCIES
from jaxpricer.support.clock import CALENDAR_DAYS


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


def _days(count: int, words: str) -> str:
    return f"@{count / CALENDAR_DAYS} {words}"


def _term(words: str) -> Callable[[Match[str]], str]:
    """For a code with the groups `count` and `unit`. A unit that is absent is years."""

    def expand(code: Match[str]) -> str:
        unit = (code.groupdict().get("unit") or "y")[0]
        return (
            f"@{int(code['count']) * {'w': 7 / CALENDAR_DAYS, 'm': 1 / 12, 'y': 1}[unit]} {words}"
        )

    return expand


_NO_TENOR_FOLLOWS = r"(?! ?-?\d{1,3}[- ]?[dwmy])"
_H15 = r"(?:h15/h15/)?{}(?P<unit>[wmy])(?P<count>\d\d) n(?:\.\w+)?"
_ECB = r"(?:yc\.[\w. ]+\.)?{} (?=\d)"

CODES: dict[str, str | Callable[[Match[str]], str]] = {
    # Cboe's indices, by their names at Cboe, FRED and Yahoo, run for calendar days.
    r"vix ?(?P<count>\d+) ?\^2": lambda code: (
        f"@{int(code['count']) / 12} spx variance logcontract"
    ),
    "vix ?1d": _days(1, "spx vol logcontract"),
    "(?:vix ?9d|vxst)(?:cls)?": _days(9, "spx vol logcontract"),
    "(?:vix ?3m|vxv)(?:cls)?": _days(93, "spx vol logcontract"),
    "(?:vix ?6m|vxmt)(?:cls)?": _days(184, "spx vol logcontract"),
    "vix ?1y": _days(366, "spx vol logcontract"),
    f"vix(?:cls)?{_NO_TENOR_FOLLOWS}": _days(30, "spx vol logcontract"),
    "vxn(?:cls)?": _days(30, "ndx vol logcontract"),
    "vxd(?:cls)?": _days(30, "djia vol logcontract"),
    "rvx(?:cls)?": _days(30, "rut vol logcontract"),
    # STOXX
    f"v2tx|v2x|vstoxx{_NO_TENOR_FOLLOWS}": _days(30, "sx5e vol logcontract"),
    r"vstx(?P<count>\d{2,3})": lambda code: _days(int(code["count"]), "sx5e vol logcontract"),
    "v6i[1-8]": "sx5e vol logcontract subindex",
    "v1x|vdax[- ]new": _days(30, "dax vol logcontract"),
    # FRED
    r"(?:dgs|wgs|gs)(?P<count>\d+)(?P<unit>mo?|yr)?": _term("par yield percent"),
    r"(?:dtb|tb|wtb)(?P<count>\d+)(?P<unit>wk|ms|yr)": _term("bankdiscount percent"),
    r"dtb(?P<count>[36])": lambda code: f"@{int(code['count']) / 12} bankdiscount percent",
    r"t\d+[ym](?:\d+[ym]m?|ffm?)|(?:aaa|baa)(?:10ym?|ffm?)|tedrate|\d+s\d+s": "spread",
    r"t\d+yi(?:em?|frm?)": "breakeven",
    r"[dw]?fii\d+|tipsy\d+|tc(?= \d)": "real",
    # The Federal Reserve's H.15 release, and the curves of Gurkaynak, Sack and Wright
    _H15.format("riflgfc"): _term("par yield percent"),
    _H15.format("rifsgfs"): _term("bankdiscount percent"),
    r"(?:h15/h15/)?riflgfc\w+ xii n(?:\.\w+)?": "real",
    r"svenpy(?P<count>\d+)": _term("par yield percent"),
    r"sveny(?P<count>\d+)": _term("zero yield percent"),
    r"sven1?f\d+": "forward",
    # The European Central Bank
    _ECB.format("sr"): "zero yield ",
    _ECB.format("py"): "par yield ",
    _ECB.format("if"): "forward ",
    # The Bank of Canada
    r"bd\.cdn\.(?P<count>\d+)yr\.dq\.yld": _term("par yield percent"),
    # Yahoo
    "irx": _days(91, "bankdiscount percent"),
}
"""Each series code, and what it says. @ marks a maturity in years."""

PHRASES = {
    r"basis ?points?|bps|bips": "bp",
    r"per ?cent(?:age)?(?: points?)?|pct|pcpa": "percent",
    r"per (?:annum|year)|p\.? ?a\b\.?|real[- ]time|forward[- ]looking|below zero": "",
    r"decimals|fractions?": "decimal",
    r"pts?|point": "points",
    r"vols|volatilit(?:y|ies)": "vol",
    r"var(?= points)|(?<=\()var(?=\))": "variance",
    r"var(?:iance)?[- ]?(?:swaps?|strikes?)": "strike",
    r"zero[- ]?coupon|zeros|zcb?|spot(?= (?:rate|curve|yield))": "zero yield",
    r"coupon[- ]equivalent|bond[- ]equivalent|investment (?:basis|rate)": "par",
    r"bank discount|discount (?:basis|yields?)": "bankdiscount",
    r"discount factors?": "discountfactor",
    r"(?:semi[- ]?)?annual(?:ly)? compound\w*|compounded (?:semi[- ]?)?annually": "periodic",
    r"semi[- ]?annual": "periodic",
    r"hist(?:orical)?(?= (?:vol|variance))": "realised",
    r"log[- ]contract": "logcontract",
    r"sub-? ?index": "subindex",
    r"t-?bills?|bills": "bill",
    r"break-?even": "breakeven",
    r"vix": "spx vol logcontract",
    r"vstoxx": "sx5e vol logcontract",
    r"s ?& ?p(?: ?500)?|sp ?500|gspc": "spx",
    r"euro ?stoxx(?: ?50)?": "sx5e",
    r"nasdaq(?:[- ]?100)?": "ndx",
    r"russell(?: ?2000)?": "rut",
    r"nikkei(?: ?225)?|n225": "nky",
    r"ftse(?: ?100)?": "ukx",
    r"u\.s\b\.?|united states": "us",
}
"""Spellings that come to one word, or to none."""

UNDERLYINGS = word_set("spx ndx rut djia sx5e dax cac smi ukx nky topix hsi hscei kospi btc eth")

PRICE_FIELDS = {
    **dict.fromkeys(word_set("close closing last settle settlement"), "close"),
    **dict.fromkeys(word_set("adj adjusted"), "adjusted"),
    **dict.fromkeys(word_set("open high low volume change chg prev previous prior"), "other"),
}

COMMON_WORDS = CURRENCIES | word_set(
    "percent bp decimal in of the at on for and to x "
    "rate rates curve value values level quote quotes quoted market mkt mid bid ask offer observed "
    "close closing last px settle settlement eod open high low index daily annualised annualized "
    "constant maturity tenor term structure swap swaps fair us"
)
STRIKE_WORDS = UNDERLYINGS | word_set(
    "vol var variance points strike strikes k kvar kvol vs vsr implied iv price subindex cboe "
    "option model free adj adjusted logcontract replicated"
)
YIELD_WORDS = word_set(
    "yield yields yld y r par zero spot bankdiscount bill bond bonds note notes nominal "
    "interest risk free riskless ytm discount cc price "
    "periodic continuous continuously compounded compounding "
    "treasury treasuries tsy ust usgg gt bc cmt "
    "securities security government govt gov sovereign benchmark generic gilt gilts bund bunds "
    "oat btp jgb ois sofr sonia estr aaa secondary euro area uk gb de fr it es jp ca ch au germany "
    "france italy spain japan canada australia switzerland"
)

OTHER_SERIES = {
    word: meaning
    for meaning, words in {
        "a spread": "spread spreads slope minus less oas cds swapspread premium vrp",
        "a forward": "forward forwards fwd",
        "a real yield": "real tips linker indexed",
        "an inflation rate": "inflation breakeven bei cpi",
        "a change": "change chg diff difference return returns",
        "a ratio": "ratio",
        "a correlation": "corr correl correlation",
        "a futures price": "future futures fut",
        "realised variance": "realised realized rv hv",
        "an option's volatility": "atm atmf skew delta put call",
        "the volatility of volatility": "vvix",
        "a discount factor": "discountfactor df",
        "a volume": "volume notional",
    }.items()
    for word in words.split()
}
"""Words that make a column something that no reader of curves wants."""
