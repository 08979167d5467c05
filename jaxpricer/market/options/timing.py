"""Each row's time to settlement, from its two moments or as its table states it."""

import datetime
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from jaxpricer.market.options import hours
from jaxpricer.market.options.fields import SET_COLUMNS, Fields
from jaxpricer.market.options.quote_times import QuoteTimes
from jaxpricer.market.options.settlement import Settlement, expiry_days, settlements
from jaxpricer.market.options.timestamps import Stamp, is_stamp
from jaxpricer.market.options.venues import AM, PM, USUAL_HOURS, Venue
from jaxpricer.market.tables.maturities import column_of_maturities
from jaxpricer.reading import cells
from jaxpricer.support.clock import CALENDAR_DAYS, DEFAULT_CALENDAR
from jaxpricer.support.errors import InputError

LONGEST_DOWNLOAD = datetime.timedelta(minutes=20)

_YEARS_IN = {"years": 1, "days": 1 / CALENDAR_DAYS, "minutes": 1 / (CALENDAR_DAYS * 24 * 60)}
_NAME_THE_UNIT = f"Head the column days or years, or {SET_COLUMNS} to take it as one of those"
_NO_EXPIRY = {"expiry": None, "settles": None, "is_morning": False, "years_in_doubt": 0.0}


@dataclass
class Timing:
    """One table's times.

    Attributes:
        stamp: The user's `date`, and `settles` the user's hour of settlement.
        is_of_trades: The prices are the day's last trades, and not live quotes.
    """

    fields: Fields
    stamp: Stamp | None
    settles: str | None
    venue: Venue
    is_of_trades: bool

    def times(self, contracts: pd.DataFrame) -> dict[str, Any]:
        """The columns "quoted", "maturity", "is_wanted" by `stamp`, and those of `_NO_EXPIRY`."""
        fields, venue = self.fields, self.venue
        ends = expiry_days(fields, contracts["expiry"], venue, by_name=not self._states_years)
        underlying = contracts["underlying"][contracts["is_picked"]].iloc[0]
        source = QuoteTimes(fields, self.stamp, venue, underlying, ends, self.is_of_trades)
        stamps = source.stated()
        years = self._stated_years(is_known_from_dates=bool(ends and stamps))
        stamps = stamps or source.inferred(years)
        if years is None and not ends:
            raise InputError(
                f"{fields.source} has no column of expiries. Head one expiry, years or "
                f"days, {SET_COLUMNS}, or set maturity (--maturity)"
            )
        if years is None and not stamps:
            raise source.undated()

        settling = settlements(fields, ends, contracts["root"], venue, self.settles)
        calendar = self._calendar_of_hours(set(stamps), set(settling))
        moments = {stamp: self._moment(stamp, calendar) for stamp in dict.fromkeys(stamps)}
        quoted: Any = [moments[stamp] for stamp in stamps] or [None] * len(contracts)
        found = {"quoted": _as_they_are(quoted), "is_wanted": self._wanted(stamps, moments)}
        if not settling:
            return found | _NO_EXPIRY | {"maturity": years}
        found |= self._settlement_columns(quoted, settling, calendar)
        if years is not None:
            return found | {"maturity": years, "years_in_doubt": 0.0}
        self._note_assumed_times(stamps[0], settling[0], calendar)
        return found

    def _calendar_of_hours(self, stamps: set[Stamp], settling: set[Settlement]) -> str | None:
        """From one close to another, an exchange's own hours would cancel, so 16:00 serves."""
        is_timed = any(s.moment for s in stamps) or any(s.hour not in (PM, None) for s in settling)
        return self.venue.calendar if is_timed or self.venue.calendar == DEFAULT_CALENDAR else None

    def _moment(self, stamp: Stamp, calendar: str | None) -> datetime.datetime:
        """A date alone means the close of its last session."""
        if stamp.moment:
            return stamp.moment
        day = hours.last_session(stamp.day, self.venue.calendar)
        if day != stamp.day:
            self.fields.note("a date with no session means the close before it. Or set calendar.")
        return hours.close_of(day, calendar)

    def _settlement_columns(
        self, quoted: list[Any], settling: list[Settlement], calendar: str | None
    ) -> dict[str, Any]:
        is_abroad = self.venue.calendar not in (None, DEFAULT_CALENDAR)

        @cache
        def row(start: datetime.datetime | None, end: Settlement) -> dict[str, Any]:
            opens, closes = hours.session_of(end.day, calendar)
            moment = end._replace(hour=end.hour or USUAL_HOURS.get(calendar)).moment(calendar)
            is_elapsed = bool(is_abroad and calendar) or isinstance(end.hour, datetime.datetime)
            in_doubt = hours.years_between(opens, closes, False)
            return {
                "expiry": end.day,
                "settles": moment,
                "is_morning": moment == opens,
                "maturity": start and hours.years_between(start, moment, is_elapsed),
                "years_in_doubt": in_doubt if is_abroad and end.hour is None else 0.0,
            }

        rows = list(map(row, quoted, settling))
        found = {name: [row[name] for row in rows] for name in rows[0]}
        return found | {"settles": _as_they_are(found["settles"])}

    def _note_assumed_times(self, quote: Stamp, end: Settlement, calendar: str | None) -> None:
        is_in_new_york = calendar in (None, "24/7", DEFAULT_CALENDAR)
        if end.hour not in (AM, PM, None) and not quote.moment and is_in_new_york:
            self.fields.note(
                "the quotes have no time, so it is New York's close. Or set it in date."
            )
        elif quote.moment and end.hour in (PM, None) and calendar is None:
            self.fields.note("options are taken to settle at 16:00 in New York. Or set calendar.")

    def _wanted(self, stamps: list[Stamp], moments: dict[Stamp, datetime.datetime]) -> Any:
        """The rows of the user's date, and of its time if that is given too."""
        given = self.stamp
        if given is None or "date" not in self.fields:
            return True
        wanted = {stamp for stamp in moments if given.day in (stamp.day, stamp.date)}
        if given.moment:
            gaps = {stamp: abs(moment - given.moment) for stamp, moment in moments.items()}
            allowed = LONGEST_DOWNLOAD * bool(min(gaps.values()))
            wanted = {stamp for stamp in moments if gaps[stamp] <= allowed}
        if not wanted:
            listed = sorted(str(stamp.moment or stamp.day)[:16] for stamp in moments)
            raise InputError(
                f"{self.fields.source} has no quotes on {str(given.moment or given.day)[:16]}; its "
                f"dates run from {listed[0]} to {listed[-1]}"
            )
        return [stamp in wanted for stamp in stamps]

    @property
    def _states_years(self) -> list[str]:
        return [name for name in _YEARS_IN if name in self.fields or name in self.fields.given]

    def _stated_years(self, is_known_from_dates: bool) -> np.ndarray | None:
        """The time to expiry, if the table states it. A count of days gives way to dates."""
        fields, names = self.fields, self._states_years
        if names and not (names == ["days"] and is_known_from_dates):
            name, years = names[0], fields.numbers(names[0]) * _YEARS_IN[names[0]]
        elif "expiry" in fields and not fields.holds("expiry", is_stamp):
            name = "expiry"
            years = column_of_maturities(
                fields.table, fields.column(name), None, None, _NAME_THE_UNIT
            )
        else:
            return None
        if name not in fields.given:
            fields.refuse(name, np.isnan(years), "is not a time to expiry")
            heading = cells.words(fields.table.headings[fields.column(name)])
            is_named = heading in _YEARS_IN or name in fields.chosen - {"expiry"}
            is_count = (years % 1 == 0).all() and fields.holds(name, cells.is_number)
            too_long = years > (5 if is_count and not is_named else 30)
            fields.refuse(name, too_long, f"could be days or years. {_NAME_THE_UNIT}")
        return years


def _as_they_are(moments: list[Any]) -> pd.Series:
    """A frame would otherwise turn them into its own type, and None into NaT."""
    return pd.Series(moments, dtype=object)
