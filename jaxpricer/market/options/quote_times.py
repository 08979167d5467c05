"""When each row of an option table was quoted.

A time that the user or a column states always stands. A title gives only the time of a download,
so it is judged against the market's hours and against what the table holds.
"""

import datetime
from collections import Counter
from dataclasses import dataclass

import numpy as np

from jaxpricer.market.options import hours
from jaxpricer.market.options.fields import SET_COLUMNS, Fields
from jaxpricer.market.options.timestamps import SET_DATE, Stamp, find_stamp
from jaxpricer.market.options.venues import Venue, vendor_of
from jaxpricer.reading import cells
from jaxpricer.support.errors import InputError

_FEWEST_TRADES = 10  # On the last day, to show that the chain was downloaded on it.


@dataclass
class QuoteTimes:
    """One table's. Each method gives a stamp for every row, or none if it cannot tell.

    Attributes:
        given: The user's `date`.
        ends: Each row's expiry. Empty if the table does not date them.
        is_of_trades: The prices are the day's last trades, and not live quotes.
    """

    fields: Fields
    given: Stamp | None
    venue: Venue
    underlying: str
    ends: list[Stamp]
    is_of_trades: bool

    def stated(self) -> list[Stamp]:
        """From their column, the user or a title."""
        given = self.given
        if "date" not in self.fields:
            return self._on_every_row(given if given and given.moment else self._from_title())
        stamps = self.fields.stamps("date", midnight_counts=bool(self.ends and self.ends[0].moment))
        if given and given.moment:
            return [given if stamp == Stamp(given.day) else stamp for stamp in stamps]
        return stamps

    def inferred(self, years: np.ndarray | None) -> list[Stamp]:
        """From a column's cells, the times to expiry, or the latest trades."""
        if self.ends and (column := self._column_of_one_date()) is not None:
            self.fields.take_as("date", column)
            stamps = self.fields.stamps("date")
            source = f"column {self.fields.table.list_labels([column])}"
        elif self.ends and years is not None:
            days = np.array([end.day for end in self.ends], "datetime64[D]")
            days = np.unique(days - np.round(365.25 * years).astype("timedelta64[D]"))
            stamps = self._on_every_row(Stamp(days[0].item()) if len(days) == 1 else None)
            source = "the times to expiry"
        else:
            last = None if self._unknown_dates() else self._latest_trade()
            if last and last.moment and self.venue.has_us_hours:
                last = Stamp(last.day, hours.last_quoted(last.moment))
            stamps, source = self._on_every_row(last), "the latest trade"
        if stamps:
            self.fields.note(f"the date is that of {source}. Set date to change it.")
        return stamps

    def undated(self) -> InputError:
        message = f"{self.fields.source} does not say when it was quoted. {SET_DATE}"
        if unknown := self._unknown_dates():
            label = self.fields.table.list_labels(unknown[:1])
            message += f". If that is in column {label}, {SET_COLUMNS} to take it as the date"
        return InputError(message)

    def _on_every_row(self, stamp: Stamp | None) -> list[Stamp]:
        return [stamp] * len(self.fields.table.rows) if stamp else []

    def _from_title(self) -> Stamp | None:
        """A date that the user gives alone leaves the time to a title of that day."""
        table, given = self.fields.table, self.given
        in_utc = vendor_of(table).title_in_utc
        title = find_stamp(f"{t} UTC" if t.startswith(in_utc) else t for t in table.titles)
        if not (title and title.moment and self.venue.has_us_hours):
            return title if title and (given is None or given.day == title.day) else given
        live, reason = self._when_live(title.moment)
        is_another_day = given and given.day != live.date()
        if given and is_another_day and (given.day != title.day or hours.is_session(given.day)):
            return given
        if reason:
            self.fields.note(
                f"at {title.moment:%A %Y-%m-%d %H:%M} {reason}, so prices are taken as of "
                f"{live:%Y-%m-%d %H:%M}. Set date to change it."
            )
        return Stamp(live.date(), live)

    def _when_live(self, download: datetime.datetime) -> tuple[datetime.datetime, str]:
        """When the quotes of a US download were last live, and why, unless that is plain."""
        # In the evening, nearly all last trades are still those of the day's session.
        is_of_the_day = self.is_of_trades and download.time() > hours.OPEN
        live = hours.last_quoted(download, "" if is_of_the_day else self.underlying)
        if live != download:
            return live, "the market was shut"
        if not hours.is_overnight(download):
            return live, ""
        # Many sources do not follow the overnight session, and go on showing the last close.
        close = hours.last_quoted(download)
        if any(end.day <= close.date() for end in self.ends):
            return close, "the file still listed an expiry that had passed"
        last = self._latest_trade()
        if last and last.moment and not hours.is_overnight(last.moment):
            return close, "the file showed no trade of the overnight session"
        return live, "these options were trading overnight"

    def _latest_trade(self) -> Stamp | None:
        trades = [trade for trade in self.fields.last_trades() if trade]
        if not trades:
            return None
        last = max(trades, key=lambda trade: (trade.date, str(trade.moment)))
        return last if Counter(t.date for t in trades)[last.date] >= _FEWEST_TRADES else None

    def _unknown_dates(self) -> list[int]:
        """Columns of dates under headings that are not understood."""
        return sorted({*self.fields.unused_columns()} & {*self.fields.table.possible_dates()})

    def _column_of_one_date(self) -> int | None:
        """The only one that has the same day on every row, if an expiry comes after that day."""
        table, last_expiry = self.fields.table, max(end.day for end in self.ends)
        found = [
            j
            for j in self._unknown_dates()
            if len(set(map(cells.date_fields, table.texts(j)))) == 1
            and table.date(0, j) < last_expiry
        ]
        return found[0] if len(found) == 1 else None
