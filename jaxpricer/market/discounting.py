"""Discount factors from one day's yields, of either sign."""

import numpy as np

from jaxpricer.market.curves import YieldKind
from jaxpricer.support.errors import InputError


def coupon_times(maturity: float) -> np.ndarray:
    """Every half year back from maturity. A bill's one payment is a short coupon."""
    return np.round(np.arange(maturity, 1e-9, -0.5)[::-1], 12)


def zero_rates(maturities: np.ndarray, percents: np.ndarray, kind: YieldKind) -> np.ndarray:
    """Continuously compounded decimals. Par yields are bootstrapped, as `discounts` joins them."""
    from scipy.optimize import brentq

    rates = percents / 100

    def mispricing(rate: float, last: int) -> float:
        times, known = coupon_times(maturities[last]), np.append(rates[:last], rate)
        factors = discounts(times, maturities[: last + 1], known)
        return percents[last] / 100 * np.diff(times, prepend=0) @ factors + factors[-1] - 1

    for last in range(len(rates) if kind == "par" else 0):
        if not mispricing(-1, last) > 0 > mispricing(2, last):
            raise InputError(f"no discount factor gives the par yield of {percents[last]:g}%")
        rates[last] = brentq(mispricing, -1, 2, (last,), xtol=1e-14)
    return rates


def discounts(times: np.ndarray, maturities: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Forward rates are flat between the maturities, and the zero rate beyond the last."""
    inside = np.interp(times, [0, *maturities], [0, *(rates * maturities)])
    return np.exp(-inside - rates[-1] * np.maximum(times - maturities[-1], 0))
