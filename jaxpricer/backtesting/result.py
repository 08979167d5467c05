"""What `backtest` finds, and its tables."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxpricer.support.reports import Report, ReportTable, number_cell
from jaxpricer.support.tables import Tabular
from jaxpricer.trades.hedging.result import Hedge

# The columns that are printed, with their headings. The others follow them in the table.
_PRINTED = {
    "book_profit": "book",
    "hedge_profit": "hedge",
    "left": "left",
    "reported_risk": "reported risk",
    "cost": "spreads",
    "strip_left": "strip: left",
    "strip_cost": "spreads",
}
CAUSES = ("realised", "time", "quotes", "rates", "parameters", "smiles")
_OTHERS = ("strip_profit", "value", *CAUSES, "sessions", "fit_error")
_MOST_DAYS, _MOST_WARNINGS = 60, 3  # That are printed.


def table_of(rows: list[dict[str, Any]]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=["date", *_PRINTED, *_OTHERS])
    return table.astype(dict.fromkeys(table.columns[1:], float))


@dataclass(frozen=True, repr=False, eq=False)
class Backtest(Report, Tabular):
    """What `backtest` returns: each day's profits and costs, in money. Profits are at the mids.

    Attributes:
        days: The table of `to_frame`.
        hedges: Each day's `Hedge`, by date.
        skipped: Why each bad file or day was passed over, by its name.
        warnings: Those that were given on each day.

    Example:
        >>> import jaxpricer as jp
        >>> import pandas as pd
        >>> smile = {"expiry": "2024-09-20", "strike": range(50, 180, 2), "iv": 0.2, "forward": 100}
        >>> chain = jp.read_chain(pd.DataFrame(smile), date="2024-03-01")
        >>> swap = jp.Trade(start="2024-03-01", end="2024-09-20", strike=20, vega_notional=1e5)
        >>> run = jp.backtest(swap, jp.Closes([swap.start], [100]), chain, jumps=False, factors=1)
        >>> list(run.to_frame())[:4]
        ['date', 'book_profit', 'hedge_profit', 'left']
    """

    days: pd.DataFrame
    hedges: dict[datetime.date, Hedge]
    skipped: dict[str, str]
    warnings: dict[datetime.date, tuple[str, ...]]

    def to_frame(self) -> pd.DataFrame:
        """One row for each day. The first has no profits, which are since the row before.

        - `book_profit` and `hedge_profit` add up to `left`.
        - `reported_risk` is the last hedge's `risk_after`, times the root of the `sessions` since.
        - `cost` is the spreads that the day's orders paid.
        - `strip_profit`, `strip_left` and `strip_cost` are the same for the book's strips.
        - `value` is the book's, and `realised` to `smiles` split its profit as `explain` does.
        - `fit_error` is the fit's root-mean-square error in the options, in volatility points.
        """
        return self.days.copy()

    def summary(self) -> pd.DataFrame:
        """For the "hedge" and the "strip": `share_left`, `real_risk`, `reported_risk` and `cost`.

        A risk is a root mean square over the days. A cost is the mean of all days, first included.
        """
        days, book = self.days, _rms(self.days["book_profit"]) or np.nan
        rows = {
            "hedge": (_rms(days["left"]), _rms(days["reported_risk"]), days["cost"].mean()),
            "strip": (_rms(days["strip_left"]), np.nan, days["strip_cost"].mean()),
        }
        table = pd.DataFrame.from_dict(
            rows, "index", columns=["real_risk", "reported_risk", "cost"]
        )
        table.insert(0, "share_left", table["real_risk"] / book)
        return table

    @property
    def share_left(self) -> float:
        """The root mean square of the hedged profit, over that of the book's."""
        return float(self.summary()["share_left"]["hedge"])

    def report_tables(self) -> list[ReportTable]:
        shown = self.days.tail(_MOST_DAYS)[["date", *_PRINTED]]
        rows = [(str(date), *map(_money, amounts)) for date, *amounts in shown.to_numpy()]
        notes = ["Profits are at the mids, and before spreads."]
        if len(shown) < len(self.days):
            notes.append(f"These are the last {len(shown)} days. to_frame or --out gives all.")
        headings, align = ("day", *_PRINTED.values()), "l" + "r" * len(_PRINTED)
        return [ReportTable("Backtest", headings, align, rows, notes), self._table_of_totals()]

    def _table_of_totals(self) -> ReportTable:
        rows: list[tuple[str, ...]] = [("none", "", _money(_rms(self.days["book_profit"])), "", "")]
        for name, share, *amounts in self.summary().itertuples():
            rows.append((name, number_cell(share, ".1%"), *map(_money, amounts)))
        notes = [
            "A risk is a root mean square over the days. The reported one is what each hedge "
            "forecast. The mean of the spreads includes the first day, which buys the whole hedge.",
            *(f"Skipped {name}: {reason}" for name, reason in self.skipped.items()),
        ]
        doubts = [f"On {date}: {doubt}" for date, own in self.warnings.items() for doubt in own]
        notes += doubts[:_MOST_WARNINGS]
        if len(doubts) > _MOST_WARNINGS:
            notes.append(f"The attribute warnings, or --json, gives all {len(doubts):,} warnings.")
        headings = ("hedged by", "share left", "real risk", "reported risk", "spreads a day")
        return ReportTable("Over all days", headings, "lrrrr", rows, notes)


def _rms(column: pd.Series) -> float:
    return float(np.sqrt((column**2).mean()))


def _money(amount: float) -> str:
    return number_cell(amount, "z,.0f")


class BacktestInterrupted(KeyboardInterrupt):
    """Ctrl-C stopped `backtest` after its first day.

    Attributes:
        run: The `Backtest` of the days that were done.

    Example:
        >>> import jaxpricer as jp
        >>> def days_done(*arguments):
        ...     try:
        ...         return jp.backtest(*arguments)
        ...     except jp.BacktestInterrupted as stopped:
        ...         return stopped.run
    """

    def __init__(self, run: Backtest) -> None:
        super().__init__(run)
        self.run = run

    def __str__(self) -> str:
        return f"the backtest was stopped after {self.run.days['date'].iloc[-1]}"
