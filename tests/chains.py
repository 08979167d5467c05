"""Synthetic option tables."""

import numpy as np
import pandas as pd
from scipy.stats import norm

import jaxpricer as jp

STRIKES = np.arange(3000.0, 6001, 50)


def smile(strikes, forward):
    x = np.log(strikes / forward)
    return 0.2 - 0.25 * x + 0.2 * x**2


def black_table(years, rate=0.04, spot=4500.0, strikes=STRIKES):
    """One expiry side by side, on the volatilities of `smile`, with a dividend yield of 1%."""
    forward, discount = spot * np.exp((rate - 0.01) * years), np.exp(-rate * years)
    total = smile(strikes, forward) * np.sqrt(years)
    d = np.log(forward / strikes) / total + total / 2
    call = discount * (forward * norm.cdf(d) - strikes * norm.cdf(d - total))
    table = {"strike": strikes}
    for side, price in (("call", call), ("put", call - discount * (forward - strikes))):
        table[f"{side}_bid"] = np.maximum(price - 0.25, 0).round(6)
        table[f"{side}_ask"] = (np.maximum(price, 0) + 0.25).round(6)
    return pd.DataFrame(table)


def model_chain(model, state, date, days, strikes, spot=None):
    """Noise-free prices: on the index if there is a spot, and else on the VIX."""
    kind = jp.VixOption if spot is None else jp.EuropeanOption
    days, strikes = (x.ravel() for x in np.broadcast_arrays(np.c_[days], strikes))
    table = pd.DataFrame(
        {"date": date, "expiry": np.datetime64(date) + days.astype("m8[D]"), "strike": strikes}
    )
    for side in ("call", "put"):
        prices = np.asarray(
            jp.option_price(model, state, kind(strikes, days / 365, side), spot=spot)
        )
        table[side] = np.where(prices > 1e-6 * (spot or 1e3), prices, 0)
    return jp.read_chain(table)
