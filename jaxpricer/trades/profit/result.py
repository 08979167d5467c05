"""What `explain` finds, and its tables."""

import datetime
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxpricer.support.reports import Report, ReportTable
from jaxpricer.support.tables import Tabular
from jaxpricer.trades.result import printed_count


@dataclass(frozen=True, repr=False, eq=False)
class Profit(Report, Tabular):
    """What `explain` returns: a book's change in value, by trade and by cause.

    Each array has an amount of money for each trade.

    Attributes:
        date_before, date_after: The two days.
        name: Of the later book's trades, and then of any that left it.
        value_before, value_after: Each trade's value on those days.
        payments: What each trade paid in between, less any price to enter. Negative is money out.
        parts: An array for each cause. They add up to `by_trade`.
        notes: The conventions that were applied, and any warnings.

    Example:
        >>> import jaxpricer as jp
        >>> closes = jp.Closes(["2024-03-01", "2024-03-04"], [100, 97])
        >>> days = [jp.MarketDay(date, *jp.paper_example()) for date in closes.dates]
        >>> trade = jp.Trade(start="2024-03-01", end="2024-12-20", strike=22, vega_notional=1e5)
        >>> print(f"{jp.explain(trade, closes, *days).total:,.0f}")
        19,733
    """

    date_before: datetime.date
    date_after: datetime.date
    name: np.ndarray
    value_before: np.ndarray
    value_after: np.ndarray
    payments: np.ndarray
    parts: dict[str, np.ndarray]
    notes: tuple[str, ...] = ()

    @property
    def by_trade(self) -> np.ndarray:
        """The value after, plus payments, less the value before."""
        return self.value_after + self.payments - self.value_before

    @property
    def total(self) -> float:
        """The whole book's profit."""
        return float(self.by_trade.sum())

    @property
    def by_cause(self) -> dict[str, float]:
        """Each part, summed over the book."""
        return {cause: float(part.sum()) for cause, part in self.parts.items()}

    def to_frame(self) -> pd.DataFrame:
        """One row for each trade: its values and payments, then the parts and their total."""
        names = ("name", "value_before", "value_after", "payments")
        columns = {name: getattr(self, name) for name in names}
        return pd.DataFrame(columns | self.parts | {"total": self.by_trade})

    def report_tables(self) -> list[ReportTable]:
        parts = {cause: part for cause, part in self.parts.items() if np.any(part.round())}
        rows = [(cause, f"{part.sum():z,.0f}") for cause, part in parts.items()]
        rows.append(("Total", f"{self.total:z,.0f}"))
        values = f"from {self.value_before.sum():z,.0f} to {self.value_after.sum():z,.0f}"
        if any(self.payments):
            values += f", and its payments were {self.payments.sum():z,.0f}"
        notes = [f"The book's value went {values}.", *self.notes]
        title = f"Profit from {self.date_before} to {self.date_after}"
        by_cause = ReportTable(title, ("cause", "profit"), "lr", rows, notes)
        return [by_cause, self._table_of_trades(parts)] if len(self.name) > 1 else [by_cause]

    def _table_of_trades(self, parts: dict[str, np.ndarray]) -> ReportTable:
        columns: dict[str, np.ndarray] = {}
        for cause, part in (parts | {"total": self.by_trade}).items():
            heading = "quotes" if cause.startswith("quote") else cause.removesuffix(" trades")
            columns[heading] = columns.get(heading, 0) + part
        count = printed_count(len(self.name))
        shown = np.sort(np.argsort(-np.abs(self.by_trade))[:count])
        rows = [(self.name[i], *(f"{c[i]:z,.0f}" for c in columns.values())) for i in shown]
        note = f"These are the {count} largest of {len(self.name):,} trades. "
        notes = (
            [f"{note}to_frame, --out or --json gives every one."] if count < len(self.name) else []
        )
        return ReportTable("By trade", ("trade", *columns), "l" + "r" * len(columns), rows, notes)
