"""Write a small synthetic chain in Cboe's layout: `python synthetic_chain.py OUT.csv`."""

import datetime
import sys
from pathlib import Path

import numpy as np

import jaxpricer as jp

MODEL = jp.Model(
    kappa=4.0,
    theta=[0.03, 0.4],
    sigma=0.7,
    rho=-0.75,
    alpha=0.5,
    beta=[0.04, 0.04],
    eta=0.0,
    generator=[[-0.4, 0.4], [3.0, -3.0]],
    dividend_yield=0.015,
)
STATE, SPOT = jp.State(variance=0.025, rate=0.04), 5000.0
# Each expiry, and New York's sessions until then as they were scheduled.
EXPIRIES = {
    "2024-03-15": 10,
    "2024-04-19": 34,
    "2024-06-21": 77,
    "2024-09-20": 140,
    "2025-03-21": 265,
    "2025-12-19": 454,
}

_QUOTE_HEADINGS = "Last Sale,Net,Bid,Ask,Volume,IV,Delta,Gamma,Open Interest"
_TICK = 0.05


def chain_text(model: jp.Model = MODEL, state: jp.State = STATE) -> str:
    """The model's prices in trading time, with a spread around each, rounded outwards to a tick."""
    lines = [
        "",
        f"Synthetic Index,Last: {SPOT},Change: 0",
        f'"Date: March 1, 2024 at 4:15 PM EST",Bid: {SPOT},Ask: {SPOT},Size: 1*1,Volume: 0',
        f"Expiration Date,Calls,{_QUOTE_HEADINGS},Strike,Puts,{_QUOTE_HEADINGS}",
    ]
    for day, sessions in EXPIRIES.items():
        expiry, years = datetime.date.fromisoformat(day), sessions / 252
        deviations = np.sinh(np.linspace(-3, 2, 30)) * 0.17 * np.sqrt(years)
        strikes = np.unique(5 * np.round(SPOT / 5 * np.exp(deviations)))
        options = jp.EuropeanOption(strikes[:, None], years, ["call", "put"])
        prices = np.asarray(jp.option_price(model, state, options, spot=SPOT))
        half_spreads = 0.02 * np.sqrt(prices)
        bids = np.maximum(np.floor((prices - half_spreads) / _TICK), 0) * _TICK
        asks = np.maximum(np.ceil((prices + half_spreads) / _TICK), 1) * _TICK
        for strike, *quotes in zip(strikes, bids, asks, strict=True):
            call, put = (
                f"SYN{expiry:%y%m%d}{kind}{1000 * strike:08.0f},0,0,{bid:.2f},{ask:.2f},0,0,0,0,0"
                for kind, bid, ask in zip("CP", *quotes, strict=True)
            )
            lines.append(f"{expiry:%a %b %d %Y},{call},{strike:.2f},{put}")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(chain_text())
