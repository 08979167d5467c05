"""From American quotes to European ones, which parity and replication need.

A premium for early exercise depends on the rate, the dividend yield and the strike's volatility.
Each expiry's forward, rate and yield are chosen so that its quotes, less their premiums, obey
put-call parity.
"""

from collections.abc import Sequence
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from jaxpricer.dynamics.early_exercise import exercise_premiums
from jaxpricer.market.options.parity import pooled_rates
from jaxpricer.market.options.screening import tick_of, volatilities_of

Exercise = Literal["american", "european"]

_MOST_PAIRS, _FEWEST_PAIRS = 24, 3
_LEAST_ERROR = 2e-5  # Of the strike. It stands for the spread where a table has single prices.
# What is assumed where quotes say little, as a centre and a width.
_USUAL_RATE, _USUAL_YIELD = (0.03, 0.1), (0.015, 0.03)
# Rates and yields to start from. Calls have no premium while the yield is well under the rate, so
# from there a search cannot see that it should be above it.
_STARTS = (_USUAL_RATE[0], _USUAL_YIELD[0]), (0.02, 0.07)
_GOOD_FIT = 0.15  # The mean miss of parity, in spreads, at which no other start is tried.
_SPOT_ERROR = 0.002  # A stated spot may be from a little before or after the quotes.
_SHORT = 0.1  # Years. The spot that such an expiry implies serves the later ones.


class Carry(NamedTuple):
    """One expiry's forward, and the continuous rates behind it."""

    forward: float
    rate: float
    dividend_yield: float

    def with_rate(self, rate: float) -> "Carry":
        """With the same forward and spot."""
        return Carry(self.forward, rate, self.dividend_yield + rate - self.rate)


class Converted(NamedTuple):
    """One date's expiries: their quotes without the premiums, and their rates."""

    sides: list[np.ndarray]
    rates: np.ndarray


class Quoted:
    """One expiry's American quotes.

    Attributes:
        sides: The calls' and the puts' bids and asks at each strike.
        stated: The table's forward, rate, dividend yield and spot, each NaN if it has none.
        pairs: The strikes near the money, by position, at which parity is tested.
    """

    def __init__(self, strikes: np.ndarray, sides: np.ndarray, rows: pd.DataFrame) -> None:
        self.strikes, self.sides, self.maturity = strikes, sides, float(rows["maturity"].iloc[0])
        stated = rows[["forward", "rate", "dividend_yield", "spot", "discount"]].median()
        self.stated = stated.fillna({"rate": -np.log(stated["discount"]) / self.maturity})
        self.mids = np.where((sides > 0).all(axis=1), sides.mean(axis=1), np.nan)
        straddles = self.mids.sum(axis=0)
        # Three times the cheapest straddle is about two and a half deviations from the money.
        near = np.flatnonzero(straddles <= 3 * np.fmin.reduce(straddles))
        count = min(len(near), _MOST_PAIRS)
        self.pairs = near[np.linspace(0, len(near) - 1, count).round().astype(int)]
        spreads = np.ptp(sides.sum(axis=0), axis=0)[self.pairs]
        self.errors = np.maximum(spreads / 2, _LEAST_ERROR * strikes[self.pairs])

    def premiums(self, carry: Carry, at: np.ndarray, rounds: int) -> np.ndarray:
        """At the volatility of the side that is out of the money, once its own premium is off."""
        strikes, mids = self.strikes[at], self.mids[:, at]
        forward, rate, dividend_yield = carry
        discount, years = np.exp(-rate * self.maturity), self.maturity
        has_calls, has_puts = (np.isfinite(side).any() for side in mids)
        is_put = strikes < forward if has_calls and has_puts else np.full(len(at), has_puts)
        intrinsic = np.maximum(np.where(is_put, -1, 1) * (forward - strikes), 0)
        premiums = np.zeros_like(mids)
        for _ in range(rounds):
            time_values = np.choose(is_put, mids - premiums) / discount - intrinsic
            totals = volatilities_of(time_values / forward, np.log(strikes / forward), 1.0)
            if (is_known := ~np.isnan(totals)).any():
                totals = np.interp(strikes, strikes[is_known], totals[is_known])
                premiums = exercise_premiums(
                    strikes, totals, forward, rate * years, dividend_yield * years
                )
        return premiums

    def european_misses(self) -> np.ndarray:
        """How far each pair is from the best line, in its spreads, with no premium taken off."""
        strikes, gaps = self.strikes[self.pairs], -np.diff(self.mids[:, self.pairs], axis=0)[0]
        line = np.polyfit(strikes, gaps, 1, w=1 / self.errors)
        return (gaps - np.polyval(line, strikes)) / self.errors

    def obeys_parity_to_a_tick(self) -> bool:
        """As a European exchange's settlement prices do, which have no spreads to go by."""
        misses = np.abs(self.european_misses() * self.errors)
        return bool(misses.max() <= tick_of(self.mids[:, self.pairs]))

    def fit(self, spot: float, rate: float, start: Carry | None) -> tuple[Carry, float, np.ndarray]:
        """The carry, its rate's standard error, and the misses. A spot or a rate may be NaN."""
        from scipy.optimize import least_squares

        strikes, years = self.strikes[self.pairs], self.maturity
        calls, puts = self.mids[:, self.pairs]
        given = np.array([self.stated["forward"], rate, self.stated["dividend_yield"]])
        nearest = np.argmin(np.abs(calls - puts))
        usual = np.array([(strikes + calls - puts)[nearest], _USUAL_RATE[0], _USUAL_YIELD[0]])
        scales = np.array([0.01 * usual[0], _USUAL_RATE[1], _USUAL_YIELD[1]])
        is_free = np.isnan(given)

        def carry_at(moves: np.ndarray) -> Carry:
            forward, *rates = np.where(is_free, usual + scales * moves, given)
            return Carry(max(forward, strikes[0] / 100), *rates)

        def residuals(moves: np.ndarray) -> np.ndarray:
            forward, rate, dividend_yield = carry = carry_at(moves)
            call_premiums, put_premiums = self.premiums(carry, self.pairs, rounds=2)
            parity = np.exp(-rate * years) * (forward - strikes)
            misses = (calls - call_premiums - puts + put_premiums - parity) / self.errors
            off_spot = (np.log(forward / spot) - (rate - dividend_yield) * years) / _SPOT_ERROR
            # Mids lie far closer to parity than their spreads, so the assumptions weigh less too.
            return np.hstack([misses, 0.1 * moves[1:], 0.1 * np.nan_to_num(off_spot)])

        # The loss that withstands stale quotes converges slowly, so plain squares go first.
        solve = partial(least_squares, residuals, ftol=0.01, max_nfev=20)
        robustly = partial(solve, loss="soft_l1", f_scale=0.5)
        tries = []
        if start is not None:
            tries.append(robustly((np.array(start) - usual) / scales * is_free))
        else:
            for rates in _STARTS:
                first = (np.array([usual[0], *rates]) - usual) / scales * is_free
                tries.append(robustly(solve(first).x))
                if _misfit([tries[-1].fun[: len(strikes)]]) < _GOOD_FIT:
                    break
        found = min(tries, key=lambda tried: tried.cost)
        misses = found.fun[: len(strikes)]
        # As in `parity.py`, the mids' errors run together, so more pairs do not shrink the error.
        scatter = len(misses) * np.mean(np.maximum(misses**2, 0.01))
        error = scales[1] * np.sqrt(scatter * np.linalg.pinv(found.jac.T @ found.jac)[1, 1])
        return carry_at(found.x), error * is_free[1], misses

    def carry_from_spot(self, rate: float) -> Carry:
        """For an expiry with too few pairs. The forward is NaN if nothing gives it."""
        dividend_yield = np.nan_to_num(self.stated["dividend_yield"])
        forward = self.stated["spot"] * np.exp((rate - dividend_yield) * self.maturity)
        if len(self.pairs):
            forward = np.mean((self.strikes + self.mids[0] - self.mids[1])[self.pairs])
        return Carry(self.stated.fillna({"forward": forward})["forward"], rate, dividend_yield)

    def as_european(self, carry: Carry) -> np.ndarray:
        if np.isnan(carry).any():
            return self.sides
        premiums = self.premiums(carry, np.arange(len(self.strikes)), rounds=6)
        sides = np.maximum(self.sides - premiums[:, None], 0)
        if len(self.pairs):
            return sides
        # With no other side to go by, an option bid at its exercise value shows no volatility.
        spot = carry.forward * np.exp((carry.dividend_yield - carry.rate) * self.maturity)
        exercised = np.array([[1], [-1]]) * (spot - self.strikes)
        return np.where(((self.sides[:, 0] <= exercised) & (premiums > 0))[:, None], np.nan, sides)


