"""What an option's symbol says."""

import datetime
import re
from contextlib import suppress
from typing import NamedTuple

from jaxpricer.market.options.hours import ends_a_week
from jaxpricer.reading import cells

# SPXW220207C02400000, and before 2019 Cboe's "11 Jan 1000.00 (SPX1122A1000-E)".
_STANDARD = re.compile(r"(?:O:)?([A-Z]+\d??) *(\d\d)(\d\d)(\d\d)([CP])(\d+)")
_OLDER = re.compile(r"\d\d \w{3} ([\d.]+) \(([A-Z]+)(\d\d)(\d\d)([A-X])[\d.]+(-\w+)?\)")
# BTC-29MAR24-45000-C, and XRP_USDC-29MAR24-0d625-C.
_DERIBIT = re.compile(r"([A-Z]+(?:_USD[CT])?)-(\d\d?[A-Z]{3}\d\d)-([\d.d]+)-([CP])")

INDICES = ("SPX", "XSP", "NDX", "RUT", "DJX", "OEX")
_ALWAYS_MORNING = {"VIX", "VIXW"}
_MORNING_MONTHLIES = {"SPX", "NDX", "RUT", "DJX"}


class Symbol(NamedTuple):
    root: str
    expiry: datetime.date
    sign: int
    strike: float


def us_symbol(text: str) -> Symbol | None:
    with suppress(ValueError):
        if found := _STANDARD.fullmatch(text):
            root, year, month, day, kind, strike = found.groups()
            expiry = datetime.date(2000 + int(year), int(month), int(day))
            return Symbol(root, expiry, 1 if kind == "C" else -1, int(strike) / 1000)
        if found := _OLDER.fullmatch(text):
            is_put, months = divmod(ord(found[5]) - ord("A"), 12)
            expiry = datetime.date(2000 + int(found[3]), months + 1, int(found[4]))
            return Symbol(found[2] + (found[6] or ""), expiry, 1 - 2 * is_put, float(found[1]))
    return None


def deribit_symbol(text: str) -> Symbol | None:
    with suppress(ValueError):
        if (found := _DERIBIT.fullmatch(text)) and (day := cells.date_fields(found[2])):
            expiry = datetime.date(2000 + day.year, day.first, day.second)
            strike = float(found[3].replace("d", "."))
            return Symbol(found[1], expiry, 1 if found[4] == "C" else -1, strike)
    return None


def underlying_of(root: str) -> str:
    """SPX for SPX, SPXW, SPXQ, SPXPM, ^SPX and _SPX. A digit marks an adjusted series."""
    name = re.sub(r"^[$^._]|(?<=[A-Z])\d?(-\w+)?$", "", root.upper())
    return name[:3] if re.fullmatch(rf"({'|'.join(INDICES)}|VIX)(W|Q|PM?)", name) else name


def is_us_ticker(underlying: str) -> bool:
    return bool(re.fullmatch(r"[A-Z]{1,5}([./][AB])?", underlying))


def is_european(underlying: str) -> bool:
    """Whether its US options are known to be. Those on OEX, funds and stocks are American."""
    return underlying != "OEX" and underlying in {*INDICES, "VIX", "XEO", "MRUT", "XND"}


def is_monthly(day: datetime.date) -> bool:
    """The third Friday, or the Thursday before it if that Friday is a holiday."""
    return 15 <= day.day + (4 - day.weekday()) <= 21 and ends_a_week(day)


def settles_in_the_morning(root: str, expiry: datetime.date) -> bool:
    root = root.partition("-")[0].lstrip("$^._")
    return root in _ALWAYS_MORNING or (root in _MORNING_MONTHLIES and is_monthly(expiry))
