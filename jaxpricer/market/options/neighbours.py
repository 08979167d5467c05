"""Checks of one date's expiries against each other. Each takes them in order of maturity."""

from collections.abc import Container, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxpricer.market.options.expiry import Expiry
from jaxpricer.market.options.parity import median_line, pooled_rates
from jaxpricer.market.options.smiles import fit_smiles


class Slack(NamedTuple):
    """How far the first or the last value may lie from where the others point.

    Attributes:
        per_year: For each year from the nearest other.
        fall: A further drop from the earlier of the two to the later.
    """

    always: float = 0
    per_year: float = 0
    fall: float = 0


_USUAL_RATE = 0.03  # It decides between two expiries that disagree.
_RATE_GAP, _DISCOUNT_GAP = 0.005, 0.001  # Both are allowed, beyond four standard errors.
_RATE_SLACK = Slack(always=0.02)

# What a log forward may miss by: a part for its timing, and a share of its standard deviation.
_LATE_QUOTES, _OF_DEVIATION = 0.003, 0.05
_FORWARD_SLACK = Slack(per_year=0.03, fall=0.08)  # A change in the carry, and a large dividend.

_OFF_THE_SMILE = 1.25  # As a multiple of the volatility.


def rates_around(rates: np.ndarray, errors: np.ndarray, maturities: np.ndarray) -> np.ndarray:
    """For each expiry whose own rate does not fit its neighbours', theirs. NaN for the others."""
    told = np.flatnonzero(np.isfinite(errors))
    allowed = 4 * errors + _RATE_GAP + _DISCOUNT_GAP / maturities
    odd = _outliers(told, maturities, rates, allowed, _RATE_SLACK)
    if len(told) == 2 and np.ptp(rates[told]) > allowed[told].sum() + _RATE_SLACK.always:
        odd = [max(told.tolist(), key=lambda i: abs(rates[i] - _USUAL_RATE))]
    found, others = np.full(len(rates), np.nan), np.setdiff1d(told, odd)
    if odd:
        pooled = pooled_rates(rates[others], errors[others])
        found[odd] = np.interp(maturities[odd], maturities[others], pooled)
    return found


def odd_forwards(expiries: Sequence[Expiry], suspects: Container[Expiry]) -> dict[Expiry, float]:
    """Those whose forward does not fit the others', each with the forward that would.

    The `suspects` have other faults, so they get no slack and are no one's neighbours.
    """
    years = np.array([expiry.maturity for expiry in expiries])
    # Only dividends change a discounted forward, so it moves one way.
    prepaid = np.log([expiry.forward * expiry.discount for expiry in expiries])
    deviations = np.sqrt(years) * [expiry.at_the_money for expiry in expiries]
    allowed = _LATE_QUOTES + _OF_DEVIATION * deviations
    trusted = np.flatnonzero([expiry not in suspects for expiry in expiries])
    trusted = np.setdiff1d(trusted, _outliers(trusted, years, prepaid, allowed, _FORWARD_SLACK))
    if not len(trusted):
        return {}
    expected = _through(years[trusted], prepaid[trusted], years)
    odd = np.flatnonzero(np.abs(prepaid - expected) > allowed).tolist()
    return {expiries[i]: float(np.exp(expected[i]) / expiries[i].discount) for i in odd}


def _outliers(
    among: np.ndarray, times: np.ndarray, values: np.ndarray, allowed: np.ndarray, slack: Slack
) -> list[int]:
    """The values that are more than `allowed` above both their neighbours, or below both.

    The worst goes first, as it also makes those beside it look odd. The ends are judged last.
    """
    kept, odd = list(among), []
    while len(kept) > 2:
        t, v = times[kept], values[kept]
        misses = np.abs(v[1:-1] - np.clip(v[1:-1], *np.sort([v[:-2], v[2:]], axis=0)))
        shares = np.pad(misses, 1) / allowed[kept]
        if shares.max() <= 1:
            # The first is the last with time running backwards, when a fall is a rise.
            ends = _miss_of_last(-t[::-1], -v[::-1], slack), _miss_of_last(t, v, slack)
            shares[[0, -1]] = ends / allowed[kept][[0, -1]]
        if shares.max() <= 1:
            break
        odd.append(kept.pop(int(np.argmax(shares))))
    return odd


def _miss_of_last(times: np.ndarray, values: np.ndarray, slack: Slack) -> float:
    """It may stay at the value before it, or follow the trend."""
    low, high = sorted([values[-2], _through(times[:-1], values[:-1], times[-1])])
    room = slack.always + slack.per_year * (times[-1] - times[-2])
    return max(low - room - slack.fall - values[-1], values[-1] - high - room, 0)


def _through(times: np.ndarray, values: np.ndarray, at: Any) -> Any:
    """Linear between the points, and on their trend beyond them."""
    trend = median_line(times, values)[0] if len(times) > 1 else 0
    return np.interp(at, times, values) + trend * (at - np.clip(at, times[0], times[-1]))


def off_the_smile(expiries: Sequence[Expiry]) -> dict[Expiry, np.ndarray]:
    """The strikes, by position, whose whole spread lies far from the fitted smile."""
    found = {}
    for expiry, smile in fit_smiles(expiries).items():
        bids, _, asks = expiry.volatilities[:, expiry.usable]
        fitted = np.sqrt(smile.mid(smile.x) / expiry.maturity)
        is_far = np.maximum(bids / fitted, fitted / asks) > _OFF_THE_SMILE
        if (is_off := is_far & smile.is_outlier).any():
            found[expiry] = np.flatnonzero(expiry.usable)[is_off]
    return found
