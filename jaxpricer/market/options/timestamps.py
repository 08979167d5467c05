"""Dates and times as files and users write them, on New York's clock."""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

from jaxpricer.market.tables.maturities import is_expiry_date
from jaxpricer.support.errors import InputError

CLOSE = datetime.time(16)
SET_DATE = "Set date (--date), such as 2022-02-04 or '2022-02-04 11:30' in New York time"
_WRITE_A_ZONE = "A time is in New York, unless a zone such as Europe/Berlin, UTC or +01:00 follows"
NEW_YORK = ZoneInfo("America/New_York")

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
    r"(?:([a-z]{1,4})\b(?!/))?(?:([-+]\d\d?):?(\d\d)?)?"
)
_NAMED_ZONE = re.compile(r"[a-z]{2,}(/[a-z][\w+-]+)+")


class Stamp(NamedTuple):
    """A day as it was written, and the moment in New York if a time came with it."""

    day: datetime.date
    moment: datetime.datetime | None = None

    @property
    def date(self) -> datetime.date:
        """The day in New York."""
        return self.day if self.moment is None else self.moment.date()


def find_stamp(titles: Iterable[str]) -> Stamp | None:
    """The date and time in a title such as "Date: February 5 2022, 8:09 PM EST"."""
    for title in titles:
        text = unicodedata.normalize("NFKD", title.lower()).encode("ascii", "ignore").decode()
        if (clock := _CLOCK.search(text)) and (day := _day_in(text[: clock.start()])):
            # A title may go on to other things.
            zone = _NAMED_ZONE.match(text[clock.end() :].lstrip(" ("))
            return with_time(day, f"{clock[0]} {zone[0] if zone else ''}")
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


def with_time(day: datetime.date, text: str, midnight_counts: bool = False) -> Stamp:
    """The day, and any time in the text, moved to New York if it has a zone.

    Programs write a bare date as midnight, so that is a time only if `midnight_counts`.
    """
    found = _CLOCK.search(text.lower())
    if found is None or (not midnight_counts and re.match("00:00(?!:0?[1-9])", found[0])):
        return Stamp(day)
    hour, minute, half = found.groups()[:3]
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    if hours > 23 or int(minute) > 59:
        raise InputError(f"the time {found[0].strip()!r} is not understood. {SET_DATE}")
    moment = datetime.datetime.combine(day, datetime.time(hours, int(minute)))
    if (zone := _zone_of(found)) is None:
        return Stamp(day, moment)
    moment = in_new_york(moment.replace(tzinfo=zone))
    is_bare = moment.time() == datetime.time() and not midnight_counts
    return Stamp(moment.date()) if is_bare else Stamp(day, moment)


def has_zone(text: str) -> bool:
    return bool((found := _CLOCK.search(text.lower())) and _zone_of(found))


def _zone_of(clock: re.Match[str]) -> datetime.tzinfo | None:
    """An offset from UTC, a short name or a full one. Any other word after a time is an error."""
    short, offset, offset_minutes = clock.groups()[3:]
    if short in _HOURS_FROM_GMT or (offset and not short):
        hours = _HOURS_FROM_GMT.get(short, 0) + int(offset or 0)
        minutes = int(offset_minutes or 0) * (-1 if hours < 0 else 1)
        return datetime.timezone(datetime.timedelta(hours=hours, minutes=minutes))
    if short == "et":
        return NEW_YORK
    named = _NAMED_ZONE.search(clock.string)
    if named and named[0] in _zone_names():
        return ZoneInfo(_zone_names()[named[0]])
    if short or named or re.search("[a-z]", clock.string[clock.end() :]):
        written = clock.string[clock.start() :].strip()
        raise InputError(f"the time {written!r} is not understood. {_WRITE_A_ZONE}")
    return None


@cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}


def from_epoch(text: str) -> Stamp | None:
    """From seconds or milliseconds since 1970."""
    if not re.fullmatch(r"1\d{9}(\d{3})?", text):
        return None
    moment = datetime.datetime.fromtimestamp(int(text[:10]) // 60 * 60, datetime.UTC)
    return with_time(moment.date(), f"{moment:%H:%M} utc")


def is_stamp(text: str) -> bool:
    return is_expiry_date(text) or bool(from_epoch(text))


def in_new_york(moment: datetime.datetime) -> datetime.datetime:
    return moment.astimezone(NEW_YORK).replace(tzinfo=None)
