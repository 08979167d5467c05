"""Synthetic option tables."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import jaxpricer as jp

STRIKES = np.arange(3000.0, 6001, 50)


def smile(strikes, forward):
    x = np.log(strikes / forward)
    return 0.2 - 0.25 * x + 0.2 * x**2


def black_table(years, rate=0.04, spot=4500.0, strikes=STRIKES, smile=smile):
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
    """Noise-free prices: on the index if there is a spot, and else on the VIX.

    The table has no expiry dates, so a fit takes it in calendar time.
    """
    kind = jp.VixOption if spot is None else jp.EuropeanOption
    days, strikes = (x.ravel() for x in np.broadcast_arrays(np.c_[days], strikes))
    table = pd.DataFrame({"date": date, "days": days, "strike": strikes})
    for side in ("call", "put"):
        prices = np.asarray(
            jp.option_price(model, state, kind(strikes, days / 365, side), spot=spot)
        )
        table[side] = np.where(prices > 1e-6 * (spot or 1e3), prices, 0)
    return jp.read_chain(table)


# From the close of Friday 2022-02-04 to the close of Friday 2022-04-29.
YEARS = 84 / 365
FORWARD, TABLE = 4500 * np.exp(0.03 * YEARS), black_table(YEARS)
HALF = "Last Sale,Net,Bid,Ask,Vol,IV,Delta,Gamma,Open Int"


def cboe(titles, expiry="Fri Apr 29 2022", roots=("SPXW",), code="220429", table=TABLE):
    lines = [*titles, f"Expiration Date,Calls,{HALF},Strike,Puts,{HALF}"]
    for root in roots:
        for k, *quotes in table.itertuples(index=False):
            call, put = (
                f"{root}{code}{side}{1000 * k:08.0f},{(bid + ask) / 2},0,{bid},{ask},1,0.2,0,0,0"
                for side, bid, ask in zip("CP", quotes[::2], quotes[1::2], strict=True)
            )
            lines.append(f"{expiry},{call},{k},{put}")
    return "\n".join(lines)


def stamped(stamp):
    return ["", "Index,Last: 4500,Change: 1", f'"Date: {stamp}",Bid: 1,Ask: 2,Size: 1*1,Volume: 0']


def long_table(**columns):
    sides = [
        pd.DataFrame(
            {
                "strike": STRIKES,
                "kind": side,
                "bid": TABLE[f"{side}_bid"],
                "ask": TABLE[f"{side}_ask"],
            }
        )
        for side in ("call", "put")
    ]
    return pd.concat(sides, ignore_index=True).assign(**columns)


def assert_is_the_table(chain, years=YEARS):
    (expiry,) = chain.expiries
    assert expiry.maturity == pytest.approx(years, abs=1e-9)
    assert (expiry.forward, expiry.discount) == pytest.approx(
        (FORWARD, np.exp(-0.04 * YEARS)), 1e-7
    )
    expected = smile(expiry.strikes, FORWARD) * np.sqrt(YEARS / years)
    assert expiry.usable.sum() > 40
    np.testing.assert_allclose(expiry.volatilities[1, expiry.usable], expected[expiry.usable], 1e-4)
