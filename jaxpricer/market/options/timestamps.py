"""When quotes were made and when options settle, on New York's clock."""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from zoneinfo import ZoneInfo

import numpy as np

from jaxpricer.market.calendars import schedule
from jaxpricer.support.clock import CALENDAR_DAYS
from jaxpricer.support.errors import InputError

OPEN, CLOSE, LAST_QUOTE = datetime.time(9, 30), datetime.time(16), datetime.time(16, 15)
SET_DATE = "Set date (--date), such as 2022-02-04 or '2022-02-04 11:30' in New York time"

_NEW_YORK = ZoneInfo("America/New_York")
_HOURS_FROM_GMT = {"gmt": 0, "utc": 0, "z": 0, "cet": 1, "cest": 2, "mez": 1, "mesz": 2} | {
    f"{zone}{season}t": hours + (season == "d")
    for zone, hours in zip("ecmp", range(-5, -9, -1), strict=True)
    for season in "sd"
}
# Cboe's page writes the stamp in the browser's language. These are how the months' names start.
_MONTHS = (
    *("jan|ene|gen", "feb|fev", "mar|mrz", "apr|abr|avr", "may|mai|mag|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|ago|aou", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic"),
)
_CLOCK = re.compile(
    r"(?<![\d:+-])(\d\d?):(\d\d)(?::[\d.]+)? ?(?:([ap])\.? ?m\b\.?)? ?"
    r"(?:([a-z]{1,4})\b)?(?:([-+]\d\d?):?(\d\d)?)?"
)


def find_stamp(titles: Iterable[str]) -> datetime.datetime | None:
    """The date and time in a title such as "Date: February 5 2022, 8:09 PM EST"."""
    for title in titles:
        text = unicodedata.normalize("NFKD", title.lower()).encode("ascii", "ignore").decode()
        if (clock := _CLOCK.search(text)) and (day := _day_in(text[: clock.start()])):
            return with_time(day, text)
    return None


def _day_in(text: str) -> datetime.date | None:
    with suppress(ValueError):
        if iso := re.search(r"\d{4}-\d\d-\d\d", text):
            return datetime.date.fromisoformat(iso[0])
        months = [n for n, names in enumerate(_MONTHS, 1) if re.search(rf"\b({names})", text)]
        numbers = sorted(map(int, re.findall(r"\d+", text)))
        if len(months) == 1 and len(numbers) == 2 and numbers[1] > 1900:
            return datetime.date(numbers[1], months[0], numbers[0])
    return None


def with_time(day: datetime.date, text: str) -> datetime.datetime:
    """The day at the time in the text, moved to New York if it has a zone; or else at the close."""
    found = _CLOCK.search(text.lower())
    if found is None or found[0].startswith("00:00"):
        return datetime.datetime.combine(day, CLOSE)
    hour, minute, half, zone, offset, offset_minutes = found.groups()
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    if hours > 23 or int(minute) > 59 or zone not in (None, "et", *_HOURS_FROM_GMT):
        raise InputError(f"the time {found[0].strip()!r} is not understood. {SET_DATE}")
    moment = datetime.datetime.combine(day, datetime.time(hours, int(minute)))
    if zone in (None, "et") and not offset:
        return moment
    shift = _HOURS_FROM_GMT.get(zone or "", 0) + int(offset or 0)
    shift_minutes = int(offset_minutes or 0) * (-1 if shift < 0 else 1)
    there = datetime.timezone(datetime.timedelta(hours=shift, minutes=shift_minutes))
    moment = moment.replace(tzinfo=there).astimezone(_NEW_YORK).replace(tzinfo=None)
    # A time of midnight means that only the date was given.
    return moment if moment.time() != datetime.time() else with_time(moment.date(), "")


def last_session(day: datetime.date, calendar: str | None) -> datetime.date:
    """This day or the last before it that is a session; with no calendar, a weekday."""
    if calendar is None:
        return day - datetime.timedelta(max(day.weekday() - 4, 0))
    days = schedule(calendar, day, day)
    days.check_covers(day - datetime.timedelta(14), day)
    return days.sessions[days.sessions.searchsorted(np.datetime64(day), "right") - 1].item()


def as_traded(stamp: datetime.datetime, calendar: str | None) -> datetime.datetime:
    """When the quotes were live. Outside trading hours a download holds the last close."""
    keeps_hours = calendar == "XNYS"
    is_early = keeps_hours and stamp.time() < OPEN
    day = last_session(stamp.date() - datetime.timedelta(is_early), calendar)
    if day == stamp.date() and not (keeps_hours and stamp.time() > LAST_QUOTE):
        return stamp
    return datetime.datetime.combine(day, CLOSE if stamp.time() == CLOSE else LAST_QUOTE)


def years_until(quoted: datetime.datetime, expiry: datetime.date, is_morning: bool) -> float:
    """Calendar time to settlement, as Cboe counts it."""
    settles = datetime.datetime.combine(expiry, OPEN if is_morning else CLOSE)
    return (settles - quoted) / datetime.timedelta(CALENDAR_DAYS)
