"""The time at which the model prices each expiry.

A market's variance accrues in its sessions, and trades count their time that way too. So a chain
with dates is priced in trading time. Its volatilities are still quoted on calendar time.
"""

import datetime
from collections.abc import Callable
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from jaxpricer.market.calendars import schedule, sessions_a_year
from jaxpricer.market.clock import years_from
from jaxpricer.market.options import hours
from jaxpricer.market.options.chain import Chain
from jaxpricer.market.options.expiry import Expiry
from jaxpricer.market.options.replication import Replicated
from jaxpricer.market.options.settlement import Settlement
from jaxpricer.market.options.timestamps import NEW_YORK
from jaxpricer.market.options.venues import AM, PM
from jaxpricer.support.clock import CALENDAR_DAYS, DEFAULT_CALENDAR

_SET_CALENDAR = "Set calendar (--calendar) for another exchange."


class TimedExpiry(NamedTuple):
    expiry: Expiry
    replicated: Replicated | None
    years: float  # On the model's clock.
    calendar: str | None  # The exchange whose sessions were counted. None for calendar time.


def timed_expiries(
    chain: Chain, is_wanted: Callable[[float], bool], with_strikes: bool = False
) -> tuple[list[TimedExpiry], str]:
    """The expiries with a wanted maturity and time left, and a note that says on which clock."""
    strikes = chain.replicated if with_strikes else [None] * len(chain.expiries)
    pairs = zip(chain.expiries, strikes, strict=True)
    kept = [(expiry, strike) for expiry, strike in pairs if is_wanted(expiry.maturity)]
    expiries, calendar = [expiry for expiry, _ in kept], chain.calendar or DEFAULT_CALENDAR
    if reason := _reason_for_calendar_time(expiries, chain.calendar):
        timed = [TimedExpiry(expiry, strike, expiry.maturity, None) for expiry, strike in kept]
        return timed, f"Options are priced in calendar time, as {reason}."
    by_date = groupby(expiries, lambda expiry: expiry.quoted)
    years = [t for _, of_date in by_date for t in _trading_years(list(of_date), calendar)]
    timed = [TimedExpiry(*pair, t, calendar) for pair, t in zip(kept, years, strict=True) if t > 0]
    note = (
        f"Options are priced in trading time, {sessions_a_year(calendar)} sessions a year on "
        f"{calendar}. Volatilities are the market's own, on calendar time."
    )
    return timed, note if chain.calendar else f"{note} {_SET_CALENDAR}"


def future_years(maturities: np.ndarray, options: list[TimedExpiry]) -> np.ndarray:
    """VIX futures take the clock of their date's options. Maturities are from that day's close."""
    if not (len(maturities) and options and options[0].calendar):
        return maturities
    date = options[0].expiry.date
    assert date is not None
    close = hours.close_of(date, DEFAULT_CALENDAR)
    ends = [close + datetime.timedelta(CALENDAR_DAYS * years) for years in maturities]
    settling = [Settlement(end.date(), AM if end.hour < 12 else PM) for end in ends]
    return _years_from(DEFAULT_CALENDAR, close, [s.moment(DEFAULT_CALENDAR) for s in settling])


def _trading_years(of_date: list[Expiry], calendar: str) -> np.ndarray:
    def settles(expiry: Expiry) -> datetime.datetime:
        assert expiry.day is not None
        usual = Settlement(expiry.day, AM if expiry.is_morning else PM)
        return expiry.settles or usual.moment(calendar)

    assert of_date[0].quoted is not None
    return _years_from(calendar, of_date[0].quoted, list(map(settles, of_date)))


def _years_from(calendar: str, start: datetime.datetime, ends: list[datetime.datetime]) -> Any:
    start, *ends = (time.replace(tzinfo=NEW_YORK) for time in (start, *ends))
    return years_from(calendar, start, ends)


def _reason_for_calendar_time(expiries: list[Expiry], calendar: str | None) -> str | None:
    days = [day for expiry in expiries for day in (expiry.date, expiry.day) if day]
    if not days or len(days) < 2 * len(expiries):
        return "the table does not date both its quotes and its expiries"
    if calendar == "24/7":
        return "their market never closes"
    if calendar is None and any(day.weekday() >= 5 for day in days):
        return "some dates are on a weekend and calendar (--calendar) is not set"
    known = schedule(calendar or DEFAULT_CALENDAR, min(days), max(days))
    if min(days) < known.first or max(days) > known.last:
        return f"the holidays of {known.calendar} are known only from {known.first} to {known.last}"
    return None
