"""One expiry's total implied variance at any x = ln(K / F), from its quotes."""

from collections.abc import Callable, Sequence

import numpy as np

from jaxpricer.dynamics.black import black_time_value
from jaxpricer.market.options.expiry import Expiry

FEWEST_STRIKES = 5
WINGS = (0, -1)  # The low strikes and the high ones, as the place of their outermost quote.

_OUTER_SHARE = 0.2  # Of each side's quoted range. It sets that tail's slope.
# An ask of more than three times the bid makes a quote very wide, and not firm. Exactly three times
# is common, as in 0.05 to 0.15, so a margin keeps rounding from deciding it.
_WIDEST = 3 + 1e-6
# The steepest slope of total variance in ln(K). At 2 the integral diverges, which is the bound of
# R. Lee, "The moment formula for implied volatility at extreme strikes" (2004).
_STEEPEST = 1.0


def surround_the_forward(x: np.ndarray) -> bool:
    return len(x) >= FEWEST_STRIKES and x[0] < 0 < x[-1]


class Smile:
    """A monotone cubic through the firm quotes' mids, and beyond them a wing on each side.

    A wing is a line, until it is told to `follow` other expiries. The mid of a very wide quote says
    little, so such a quote only bounds the curve.

    Attributes:
        x: The usable quotes, and `variances` the curve there.
        ends: The lowest and the highest of them, and `firm_ends` of the firm ones.
    """

    def __init__(self, expiry: Expiry) -> None:
        from scipy.interpolate import PchipInterpolator

        self.maturity, self.x = expiry.maturity, expiry.log_strikes[expiry.usable]
        self._bids, mids, self._asks = expiry.volatilities[:, expiry.usable] ** 2 * self.maturity
        bid_prices, ask_prices = black_time_value(np.sqrt([self._bids, self._asks]), self.x)
        is_firm = ask_prices <= _WIDEST * bid_prices
        is_firm |= not surround_the_forward(self.x[is_firm])
        x, firm = self.x[is_firm], mids[is_firm]
        self.ends, self.firm_ends = (self.x[0], self.x[-1]), (x[0], x[-1])
        self._through_firm = PchipInterpolator(x, firm)
        self._wings = [_line(x, firm), _line(x[::-1], firm[::-1])]
        # With only a line to go by, a wide quote's mid is taken as too high.
        self._highest = mids
        self._pass_through_the_quotes()

    def mid(self, x: np.ndarray) -> np.ndarray:
        inside = np.clip(x, *self.ends)
        return self._through_all(inside) + self._from_firm(x) - self._from_firm(inside)

    def bid(self, x: np.ndarray) -> np.ndarray:
        return self.mid(x) * np.interp(x, self.x, self._bids / self.variances)

    def ask(self, x: np.ndarray) -> np.ndarray:
        """Beyond the quotes it runs parallel to the mid. A multiple could be too steep."""
        return self.mid(x) + np.interp(x, self.x, self._asks - self.variances)

    def follow(self, wing: int, neighbours: Sequence["Smile"]) -> None:
        """Let one wing grow as theirs do, at as many standard deviations from the forward."""
        edge, at_the_money = self.firm_ends[wing], np.zeros(())
        start = self._through_firm(edge)
        scales = [np.sqrt(n.mid(at_the_money) / self.mid(at_the_money)) for n in neighbours]
        weights = [1 / (abs(np.log(n.maturity / self.maturity)) + 1e-6) for n in neighbours]
        distances = np.append(0, np.geomspace(1e-4, 300, 400))
        x = edge + np.sign(edge) * distances
        theirs = np.array([n.mid(s * x) for n, s in zip(neighbours, scales, strict=True)])
        growth = np.average(theirs / theirs[:, :1], axis=0, weights=weights)
        rises = np.minimum(start * (growth - 1), _STEEPEST * distances)
        self._wings[wing] = lambda at: np.interp(np.abs(at - edge), distances, rises)
        self._highest = np.where(self.x / edge > 1, self._asks, self._highest)
        self._pass_through_the_quotes()

    def _from_firm(self, x: np.ndarray) -> np.ndarray:
        low, high = self.firm_ends
        below, above = self._wings
        inside = self._through_firm(np.clip(x, low, high))
        return inside + below(np.minimum(x, low)) + above(np.maximum(x, high))

    def _pass_through_the_quotes(self) -> None:
        from scipy.interpolate import PchipInterpolator

        self.variances = np.clip(self._from_firm(self.x), self._bids, self._highest)
        self._through_all = PchipInterpolator(self.x, self.variances)


def _line(x: np.ndarray, variances: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The rise in total variance beyond the first of these points, at its slope there."""
    inwards = np.abs(x - x[0])
    outer = max(np.count_nonzero(inwards <= _OUTER_SHARE * abs(x[0])), 2)
    slope = -np.polyfit(inwards[:outer], variances[:outer], 1)[0]
    # Far out, total variance is concave in ln(K). So a slope well above its ratio to ln(K) is
    # noise.
    slope = np.clip(slope, 0, min(_STEEPEST, 1.5 * variances[0] / abs(x[0])))
    return lambda at: slope * np.abs(at - x[0])
