"""Cboe's rule for its volatility indices, as its white paper on the VIX gives it."""

from collections.abc import Sequence

import numpy as np

from jaxpricer.market.options.expiry import Expiry
from jaxpricer.market.options.hours import ends_a_week
from jaxpricer.market.options.parity import consistent_pairs
from jaxpricer.market.options.symbols import is_monthly
from jaxpricer.support.clock import CALENDAR_DAYS
from jaxpricer.support.errors import InputError

_LONGEST_ON_WEEKLIES = 37  # Days. Cboe's longer indices use the monthly options alone.


def expiries_around(expiries: Sequence[Expiry], days: float) -> tuple[Expiry, Expiry]:
    window = days / CALENDAR_DAYS
    for candidates in _eligible(expiries, days):
        near = [expiry for expiry in candidates if expiry.maturity <= window]
        later = [expiry for expiry in candidates if expiry.maturity >= window]
        if near and later:
            return near[-1], later[0]
    first, last = (CALENDAR_DAYS * expiries[i].maturity for i in (0, -1))
    raise InputError(
        f"days is {days:g}, but the chain's expiries run from {first:.1f} to {last:.1f} days"
    )


def index_between(ends: Sequence[Expiry], variances: Sequence[float], days: float) -> float:
    """In volatility points. Total variance is linear in time between the two expiries."""
    window, years = days / CALENDAR_DAYS, np.array([expiry.maturity for expiry in ends])
    return float(100 * np.sqrt(np.interp(window, years, years * variances) / window))


def _eligible(expiries: Sequence[Expiry], days: float) -> list[Sequence[Expiry]]:
    """Cboe's choice of expiries, and then wider ones for a chain that lacks those."""
    mornings = {expiry.day for expiry in expiries if expiry.is_morning}
    ends_week = [
        e
        for e in expiries
        if e.day is not None and (e.is_morning or e.day not in mornings) and ends_a_week(e.day)
    ]
    monthly = [e for e in ends_week if e.day is not None and is_monthly(e.day)]
    return [monthly, ends_week, expiries] if days > _LONGEST_ON_WEEKLIES else [ends_week, expiries]


def cboe_variance(expiry: Expiry) -> float:
    """One expiry's term in the white paper's formula."""
    strikes, calls, puts = expiry.strikes, expiry.calls, expiry.puts
    pairs = consistent_pairs(strikes, calls, puts)
    forward = expiry.forward
    if len(pairs.strikes):
        nearest = np.argmin(np.abs(pairs.gaps))
        forward = pairs.strikes[nearest] + pairs.gaps[nearest] / expiry.discount
    below = np.flatnonzero((strikes <= forward) & (calls[1] > 0) & (puts[1] > 0))
    pivot = below[-1] if len(below) else 0
    low = _until_two_zero_bids(np.arange(pivot)[::-1], puts)[::-1]
    high = _until_two_zero_bids(np.arange(pivot + 1, len(strikes)), calls)
    if not (len(below) and len(low) and len(high)):
        raise InputError(
            f"Cboe's rule needs puts and calls around the forward, and {expiry.label} lacks them"
        )
    at_pivot = (calls[:, pivot] + puts[:, pivot]).mean() / 2
    mids = np.hstack([puts[:, low].mean(axis=0), at_pivot, calls[:, high].mean(axis=0)])
    used = strikes[np.hstack([low, pivot, high])]
    strip = 2 * np.sum(np.gradient(used) / used**2 * mids) / expiry.discount
    return (strip - (forward / strikes[pivot] - 1) ** 2) / expiry.maturity


def _until_two_zero_bids(outwards: np.ndarray, quotes: np.ndarray) -> np.ndarray:
    listed = outwards[~np.isnan(quotes[1, outwards])]
    is_zero = ~((quotes[0, listed] > 0) & (quotes[1, listed] > 0))
    end = np.argmax(np.append(is_zero[1:] & is_zero[:-1], [False, True]))
    return listed[:end][~is_zero[:end]]
