"""Discount factors from yields, of either sign."""

import numpy as np

from jaxpricer.market.curves import YieldKind
from jaxpricer.support.errors import InputError

_RATES = (-1, 2)  # The zero rates that a par yield may imply.


def coupon_times(maturity: float) -> np.ndarray:
    """Every half year back from maturity. A bill's one payment is a short coupon."""
    return np.round(np.arange(maturity, 1e-9, -0.5)[::-1], 12)


def zero_rates(maturities: np.ndarray, percents: np.ndarray, kind: YieldKind) -> np.ndarray:
    """Continuously compounded decimals. Par yields are bootstrapped, as `discounts` joins them.

    `percents` is one curve, or has a row for each.
    """
    rates = percents / 100
    for last in range(len(maturities) if kind == "par" else 0):
        times, known = coupon_times(maturities[last]), maturities[: last + 1]
        # A log discount is linear in the rates, with these slopes.
        slopes = np.log([discounts(times, known, unit) for unit in np.eye(last + 1)])
        payments = rates[..., last, None] * np.diff(times, prepend=0) + (times == times[-1])
        worth = payments * np.exp(rates[..., :last] @ slopes[:last])
        low, high = (worth @ np.exp(rate * slopes[last]) for rate in _RATES)
        impossible = percents[..., last][~((low > 1) & (high < 1))]
        if impossible.size:
            raise InputError(f"no discount factor gives the par yield of {impossible[0]:g}%")
        rates[..., last] = _rate_at_par(worth, slopes[last], rates[..., last])
    return rates


def _rate_at_par(worth: np.ndarray, slopes: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """Solve sum(worth exp(rate slopes)) = 1 by Newton's method."""
    for _ in range(200):
        discounted = worth * np.exp(rate[..., None] * slopes)
        step = (1 - discounted.sum(axis=-1)) / (discounted @ slopes)
        rate = np.clip(rate + step, *_RATES)
        if np.abs(step).max() < 1e-12:
            break
    return rate


def discounts(times: np.ndarray, maturities: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Forward rates are flat between the maturities, and the zero rate beyond the last."""
    inside = np.interp(times, [0, *maturities], [0, *(rates * maturities)])
    return np.exp(-inside - rates[-1] * np.maximum(times - maturities[-1], 0))
