"""On which day each row of an option table expires, and at which hour it settles."""

import datetime
from functools import cache
from typing import NamedTuple

import pandas as pd

from jaxpricer.market.options import hours
from jaxpricer.market.options.fields import Fields
from jaxpricer.market.options.timestamps import Stamp, has_zone, is_stamp, with_time
from jaxpricer.market.options.venues import AM, PM, Venue, vendor_of
from jaxpricer.reading import cells
from jaxpricer.support.clock import DEFAULT_CALENDAR
from jaxpricer.support.errors import InputError

SET_SETTLES = "Set settles (--settles) to AM, PM, or a time such as '12:00 Europe/Berlin'"

_HOURS = dict.fromkeys(("1", "am", "true"), AM) | dict.fromkeys(("0", "pm", "false"), PM)
_NEARLY_THE_SAME_DAY = datetime.timedelta(3)


class Settlement(NamedTuple):
    """An expiry's day, and its hour: a moment in New York, AM, PM, or a time with its zone.

    The hour is None where nothing shows it.
    """

    day: datetime.date
    hour: datetime.datetime | str | None

    def moment(self, calendar: str | None) -> datetime.datetime:
        if isinstance(self.hour, datetime.datetime):
            return self.hour
        opens, closes = hours.session_of(self.day, calendar)
        if self.hour in (AM, PM, None):
            return opens if self.hour == AM else closes
        return with_time(self.day, str(self.hour), midnight_counts=True).moment or closes


def checked_hour(settles: object, calendar: str | None) -> str:
    """The user's `settles`."""
    text = str(settles).strip()
    if text.upper() in (AM, PM):
        return text.upper()
    try:
        is_time = with_time(datetime.date(2000, 1, 3), text, midnight_counts=True).moment
    except InputError:
        is_time = None
    if not is_time:
        raise InputError(f"settles is {settles!r}, which is not understood. {SET_SETTLES}")
    if calendar not in (None, DEFAULT_CALENDAR) and not has_zone(text):
        raise InputError(f"settles is {settles!r}, but outside New York it needs its zone too")
    return text


def expiry_days(fields: Fields, in_symbols: pd.Series, venue: Venue, by_name: bool) -> list[Stamp]:
    """From their column, the symbols, or the file's name if `by_name`. Empty if none shows."""
    table = fields.table
    if fields.holds("expiry", is_stamp):
        pairs = list(zip(fields.stamps("expiry"), in_symbols, strict=True))
        agreed = {pair: _agreed(fields, *pair) for pair in dict.fromkeys(pairs)}
        ends = [agreed[pair] for pair in pairs]
    elif in_symbols.notna().all():
        ends = list(map(Stamp, in_symbols))
    elif by_name and (named := venue.expiry_in_name(table)):
        fields.note(f"the expiry, {named}, is taken from the file's name.")
        ends = [Stamp(table.parse_date(named))] * len(table.rows)
    else:
        return []
    last_days = {end: _last_day(fields, end, venue) for end in dict.fromkeys(ends)}
    return [last_days[end] for end in ends]


def _agreed(fields: Fields, stated: Stamp, in_symbol: datetime.date | None) -> Stamp:
    """Brokers give the last day of trading, or a day in their own zone. The symbol is exact."""
    if stated.moment or not isinstance(in_symbol, datetime.date) or in_symbol == stated.day:
        return stated
    if abs(in_symbol - stated.day) > _NEARLY_THE_SAME_DAY:
        fields.note(f"the expiry {stated.day} is used, though its symbols say {in_symbol}.")
        return stated
    if in_symbol.weekday() != 5:
        fields.note(f"the expiry {stated.day} is taken as {in_symbol}, as its symbols say.")
    return Stamp(in_symbol)


def _last_day(fields: Fields, end: Stamp, venue: Venue) -> Stamp:
    """Until 2015 an option's official expiry was the Saturday after its last day."""
    if end.moment or end.day.weekday() != 5 or venue.calendar == "24/7":
        return end
    is_official = end.day.year <= 2015 or vendor_of(fields.table).has_official_expiries
    if not is_official and venue.calendar != DEFAULT_CALENDAR:
        return end
    day = hours.last_session(end.day, venue.calendar)
    if not is_official:
        fields.note(f"the expiry {end.day} is a Saturday, and is taken as {day}.")
    return Stamp(day)


def settlements(
    fields: Fields, ends: list[Stamp], roots: pd.Series, venue: Venue, given: str | None
) -> list[Settlement]:
    """The user's hour comes first, then the table's, then what is known of the options."""
    if not ends:
        return []
    marks = [None] * len(ends)
    for name in ("settlement", "morning"):
        if name == "morning" or not fields.holds(name, cells.is_number):
            stated = fields.choices(name, _HOURS, "is neither AM nor PM")
            marks = [new or old for new, old in zip(stated, marks, strict=True)]

    @cache
    def settlement(end: Stamp, mark: str | None, root: str) -> Settlement:
        known = AM if venue.is_morning(root, end.day) else venue.settles
        is_exact = known not in (AM, PM, None)  # Then a mark of AM or PM adds nothing.
        return Settlement(end.day, given or end.moment or (known if is_exact else mark or known))

    return list(map(settlement, ends, marks, roots))