def without_early_exercise(
    expiries: Sequence[Quoted], is_likely: bool, is_certain: bool
) -> Converted | None:
    """For one date's expiries in order. None if they are better taken as European.

    Unless it `is_certain` that they are American, the likely style stands until parity holds far
    better under the other.
    """
    paired = [expiry for expiry in expiries if len(expiry.pairs) >= _FEWEST_PAIRS]
    has_evidence = sum(len(expiry.pairs) - _FEWEST_PAIRS for expiry in paired) >= 3
    as_european = _misfit([expiry.european_misses() for expiry in paired]) if has_evidence else 0
    if not is_likely and (as_european < 0.1 or all(map(Quoted.obeys_parity_to_a_tick, paired))):
        return None
    spots, fits, spot = {}, {}, np.nan
    for expiry in paired:
        spots[expiry] = expiry.stated.fillna({"spot": spot})["spot"]
        carry, *_ = fits[expiry] = expiry.fit(spots[expiry], expiry.stated["rate"], None)
        if np.isnan(spot) and expiry.maturity < _SHORT:
            spot = carry.forward * np.exp((carry.dividend_yield - carry.rate) * expiry.maturity)
    if has_evidence and not is_certain:
        as_american = _misfit([misses for *_, misses in fits.values()])
        if as_european < as_american * (0.5 if is_likely else 2):
            return None

    own = [(fits[e][0].rate, fits[e][1]) if e in fits else (0.0, np.inf) for e in expiries]
    stated = np.array([expiry.stated["rate"] for expiry in expiries])
    rates = np.where(np.isnan(stated), pooled_rates(*np.transpose(own)), stated)
    carries = [
        e.fit(spots[e], rate, fits[e][0].with_rate(rate))[0]
        if e in fits
        else e.carry_from_spot(rate)
        for e, rate in zip(expiries, rates, strict=True)
    ]
    return Converted(list(map(Quoted.as_european, expiries, carries)), rates)


def _misfit(misses: list[np.ndarray]) -> float:
    return float(np.mean(np.abs(np.concatenate(misses))))
