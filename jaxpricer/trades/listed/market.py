"""Checks that a chain and futures belong with the book."""

import datetime
from typing import Any

import numpy as np

from jaxpricer.market.options.chain import Chain
from jaxpricer.market.options.futures import VixFutures
from jaxpricer.market.options.model_time import TimedExpiry
from jaxpricer.support.errors import InputError
from jaxpricer.trades.agreement import about_price, gap_to_forward

_IMPOSSIBLE_GAP = 0.05  # Between the price and the nearest forward.


def chain_on(chain: Chain, date: datetime.date, purpose: str = "book") -> Chain:
    """The quotes of one date. A chain with no date is taken to be of it."""
    if chain.underlying == "VIX":
        raise InputError("options is a chain on the VIX, but must be on the book's underlying")
    if chain.dates in ([None], [date]):
        return chain
    _check_has_date("the options", chain.dates, date, purpose)
    return chain.between(date, date)


def futures_on(
    futures: VixFutures, date: datetime.date, purpose: str = "book"
) -> tuple[np.ndarray, np.ndarray]:
    """The maturities and the prices of one date."""
    row = 0
    if futures.dates is not None:
        _check_has_date("the VIX futures", futures.dates.tolist(), date, purpose)
        row = futures.dates.tolist().index(date)
    elif len(futures.values) > 1:
        raise InputError(f"vix_futures has {len(futures.values)} curves, and no dates")
    is_listed = ~np.isnan(futures.values[row])
    return futures.maturities[is_listed], futures.values[row, is_listed]


def agreed_spot(
    spot: float, nearest: TimedExpiry, dividend_yield: float
) -> tuple[float, list[str]]:
    """The underlying's price, with a warning if the book and the chain disagree about it.

    `spot` is the book's price. It is NaN if the book has no closes, and the chain's is then used.
    """
    forward = nearest.expiry.forward
    if np.isnan(spot):
        return forward * nearest.expiry.discount * np.exp(dividend_yield * nearest.years), []
    gap, facts = gap_to_forward(spot, forward, nearest.expiry.maturity)
    if gap > _IMPOSSIBLE_GAP:
        raise InputError(f"{facts}. They are not of one underlying on one day")
    return spot, list(about_price(spot, forward, nearest.expiry.maturity))


def _check_has_date(name: str, dates: list[Any], date: datetime.date, purpose: str) -> None:
    if date not in dates:
        theirs = (
            dates[0] if len(dates) == 1 else f"{len(dates)} days from {dates[0]} to {dates[-1]}"
        )
        raise InputError(f"{name} are of {theirs}, but the {purpose} is for {date}")
