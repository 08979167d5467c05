"""Smooth smiles through one date's quotes, which no single quote can move far.

A smile is drawn against d = x / s + s / 2, where x = ln(K / F) and s is the total implied
volatility. In that coordinate the variance of a strip is the mean of s^2 over a standard normal d
(M. Fukasawa, "The normalizing transformation of the implied volatility smile", 2012). So a short
range of d holds every strike that matters, and no wing can make the strip diverge.

The curve that is fitted is y = sinh(ln(s / s_0)), with s_0 at the money. Where y is a line through
the origin, total variance is nearly a line in x, as far wings are.

All the expiries are fitted at once by least squares. There are three kinds of term: each quote's
miss over its error, each curve's curvature, and the change in curvature from one expiry to the
next. So where its quotes are wide or missing, a wing bends as its neighbours do, or else runs
straight.
"""

from collections.abc import Sequence

import numpy as np

from jaxpricer.dynamics.black import black_time_value
from jaxpricer.market.options.expiry import Expiry
from jaxpricer.market.options.screening import tick_of

FEWEST_STRIKES = 5

_STEP = 0.2
GRID = _STEP * np.arange(-30, 31)  # The values of d between which y is linear.
FINE_GRID: np.ndarray = np.linspace(GRID[0], GRID[-1], 1201)
_SECOND_DIFFERENCES = np.diff(np.eye(len(GRID)), 2, axis=0)
_ROUGHNESS = _SECOND_DIFFERENCES.T @ _SECOND_DIFFERENCES / _STEP**3  # The integral of y''^2.

# How far y' is expected to wander over one unit of d: in all, and from that of an expiry whose
# log maturity differs by one.
_BEND, _BEND_FROM_NEIGHBOUR = 0.4, 0.2
_LEAST_GAP = 0.02  # In log maturity. Even a morning's and an afternoon's smile may differ.

_TICK, _ROUNDING = 1e-5, 2e-6  # Shares of the forward: a usual tick, and the least error of all.
_LEAST_ERROR = 0.002  # Of the volatility.
_OUTLIER = 3  # A quote that misses by this many errors has half of its weight.
_ROUNDS, _BAND = 4, 0.05


def surround_the_forward(x: np.ndarray) -> bool:
    return len(x) >= FEWEST_STRIKES and x[0] < 0 < x[-1]


class Smile:
    """One expiry's total implied variance at any x = ln(K / F). `fit_smiles` makes them.

    Attributes:
        x: The usable quotes, and `ends` the lowest and the highest of them.
        is_outlier: Whether each of those is so many errors from the curve that it hardly counts.
        at_nodes: The total volatility at each d of `GRID`.
    """

    def __init__(self, quotes: "_Observed", curve: np.ndarray) -> None:
        self.maturity, self.x = quotes.maturity, quotes.x
        self.is_outlier = np.abs(quotes.misses(curve)) > 3 * _OUTLIER
        self.ends = self.x[0], self.x[-1]
        self._bids, self._mids, self._asks = quotes.totals**2
        # Beyond the quotes a smile may rise, but a fall would have nothing to stop it.
        quoted_range = np.clip(FINE_GRID, quotes.d.min(), quotes.d.max())
        y = np.maximum(*np.interp([FINE_GRID, quoted_range], GRID, curve))
        totals = quotes.at_the_money * np.exp(np.arcsinh(y))
        self.at_nodes = np.interp(GRID, FINE_GRID, totals)
        self._table = np.maximum.accumulate(totals * (FINE_GRID - totals / 2)), totals**2

    def mid(self, x: np.ndarray) -> np.ndarray:
        return np.interp(x, *self._table)

    def bid(self, x: np.ndarray) -> np.ndarray:
        return self.mid(x) * np.interp(x, self.x, self._bids / self._mids)

    def ask(self, x: np.ndarray) -> np.ndarray:
        """Beyond the quotes it runs parallel to the mid. A multiple could be too steep."""
        return self.mid(x) + np.interp(x, self.x, self._asks - self._mids)


def fit_smiles(expiries: Sequence[Expiry]) -> dict[Expiry, Smile]:
    """For those of one date's expiries, in order, that have enough quotes around the forward."""
    kept = [e for e in expiries if surround_the_forward(e.log_strikes[e.usable])]
    if not kept:
        return {}
    observed = list(map(_Observed, kept))
    gaps = np.diff(np.log([expiry.maturity for expiry in kept])) + _LEAST_GAP
    curves = _least_squares(observed, [quotes.errors**-2 for quotes in observed], gaps)
    for _ in range(_ROUNDS - 1):
        weights = list(map(_Observed.robust_weights, observed, curves))
        curves = _least_squares(observed, weights, gaps)
    return dict(zip(kept, map(Smile, observed, curves), strict=True))


