"""When each row of an option table was quoted, and when it settles.

A time that the user or a column states always stands. Only what is left open is inferred.
"""

import datetime
import re
from collections import Counter
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from jaxpricer.market.options import hours
from jaxpricer.market.options.fields import SET_COLUMNS, Fields
from jaxpricer.market.options.timestamps import SET_DATE, Stamp, find_stamp, from_epoch, with_time
from jaxpricer.market.options.venues import Venue, vendor_of
from jaxpricer.market.tables.maturities import column_of_maturities, is_expiry_date
from jaxpricer.reading import cells
from jaxpricer.support.clock import CALENDAR_DAYS, DEFAULT_CALENDAR
from jaxpricer.support.errors import InputError

LONGEST_DOWNLOAD = datetime.timedelta(minutes=20)

_MORNING = {"1": True, "am": True, "true": True, "0": False, "pm": False, "false": False}
_YEARS_IN = {"years": 1, "days": 1 / CALENDAR_DAYS, "minutes": 1 / (CALENDAR_DAYS * 24 * 60)}
_NAME_THE_UNIT = f"Head the column days or years, or {SET_COLUMNS} to take it as one of those"
_FEWEST_TRADES = 10  # On the last day, to show that the chain was downloaded on it.


@dataclass
class Timing:
    """One table's times.

    Attributes:
        stamp: The user's `date`.
        is_of_trades: The prices are the day's last trades, and not live quotes.
    """

    fields: Fields
    stamp: Stamp | None
    venue: Venue
    is_of_trades: bool

    def times(self, contracts: pd.DataFrame) -> dict[str, Any]:
        """The columns "quoted", "expiry", "is_morning", "maturity", and "is_wanted" by `stamp`."""
        ends = self._expiries(contracts)
        stamps = self._quote_stamps(contracts, ends)
        years = self._stated_years(is_known_from_dates=bool(ends and stamps))
        stamps = stamps or self._inferred_stamps(ends, years)
        moments = {stamp: self._moment(stamp) for stamp in dict.fromkeys(stamps)}
        quoted: Any = [moments[stamp] for stamp in stamps] or [None] * len(contracts)
        found = {"quoted": pd.Series(quoted, dtype=object), "is_wanted": self._wanted(stamps)}
        if not ends:
            if years is None:
                raise InputError(
                    f"{self.fields.source} has no column of expiries. Head one expiry, years or "
                    f"days, {SET_COLUMNS}, or set maturity (--maturity)"
                )
            return found | {"maturity": years, "expiry": None, "is_morning": False}

        mornings = self._mornings(contracts["root"], ends)
        if years is None:
            if not stamps:
                raise self._undated()
            years = np.array(list(map(cache(self._years_until), stamps, ends, mornings)))
            self._note_assumed_times(stamps[0], ends[0])
        return found | {"maturity": years, "expiry": [e.day for e in ends], "is_morning": mornings}

    def last_trades(self) -> list[Stamp | None]:
        """None for a cell that is no date."""

        def read(row: int, text: str) -> Stamp | None:
            return self._stamp_in("last_trade", row, text) if is_stamp(text) else None

        return list(self.fields.each("last_trade", read))

    def _stamp_in(self, name: str, row: int, text: str, midnight_counts: bool = False) -> Stamp:
        if stamp := from_epoch(text):
            return stamp
        day = self.fields.table.date(row, self.fields.column(name))
        return with_time(day, re.sub(r"(?<=\d)T", " ", text), midnight_counts)

    def _column_of_stamps(self, name: str, midnight_counts: bool = False) -> list[Stamp]:
        """With the time from the date's own cell, or from a column of times beside it."""
        read = partial(self._stamp_in, name, midnight_counts=midnight_counts)
        stamps = list(self.fields.each(name, read))
        if any(stamp.moment for stamp in stamps):
            return list(self.fields.each(name, partial(read, midnight_counts=True)))
        if not self.fields.holds(f"{name}_time", lambda text: ":" in text):
            return stamps
        times = (re.sub(r"(?<=\d)T", " ", text) for text in self.fields.texts(f"{name}_time"))
        return list(map(cache(with_time), (stamp.day for stamp in stamps), times))

    def _expiries(self, contracts: pd.DataFrame) -> list[Stamp]:
        """From their column, the symbols, or the file's name. Empty if none shows."""
        table = self.fields.table
        if self.fields.holds("expiry", is_stamp):
            ends = self._column_of_stamps("expiry")
        elif contracts["expiry"].notna().all():
            ends = list(map(Stamp, contracts["expiry"]))
        elif (named := self.venue.expiry_in_name(table)) and not self._states_years:
            self.fields.note(f"the expiry, {named}, is taken from the file's name.")
            ends = [Stamp(table.parse_date(named))] * len(contracts)
        else:
            return []
        if self.venue.settles:
            return [end if end.moment else with_time(end.day, self.venue.settles) for end in ends]
        # Until 2015 an option's official expiry was the Saturday after its last day.
        is_official = vendor_of(table).has_official_expiries
        last_days = {
            end: Stamp(hours.last_session(end.day, self.venue.calendar))
            for end in set(ends)
            if end.day.weekday() == 5 and not end.moment and (end.day.year <= 2015 or is_official)
        }
        return [last_days.get(end, end) for end in ends]

    def _mornings(self, roots: pd.Series, ends: list[Stamp]) -> list[bool]:
        mornings: Any = list(map(cache(self.venue.is_morning), roots, (end.day for end in ends)))
        for name in ("settlement", "morning"):
            if name == "morning" or not self.fields.holds(name, cells.is_number):
                stated = self.fields.choices(name, _MORNING, "is neither AM nor PM")
                mornings = np.where(pd.isna(stated), mornings, stated)
        return [
            end.moment.time() == hours.OPEN if end.moment else is_morning
            for end, is_morning in zip(ends, mornings, strict=True)
        ]

    def _quote_stamps(self, contracts: pd.DataFrame, ends: list[Stamp]) -> list[Stamp]:
        """From their column, the user or a title. Empty if none states them."""
        given = self.stamp
        if "date" in self.fields:
            stamps = self._column_of_stamps("date", bool(ends and ends[0].moment))
            if given and given.moment:
                return [given if stamp == Stamp(given.day) else stamp for stamp in stamps]
            return stamps
        if given and given.moment:
            return [given] * len(contracts)
        in_utc = vendor_of(self.fields.table).title_in_utc
        titles = (f"{t} UTC" if t.startswith(in_utc) else t for t in self.fields.table.titles)
        title = live = find_stamp(titles)
        if title and title.moment and self.venue.last_quoted:
            underlying = contracts["underlying"][contracts["is_picked"]].iloc[0]
            # In the evening, nearly all last trades are still those of the day's session.
            is_of_the_day = self.is_of_trades and title.moment.time() > hours.OPEN
            moment = self.venue.last_quoted(title.moment, "" if is_of_the_day else underlying)
            live = Stamp(moment.date(), moment)
        # A date alone leaves the time to a title of that day.
        if title and live and (given is None or given.day in (title.day, live.day)):
            if given and given.day != live.day and hours.is_session(given.day):
                return [given] * len(contracts)
            if title.moment != live.moment:
                self.fields.note(
                    f"at {title.moment:%A %Y-%m-%d %H:%M} the market was shut, so prices are "
                    f"taken as of {live.moment:%Y-%m-%d %H:%M}. Set date to change it."
                )
            given = live
        return [given] * len(contracts) if given else []

    def _inferred_stamps(self, ends: list[Stamp], years: np.ndarray | None) -> list[Stamp]:
        """From a column's cells, the times to expiry or the latest trades. Empty if none tells."""
        if ends and (column := self._column_of_one_date(ends)) is not None:
            label = self.fields.table.list_labels([column])
            self.fields.note(f"the date is that in column {label}. Set date to change it.")
            self.fields.take_as("date", column)
            return self._column_of_stamps("date")
        stamp, source = None, ""
        if ends and years is not None:
            days = np.array([end.day for end in ends], "datetime64[D]")
            days = np.unique(days - np.round(365.25 * years).astype("timedelta64[D]"))
            if len(days) == 1:
                stamp, source = Stamp(days[0].item()), "the times to expiry"
        elif self.fields.holds("last_trade", is_stamp) and not self._unknown_dates():
            trades = [trade for trade in self.last_trades() if trade]
            last = max(trades, key=lambda trade: (trade.date, str(trade.moment)))
            if Counter(trade.date for trade in trades)[last.date] >= _FEWEST_TRADES:
                stamp, source = last, "the latest trade"
                if last.moment and self.venue.last_quoted:
                    stamp = Stamp(last.day, self.venue.last_quoted(last.moment, ""))
        if stamp is None:
            return []
        self.fields.note(f"the date is that of {source}. Set date to change it.")
        return [stamp] * len(self.fields.table.rows)

    def _unknown_dates(self) -> list[int]:
        """Columns of dates under headings that are not understood."""
        return sorted({*self.fields.unused_columns()} & {*self.fields.table.possible_dates()})

    def _column_of_one_date(self, ends: list[Stamp]) -> int | None:
        """The only one that has the same day on every row, if an expiry comes after that day."""
        table, last_expiry = self.fields.table, max(end.day for end in ends)
        found = [
            j
            for j in self._unknown_dates()
            if len(set(map(cells.date_fields, table.texts(j)))) == 1
            and table.date(0, j) < last_expiry
        ]
        return found[0] if len(found) == 1 else None

    def _undated(self) -> InputError:
        message = f"{self.fields.source} does not say when it was quoted. {SET_DATE}"
        if unknown := self._unknown_dates():
            label = self.fields.table.list_labels(unknown[:1])
            message += f". If that is in column {label}, {SET_COLUMNS} to take it as the date"
        return InputError(message)

    def _moment(self, stamp: Stamp) -> datetime.datetime:
        """A date alone means the close of its last session."""
        if stamp.moment:
            return stamp.moment
        day = hours.last_session(stamp.day, self.venue.calendar)
        if day != stamp.day:
            self.fields.note("a date with no session means the close before it. Or set calendar.")
        return hours.close_of(day, self._closing_calendar(stamp))

    def _closing_calendar(self, quote: Stamp) -> str | None:
        """Between two bare dates, another exchange's closes would cancel, so 16:00 serves."""
        calendar = self.venue.calendar
        return calendar if quote.moment or calendar == DEFAULT_CALENDAR else None

    def _years_until(self, quote: Stamp, end: Stamp, is_morning: bool) -> float:
        settles = hours.close_of(end.day, self._closing_calendar(quote))
        if end.moment or is_morning:
            settles = end.moment or datetime.datetime.combine(end.day, hours.OPEN)
        is_abroad = self._closing_calendar(quote) not in (None, DEFAULT_CALENDAR)
        return hours.years_between(self._moment(quote), settles, is_abroad or bool(end.moment))

    def _note_assumed_times(self, quote: Stamp, end: Stamp) -> None:
        if end.moment and not quote.moment:
            self.fields.note(
                "the quotes have no time, so it is New York's close. Or set it in date."
            )
        elif quote.moment and not end.moment and self.venue.calendar is None:
            self.fields.note("options are taken to settle at 16:00 in New York. Or set calendar.")

    def _wanted(self, stamps: list[Stamp]) -> Any:
        """The rows of the user's date, and of its time if that is given too."""
        given = self.stamp
        if given is None or "date" not in self.fields:
            return True
        known = set(stamps)
        wanted = {stamp for stamp in known if given.day in (stamp.day, stamp.date)}
        if given.moment:
            gaps = {stamp: abs(self._moment(stamp) - given.moment) for stamp in known}
            allowed = LONGEST_DOWNLOAD * bool(min(gaps.values()))
            wanted = {stamp for stamp in known if gaps[stamp] <= allowed}
        if not wanted:
            listed = sorted(str(stamp.moment or stamp.day)[:16] for stamp in known)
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


def is_stamp(text: str) -> bool:
    return is_expiry_date(text) or bool(from_epoch(text))
