"""The variance that a strip of options replicates: 2 int out-of-the-money price / K^2 dK.

That is the value of the log contract, -2 E[ln(S / F)]. Without jumps it is the expected variance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxpricer.dynamics.black import black_time_value
from jaxpricer.market.options.expiry import Expiry
from jaxpricer.market.options.hours import ends_a_week
from jaxpricer.market.options.parity import consistent_pairs
from jaxpricer.market.options.symbols import is_monthly
from jaxpricer.support.clock import CALENDAR_DAYS
from jaxpricer.support.errors import InputError

FEWEST_STRIKES = 5

_WING = 0.2  # The outer share of each side's quoted range, which sets its tail's slope.
_WIDEST = 3  # An ask of more than this many times the bid makes a quote very wide.
# The steepest slope of total variance in ln(K). At 2 the integral diverges, which is the bound of
# R. Lee, "The moment formula for implied volatility at extreme strikes" (2004).
_STEEPEST = 1.0
_LONGEST_ON_WEEKLIES = 37  # Days. Cboe's longer indices use the monthly options alone.
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(6)


class Replicated(NamedTuple):
    """A strike in volatility points, and the shares of its variance from beyond the quotes."""

    strike: float
    low_tail: float
    high_tail: float


def replicate(expiry: Expiry) -> Replicated | None:
    """From the smile of mids, or None without `FEWEST_STRIKES` of them around the forward.

    Total implied variance is a monotone cubic in ln(K) between the quotes, and a line beyond them.
    The mid of a very wide quote is too high, so it follows the others, down to its bid at most.
    """
    from scipy.interpolate import PchipInterpolator

    x = expiry.log_strikes[expiry.usable]
    if not _surround_the_forward(x):
        return None
    bid, mid, ask = expiry.volatilities[:, expiry.usable] ** 2 * expiry.maturity
    bid_price, ask_price = black_time_value(np.sqrt([bid, ask]), x)
    firm = ask_price <= _WIDEST * bid_price
    firm |= not _surround_the_forward(x[firm])
    slopes = [_wing_slope(x[firm][::way], mid[firm][::way]) for way in (1, -1)]

    def smile(at: np.ndarray, x: np.ndarray, variances: np.ndarray) -> np.ndarray:
        inside = np.clip(at, x[0], x[-1])
        return PchipInterpolator(x, variances)(inside) + np.where(at < 0, *slopes) * np.abs(
            at - inside
        )

    variances = np.clip(smile(x, x[firm], mid[firm]), bid, mid)

    def strip(edges: np.ndarray) -> float:
        radii = np.diff(edges)[:, None] / 2
        nodes = edges[:-1, None] + radii * (1 + _POINTS)
        prices = black_time_value(np.sqrt(smile(nodes, x, variances)), nodes)
        return float(2 * np.sum(np.abs(radii) * _WEIGHTS * prices * np.exp(-nodes)))

    beyond = np.append(0, np.geomspace(np.sqrt(variances.min()) / 4, 200, 24))
    low, high = strip(x[0] - beyond), strip(x[-1] + beyond)
    total = low + strip(np.union1d(x, 0)) + high
    return Replicated(float(100 * np.sqrt(total / expiry.maturity)), low / total, high / total)


def _surround_the_forward(x: np.ndarray) -> bool:
    return len(x) >= FEWEST_STRIKES and x[0] < 0 < x[-1]


def _wing_slope(x: np.ndarray, variances: np.ndarray) -> float:
    """How fast total variance rises outwards, at the first of these points."""
    inwards = np.abs(x - x[0])
    wing = max(np.count_nonzero(inwards <= _WING * abs(x[0])), 2)
    slope = -np.polyfit(inwards[:wing], variances[:wing], 1)[0]
    # Far out, total variance is concave in ln(K). So a slope well above its ratio to ln(K) is
    # noise.
    return float(np.clip(slope, 0, min(_STEEPEST, 1.5 * variances[0] / abs(x[0]))))


def cboe_index(expiries: Sequence[Expiry], days: float) -> float:
    """Total variance is interpolated in time, between the two expiries around `days`."""
    window = days / CALENDAR_DAYS
    for candidates in _eligible(expiries, days):
        near = [expiry for expiry in candidates if expiry.maturity <= window]
        later = [expiry for expiry in candidates if expiry.maturity >= window]
        if near and later:
            ends = (near[-1], later[0])
            totals = [cboe_variance(expiry) * expiry.maturity for expiry in ends]
            return float(
                100 * np.sqrt(np.interp(window, [e.maturity for e in ends], totals) / window)
            )
    first, last = (CALENDAR_DAYS * expiries[i].maturity for i in (0, -1))
    raise InputError(
        f"days is {days:g}, but the chain's expiries run from {first:.1f} to {last:.1f} days"
    )


def _eligible(expiries: Sequence[Expiry], days: float) -> list[Sequence[Expiry]]:
    """Cboe's choice of expiries, and then wider ones for a chain that lacks those."""
    mornings = {expiry.day for expiry in expiries if expiry.is_morning}
    ends_week = [
        e
        for e in expiries
        if e.day is not None and (e.is_morning or e.day not in mornings) and ends_a_week(e.day)
    ]
    monthly = [e for e in ends_week if e.day is not None and is_monthly(e.day)]
    return [*[monthly] * (days > _LONGEST_ON_WEEKLIES), ends_week, expiries]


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
