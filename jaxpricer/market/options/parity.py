"""Forwards and discounts from put-call parity: call - put = discount (forward - strike)."""

from typing import NamedTuple

import numpy as np

_MOST_SAMPLED, _FEWEST_TRADED = 60, 5
_RATE_SCATTER = 0.003  # How far one expiry's rate is expected to lie from the others'.


class Pairs(NamedTuple):
    """The strikes of one expiry at which both the call and the put have a bid and an ask."""

    strikes: np.ndarray
    gaps: np.ndarray  # Call less put, at the mids.
    errors: np.ndarray  # Half of the two spreads.


def consistent_pairs(
    strikes: np.ndarray, calls: np.ndarray, puts: np.ndarray, is_traded: np.ndarray | None = None
) -> Pairs:
    """The pairs that lie near one line in the strike.

    Many are stale, so the line is fitted by medians, to today's traded strikes if there are enough.
    """
    quoted = (calls[0] > 0) & (puts[0] > 0) & (calls[1] > 0) & (puts[1] > 0)
    gaps, spreads = np.mean(calls - puts, axis=0), (calls + puts)[1] - (calls + puts)[0]
    pairs = Pairs(strikes[quoted], gaps[quoted], spreads[quoted] / 2 + 1e-9 * strikes[quoted])
    if len(pairs.strikes) < 3:
        return pairs
    # Near the money the two options are cheapest together, and their quotes freshest.
    near = np.argsort(np.mean(calls + puts, axis=0)[quoted])
    if is_traded is not None and is_traded[quoted].sum() >= _FEWEST_TRADED:
        near = near[is_traded[quoted][near]]
    near = near[:_MOST_SAMPLED]
    slope, level = median_line(pairs.strikes[near], pairs.gaps[near])
    for _ in range(3):
        misses = np.abs(pairs.gaps - level - slope * pairs.strikes)
        agree = misses <= np.maximum(pairs.errors, 4 * np.median(misses[near]))
        kept = Pairs(*(field[agree] for field in pairs))
        slope, level = np.polyfit(kept.strikes, kept.gaps, 1, w=1 / kept.errors)
    return kept


def obeys_parity(pairs: Pairs) -> bool:
    """Whether call less put falls with the strike at a slope that could be a discount factor."""
    if len(pairs.strikes) < 3:
        return True
    return bool(-1.5 < np.polyfit(pairs.strikes, pairs.gaps, 1, w=1 / pairs.errors)[0] < -0.1)


def median_line(x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """A slope and an intercept that hold even if nearly half of the points are wrong.

    It is the method of A. F. Siegel, "Robust regression using repeated medians" (1982).
    """
    others = ~np.eye(len(x), dtype=bool)
    slopes = ((y - y[:, None])[others] / (x - x[:, None])[others]).reshape(len(x), -1)
    slope = np.median(np.median(slopes, axis=1))
    return slope, np.median(y - slope * x)


def pooled_rates(rates: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """A short expiry barely shows its rate, so each leans on the others as far as it is unsure."""
    if np.isinf(errors).all():
        return np.full(len(rates), np.nan)
    order = np.argsort(rates)
    weights = np.cumsum(1 / (errors[order] ** 2 + _RATE_SCATTER**2))
    common = rates[order][np.searchsorted(weights, weights[-1] / 2)]
    return common + (rates - common) / (1 + (errors / _RATE_SCATTER) ** 2)


def own_rate(pairs: Pairs, maturity: float) -> tuple[float, float]:
    """The rate from the line's slope, and its standard error: infinite if it tells nothing."""
    if len(pairs.strikes) < 2:
        return 0.0, np.inf
    weights = pairs.errors**-2
    centred = pairs.strikes - np.average(pairs.strikes, weights=weights)
    discount = -np.sum(weights * centred * pairs.gaps) / np.sum(weights * centred**2)
    # The mids' errors are correlated across strikes, so the standard error does not fall with the
    # number of pairs.
    misses = pairs.gaps - np.average(pairs.gaps, weights=weights) + discount * centred
    scatter = np.average(np.maximum(misses**2, (pairs.errors / 10) ** 2), weights=weights)
    error = np.sqrt(scatter / np.average(centred**2, weights=weights))
    if not discount > 0:
        return 0.0, np.inf
    is_possible = abs(discount - 1) < 0.02 + 0.5 * maturity
    return -np.log(discount) / maturity, error / maturity if is_possible else np.inf


def implied_forward(pairs: Pairs, discount: float) -> float:
    """The forward that parity implies, or NaN if no strike has both a call and a put."""
    if not len(pairs.strikes):
        return np.nan
    return float(np.average(pairs.strikes + pairs.gaps / discount, weights=pairs.errors**-2))
