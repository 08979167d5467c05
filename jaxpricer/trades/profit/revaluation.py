"""A book under one set of inputs, as each step of `explain` needs it."""

from collections.abc import Sequence
from typing import NamedTuple

from jaxpricer.pricing.engine.checks import prepare_one
from jaxpricer.pricing.engine.parallel import Devices
from jaxpricer.pricing.settings import Numerics
from jaxpricer.trades.engine.book import make_book
from jaxpricer.trades.engine.pricer import MarkedBook
from jaxpricer.trades.marks import Marks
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

    def book(
        self, positions: Sequence[Position], day: ValuationDay, market: MarketDay
    ) -> MarkedBook:
        """With one position for each trade that `day` has placed."""
        book = make_book(positions, self.numerics, self.devices)
        return MarkedBook(book, *prepare_one(market.model, market.state), self.marks(day, market))
