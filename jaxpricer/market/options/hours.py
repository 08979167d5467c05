"""When options trade and settle, on New York's clock."""

import datetime

import numpy as np

from jaxpricer.market.calendars import regular_hours, schedule
from jaxpricer.market.options.timestamps import CLOSE, NEW_YORK, in_new_york
from jaxpricer.support.clock import CALENDAR_DAYS, DEFAULT_CALENDAR

OPEN = datetime.time(9, 30)

_ONE_DAY = datetime.timedelta(1)
_LAST_QUOTE = datetime.timedelta(minutes=15)  # After the close.
# Cboe's further sessions, each from the day that it began, and the options that have them.
_EARLY_MORNING = datetime.date(2015, 3, 2), datetime.time(3)
_EVENING = datetime.date(2021, 11, 21), datetime.time(20, 15)
_CURB = datetime.date(2022, 4, 25), datetime.timedelta(hours=1)
_TRADED_OVERNIGHT_FROM = {
    **dict.fromkeys(("SPX", "XSP", "VIX"), datetime.date.min),
    "RUT": datetime.date(2026, 2, 8),  # The evening that opened the session of February 9.
}


def last_session(day: datetime.date, calendar: str | None) -> datetime.date:
    """This day or the last before it that is a session; with no calendar, a weekday."""
    if calendar is None:
        return day - datetime.timedelta(max(day.weekday() - 4, 0))
    days = schedule(calendar, day, day)
    days.check_covers(day - datetime.timedelta(14), day)
    return days.sessions[days.sessions.searchsorted(np.datetime64(day), "right") - 1].item()


def is_session(day: datetime.date, calendar: str = DEFAULT_CALENDAR) -> bool:
    return last_session(day, calendar) == day


def ends_a_week(day: datetime.date) -> bool:
    """A Friday, or the Thursday before a Friday holiday."""
    return day.weekday() == 4 or (day.weekday() == 3 and not is_session(day + _ONE_DAY))


def session_of(day: datetime.date, calendar: str | None) -> list[datetime.datetime]:
    """The opening and the close, which on New York's half days is 13:00.

    A day that is no known session has the exchange's regular hours. With no exchange, or one that
    never closes, they are New York's.
    """
    if calendar is None or calendar.startswith("24/"):
        return [datetime.datetime.combine(day, time) for time in (OPEN, CLOSE)]
    days = schedule(calendar, day, day)
    row = days.sessions.searchsorted(np.datetime64(day))
    if row < len(days.sessions) and days.sessions[row] == np.datetime64(day):
        in_utc = days.opens[row].item(), days.closes[row].item()
        return [in_new_york(moment.replace(tzinfo=datetime.UTC)) for moment in in_utc]
    return [in_new_york(datetime.datetime.combine(day, time)) for time in regular_hours(calendar)]


def close_of(day: datetime.date, calendar: str | None) -> datetime.datetime:
    return session_of(day, calendar)[1]


def is_overnight(moment: datetime.datetime) -> bool:
    return not OPEN <= moment.time() < _EVENING[1]


def last_quoted(download: datetime.datetime, underlying: str = "") -> datetime.datetime:
    """When the quotes of a US download were live. If its market was shut, at the last close."""
    day, time = download.date(), download.time()
    opens, stays_open = OPEN, _LAST_QUOTE
    if day >= _TRADED_OVERNIGHT_FROM.get(underlying, datetime.date.max):
        if day >= _EVENING[0] and time >= _EVENING[1] and is_session(day + _ONE_DAY):
            return download
        opens = _EARLY_MORNING[1] if day >= _EARLY_MORNING[0] else opens
        opens = datetime.time() if day >= _EVENING[0] else opens
        stays_open = _CURB[1] if day >= _CURB[0] else stays_open
    session = last_session(day - _ONE_DAY * (time < opens), DEFAULT_CALENDAR)
    close = close_of(session, DEFAULT_CALENDAR)
    if close.time() < CLOSE:  # A half day has no late session.
        stays_open = _LAST_QUOTE
    return download if download <= close + stays_open else close + _LAST_QUOTE


def years_between(start: datetime.datetime, end: datetime.datetime, is_elapsed: bool) -> float:
    """Calendar years by the clock on the wall, as Cboe counts them, or else as they truly elapse.

    The two differ by an hour where daylight saving starts or ends in between.
    """
    if is_elapsed:
        start, end = (t.replace(tzinfo=NEW_YORK).astimezone(datetime.UTC) for t in (start, end))
    return (end - start) / datetime.timedelta(CALENDAR_DAYS)
