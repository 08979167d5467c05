"""What one cell of a table says: a number, a date, a tenor or nothing."""

import re
import unicodedata
from typing import NamedTuple

from jaxpricer.trades.trade import TRADING_DAYS

CALENDAR_DAYS = 365

_MISSING = {
    *("", ".", "..", "...", "-", "--", "---", "?", "na", "n/a", "n.a.", "n.a", "#n/a", "#n/a n/a"),
    *("#na", "<na>", "nan", "nat", "nd", "null", "nil", "none", "missing", "\\n"),
}
_DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-"))
_INVISIBLE = re.compile("[\ufeff\u200b-\u200f\u2060\x1a]")

_DECORATION = re.compile("[%$\u20ac\u00a3\u00a5]|(?<=\\d)[ '\u2019](?=\\d{3}(?!\\d))")
_NUMBER = {
    point: re.compile(
        rf"[-+]?(\d+|[1-9]\d{{0,2}}(\{group}\d{{2,3}})*\{group}\d{{3}}|(?=\{point}\d))"
        rf"(\{point}\d*)?([eE][-+]?\d+)?"
    )
    for point, group in (".,", ",.")
}

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME = re.compile(
    r"[t, ]+\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?([ap]m)? ?(z|[a-z]{3}|[-+]\d\d(:?\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")

_YEARS_IN = {
    "bd|td|(?:trading|business) ?days?": 1 / TRADING_DAYS,
    "d|days?": 1 / CALENDAR_DAYS,
    "w|wks?|weeks?": 7 / CALENDAR_DAYS,
    "m|mos?|mths?|months?": 1 / 12,
    "y|yrs?|years?": 1.0,
}
_TENOR = re.compile(rf"(\d+(?:[.,]\d+)?)[- _]?({'|'.join(_YEARS_IN)})\.?(?![a-z0-9])")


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


def number(text: str, decimal: str) -> float | None:
    """The number, ignoring any percent or currency sign, or None if the text is not one."""
    text = _DECORATION.sub("", text).strip()
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    if not _NUMBER[decimal].fullmatch(text):
        return None
    return float(text.replace("," if decimal == "." else ".", "").replace(",", "."))


def is_number(text: str) -> bool:
    return number(text, ".") is not None or number(text, ",") is not None


class DateFields(NamedTuple):
    """A date as written. If `order_known`, `first` is the month and `second` the day."""

    year: int
    first: int
    second: int
    order_known: bool


def date_fields(text: str) -> DateFields | None:
    """Split a date in any usual form. A two-digit year is returned as it stands."""
    text = _WEEKDAY.sub("", _TIME.sub("", text.lower().strip("* ")))
    if found := re.fullmatch(r"((?:19|20|21)\d\d)([01]\d)([0-3]\d)(?:\.0)?", text) or re.fullmatch(
        r"(\d{4})[-/. ](\d\d?)[-/. ](\d\d?)", text
    ):
        return DateFields(int(found[1]), int(found[2]), int(found[3]), order_known=True)
    if found := re.fullmatch(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)", text):
        return DateFields(int(found[4]), int(found[1]), int(found[3]), order_known=False)
    parts = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    months = [part for part in parts if part[:3] in _MONTHS]
    digits = [part for part in parts if part.isdigit()]
    if len(parts) != 3 or len(months) != 1 or len(digits) != 2:
        return None
    day, year = digits[::-1] if len(digits[0]) == 4 else digits
    return DateFields(int(year), _MONTHS.index(months[0][:3]) + 1, int(day), order_known=True)


def is_value(text: str) -> bool:
    return bool(is_number(text) or date_fields(text) or tenor(text))


def years_in(unit: str) -> float | None:
    """The length of a unit such as "mo" or "trading days"."""
    return next((years for name, years in _YEARS_IN.items() if re.fullmatch(name, unit)), None)


def tenor(text: str, *, anywhere: bool = False) -> float | None:
    """Years in "9D", "3M", "1 Yr" or "1.5 Month": the whole text, or anywhere in a heading."""
    text = text.lower()
    matches = list(_TENOR.finditer(text)) if anywhere else [_TENOR.fullmatch(text)]
    if len(matches) != 1 or matches[0] is None:
        return None
    count, unit = matches[0].groups()
    return round(float(count.replace(",", ".")) * (years_in(unit) or 0), 14)
