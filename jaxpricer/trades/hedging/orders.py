"""The positions that a hedge holds, the orders that lead to them, and their tables."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxpricer.support.reports import ReportTable, number_cell
from jaxpricer.support.tables import Tabular
from jaxpricer.support.validation import check_type
from jaxpricer.trades.listed.book import ListedBook
from jaxpricer.trades.listed.position import Listed, expiry_label
from jaxpricer.trades.listed.surface import Surface
from jaxpricer.trades.result import printed_count

POSITIONS = ["instrument", "expiry", "years", "strike", "quantity", "cost"]
INDEX = Listed(instrument="index", quantity=0)


def by_contract(held: Listed | Iterable[Listed], surface: Surface) -> dict[Listed, float]:
    """The net quantity of each contract. A key has no size, and says when it settles."""
    net = {INDEX: 0.0}
    for one in held if isinstance(held, Iterable) else [held]:
        check_type("each of held", one, Listed)
        is_morning = None
        if one.instrument == "vix_future":
            is_morning = True
        elif one.expiry is not None:
            timed = surface.find(one.expiry, one.is_morning)
            is_morning = timed.expiry.is_morning if timed else bool(one.is_morning)
        contract = replace(one, quantity=0, is_morning=is_morning, price_paid=None, name="")
        net[contract] = net.get(contract, 0) + one.quantity
    return net


def holdings_and_orders(
    book: ListedBook, rows: slice, held: np.ndarray, quantities: np.ndarray
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """For these rows of `book`. What has settled needs no order."""
    changes = (quantities - held) * book.is_live[rows]
    is_index = book.instruments[rows] == "index"
    table = pd.DataFrame(
        {
            "instrument": book.instruments[rows].tolist(),
            "expiry": pd.Series([one.expiry for one in book.positions[rows]], dtype=object),
            "years": np.where(is_index, np.nan, book.at.years[rows]),
            "strike": book.strikes[rows],
            "quantity": quantities,
            "cost": np.abs(changes) * book.at.half_spread[rows],
            "price": book.at.price[rows],
            "is_morning": book.at.is_morning[rows],
        }
    )

    def in_order(frame: pd.DataFrame) -> pd.DataFrame:
        return frame.sort_values(["years", "strike"], na_position="first", ignore_index=True)

    orders = table.assign(quantity=changes)[changes != 0]
    return in_order(table[(quantities != 0) | is_index]), in_order(orders)


class Rebalanced(Tabular):
    """What the results of `hedge` and of a book's `strip` share."""

    holdings: pd.DataFrame
    orders: pd.DataFrame

    @property
    def positions(self) -> pd.DataFrame:
        """A table with one row for each instrument to hold, and these columns.

        - `instrument` is as in `Listed`.
        - `expiry` is its last day, and `years` the time to it on the model's clock.
        - `strike` is an option's.
        - `quantity` is the money gained for each point in its price. Negative is short.
        - `cost` is the money lost by trading today's order at the bid or the ask, and not the mid.
        """
        return self.holdings[POSITIONS].copy()

    @property
    def held(self) -> tuple[Listed, ...]:
        """The same positions, for a book to hold, and for the next day's `held`."""
        terms = self.holdings[["instrument", "expiry", "strike", "quantity", "is_morning"]]
        rows: Any = terms.to_dict("records")
        return tuple(
            Listed(**row | ({"is_morning": None} if row["instrument"] == "index" else {}))
            for row in rows
        )

    @property
    def cost(self) -> float:
        """The money that the orders lose in spreads."""
        return float(self.orders["cost"].sum())

    @property
    def premium(self) -> float:
        """What the orders pay for options at their mids. It is negative if money comes in."""
        options = self.orders.dropna(subset="strike")
        return float(options["quantity"] @ options["price"])

    def to_frame(self) -> pd.DataFrame:
        """A copy of `holdings`. Once saved, `read_book` opens it as listed positions."""
        return self.holdings.copy()

    def _tables(self, title: str) -> list[ReportTable]:
        notes = [
            "A quantity is money for each point in the price, and its cost is half of the spread.",
            f"At their mids, the options {'cost' if self.premium >= 0 else 'bring in'} "
            f"{abs(self.premium):,.0f}.",
        ]
        new = self.holdings[self.holdings["quantity"] != 0].reset_index(drop=True)
        if new.equals(self.orders):
            return [_table(title, self.holdings, True, notes)]
        return [_table(title, self.holdings, False, []), _table("Orders", self.orders, True, notes)]


def _table(title: str, frame: pd.DataFrame, with_costs: bool, notes: list[str]) -> ReportTable:
    shown = frame.head(printed_count(len(frame)))
    rows = [
        (
            row["instrument"].replace("vix_", "VIX "),
            expiry_label(row["expiry"], row["is_morning"]),
            number_cell(row["strike"], "g"),
            *(f"{row[name]:z,.2f}" for name in ("price", "quantity")),
            f"{row['cost']:,.0f}",
        )
        for row in shown.to_dict("records")
    ]
    if len(shown) < len(frame):
        rows.append((f"{len(frame) - len(shown):,} more", *[""] * 5))
    headings = ("instrument", "expiry", "strike", "mid", "quantity", "cost")
    if not with_costs:
        return ReportTable(title, headings[:-1], "llrrr", [row[:-1] for row in rows], notes)
    rows.append(("Total", *[""] * 4, f"{frame['cost'].sum():,.0f}"))
    return ReportTable(title, headings, "llrrrr", rows, notes)
