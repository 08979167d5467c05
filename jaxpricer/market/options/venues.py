"""Where options trade, and who sells their prices: how each is recognised, and its customs.

A new exchange or vendor is one more record here. Whatever a user or a column states comes first.
"""

import datetime
import re
from collections.abc import Callable
from pathlib import PurePath
from typing import NamedTuple

from jaxpricer.market.options import symbols
from jaxpricer.reading.table import Table
from jaxpricer.support.clock import DEFAULT_CALENDAR

AM, PM = "AM", "PM"  # At the calendar's opening, and at its close.


class Venue(NamedTuple):
    """An exchange. The defaults are what is assumed of one that is not known.

    Attributes:
        read_symbol: Reads its options' symbols, and gives None for any other text.
        lists: Whether an underlying's name shows that its options trade here.
        file_name: Matches the name of its download, with the expiry as the first group.
        needs_a_time: The calendar is used only if the user gives the time of the quotes.
        settles: AM, PM or a time with its zone. None if it is not known.
        is_morning: Whether the options of a root and an expiry settle at the opening.
    """

    read_symbol: Callable[[str], symbols.Symbol | None] = lambda text: None
    lists: Callable[[str], bool] = lambda underlying: False
    file_name: re.Pattern[str] | None = None
    calendar: str | None = None
    needs_a_time: bool = False
    exercise: str = ""
    settles: str | None = None
    is_morning: Callable[[str, datetime.date], bool] = symbols.settles_in_the_morning

    @property
    def has_us_hours(self) -> bool:
        return self.calendar == DEFAULT_CALENDAR

    def expiry_in_name(self, table: Table) -> str | None:
        found = self.file_name and self.file_name.match(PurePath(table.name).name)
        return found[1] if found else None


def _index(names: str, calendar: str, settles: str) -> Venue:
    """European options on an index abroad, by any of its names."""
    return Venue(
        lists=names.split().__contains__,
        calendar=calendar,
        needs_a_time=settles == PM,
        exercise="european",
        settles=settles,
    )


US = Venue(symbols.us_symbol, symbols.is_us_ticker, calendar=DEFAULT_CALENDAR, settles=PM)
DERIBIT = Venue(symbols.deribit_symbol, calendar="24/7", exercise="european", settles="08:00 UTC")
OTHER_COINS = Venue(lists=("BTC", "ETH").__contains__, calendar="24/7", exercise="european")
# Bombay's exchange closes when NSE does.
NSE = _index("NIFTY BANKNIFTY", "XBOM", PM)._replace(
    file_name=re.compile(r"option-chain-[A-Z]+-.+-(\d\d-[A-Z][a-z]{2}-\d{4})")
)
EURO_STOXX = _index("SX5E OESX ESTX50 STOXX50E", "XEUR", "12:00 Europe/Berlin")
# US comes last, as many of these names look like its tickers.
VENUES = (
    DERIBIT,
    OTHER_COINS,
    NSE,
    EURO_STOXX,
    _index("DAX ODAX GDAXI", "XEUR", "13:00 Europe/Berlin"),
    _index("SMI OSMI SSMI", "XSWX", AM),
    _index("FTSE UKX", "XLON", "10:15 Europe/London"),
    _index("CAC FCHI", "XPAR", "16:00 Europe/Paris"),
    _index("AEX", "XAMS", "16:00 Europe/Amsterdam"),
    _index("NKY N225 TOPIX", "XTKS", AM),
    _index("XJO", "XASX", AM),
    _index("HSI HSCEI", "XHKG", PM),
    _index("KOSPI", "XKRX", PM),
    _index("TXO", "XTAI", PM),
    US,
)
USUAL_HOURS = {EURO_STOXX.calendar: EURO_STOXX.settles}
"""The guess for options that are not named, by calendar. On any other it is the close."""


class Vendor(NamedTuple):
    """A source of option tables.

    Attributes:
        headings: Any one of these shows that a table is its own.
        venue: Where its options trade, unless their symbols or their underlying say otherwise.
        thousandths: A table with all of these headings has its strikes in thousandths.
        has_official_expiries: Whatever the year, a Saturday expiry means the session before.
        spot_is_forward: With prices in coin, the underlying's price is each expiry's forward.
        title_in_utc: How a title starts whose time is in UTC, though it does not say so.
    """

    headings: tuple[str, ...] = ()
    venue: Venue = Venue()
    thousandths: tuple[str, ...] = ()
    has_official_expiries: bool = False
    spot_is_forward: bool = False
    title_in_utc: tuple[str, ...] = ()


OPTION_METRICS = Vendor(
    ("exdate", "secid"), US, thousandths=("exdate", "strike_price"), has_official_expiries=True
)
DERIBIT_SUMMARY = Vendor(("underlying_price",), spot_is_forward=True)
CBOE_FEED = Vendor(("option",), title_in_utc=("timestamp: ",))
VENDORS = (OPTION_METRICS, DERIBIT_SUMMARY, CBOE_FEED)

BLANK = -99.99
"""OptionMetrics' mark for a missing number. It is no price, so it means that in any table."""
NO_QUOTE = -1
"""Interactive Brokers' mark for no bid or no ask, likewise."""


def vendor_of(table: Table) -> Vendor:
    return next((vendor for vendor in VENDORS if any(map(table.named, vendor.headings))), Vendor())


def read_symbol(text: str) -> symbols.Symbol | None:
    return next((symbol for venue in VENUES if (symbol := venue.read_symbol(text))), None)


def venue_of(table: Table, symbol: str, underlying: str) -> Venue:
    """An option's symbol tells most surely, then the underlying or the file's name."""
    found = [venue for venue in VENUES if venue.read_symbol(symbol)]
    found += [venue for venue in VENUES if venue.lists(underlying) or venue.expiry_in_name(table)]
    return found[0] if found else vendor_of(table).venue
