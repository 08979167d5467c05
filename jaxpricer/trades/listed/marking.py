"""Today's price of each listed position, and where it came from."""

import datetime
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxpricer.dynamics.black import black_price
from jaxpricer.market.clock import OVERNIGHT
from jaxpricer.market.corporate_actions import by_ex_date
from jaxpricer.market.options.expiry import Expiry
from jaxpricer.market.options.model_time import future_years
from jaxpricer.pricing.options.prices import vix_future
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import Numbers
from jaxpricer.trades.exchange import Exchange, MarketFacts
from jaxpricer.trades.listed.market import agreed_spot, chain_on, futures_on
from jaxpricer.trades.listed.position import SIGNS, Listed
from jaxpricer.trades.listed.surface import Slice, Surface, day_after
from jaxpricer.trades.market_day import MarketDay

# Half spreads where none is quoted. A tick is 0.25 in S&P 500 futures and 0.05 in VIX futures.
_OF_INDEX, _OF_VIX_FUTURE = 3e-5, 0.025  # A share of the price, and index points.
_OF_OPTION, _OF_FORWARD = 0.005, 1e-5  # Shares of the option's price and of the forward, added.


class Mark(NamedTuple):
    """One position's price and what is needed to move it, or an array of them.

    Attributes:
        method: "spot", "forward", "mid", "smile", "model" or "settled".
        status: As for a trade. It is paid on the day that it settles.
        years: To its expiry on the model's clock, and `last_close` to the close of that day.
        smile: An option's expiry.
        to_smile: Its own implied volatility over the smile's.
        rest: What its price has over Black's at that volatility, such as a right to exercise early.
    """

    price: Numbers
    method: Any
    half_spread: Numbers = 0.0
    status: Any = "running"
    is_morning: Numbers = False
    years: Numbers = 0.0
    last_close: Numbers = 0.0
    smile: Slice | None = None
    to_smile: Numbers = 1.0
    rest: Numbers = 0.0


class Marker:
    """Marks listed positions to one day's market.

    Attributes:
        spot: The book's price, or else the chain's.
        doubts: What the user should be warned of.
    """

    def __init__(self, market: MarketDay, exchange: Exchange, facts: MarketFacts) -> None:
        self._market, self._exchange, self._facts = market, exchange, facts
        self.spot = exchange.price
        self.doubts: list[str] = []
        if market.options is not None:
            nearest, dividend_yield = self.surface.timed[0], market.model.dividend_yield
            self.spot, self.doubts = agreed_spot(self.spot, nearest, dividend_yield)

    @cached_property
    def surface(self) -> Surface:
        if self._market.options is None:
            raise InputError("it is marked to a chain. Give options (--options)")
        return Surface(chain_on(self._market.options, self._market.date), self._market.date)

    def marks(self, positions: Sequence[Listed]) -> Iterator[Mark]:
        """These differ only in their strikes, their sizes, and as calls from puts."""
        first = positions[0]
        if first.instrument == "index":
            if np.isnan(self.spot):
                raise InputError(f"no close for {self._market.date}. Add it, or set spot")
            yield from [Mark(self.spot, "spot", _OF_INDEX * self.spot)] * len(positions)
            return
        is_vix, exchange = first.instrument == "vix_future", self._exchange
        timed = None
        if not is_vix and self._market.options is not None:
            timed = self.surface.find(first.expiry, first.is_morning)
        is_morning = is_vix or bool(timed.expiry.is_morning if timed else first.is_morning)
        end = int(exchange.close_of(first.expiry))
        has_settled = exchange.now > end - 1 if is_morning else exchange.now >= end
        if has_settled:
            yield from self._settled(positions, end, is_morning)
            return
        years = float(exchange.years_until(end - is_morning * (1 - OVERNIGHT)))
        years = timed.years if timed else years
        if is_vix:
            found = [self._vix_future(first.expiry, years)] * len(positions)
        elif first.instrument == "future":
            forward = self.surface.forward_and_discount(years, self.spot)[0]
            forward = timed.expiry.forward if timed else forward
            found = [Mark(forward, "forward", _OF_INDEX * forward, years=years)] * len(positions)
        elif timed:
            found = _options(positions, self.surface.listed_slice(timed))
        else:
            found = _options(positions, self.surface.unlisted_slice(years, self.spot))
        last_close = float(exchange.years_until(end))
        yield from (mark._replace(is_morning=is_morning, last_close=last_close) for mark in found)

    def _vix_future(self, expiry: datetime.date, years: float) -> Mark:
        """One with no quote takes the model's price, and its neighbours' gap to the model."""
        market, gap = self._market, 0.0
        if market.vix_futures is not None:
            maturities, prices = futures_on(market.vix_futures, market.date)
            times = future_years(maturities, self.surface.timed if market.options else [])
            for maturity, time, price in zip(maturities, times, prices, strict=True):
                if day_after(market.date, maturity) == expiry:
                    return Mark(price, "mid", _OF_VIX_FUTURE, years=time)
            gaps = prices - np.asarray(vix_future(market.model, market.state, times))
            gap = np.interp(years, times, gaps)
        price = float(vix_future(market.model, market.state, years)) + gap
        return Mark(price, "model", _OF_VIX_FUTURE, years=years)

    def _settled(self, positions: Sequence[Listed], end: int, is_morning: bool) -> Iterator[Mark]:
        """The level may be unknown. That matters only if the payment is asked for."""
        exchange, first = self._exchange, positions[0]
        method = "settled"
        if first.instrument == "vix_future":
            prints = by_ex_date("vix_openings", self._facts.get("vix_openings"))
            if (level := prints.get(first.expiry)) is None:
                level = float(vix_future(self._market.model, self._market.state, 0.0))
                method = "model"
        else:
            close = exchange.prices[end] / exchange.shares_on[end]
            level = exchange.openings[end] / exchange.shares_on[end] if is_morning else close
            if is_morning and np.isnan(level):
                level, method = close, "close"
        status = "paid" if end < exchange.known_at else "awaiting payment"
        for position in positions:
            price = level
            if position.strike is not None:
                price = np.maximum(SIGNS[position.instrument] * (level - position.strike), 0)
            yield Mark(float(price), method, status=status, is_morning=is_morning)


