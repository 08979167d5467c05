"""What `replay` finds, and its tables."""

import datetime
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxpricer.support.reports import Report, ReportTable
from jaxpricer.support.tables import Tabular
from jaxpricer.support.validation import Range, one_number, whole_number

LEVELS = (0.95, 0.99)
"""Those that reports show."""

_LEVEL = Range(0.5, np.nextafter(1, 0), "be from 0.5 to below 1, such as 0.99")


@dataclass(frozen=True, repr=False, eq=False)
class Replay(Report, Tabular):
    """What `replay` returns: today's book's profit on each past day, in money.

    Attributes:
        date: Today.
        base: The book's value today.
        days: By past date, the price's `return`, the relative `quote_change` of the three-month
            strike, and the `profit`.
        notes: The conventions that were applied, and any warnings.

    Example:
        >>> import jaxpricer as jp
        >>> dates = ["2024-03-01", "2024-03-04", "2024-03-05"]
        >>> history = jp.Quotes(["1M", "1Y"], [[18, 21], [24, 23], [22, 22]], dates=dates)
        >>> today = jp.MarketDay(dates[-1], *jp.paper_example(), quotes=history)
        >>> swap = jp.Trade(start=dates[-1], end="2024-12-20", strike=22, vega_notional=1e5)
        >>> risk = jp.replay(swap, jp.Closes(dates, [100, 97, 98]), today, history)
        >>> print(risk.worst(1).index[0].date())
        2024-03-05
    """

    date: datetime.date
    base: float
    days: pd.DataFrame
    notes: tuple[str, ...] = ()

    @property
    def profits(self) -> pd.Series:
        """By past date. Negative is a loss."""
        return self.days["profit"].copy()

    def value_at_risk(self, level: float = 0.99) -> float:
        """The loss that is passed on only 1 - level of the days. A loss is positive.

        It is interpolated between the two nearest days, so it never exceeds the worst one.
        """
        return float(np.quantile(-self.profits, one_number("level", level, _LEVEL)))

    def expected_shortfall(self, level: float = 0.99) -> float:
        """The mean loss on the days that lose `value_at_risk` or more."""
        losses = -self.profits
        return float(losses[losses >= self.value_at_risk(level)].mean())

    def worst(self, count: int = 5) -> pd.DataFrame:
        """So many rows of `days`, with the largest loss first."""
        return self.days.nsmallest(whole_number("count", count, 1, 10**9), "profit")

    def to_frame(self) -> pd.DataFrame:
        """`days`, with the date as a column."""
        return self.days.reset_index().assign(date=[day.date() for day in self.days.index])

    def report_tables(self) -> list[ReportTable]:
        measures = self.value_at_risk, self.expected_shortfall
        rows = [(f"{p:.0%}", *(f"{measure(p):z,.0f}" for measure in measures)) for p in LEVELS]
        count, (first, last) = len(self.days), self.days.index[[0, -1]]
        unseen = [p for p in LEVELS if count * (1 - p) < 1]
        notes = [
            f"From {count:,} days, {first:%Y-%m-%d} to {last:%Y-%m-%d}. A loss is positive here. "
            f"The book is worth {self.base:z,.0f}.",
            *(f"So few days say little about the {p:.0%} level or above." for p in unseen[:1]),
            *self.notes,
        ]
        worst = [
            (f"{day:%Y-%m-%d}", f"{move:+.2%}", f"{change:+.1%}", f"{profit:z,.0f}")
            for day, move, change, profit in self.worst().itertuples()
        ]
        headings = ("level", "value at risk", "expected shortfall")
        return [
            ReportTable(
                f"Risk of the next day's loss, on {self.date}", headings, "lrr", rows, notes
            ),
            ReportTable("The worst days", ("day", "price", "3M strike", "profit"), "lrrr", worst),
        ]
