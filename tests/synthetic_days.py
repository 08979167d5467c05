"""Synthetic chains with a skew, on any day, for books that hold listed positions."""

import datetime
from functools import cache

import numpy as np
import pandas as pd
from scipy.stats import norm

import jaxpricer as jp

EXPIRIES = ("2024-03-15", "2024-06-21", "2024-09-20", "2024-12-20")
RATE = 0.04
CLOSES = jp.Closes(
    pd.bdate_range("2024-03-01", "2024-03-19"),
    [5000, 4900, 4950, 5020, 5000, 4980, 5050, 5100, 5070, 5090, 5120, 5100, 5150],
)
# Heston's model, in the shape of the paper's so that it shares that one's programs.
MODEL = jp.paper_example()[0].replace(
    kappa=3, theta=[0.045] * 3, sigma=0.7, rho=-0.7, alpha=0, beta=[0] * 3, eta=0
)
STATE = jp.State(0.04, RATE, 0)


def black(forward, strike, total, sign):
    d = np.log(forward / strike) / total + total / 2
    return sign * (forward * norm.cdf(sign * d) - strike * norm.cdf(sign * (d - total)))


def table_on(date, volatility=0.2, skew=0.25):
    """Prices are a percent either side of the mid. The skew is against standard deviations."""
    spot, frames = CLOSES.on(np.array([date], "M8[D]"))[0], []
    for expiry in EXPIRIES:
        years = (np.datetime64(expiry) - np.datetime64(date)).astype(int) / 365
        if years <= 0:
            continue
        forward, strikes = spot * np.exp(RATE * years), np.arange(1500.0, 9000, 50)
        deviations = np.log(strikes / forward) / (volatility * np.sqrt(years))
        totals = volatility * np.sqrt(years) * np.exp(-2 * skew * np.tanh(deviations / 2))
        frame = pd.DataFrame({"date": date, "expiry": expiry, "strike": strikes})
        time_values = black(forward, strikes, totals, np.where(strikes < forward, -1, 1))
        for kind, sign in (("call", 1), ("put", -1)):
            mids = np.exp(-RATE * years) * black(forward, strikes, totals, sign)
            frame[f"{kind}_bid"], frame[f"{kind}_ask"] = (
                mids - time_values / 100,
                mids + time_values / 100,
            )
        frames.append(frame[time_values > 0.01])
    return pd.concat(frames, ignore_index=True)


@cache
def chain_on(date, volatility=0.2, skew=0.25):
    return jp.read_chain(table_on(date, volatility, skew), exercise="european", calendar="XNYS")


def market_on(date, volatility=0.2, skew=0.25):
    chain = chain_on(date, volatility, skew)
    return jp.MarketDay(date, MODEL, STATE, quotes=chain.variance_quotes(), options=chain)


def value_on(market, entries, **others):
    curves = {"quotes": market.quotes, "options": market.options} | others
    return jp.value(market.model, market.state, entries, market.date, CLOSES, **curves)


def mid_of(position, date, volatility=0.2, skew=0.25):
    table = table_on(date, volatility, skew)
    row = table[(table["expiry"] == str(position.expiry)) & (table["strike"] == position.strike)]
    return row[[f"{position.instrument}_bid", f"{position.instrument}_ask"]].mean(axis=1).item()


def years_to(expiry, date):
    return (datetime.date.fromisoformat(str(expiry)) - datetime.date.fromisoformat(date)).days / 365


def strip_against(swap, date):
    """The options and the futures that hedge a short swap."""
    strip = jp.strip(chain_on(date), swap)
    terms = strip.positions[["instrument", "strike", "quantity"]].to_dict("records")
    futures = jp.Listed(
        instrument="future", expiry=swap.end, quantity=strip.forwards(strip.forward)
    )
    return [futures, *(jp.Listed(expiry=swap.end, **row) for row in terms)]
