"""One day's chain as a forward, a discount and a smile for any expiry.

A smile is held as the total volatility s at each d = x / s + s / 2, where x = ln(K / F). The
variance that its options replicate is the mean of s^2 over a normal d. So when a quoted strike
moves by some factor, s moves by that factor at each d, and a swap and its strip move alike. When
the price moves, the smile moves with it, which leaves the replicated strike as it was.
"""

import datetime
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from jaxpricer.market.options.chain import Chain
from jaxpricer.market.options.expiry import Expiry
from jaxpricer.market.options.model_time import TimedExpiry, timed_expiries
from jaxpricer.market.options.smiles import FINE_GRID, GRID
from jaxpricer.support.clock import CALENDAR_DAYS
from jaxpricer.support.errors import InputError

_CHANCES = np.exp(-(FINE_GRID**2) / 2) / np.exp(-(FINE_GRID**2) / 2).sum()


class Slice(NamedTuple):
    """One expiry of the surface.

    Attributes:
        years: On the model's clock.
        totals: The smile's s at each d of `FINE_GRID`.
        quotes: The chain's own expiry, if it lists this one.
    """

    years: float
    forward: float
    discount: float
    totals: np.ndarray
    quotes: Expiry | None = None

    @property
    def variances(self) -> np.ndarray:
        """The part of `variance` from each d."""
        return _CHANCES * self.totals**2

    @property
    def variance(self) -> float:
        """The total variance that it replicates."""
        return float(self.variances.sum())

    def total_at(self, x: np.ndarray, factor: float = 1.0) -> np.ndarray:
        """s at these x, once the replicated strike has moved by a factor."""
        totals = factor * self.totals
        return np.interp(x, np.maximum.accumulate(totals * (FINE_GRID - totals / 2)), totals)


class Surface:
    """The expiries of a chain of one date.

    Attributes:
        timed: Those with time left, in order.
        note: Which clock they are on.
    """

    def __init__(self, chain: Chain, date: datetime.date) -> None:
        self._smiles, self.date = chain.smiles, date
        self.timed, self.note = timed_expiries(chain, lambda maturity: True)
        if not self.timed:
            raise InputError(f"the chain has no expiry after {date}")

    def day_of(self, expiry: Expiry) -> datetime.date:
        return expiry.last_day or day_after(self.date, expiry.maturity)

    def find(self, day: datetime.date, is_morning: bool | None) -> TimedExpiry | None:
        """With `is_morning` left open, the later one of that day."""
        found = [
            timed
            for timed in self.timed
            if self.day_of(timed.expiry) == day and is_morning in (None, timed.expiry.is_morning)
        ]
        return found[-1] if found else None

    def listed_slice(self, timed: TimedExpiry) -> Slice:
        """An expiry with too few quotes for a smile takes that of its neighbours."""
        expiry, has_smile = timed.expiry, timed.expiry in self._smiles
        totals = self._totals_of(expiry) if has_smile else self._totals_at(timed.years)
        return Slice(timed.years, expiry.forward, expiry.discount, totals, expiry)

    def unlisted_slice(self, years: float, spot: float) -> Slice:
        forward, discount = self.forward_and_discount(years, spot)
        return Slice(years, forward, discount, self._totals_at(years))

    def forward_and_discount(self, years: float, spot: float) -> tuple[float, float]:
        """Their logarithms are linear in time between expiries, and keep their rates beyond."""
        times = [0, *(timed.years for timed in self.timed)]
        growths = [1, *(timed.expiry.forward / spot for timed in self.timed)]
        discounts = [1, *(timed.expiry.discount for timed in self.timed)]
        beyond = max(years / times[-1], 1)
        growth, discount = (np.interp(years, times, np.log(x)) for x in (growths, discounts))
        return spot * np.exp(beyond * growth), np.exp(beyond * discount)

    def _totals_at(self, years: float) -> np.ndarray:
        """Total variance is linear in time between smiles, and proportional to it outside them."""
        known = [timed for timed in self.timed if timed.expiry in self._smiles]
        known = known or [timed for timed in self.timed if timed.expiry.usable.any()]
        if not known:
            raise InputError("the chain has no usable quote")
        later = int(np.searchsorted([timed.years for timed in known], years))
        ends = known[max(later - 1, 0) : later + 1]
        times = [timed.years for timed in ends]
        variances = [self._totals_of(timed.expiry) ** 2 for timed in ends]
        if len(ends) == 1:
            return np.sqrt(variances[0] * years / times[0])
        share = (years - times[0]) / (times[1] - times[0])
        return np.sqrt((1 - share) * variances[0] + share * variances[1])

    def _totals_of(self, expiry: Expiry) -> np.ndarray:
        """With no smile, the volatility is that of the quote nearest to the forward."""
        if expiry not in self._smiles:
            return np.full(len(FINE_GRID), expiry.at_the_money * np.sqrt(expiry.maturity))
        # The fitted smile has a corner at each node, which would show in a gamma.
        return np.exp(CubicSpline(GRID, np.log(self._smiles[expiry].at_nodes))(FINE_GRID))


def day_after(date: datetime.date, maturity: float) -> datetime.date:
    return date + datetime.timedelta(round(CALENDAR_DAYS * maturity))
