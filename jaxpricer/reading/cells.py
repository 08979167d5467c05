"""What one cell of a table says: a number, a date, a tenor or nothing."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from jaxpricer.support.clock import CALENDAR_DAYS, TRADING_DAYS

UNSAVED = "#UNSAVED!"
"""Stands for a workbook's formula that has no saved value."""

BRACKET = re.compile(r"\(.*?\)|\[.*?\]")
SCALES = {"k": 1e3, "m": 1e6, "mm": 1e6, "mn": 1e6, "bn": 1e9}
CURRENCIES = {
    *("usd", "eur", "gbp", "jpy", "chf", "cad", "aud", "nzd", "hkd", "sgd"),
    *("cny", "cnh", "krw", "twd", "inr", "sek", "nok", "dkk", "pln", "czk"),
    *("huf", "zar", "brl", "mxn", "ils", "try", "rub", "thb"),
}

_MISSING = {
    *("", ".", "..", "...", "-", "--", "---", "?", "na", "n/a", "n.a.", "n.a", "#n/a", "#n/a n/a"),
    *("#na", "<na>", "nan", "nat", "nd", "null", "nil", "none", "missing", "\\n"),
    "<empty>",
}
_DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-"))
_INVISIBLE = re.compile("[\ufeff\u200b-\u200f\u2060\x1a]")

_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]?( N/A)?")

_CURRENCY = re.compile(
    "(?<![a-z])(?:[a-z]{0,2}\\$|[\u20ac\u00a3\u00a5\u20a9\u20b9]|"
    f"(?:{'|'.join(sorted(CURRENCIES))}|kr\\.?|s?fr\\.?|z\u0142)(?![a-z]))",
    re.IGNORECASE,
)
_SUFFIX = re.compile(rf"(.*[\d.]) ?(bps?|{'|'.join(SCALES)})", re.IGNORECASE)
_GROUPING = re.compile("(?<=\\d)[ '\u2019](?=\\d{3}(?!\\d))")
_PLAIN = re.compile(r"[-+\d.,]*")
_NUMBER = {
    point: re.compile(
        rf"[-+]?(\d+|[1-9]\d{{0,2}}(\{group}\d{{2,3}})*\{group}\d{{3}}|(?=\{point}\d))"
        rf"(\{point}\d*)?([eE][-+]?\d+)?"
    )
    for point, group in (".,", ",.")
}

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME = re.compile(
    r"[t, ]+\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?([ap]m)? ?"
    r"(z|[a-z]{2,4}|[-+]\d\d(:?\d\d)?|[a-z]+/[a-z_/-]+)?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")

_SESSIONS = "bd|td|(?:trading|business)[ _]?days?"
_MONTH_UNITS, _YEAR_UNITS = "m|mos?|mths?|months?", "y|yrs?|years?"
_YEARS_IN = {
    "d|(?:calendar[ _]?)?days?": 1 / CALENDAR_DAYS,
    "w|wks?|weeks?": 7 / CALENDAR_DAYS,
    _MONTH_UNITS: 1 / 12,
    _YEAR_UNITS: 1.0,
}
TENOR = re.compile(
    rf"(?:(?P<years>\d+)[- _]?(?:{_YEAR_UNITS})(?: ?| and )"
    rf"(?=(?:0?\d|1[01])[- _]?(?:{_MONTH_UNITS})))?"
    rf"(?P<count>\d+(?:[.,]\d+)?|\.\d+)[- _]?(?P<unit>{'|'.join((_SESSIONS, *_YEARS_IN))})\.?"
)
"""A count and its unit, in lower case. Whole years may come before months, as in 1y6m."""


class _Cleaned(str):
    """Text that remembers how it was written."""

    original: str


def clean(written: str) -> str:
    """Strip the padding, quoting and look-alike characters that spreadsheets leave."""
    text = written = written.strip()
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.replace("\u00b2", "^2")).translate(_DASHES)
    text = _INVISIBLE.sub("", text).strip()
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1].strip()
    elif text.startswith("'"):
        text = text[1:].removesuffix("'").strip()
    if text == written:
        return text
    cleaned = _Cleaned(text)
    cleaned.original = written
    return cleaned


