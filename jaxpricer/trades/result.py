"""What a valuation finds, and its tables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxpricer.dynamics.layout import field_of
from jaxpricer.dynamics.parameters import UNITS
from jaxpricer.support.reports import Report, ReportTable, number_cell
from jaxpricer.support.tables import Tabular

_LONG_BOOK, _HEAD = 200, 20  # A longer book prints only this many trades.

_COLUMNS = (
    *("name", "status", "observed", "remaining", "realised_variance"),
    *("expected_variance", "discount_factor", "value", "vega"),
)
_IF_KNOWN = (
    "jump_adjustment",
    "method",
    "standard_error",
    "lowest_value",
    "highest_value",
    "paid",
    "price",
)
_ALL_ROWS = "The total is of all trades. to_frame, --out or --json gives every one."
_TO_SPOT = {
    "delta": "units of the underlying",
    "cash_delta": "money",
    "cash_gamma": "money for a 1% move",
}


def printed_count(trades: int) -> int:
    """How many of a book's trades a report prints."""
    return trades if trades <= _LONG_BOOK else _HEAD


def is_listed(methods: Any) -> np.ndarray:
    """Which entries of a `Valuation` are listed positions."""
    return ~np.isin(methods, ("formula", "simulation"))


@dataclass(frozen=True, repr=False, eq=False)
class Valuation(Report, Tabular):
    """What `jaxpricer.value` returns: each trade's value and risk.

    Each field is a number for one trade, and an array for a book. Values are in money, and
    variances in variance points.

    Attributes:
        date: The day of the valuation.
        name, status: Of each trade or listed position, as in `Position`.
        observed, remaining: The returns fixed so far, and those still to come.
        realised_variance: Of the returns so far.
        expected_variance: The expected final realised variance, before any cap.
        discount_factor: The price of 1 paid on the trade's payment day.
        value: discount_factor * exposure * the expected payoff, which for a plain swap is
            expected_variance - strike^2. Zero once paid.
        vega: For one volatility point in the fair strike of the time that remains.
        greeks: If asked for, the derivative to each input, named as in `Greeks.names`. "decay" is
            the change over one session with the price and the state unchanged.
        notes: The disrupted days and conventions that were applied, and any warnings.
        model_value: The value under the model alone, if the other fields are marked to quotes or
            yields.
        quote_vegas: By tenor or expiry, the gain for one volatility point in that quote.
        delta: dV / dS, for a move in the price S from now with the state unchanged. NaN without S.
        cash_delta: S dV / dS.
        cash_gamma: S^2 d2V / dS^2 / 100.
        jump_adjustment: With replicated quotes, the part of the value that the model's jumps add to
            the log contract.
        method: "formula", or "simulation" for a trade that the formula cannot price. A listed
            position is marked at a "mid", the "spot" or a "forward", or has "settled". Where the
            market gives no price, it is marked from the "smile", the "model" or the "close".
        standard_error: Of a simulated value, and zero for the others.
        lowest_value, highest_value: With several models, the extremes over all of them. The other
            fields are the first model's.
        totals: With several models, the total under each.
        paid: The money that went out to enter, if any trade has a `price_paid`. NaN for the others.
        price: If the book has listed positions, the mark of each. NaN for a trade.

    Example:
        >>> import jaxpricer as jp
        >>> trade = jp.Trade(start="2024-03-01", end="2024-12-20", strike=20, vega_notional=100_000)
        >>> found = jp.value(*jp.paper_example(), trade, "2024-03-01")
        >>> print(f"{found.remaining} returns to come, expected at {found.expected_variance:.0f}")
        204 returns to come, expected at 496
    """

    date: Any
    name: Any
    status: Any
    observed: Any
    remaining: Any
    realised_variance: Any
    expected_variance: Any
    discount_factor: Any
    value: Any
    vega: Any
    greeks: dict[str, Any] | None
    notes: tuple[str, ...] = ()
    model_value: Any = None
    quote_vegas: dict[str, Any] | None = None
    delta: Any = None
    cash_delta: Any = None
    cash_gamma: Any = None
    jump_adjustment: Any = None
    method: Any = None
    standard_error: Any = None
    lowest_value: Any = None
    highest_value: Any = None
    totals: tuple[float, ...] | None = None
    paid: Any = None
    price: Any = None

    @property
    def total(self) -> float:
        """The whole book's value."""
        return float(np.sum(self.value))

    def to_frame(self) -> pd.DataFrame:
        """One row for each trade."""
        columns = {name: getattr(self, name) for name in _COLUMNS}
        columns |= {} if self.model_value is None else {"model_value": self.model_value}
        columns |= {f"vega[{tenor}]": vega for tenor, vega in (self.quote_vegas or {}).items()}
        columns |= self.greeks or {}
        columns |= {} if self.delta is None else {name: getattr(self, name) for name in _TO_SPOT}
        columns |= {n: getattr(self, n) for n in _IF_KNOWN if getattr(self, n) is not None}
        return pd.DataFrame({name: np.atleast_1d(column) for name, column in columns.items()})

    def report_tables(self) -> list[ReportTable]:
        frame = self.to_frame()
        listed = frame[:0] if self.price is None else frame[is_listed(frame["method"])]
        tables = [self._table_of_values(frame.drop(listed.index), listed)]
        if len(listed):
            tables.append(_table_of_listed(listed))
        if np.any(self.cash_gamma) or np.any(self.cash_delta):
            to_spot = [
                (name.replace("_", " "), number_cell(np.sum(getattr(self, name)), "z,.2f"), unit)
                for name, unit in _TO_SPOT.items()
            ]
            tables.append(ReportTable("Risk of the total to the price", (), "lrl", to_spot))
        if self.quote_vegas:
            totals = [(t, f"{np.sum(v):z,.0f}") for t, v in self.quote_vegas.items() if np.any(v)]
            tables.append(
                ReportTable("Vega of the total, by quote", ("quote", "vega"), "lr", totals)
            )
        if self.greeks is not None:
            slopes = [
                (name, f"{np.sum(slope):z,.2f}", UNITS.get(field_of(name), "session"))
                for name, slope in self.greeks.items()
            ]
            columns = ("input", "derivative", "per unit of")
            tables.append(ReportTable("Greeks of the total, in money", columns, "lrl", slopes))
        return tables

    def _money_columns(self) -> dict[str, str]:
        """Each that is printed, with its heading."""
        money = {"value": "value"}
        if self.model_value is not None:
            money = {"model_value": "model", "value": "marked"}
        if np.any(self.jump_adjustment):
            money["jump_adjustment"] = "of it, jumps"
        if np.any(self.method == "simulation"):
            money["standard_error"] = "simulated, +-"
        if self.totals:
            money |= {"lowest_value": "lowest", "highest_value": "highest"}
        if self.paid is not None:
            money["paid"] = "paid"
        return money | {"vega": "vega"}

    def _table_of_values(self, trades: pd.DataFrame, listed: pd.DataFrame) -> ReportTable:
        money, shown = self._money_columns(), trades.head(printed_count(len(trades)))

        def row_of_sums(name: str, sums: Any) -> tuple[str, ...]:
            return name, *[""] * 5, *(f"{sums[column]:z,.0f}" for column in money)

        rows = [
            (
                row["name"],
                row["status"],
                f"{row['observed']}/{row['observed'] + row['remaining']}",
                *(
                    number_cell(row[name], ".2f")
                    for name in ("realised_variance", "expected_variance")
                ),
                number_cell(row["discount_factor"], ".5f"),
                *(number_cell(row[name], "z,.0f") for name in money),
            )
            for row in shown.to_dict("records")
        ]
        if len(shown) < len(trades):
            rows.append((f"{len(trades) - len(shown):,} more", *[""] * (5 + len(money))))
        if len(listed):
            rows.append(row_of_sums("Listed", listed[list(money)].sum()))
        sums = {name: np.nansum(getattr(self, name)) for name in money}
        if self.totals:
            sums |= {"lowest_value": min(self.totals), "highest_value": max(self.totals)}
        rows.append(row_of_sums("Total", sums))
        headings = ("trade", "status", "fixed", "realised", "expected", "discount", *money.values())
        notes = [
            "Variances are in variance points; vega is money per volatility point.",
            *self.notes,
        ]
        if self.totals:
            notes.append(
                f"Lowest and highest are over {len(self.totals)} models. In the total they are the "
                "whole book's, so its trades can offset each other."
            )
        if len(shown) < len(trades):
            notes.append(_ALL_ROWS)
        return ReportTable(
            f"Value on {self.date}", headings, "llrrrr" + "r" * len(money), rows, notes
        )


def _table_of_listed(listed: pd.DataFrame) -> ReportTable:
    shown = listed.head(printed_count(len(listed)))
    rows = [
        (
            *(row[name] for name in ("name", "status", "method")),
            number_cell(row["price"], ",.2f"),
            *(number_cell(row[name], "z,.0f") for name in ("value", "vega", "cash_delta")),
        )
        for row in shown.to_dict("records")
    ]
    headings = ("position", "status", "mark", "price", "value", "vega", "cash delta")
    notes = [_ALL_ROWS] * (len(shown) < len(listed))
    return ReportTable("Listed positions", headings, "lllrrrr", rows, notes)