def _options(positions: Sequence[Listed], smile: Slice) -> list[Mark]:
    strikes = np.array([position.strike for position in positions])
    signs = np.array([SIGNS[position.instrument] for position in positions])
    on_smile = smile.total_at(np.log(strikes / smile.forward))
    bids, asks, own = np.full((3, len(strikes)), np.nan)
    if smile.quotes is not None:
        bids, asks, own = _quotes_at(smile.quotes, strikes, signs > 0)
    own = np.where(np.isnan(own), on_smile, own)
    black = smile.discount * black_price(smile.forward, strikes, own, signs)
    is_quoted = (bids > 0) & (asks > 0)
    # With no bid, an ask still says what the option is not worth more than.
    prices = np.where(
        is_quoted, (bids + asks) / 2, np.fmin(black, np.where(asks > 0, asks, np.nan))
    )
    bids, asks = np.where(asks > 0, [np.nan_to_num(bids), asks], prices)
    halves = half_spreads(bids, asks, smile.forward)
    return [
        Mark(
            prices[i],
            "mid" if is_quoted[i] else "smile",
            halves[i],
            years=smile.years,
            smile=smile,
            to_smile=own[i] / on_smile[i],
            rest=prices[i] - black[i],
        )
        for i in range(len(strikes))
    ]


def _quotes_at(expiry: Expiry, strikes: np.ndarray, is_call: np.ndarray) -> np.ndarray:
    """Rows of bids and asks as listed, and of total volatilities. NaN where there is none."""
    rows = np.abs(expiry.strikes - strikes[:, None]).argmin(axis=1)
    is_listed = np.isclose(expiry.strikes[rows], strikes, rtol=1e-9, atol=0)
    own = np.where(is_call, expiry.calls[:, rows], expiry.puts[:, rows])
    quoted = np.where((own > 0).all(axis=0), expiry.as_listed(rows, is_call), own)
    totals = expiry.volatilities[1, rows] * np.sqrt(expiry.maturity)
    return np.where(is_listed, [*quoted, totals], np.nan)


def half_spreads(bids: np.ndarray, asks: np.ndarray, forward: float) -> np.ndarray:
    """Of options. One with a single price is given a usual spread."""
    assumed = _OF_OPTION * asks + _OF_FORWARD * forward
    return np.where(asks - bids > 1e-9 * asks, (asks - bids) / 2, assumed)