class _Observed:
    """One expiry's usable quotes as points (d, y), with errors in y.

    Attributes:
        totals: Rows of total volatilities at the bids, mids and asks.
        trust: One for a tight quote, and zero in the limit as its bid vanishes.
        design: The matrix that turns a curve on the grid into its values at the quotes.
    """

    def __init__(self, expiry: Expiry) -> None:
        self.maturity, self.x = expiry.maturity, expiry.log_strikes[expiry.usable]
        self.totals = expiry.volatilities[:, expiry.usable] * np.sqrt(self.maturity)
        self.at_the_money = expiry.at_the_money * np.sqrt(self.maturity)
        mids = self.totals[1]
        self.d = np.clip(self.x / mids + mids / 2, GRID[0], GRID[-1])
        self.y = np.sinh(np.log(mids / self.at_the_money))
        self.design = np.maximum(1 - np.abs(self.d[:, None] - GRID) / _STEP, 0)
        vegas = np.exp(-np.minimum((self.x / mids - mids / 2) ** 2, 100) / 2) / np.sqrt(2 * np.pi)
        bids, _, asks = np.maximum(black_time_value(self.totals, self.x), 1e-30)
        # The mid of a very wide quote says little. Its weight must also fade out with its bid, or
        # the quote would vanish with a jump.
        self.trust = 1 / np.hypot(1, (asks / bids - 1) / 2)
        tick = tick_of(np.append(expiry.calls, expiry.puts)) / expiry.forward
        in_price = self._price_errors(asks - bids, tick) / self.trust
        self.errors = np.hypot(in_price / (vegas * mids), _LEAST_ERROR)

    def _price_errors(self, spreads: np.ndarray, tick: float) -> np.ndarray:
        """Half of the spread, though a tight or a tiny quote is still uncertain by a tick."""
        tight = max(self._quantile(spreads, 0.1), tick)
        # A strip holds more of a put the lower its strike, so a tick there must count for less.
        least = _ROUNDING + tight / 2 + min(tight, _TICK) * np.exp(-np.minimum(self.x, 0))
        return np.hypot(spreads / 2, least)

    def _quantile(self, values: np.ndarray, share: float) -> float:
        """The mean of a narrow band around it, in which a quote counts by its trust."""
        order = np.argsort(values)
        edges = np.append(0, np.cumsum(self.trust[order])) / self.trust.sum()
        inside = np.diff(np.clip(edges, share - _BAND, share + _BAND))
        return float(np.average(values[order], weights=inside))

    def misses(self, curve: np.ndarray) -> np.ndarray:
        """In errors. Those are widened where the quotes scatter more than their spreads show."""
        misses = (self.y - self.design @ curve) / self.errors
        return misses / np.hypot(1, self._quantile(np.abs(misses), 0.5))

    def robust_weights(self, curve: np.ndarray) -> np.ndarray:
        """As under Cauchy's distribution, so that a wild quote fades out with no threshold."""
        return self.errors**-2 / (1 + (self.misses(curve) / _OUTLIER) ** 2)


def _least_squares(
    observed: list[_Observed], weights: list[np.ndarray], gaps: np.ndarray
) -> list[np.ndarray]:
    """Each expiry is tied only to the next, so the normal equations are block tridiagonal."""
    none = np.zeros_like(_ROUGHNESS)
    ties = [none, *(_ROUGHNESS / (_BEND_FROM_NEIGHBOUR**2 * gap) for gap in gaps), none]
    # Forwards, each curve is found as offset + gain @ (the next curve).
    offsets, gains = [none[0]], [none]
    for quotes, weight, before, after in zip(observed, weights, ties, ties[1:], strict=False):
        weighted = quotes.design.T * weight
        matrix = weighted @ quotes.design + _ROUGHNESS / _BEND**2 + before + after
        sides = np.column_stack([weighted @ quotes.y + before @ offsets[-1], after])
        solved = np.linalg.solve(matrix - before @ gains[-1], sides)
        offsets.append(solved[:, 0])
        gains.append(solved[:, 1:])
    curves = [offsets[-1]]
    for offset, gain in zip(offsets[-2:0:-1], gains[-2:0:-1], strict=True):
        curves.insert(0, offset + gain @ curves[0])
    return curves
