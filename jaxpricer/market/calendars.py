"""Exchange sessions. They are the model's clock: each session is 1/252 of a year."""

import datetime
from functools import cache
from typing import Any

import numpy as np

from jaxpricer.errors import InputError
from jaxpricer.validation import check_choice

DEFAULT_CALENDAR = "XNYS"


def sessions(calendar: str, first: Any, last: Any) -> np.ndarray:
    """Every session in a span that covers these dates, as sorted `datetime64[D]`."""
    first, last = (np.datetime64(day, "D").astype(datetime.date) for day in (first, last))
    # Whole decades, so that a book's trades share one calendar, which is slow to build.
    days, earliest, latest = _decades(calendar, (first.year - 1) // 10, (last.year + 1) // 10)
    if first < earliest or last > latest:
        raise InputError(
            f"calendar {calendar} knows its holidays from {earliest} to {latest}, "
            f"but {first} to {last} is needed"
        )
    return days


@cache
def _decades(calendar: str, first: int, last: int) -> tuple[np.ndarray, datetime.date, datetime.date]:
    import exchange_calendars

    name = str(calendar).upper()
    names = {known.upper(): known for known in exchange_calendars.get_calendar_names()}
    if name not in names:
        check_choice("calendar", name, names, listed=False)
    kind = type(exchange_calendars.get_calendar(names[name]))
    start = datetime.date(max(10 * first, 1900), 1, 1)
    end = datetime.date(min(10 * last + 9, 2199), 12, 31)
    if kind.bound_min() is not None:
        start = max(start, kind.bound_min().date())
    if kind.bound_max() is not None:
        end = min(end, kind.bound_max().date())
    if start >= end:
        raise InputError(f"calendar {calendar} does not cover the {10 * first}s to {10 * last}s")
    days = exchange_calendars.get_calendar(names[name], start=str(start), end=str(end)).sessions
    return days.to_numpy().astype("datetime64[D]"), start, end
