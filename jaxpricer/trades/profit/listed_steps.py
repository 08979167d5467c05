"""The values of a book's listed positions after each step of `explain`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxpricer.trades.placed import PlacedBook
from jaxpricer.trades.profit.quote_steps import are_of_one_kind, replacing_each_quote


def listed_steps(earlier: PlacedBook, later: PlacedBook) -> Iterator[tuple[str, np.ndarray]]:
    """Each cause, and the values once it has acted. One that has settled keeps its payoff."""
    old, new, exchange = earlier.listed, later.listed, later.day.exchange_of_listed
    if exchange is None:
        return
    new.check_settlements(old.at.status != "paid")
    before = earlier.market
    elapsed = (
        exchange.now - exchange.close_of(before.date) + 1 - before.day_fraction
    ) * exchange.session
    move = np.log(new.spot / old.spot)

    def moved(factors: np.ndarray | float = 1.0) -> np.ndarray:
        prices = old.prices_after(move, factors, elapsed)[0]
        return old.values(np.where(new.is_live, prices, new.at.price))

    yield "opening", old.values()
    # If the day's move is as expected, it pays for an option's decay, and only interest is left.
    yield "time", old.values(old.with_interest(elapsed))
    yield "realised", moved()
    held = before.held_until(later.market.date)
    if are_of_one_kind(held.quotes, later.market.quotes):
        old_marks = later.method.marks(later.day, held)
        new_marks = later.method.marks(later.day, replace(held, quotes=later.market.quotes))
        for cause, marks in replacing_each_quote(old_marks, new_marks):
            yield cause, moved(old.factors(old_marks.nodes[-1], marks.nodes[-1], elapsed))
    yield "smiles", old.values(new.at.price)
