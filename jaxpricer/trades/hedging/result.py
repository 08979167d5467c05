"""What `hedge` finds, and its tables."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxpricer.support.files import PathLike, write_table
from jaxpricer.support.reports import Report, ReportTable

POSITIONS = ["instrument", "expiry", "years", "strike", "quantity", "cost"]


@dataclass(frozen=True, repr=False, eq=False)
class Hedge(Report):
    """What to trade against a book, and the risk that is left.

    Attributes:
        holdings: `positions`, with each one's mid `price`, and whether it settles in the morning.
        risk_by_source: The standard deviation of one day's profit in money, "before" and "after",
            from each source. Their squares add up to the whole.
    """

    date: datetime.date
    holdings: pd.DataFrame
    risk_by_source: pd.DataFrame
    notes: tuple[str, ...] = ()

    @property
    def positions(self) -> pd.DataFrame:
        """One row for each instrument, with these columns:

        instrument: "index", "call", "put" or "vix_future".
        expiry: Its last day, and `years` the time at which the model priced it.
        strike: Of an option.
        quantity: The money gained for each point in its price. Negative is short.
        cost: The money lost by trading at the bid or the ask, and not at the mid.
        """
        return self.holdings[POSITIONS].copy()

    @property
    def risk_before(self) -> float:
        """The standard deviation of the book's profit over one day, in money."""
        return float(np.linalg.norm(self.risk_by_source["before"]))

    @property
    def risk_after(self) -> float:
        """The same for the book and the hedge together."""
        return float(np.linalg.norm(self.risk_by_source["after"]))

    @property
    def cost(self) -> float:
        """All that is lost in spreads."""
        return float(self.holdings["cost"].sum())

    @property
    def premium(self) -> float:
        """What is paid for the options at their mids. It is negative if money comes in."""
        options = self.holdings.dropna(subset="strike")
        return float(options["quantity"] @ options["price"])

    def to_frame(self) -> pd.DataFrame:
        """A copy of `holdings`."""
        return self.holdings.copy()

    def to_csv(self, path: PathLike) -> None:
        """Write `to_frame`."""
        write_table(path, self.holdings)

    def report_tables(self) -> list[ReportTable]:
        rows = [
            (
                row["instrument"].replace("vix_", "VIX "),
                _expiry(row),
                "" if np.isnan(row["strike"]) else f"{row['strike']:g}",
                *(f"{row[name]:z,.2f}" for name in ("price", "quantity")),
                f"{row['cost']:,.0f}",
            )
            for row in self.holdings.to_dict("records")
        ]
        rows.append(("Total", *[""] * 4, f"{self.cost:,.0f}"))
        headings = ("instrument", "expiry", "strike", "mid", "quantity", "cost")
        meaning = [
            "A quantity is money for each point in the price, and its cost is half of the spread.",
            f"At their mids, the options {'cost' if self.premium >= 0 else 'bring in'} "
            f"{abs(self.premium):,.0f}.",
        ]
        risks = [*self.risk_by_source.itertuples(), ("Total", self.risk_before, self.risk_after)]
        risk_rows = [(s.replace("_", " "), f"{old:,.0f}", f"{new:,.0f}") for s, old, new in risks]
        left = f"The hedge leaves {self.risk_after / (self.risk_before or 1):.1%} under the model."
        notes = [f"The squares of the sources add up. {left}", *self.notes]
        title = "Standard deviation of one day's profit"
        return [
            ReportTable(f"Hedge on {self.date}", headings, "llrrrr", rows, meaning),
            ReportTable(title, ("source", "before", "after"), "lrr", risk_rows, notes),
        ]


def _expiry(row: dict[Any, Any]) -> str:
    if row["expiry"] is None:
        return "" if np.isnan(row["years"]) else f"{row['years']:.4g}Y"
    return f"{row['expiry']}{' AM' * row['is_morning']}"
