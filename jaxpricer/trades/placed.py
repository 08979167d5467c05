"""A book of trades and listed positions, placed on one day and marked to its market."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxpricer.pricing.engine.checks import prepare_one
from jaxpricer.pricing.engine.parallel import Devices
from jaxpricer.pricing.settings import Numerics
from jaxpricer.support.clock import DEFAULT_CALENDAR
from jaxpricer.support.validation import Numbers, check_type
from jaxpricer.trades.engine.book import make_book
from jaxpricer.trades.engine.pricer import MarkedBook
from jaxpricer.trades.exchange import Exchange
from jaxpricer.trades.listed.book import ListedBook
from jaxpricer.trades.listed.marking import Marker
from jaxpricer.trades.listed.position import Listed
from jaxpricer.trades.market_day import MarketDay
from jaxpricer.trades.marks import Marks
from jaxpricer.trades.positions import Position, ValuationDay
from jaxpricer.trades.trade import Trade

Entry = Trade | Listed
Entries = Entry | Iterable[Entry]


class Method(NamedTuple):
    """The arguments of `value` that say how to price, and not what."""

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


class PlacedBook:
    """The two parts of a book. Trades need the model, and listed positions the chain.

    Attributes:
        is_listed: For each of `entries`.
        positions: Where each of `trades` stands.
    """

    def __init__(
        self, entries: Entries, day: ValuationDay, market: MarketDay, method: Method
    ) -> None:
        self.day, self.market, self.method = day, market, method
        self.entries = as_entries(entries)
        self.is_listed = np.array([isinstance(entry, Listed) for entry in self.entries], bool)
        self.trades = [entry for entry in self.entries if isinstance(entry, Trade)]
        self.positions = list(day.positions(self.trades))
        self._listed = [entry for entry in self.entries if isinstance(entry, Listed)]
        marker = Marker(market, self.open_for_listed(day), day.facts) if self._listed else None
        self.listed = ListedBook(self._listed, marker)

    def open_for_listed(self, day: ValuationDay) -> Exchange:
        """Listed positions count their sessions on the trades' calendar, or else the market's."""
        of_market = (
            getattr(x, "calendar", None) for x in (self.market.options, self.market.quotes)
        )
        calendar = next(filter(None, (*day.calendars, *of_market)), DEFAULT_CALENDAR)
        return day.open_for_listed(calendar, [one.expiry for one in self._listed if one.expiry])

    @cached_property
    def marked(self) -> MarkedBook:
        """The trades."""
        return self.method.book(self.positions, self.day, self.market)

    def warn(self) -> list[str]:
        """Warn of all but the trades' marks, and return every note so far."""
        return [*self.day.notes(), *self.day.warn(self.market.state), *self.listed.warn()]

    def joined(self, of_trades: np.ndarray, of_listed: Numbers) -> Numbers:
        """One array in the book's order, along its last axis."""
        whole = np.empty((*of_trades.shape[:-1], len(self.entries)), of_trades.dtype)
        whole[..., ~self.is_listed], whole[..., self.is_listed] = of_trades, of_listed
        return whole

    def is_paid(self) -> np.ndarray:
        statuses = np.array([position.status for position in self.positions], object)
        return self.joined(statuses, self.listed.at.status) == "paid"

    def names(self) -> np.ndarray:
        """A trade with no name is numbered among the trades, as it is in messages."""
        names = [trade.name or f"trade {i}" for i, trade in enumerate(self.trades, 1)]
        return self.joined(np.array(names, object), [one.label for one in self.listed.positions])


def as_entries(given: Entries) -> list[Entry]:
    entries = list(given) if isinstance(given, Iterable) else [given]
    for entry in entries:
        if not isinstance(entry, Listed):
            check_type("a trade", entry, Trade)
    return entries
