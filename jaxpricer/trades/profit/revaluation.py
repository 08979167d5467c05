"""Each trade's value under one set of inputs: `value`, without its Greeks and tables."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxpricer.pricing.engine.checks import prepare_one
from jaxpricer.pricing.engine.parallel import Devices
from jaxpricer.pricing.settings import Numerics
from jaxpricer.trades.engine.book import make_book
from jaxpricer.trades.engine.nonlinear import LinearResults, NonlinearPart, Priced
from jaxpricer.trades.engine.pricer import BookPricer
from jaxpricer.trades.marks import Marked, Marks
from jaxpricer.trades.positions import Position, ValuationDay
from jaxpricer.trades.profit.market_day import MarketDay


class Method(NamedTuple):
    """The arguments of `value` that are the same on both days."""

    jump_adjustment: bool
    numerics: Numerics
    devices: Devices

    def marks(self, day: ValuationDay, market: MarketDay) -> Marks:
        inputs = market.model, market.state, day, market.quotes, market.yields
        return Marks(*inputs, self.numerics, self.jump_adjustment)


class Revaluation:
    """One position for each trade that `day` has placed, in one market.

    Attributes:
        squares: The expected sum of each one's remaining squared returns, after marking.
    """

    def __init__(
        self, positions: Sequence[Position], day: ValuationDay, market: MarketDay, method: Method
    ) -> None:
        trades, prepared = [at.trade for at in positions], prepare_one(market.model, market.state)
        self._pricer = BookPricer(*prepared, trades, method.numerics, method.devices)
        self._book, self.at = make_book(positions)
        self._by_run = self._pricer.price_runs(self._book, False)
        self._model_squares, self._bonds = self._book.expectations(self._by_run)
        self.marks = method.marks(day, market)
        self._of_jumps = self._pricer.of_jumps(self._book, self.marks, self._model_squares)
        self.marked = self.mark(self.marks)
        self.squares = self._model_squares + self.marked.gaps

    def mark(self, marks: Marks) -> Marked:
        """The book marked to other quotes. They must be of the same kind, and for this model."""
        return marks.apply(self._book, self.at, self._bonds, self._of_jumps, 0)

    def values(self) -> Priced:
        return self.values_of(np.ones(len(self.squares), bool), self.marked)

    def values_of(self, is_wanted: np.ndarray, marked: Marked) -> Priced:
        """An entry for every trade. Use only the wanted ones: the rest lack a nonlinear part."""
        pricer, no_slopes = self._pricer, np.zeros((2, len(is_wanted)))
        part = NonlinearPart(self.at, pricer.trades, pricer.devices, is_wanted)
        linear = LinearResults(self._model_squares, self._bonds, marked.gaps, *no_slopes)
        extra = part.forward_values(pricer.model, pricer.state, linear, "value")
        values = marked.book.values(self._by_run)[:, 0] + marked.discounts * extra.values[:, 0]
        return Priced(values, marked.discounts * extra.errors, extra.is_simulated)
