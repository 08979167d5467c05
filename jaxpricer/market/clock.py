"""The one clock that turns dates into the model's years.

Variance accrues while a market is open. So time is the number of an exchange's scheduled days, over
the sessions in its year. Trades, quotes and options all count it here.
"""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxpricer.market.calendars import Schedule, schedule, sessions_a_year

_EPOCH = datetime.date(1970, 1, 1).toordinal()
# The share of a session's variance that has come by its opening. Prices of the S&P 500's morning
# and afternoon options on one day typically show 0.4 or less.
OVERNIGHT = 1 / 3


@dataclass
class Clock:
    """An exchange's scheduled days, and a moment among them.

    Attributes:
        days: Proleptic ordinals. A time is a position among them, and a whole number at a close.
    """

    calendar: str
    days: np.ndarray
    now: float

    @property
    def session(self) -> float:
        """The years in one session."""
        return 1 / sessions_a_year(self.calendar)

    def dates(self, positions: Any) -> list[datetime.date]:
        return list(map(datetime.date.fromordinal, self.days[positions]))

    def close_of(self, dates: Any) -> np.ndarray:
        """The position of the last scheduled day up to each date."""
        return self.days.searchsorted(ordinals(dates), "right") - 1

    def years_until(self, positions: Any) -> Any:
        """Zero for a time that has passed."""
        return np.maximum(positions - self.now, 0) / sessions_a_year(self.calendar)


def ordinals(dates: Any) -> np.ndarray:
    return np.asarray(dates, "datetime64[D]").astype(int) + _EPOCH


def years_between(calendar: str, dates: np.ndarray, expiries: np.ndarray) -> np.ndarray:
    """From each date's close to its expiry's, by the schedule that was known on that date."""
    both = np.concatenate([dates, expiries])
    known = schedule(calendar, both.min(), both.max())
    known.check_covers(both.min().item(), both.max().item())
    sessions, news_so_far = np.zeros(len(dates)), known.announcements.searchsorted(dates)
    for rows in np.unique(news_so_far)[:, None] == news_so_far:
        clock = _clock_on(known, dates[rows][0])
        sessions[rows] = clock.close_of(expiries[rows]) - clock.close_of(dates[rows])
    return sessions / sessions_a_year(calendar)


def years_from(calendar: str, moment: datetime.datetime, ends: list[datetime.datetime]) -> Any:
    """From one time to each of some later ones. All have their zones.

    >>> friday = datetime.datetime(2023, 5, 5, 20, 15, tzinfo=datetime.UTC)
    >>> close, opening = friday.replace(day=12), friday.replace(day=12, hour=13, minute=30)
    >>> (252 * years_from("XNYS", friday, [close, opening])).round(2).tolist()
    [5.0, 4.33]
    """
    known = schedule(calendar, moment.date(), max(ends).date())
    known.check_covers(moment.date(), max(ends).date())
    in_utc = [time.astimezone(datetime.UTC).replace(tzinfo=None) for time in (moment, *ends)]
    times = np.array(in_utc, "datetime64[m]")
    # Each time's session is the last one to have opened.
    rows = np.maximum(known.opens.searchsorted(times, "right") - 1, 0)
    opens, closes = known.opens[rows], known.closes[rows]
    left = np.clip((closes - times) / (closes - opens), 0, 1)
    left[rows > rows[0]] *= 1 - OVERNIGHT
    clock = _clock_on(known, known.sessions[rows[0]])
    clock.now -= left[0]
    return clock.years_until(clock.close_of(known.sessions[rows[1:]]) - left[1:])


def _clock_on(known: Schedule, date: Any) -> Clock:
    """At a date's close. A closure that is not yet announced still counts as a scheduled day."""
    days = np.union1d(known.sessions, known.closures[known.announced >= date])
    days = np.setdiff1d(days, np.array(known.unforeseen_sessions(date.item()), "datetime64[D]"))
    return Clock(known.calendar, ordinals(days), float(days.searchsorted(date, "right") - 1))
