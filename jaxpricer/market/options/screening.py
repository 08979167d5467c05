"""Which of an expiry's quotes are usable, and their implied volatilities."""

import numpy as np

from jaxpricer.dynamics.black import black_time_value, implied_volatility
from jaxpricer.market.options.parity import median_line

# The neighbours on each side that decide which quote of an arbitrage is the wrong one.
_NEIGHBOURS = 4
_TICKS = 0.1, 0.05, 0.01
_MARGIN, _A_SERIES = 2, 3
_ROUNDING = 1e-7  # Of the forward.


def tick_of(prices: np.ndarray) -> float:
    """The step that they are all rounded to, or zero. NaN is missing."""
    known = prices[np.isfinite(prices)]
    return next((t for t in _TICKS if np.allclose(known / t, np.round(known / t), 0, 1e-6)), 0)


def volatilities_of(
    time_values: np.ndarray, log_strikes: np.ndarray, maturity: float
) -> np.ndarray:
    """From out-of-the-money prices over the discounted forward. NaN outside the bounds."""
    strikes = np.exp(log_strikes)
    kinds = np.where(strikes < 1, "put", "call")
    found = implied_volatility(time_values, 1.0, strikes, maturity, kind=kinds, errors="nan")
    return np.where(time_values > 0, found, np.nan)


def dearer_than_nearer(
    log_strikes: np.ndarray, time_values: np.ndarray, is_in_the_money: np.ndarray
) -> np.ndarray:
    """Quotes whose time value is bid above what is asked nearer to the money.

    Several stale ones can agree with each other, as rows from before a split do, so no vote among
    neighbours would find them. In the money one such ask is enough, since a small error there is
    all of the time value. Out of the money it takes two, and a wide margin. `time_values` has rows
    of bids and asks.
    """
    is_stale = np.zeros(len(log_strikes), bool)
    for side in (-1, 1):
        outwards = np.flatnonzero(side * log_strikes > 0)[::side]
        bids, asks = time_values[:, outwards]
        asks = np.where(asks > 0, asks, np.inf)
        lowest = np.minimum.accumulate(asks)
        second_lowest = np.minimum.accumulate(np.maximum(asks, np.append(np.inf, lowest)[:-1]))
        bound = np.where(is_in_the_money[outwards], lowest, _MARGIN * second_lowest)
        is_stale[outwards] = bids > bound + _ROUNDING
        found = np.flatnonzero(is_stale[outwards] & ~is_in_the_money[outwards])
        if len(found) >= _A_SERIES:  # What lies beyond is the cheap end of the same rows.
            is_stale[outwards[found[-1] :]] = True
    return is_stale


def stale_quotes(log_strikes: np.ndarray, volatilities: np.ndarray, maturity: float) -> np.ndarray:
    """Quotes that could not be live: at the bids and asks, their neighbours give an arbitrage.

    Of the quotes in each arbitrage, the one farthest from the smile around it is marked, until
    none is left. `volatilities` has rows of bids, mids and asks.
    """
    strikes = np.exp(log_strikes)
    time_values = black_time_value(np.nan_to_num(volatilities) * np.sqrt(maturity), log_strikes)
    calls = time_values + np.maximum(1 - strikes, 0)
    kept = np.flatnonzero(np.isfinite(volatilities).all(axis=0))

    def oddness(i: int) -> float:
        around = np.delete(kept, i)[max(i - _NEIGHBOURS, 0) : i + _NEIGHBOURS]
        slope, level = median_line(log_strikes[around], volatilities[1, around])
        return abs(volatilities[1, kept[i]] - level - slope * log_strikes[kept[i]])

    is_stale = np.zeros(len(strikes), bool)
    while len(kept) > 3 and (suspects := _worst_arbitrage(strikes[kept], *calls[::2, kept])):
        odd = max(suspects, key=oddness)
        is_stale[kept[odd]] = True
        kept = np.delete(kept, odd)
    return is_stale


def _worst_arbitrage(strikes: np.ndarray, bids: np.ndarray, asks: np.ndarray) -> range:
    """The positions of the calls in the spread or butterfly that pays most, if any pays."""
    widths = np.diff(strikes)
    spreads = np.maximum(bids[1:] - asks[:-1], bids[:-1] - asks[1:] - widths)
    wings = (widths[1:] * asks[:-2] + widths[:-1] * asks[2:]) / (widths[1:] + widths[:-1])
    butterflies = bids[1:-1] - wings
    gains, legs = (spreads, 2) if spreads.max() > butterflies.max() else (butterflies, 3)
    first = int(np.argmax(gains))
    return range(first, first + legs * (gains[first] > _ROUNDING))
