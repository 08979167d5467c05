"""Exchange sessions, from `exchange_calendars`."""

import datetime
from functools import cache
from typing import Any

import numpy as np

from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import check_choice


@cache
def calendar_name(calendar: str) -> str:
    """The registered spelling of a calendar's name or alias."""
    import exchange_calendars

    names = {known.upper(): known for known in exchange_calendars.get_calendar_names()}
    check_choice("calendar", calendar.upper(), names, listed=False)
    return names[calendar.upper()]


def sessions(calendar: str, first: Any, last: Any) -> np.ndarray:
    """Every session in a span that covers these dates, as sorted `datetime64[D]`."""
    first, last = (np.datetime64(day, "D").item() for day in (first, last))
    # Whole decades, so that many calls share one calendar, which is slow to build.
    days = _decades(calendar_name(calendar), (first.year - 1) // 10, (last.year + 1) // 10)
    if not len(days) or first < days[0].item() or last > days[-1].item():
        raise InputError(f"calendar {calendar} does not know its holidays from {first} to {last}")
    return days


@cache
def _decades(name: str, first: int, last: int) -> np.ndarray:
    import exchange_calendars

    kind = type(exchange_calendars.get_calendar(name))
    start = datetime.date(max(10 * first, 1900), 1, 1)
    end = datetime.date(min(10 * last + 9, 2199), 12, 31)
    if kind.bound_min() is not None:
        start = max(start, kind.bound_min().date())
    if kind.bound_max() is not None:
        end = min(end, kind.bound_max().date())
    if start >= end:
        return np.array([], "datetime64[D]")
    days = exchange_calendars.get_calendar(name, start=str(start), end=str(end)).sessions
    return days.to_numpy().astype("datetime64[D]")
