"""What is known of the market on one day."""

import datetime
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import State
from jaxpricer.market.closes import Closes
from jaxpricer.market.curves import Quotes, Yields
from jaxpricer.market.options.chain import Chain
from jaxpricer.market.options.futures import VixFutures
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import as_date, check_type, one_number
from jaxpricer.trades.exchange import FRACTION, MarketFacts
from jaxpricer.trades.positions import ValuationDay
from jaxpricer.trades.quoted_variance import last_expiry


@dataclass(frozen=True, eq=False)
class MarketDay:
    """The market on one day, for `explain` and `replay`.

    Args:
        date: The day.
        model: That day's fit.
        state: Its state on that day.
        quotes: Strikes to mark to. They may hold several dates, and this day's are used.
        yields: Yields to discount on, likewise.
        spot: The price, in place of the day's close.
        day_fraction: How much of the session has passed.
        options: The `Chain` that listed options and futures are marked to.
        vix_futures: The `VixFutures` that those are marked to.

    Example:
        >>> import jaxpricer as jp
        >>> quotes = jp.Quotes(["3M", "1Y"], [21.0, 22.5])
        >>> jp.MarketDay("2024-03-01", *jp.paper_example(), quotes=quotes).date
        datetime.date(2024, 3, 1)
    """

    date: Any
    model: Model
    state: State
    _: KW_ONLY
    quotes: Quotes | None = None
    yields: Yields | None = None
    spot: float | None = None
    day_fraction: float = 1.0
    options: Chain | None = None
    vix_futures: VixFutures | None = None

    def __post_init__(self) -> None:
        check_type("model", self.model, Model)
        check_type("state", self.state, State)
        kinds = {"quotes": Quotes, "yields": Yields, "options": Chain, "vix_futures": VixFutures}
        for name, kind in kinds.items():
            if getattr(self, name) is not None:
                check_type(name, getattr(self, name), kind)
        fraction = one_number("day_fraction", self.day_fraction, FRACTION)
        self.__dict__.update(date=as_date("date", self.date), day_fraction=fraction)

    def held_until(self, date: datetime.date) -> "MarketDay":
        """The same market on a later date. Quotes whose expiries have all passed are gone."""
        quotes = self.quotes and self.quotes.as_of(self.date)
        if self.date < date and (last_expiry(quotes) or datetime.date.max) <= date:
            quotes = None
        yields = self.yields and self.yields.as_of(self.date)
        return replace(self, date=date, quotes=quotes, yields=yields)


def valuation_day(
    market: MarketDay, closes: Closes | None, facts: MarketFacts, horizon: Any = None
) -> ValuationDay:
    """`horizon` is a day that its calendars must reach, by default the last of its quotes'."""
    for name in ("spot", "day_fraction"):
        if name in facts:
            raise InputError(f"{name} belongs to one day. Give it to that MarketDay")
    own = facts | {"spot": market.spot, "day_fraction": market.day_fraction}
    return ValuationDay(market.date, closes, own, horizon=horizon or last_expiry(market.quotes))
