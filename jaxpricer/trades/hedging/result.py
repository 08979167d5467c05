"""What `hedge` finds, and its tables."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxpricer.support.reports import Report, ReportTable
from jaxpricer.trades.hedging.orders import Rebalanced

RISK_IS_A_FORECAST = (
    "The risk after is the model's forecast, and not the market's. Real days can leave far more: "
    "backtest measures that."
)


@dataclass(frozen=True, repr=False, eq=False)
class Hedge(Report, Rebalanced):
    """What `hedge` returns: what to hold against a book, the orders, and the risk that is left.

    Attributes:
        date: The day of the hedge.
        holdings: `positions`, with each one's mid `price`, and whether it settles in the morning.
        risk_by_source: The standard deviation of the profit by the next close, in money, "before"
            and "after", from each source. Their squares add up to the whole. It is a forecast from
            the model and from assumed moves in the volatilities. `backtest` gives the real figure.
        notes: The conventions that were applied, and any warnings.
        orders: What to trade to get from what was held to `holdings`, with the same columns.

    Example:
        >>> import jaxpricer as jp
        >>> import pandas as pd
        >>> swap = jp.Trade(start="2024-03-01", end="2024-09-20", strike=22, vega_notional=1e5)
        >>> smile = {"expiry": swap.end, "strike": range(60, 150, 5), "iv": 0.22, "forward": 102}
        >>> chain = jp.read_chain(pd.DataFrame(smile), date=swap.start)
        >>> hedge = jp.hedge(*jp.paper_example(), swap, swap.start, options=chain)
        >>> list(hedge.risk_by_source.index)
        ['price', 'variance', 'regime', 'rate', 'expiries', 'smiles']
    """

    date: datetime.date
    holdings: pd.DataFrame
    risk_by_source: pd.DataFrame
    notes: tuple[str, ...] = ()
    orders: Any = None

    def __post_init__(self) -> None:
        if self.orders is None:  # It started from nothing.
            vars(self)["orders"] = self.holdings

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields)
        self.__post_init__()

    @property
    def risk_before(self) -> float:
        """The forecast standard deviation of the book's profit with no hedge, in money."""
        return float(np.linalg.norm(self.risk_by_source["before"]))

    @property
    def risk_after(self) -> float:
        """The same for the book and the hedge together. Real days can leave far more."""
        return float(np.linalg.norm(self.risk_by_source["after"]))

    def report_tables(self) -> list[ReportTable]:
        risks = [*self.risk_by_source.itertuples(), ("Total", self.risk_before, self.risk_after)]
        rows = [(s.replace("_", " "), f"{old:,.0f}", f"{new:,.0f}") for s, old, new in risks]
        notes = dict.fromkeys(
            ["The squares of the sources add up.", RISK_IS_A_FORECAST, *self.notes]
        )
        title = "Standard deviation of the profit by the next close, under the model"
        risk = ReportTable(title, ("source", "before", "after"), "lrr", rows, list(notes))
        return [*self._tables(f"Hedge on {self.date}"), risk]