def as_written(text: str) -> str:
    """A cell before `clean`, for a name that must come back unchanged."""
    return text.original if isinstance(text, _Cleaned) else text


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING


def words(heading: str) -> str:
    """A heading in lower case, without punctuation: "Adj_Close**" is "adj close"."""
    return " ".join(
        re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", heading).lower())
    )


def is_error(text: str) -> bool:
    """A spreadsheet's mark for a failed cell, such as #DIV/0!."""
    return bool(_SPREADSHEET_ERROR.fullmatch(text)) and not is_missing(text)


def currency(text: str) -> str | None:
    """The currency sign or code in a cell."""
    found = _CURRENCY.search(text)
    return found and found[0].upper()  # type: ignore[return-value]


def split_unit(text: str) -> tuple[str, str]:
    """A number's own text, and its unit: "%", "bp", one of `SCALES`, or none.

    >>> split_unit("$1.5mm"), split_unit("9 bps")
    (('1.5', 'mm'), ('9', 'bp'))
    """
    if _PLAIN.fullmatch(text):
        return text, ""
    text = _GROUPING.sub("", _CURRENCY.sub("", text, count=1)).strip()
    if "%" in text:
        return text.replace("%", "", 1).strip(), "%"
    found = _SUFFIX.fullmatch(text)
    return (found[1], found[2].lower().removesuffix("s")) if found else (text, "")


def number(text: str, decimal: str) -> float | None:
    """The number in text that has no unit, or None if it is not one with this decimal mark."""
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    if not _NUMBER[decimal].fullmatch(text):
        return None
    return float(text.replace("," if decimal == "." else ".", "").replace(",", "."))


def is_number(text: str) -> bool:
    """With or without a unit. 3M counts as a tenor."""
    text, unit = split_unit(text)
    return unit != "m" and (number(text, ".") is not None or number(text, ",") is not None)


class DateFields(NamedTuple):
    """A date as written. If `order_known`, `first` is the month and `second` the day."""

    year: int
    first: int
    second: int
    order_known: bool
    year_could_lead: bool = False  # As in 20/01/17, which could also be yy/mm/dd.


@lru_cache(maxsize=2**14)
def date_fields(text: str) -> DateFields | None:
    """Split a date in any usual form. A two-digit year is returned as it stands."""
    text = _WEEKDAY.sub("", _TIME.sub("", text.lower().strip("* ")))
    if found := re.fullmatch(r"((?:19|20|21)\d\d)([01]\d)([0-3]\d)(?:\.0)?", text) or re.fullmatch(
        r"(\d{4})[-/. ](\d\d?)[-/. ](\d\d?)", text
    ):
        return DateFields(int(found[1]), int(found[2]), int(found[3]), order_known=True)
    if found := re.fullmatch(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)", text):
        all_short = len(found[1]) == len(found[4]) == 2
        return DateFields(int(found[4]), int(found[1]), int(found[3]), False, all_short)
    parts = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    months = [part for part in parts if part[:3] in _MONTHS]
    digits = [part for part in parts if part.isdigit()]
    if len(parts) != 3 or len(months) != 1 or len(digits) != 2:
        return None
    day, year = digits[::-1] if len(digits[0]) == 4 else digits
    return DateFields(int(year), _MONTHS.index(months[0][:3]) + 1, int(day), order_known=True)


def is_value(text: str) -> bool:
    return bool(is_number(text) or date_fields(text) or tenor(text))


def years_in(unit: str, sessions_a_year: float = TRADING_DAYS) -> float | None:
    """The length of a unit such as "mo" or "trading days"."""
    units = {_SESSIONS: 1 / sessions_a_year, **_YEARS_IN}
    return next((years for name, years in units.items() if re.fullmatch(name, unit)), None)


def tenor(text: str, sessions_a_year: float = TRADING_DAYS) -> float | None:
    """The years in text that is wholly a tenor.

    >>> tenor("1.5 Month"), tenor("1Y6M"), tenor("1Y1Y")
    (0.125, 1.5, None)
    """
    found = TENOR.fullmatch(text.lower())
    if found is None:
        return None
    length = float(found["count"].replace(",", ".")) * (
        years_in(found["unit"], sessions_a_year) or 0
    )
    return round(int(found["years"] or 0) + length, 14)
