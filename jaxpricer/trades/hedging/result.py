"""What `hedge` finds, and its tables."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxpricer.support.reports import Report, ReportTable
from jaxpricer.support.tables import Tabular

POSITIONS = ["instrument", "expiry", "years", "strike", "quantity", "cost"]


@dataclass(frozen=True, repr=False, eq=False)
class Hedge(Report, Tabular):
    """What `hedge` returns: what to trade against a book, and the risk that is left.

    Attributes:
        date: The day of the hedge.
        holdings: `positions`, with each one's mid `price`, and whether it settles in the morning.
        risk_by_source: The standard deviation of one day's profit in money, "before" and "after",
            from each source. Their squares add up to the whole.
        notes: The conventions that were applied, and any warnings.

    Example:
        >>> import jaxpricer as jp
        >>> import pandas as pd
        >>> swap = jp.Trade(start="2024-03-01", end="2024-09-20", strike=22, vega_notional=1e5)
        >>> smile = {"expiry": swap.end, "strike": range(60, 150, 5), "iv": 0.22, "forward": 102}
        >>> chain = jp.read_chain(pd.DataFrame(smile), date=swap.start)
        >>> hedge = jp.hedge(*jp.paper_example(), swap, swap.start, options=chain)
        >>> list(hedge.risk_by_source.index)
        ['price', 'variance', 'regime', 'rate']
    """

    date: datetime.date
    holdings: pd.DataFrame
    risk_by_source: pd.DataFrame
    notes: tuple[str, ...] = ()

    @property
    def positions(self) -> pd.DataFrame:
        """A table with one row for each instrument, and these columns.

        - `instrument` is "index", "call", "put" or "vix_future".
        - `expiry` is its last day, and `years` the time at which the model priced it.
        - `strike` is an option's.
        - `quantity` is the money gained for each point in its price. Negative is short.
        - `cost` is the money lost by trading at the bid or the ask, and not at the mid.
        """
        return self.holdings[POSITIONS].copy()

    @property
    def risk_before(self) -> float:
        """The standard deviation of the book's profit over one day, in money."""
        return float(np.linalg.norm(self.risk_by_source["before"]))

    @property
    def risk_after(self) -> float:
        """The standard deviation of one day's profit for the book and the hedge together."""
        return float(np.linalg.norm(self.risk_by_source["after"]))

    @property
    def cost(self) -> float:
        """The money that the whole hedge loses in spreads."""
        return float(self.holdings["cost"].sum())

    @property
    def premium(self) -> float:
        """What is paid for the options at their mids. It is negative if money comes in."""
        options = self.holdings.dropna(subset="strike")
        return float(options["quantity"] @ options["price"])

    def to_frame(self) -> pd.DataFrame:
        """A copy of `holdings`."""
        return self.holdings.copy()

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
