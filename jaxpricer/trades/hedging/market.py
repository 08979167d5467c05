"""Checks that a chain and futures belong with the book and the model."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from jaxpricer.market.options.chain import Chain
from jaxpricer.market.options.futures import VixFutures
from jaxpricer.market.options.model_time import TimedExpiry, timed_expiries
from jaxpricer.market.options.smiles import FEWEST_STRIKES
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import check_type
from jaxpricer.trades.agreement import about_price, gap_to_forward
from jaxpricer.trades.hedging.instruments import LEAST_SESSIONS

_IMPOSSIBLE_GAP = 0.05  # Between the price and the nearest forward.
_MOST_MISPRICED = 0.25  # As a share of the options' worth.


def usable_expiries(
    chain: Chain, date: datetime.date, session: float
) -> tuple[list[TimedExpiry], list[str]]:
    """Those of `date` that have quotes and outlive the next session, and notes on them."""
    check_type("options", chain, Chain)
    if chain.underlying == "VIX":
        raise InputError("options is a chain on the VIX, but must be on the book's underlying")
    notes = []
    if chain.dates == [None]:
        notes.append(f"The chain has no date, and is taken to be of {date}.")
    else:
        _check_has_date("the options", chain.dates, date)
        chain = chain.between(date, date)
    timed, clock = timed_expiries(chain, lambda maturity: True)
    kept = [
        t for t in timed if t.years > 0.999 * LEAST_SESSIONS * session and t.expiry.usable.any()
    ]
    if (count := sum(int(t.expiry.usable.sum()) for t in kept)) < FEWEST_STRIKES:
        raise InputError(
            f"the chain has {count} usable options with {LEAST_SESSIONS} or more sessions left, "
            f"but a hedge needs at least {FEWEST_STRIKES}"
        )
    return kept, [*notes, clock.partition(". ")[0].rstrip(".") + "."]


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


def doubts_about_prices(held: pd.DataFrame, model_prices: np.ndarray) -> list[str]:
    """A model that misprices the options will misjudge how they move too."""
    sizes = np.abs(held["quantity"]) * held["strike"].notna()
    missed, worth = sizes @ np.abs(model_prices - held["price"]), sizes @ held["price"]
    if missed <= _MOST_MISPRICED * worth + held["cost"].sum():
        return []
    return [
        f"The model's prices of the hedge's options are {missed / worth:.0%} from their mids, so "
        "it may misjudge their risk. Fit it to this chain."
    ]


def row_of(futures: VixFutures, date: datetime.date) -> int:
    check_type("vix_futures", futures, VixFutures)
    if futures.dates is None:
        if len(futures.values) > 1:
            raise InputError(f"vix_futures has {len(futures.values)} curves, and no dates")
        return 0
    _check_has_date("the VIX futures", futures.dates.tolist(), date)
    return futures.dates.tolist().index(date)


def _check_has_date(name: str, dates: list[Any], date: datetime.date) -> None:
    if date not in dates:
        theirs = (
            dates[0] if len(dates) == 1 else f"{len(dates)} days from {dates[0]} to {dates[-1]}"
        )
        raise InputError(f"{name} are of {theirs}, but the hedge is for {date}")
