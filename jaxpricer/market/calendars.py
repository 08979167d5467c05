"""Exchange sessions, from `exchange_calendars`."""

import datetime
from functools import cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from jaxpricer.market.closures import OPENED, SUDDEN, announced_closures
from jaxpricer.support.clock import DEFAULT_CALENDAR, TRADING_DAYS
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import check_choice, check_type

# A calendar this close to 252 sessions a year keeps the markets' convention of 252.
_NEAR_252 = 5
_MEASURED_YEARS = (2015, 2024)
# Eurex's futures trade until 22:00, but its options and their indices keep Xetra's hours.
_HOURS_OF = {"XEUR": "XETR"}


class Schedule(NamedTuple):
    """An exchange's days from `first` to `last`, between which its holidays are known.

    Attributes:
        closures: Days that were to be sessions, until the matching day in `announced`.
        closes: When each session ends, in UTC, and `opens` when it begins.
    """

    calendar: str
    first: datetime.date
    last: datetime.date
    sessions: np.ndarray
    closures: np.ndarray
    announced: np.ndarray
    closes: np.ndarray
    opens: np.ndarray

    @property
    def announcements(self) -> np.ndarray:
        """The days on which the schedule changed, in order."""
        of_openings = _as_days([str(announced) for _, announced in _openings(self.calendar)])
        return np.union1d(self.announced, of_openings)

    def unforeseen_sessions(self, known_on: datetime.date) -> list[datetime.date]:
        """Sessions that were still to be holidays when that day began."""
        return [day for day, announced in _openings(self.calendar) if known_on <= announced]

    def check_covers(self, first: datetime.date, last: datetime.date) -> None:
        if first < self.first:
            raise InputError(f"calendar {self.calendar} does not know its holidays back to {first}")
        if last > self.last:
            raise InputError(f"calendar {self.calendar} does not know its holidays up to {last}")


@cache
def calendar_name(calendar: str) -> str:
    """The registered spelling of a calendar's name or alias."""
    import exchange_calendars

    check_type("calendar", calendar, str)
    names = {known.upper(): known for known in exchange_calendars.get_calendar_names()}
    check_choice("calendar", calendar.upper(), names, listed=False)
    return names[calendar.upper()]


def schedule(calendar: str, first: Any, last: Any) -> Schedule:
    """A span that covers these dates, or as much of them as the calendar knows."""
    first, last = (np.datetime64(day, "D").item() for day in (first, last))
    # Whole decades, so that many calls share one calendar, which is slow to build.
    return _decades(calendar_name(calendar), (first.year - 1) // 10, (last.year + 1) // 10)


@cache
def regular_hours(calendar: str) -> list[datetime.time]:
    """The opening and the close of an ordinary session today, with their zone."""
    import exchange_calendars

    name = exchange_calendars.resolve_alias(calendar_name(calendar))
    known = exchange_calendars.get_calendar(_HOURS_OF.get(name, name))
    zone = ZoneInfo(str(known.tz))
    return [times[-1][1].replace(tzinfo=zone) for times in (known.open_times, known.close_times)]


@cache
def _openings(calendar: str) -> list[tuple[datetime.date, datetime.date]]:
    import exchange_calendars

    listed = OPENED.get(exchange_calendars.resolve_alias(calendar), {})
    read = datetime.date.fromisoformat
    return [(read(day), read(announced)) for day, announced in listed.items()]


@cache
def sessions_a_year(calendar: str | None) -> int:
    """How many of a calendar's sessions make one year of the model's time.

    >>> sessions_a_year("XLON"), sessions_a_year("24/7")
    (252, 365)
    """
    if calendar in (None, DEFAULT_CALENDAR):
        return TRADING_DAYS
    opening, closing = (
        datetime.date(year, 1, 1) for year in (_MEASURED_YEARS[0], _MEASURED_YEARS[1] + 1)
    )
    days = schedule(calendar, opening, closing)
    first, last = np.array([max(opening, days.first), min(closing, days.last)], "datetime64[D]")
    count = np.count_nonzero((days.sessions >= first) & (days.sessions < last))
    mean = round(365.25 * count / (last - first).astype(int))
    return TRADING_DAYS if abs(mean - TRADING_DAYS) <= _NEAR_252 else mean


@cache
def _decades(name: str, first: int, last: int) -> Schedule:
    import exchange_calendars

    kind = type(exchange_calendars.get_calendar(name))
    start = datetime.date(max(10 * first, 1900), 1, 1)
    end = datetime.date(min(10 * last + 9, 2199), 12, 31)
    if kind.bound_min() is not None:
        start = max(start, kind.bound_min().date())
    if kind.bound_max() is not None:
        end = min(end, kind.bound_max().date())
    if start >= end:
        return Schedule(name, start, end, *[_as_days([])] * 5)
    built = exchange_calendars.get_calendar(name, start=str(start), end=str(end))
    sessions = built.sessions.to_numpy().astype("datetime64[D]")

    announced = announced_closures(built.name, end.year)
    spans = [(text[:10], text[-10:]) for text in SUDDEN.get(built.name, "").split()]
    ad_hoc = {str(day)[:10] for day in built.adhoc_holidays} if spans else set()
    sudden = {day for day in ad_hoc if any(low <= day <= high for low, high in spans)}
    closures = sorted(
        day
        for day in sudden | set(announced)
        if str(start) <= day <= str(end)
        and np.is_busday(day, built.weekmask)
        and np.datetime64(day) not in sessions
    )
    known = [announced.get(day, day) for day in closures]
    hours = _closes_and_opens(built)
    return Schedule(name, start, end, sessions, _as_days(closures), _as_days(known), *hours)


def _closes_and_opens(built: Any) -> list[np.ndarray]:
    hours = built.closes, built.opens
    if built.name in _HOURS_OF:
        opens, closes = (
            (built.sessions + datetime.timedelta(hours=time.hour, minutes=time.minute))
            .tz_localize(time.tzinfo)
            .to_series()
            for time in regular_hours(built.name)
        )
        hours = closes, opens
    return [times.dt.tz_convert(None).to_numpy().astype("datetime64[m]") for times in hours]


def _as_days(texts: list[str]) -> np.ndarray:
    return np.array(texts, "datetime64[D]")
