"""Write the tutorial's synthetic market: `python synthetic_market.py FOLDER`.

Two days of options are priced under a model like those fitted to the S&P 500. Noise and spreads are
then added, so that the files look like downloads and no model fits them exactly.
"""

import datetime
import sys
from pathlib import Path

import exchange_calendars
import numpy as np
import pandas as pd
from scipy.special import ndtr

import jaxpricer as jp

MODEL = jp.Model(
    kappa=6.0,
    theta=[0.008, 0.09],
    sigma=0.8,
    rho=-0.78,
    alpha=0.5,
    beta=[0.045, 0.045],
    eta=0.0,
    generator=[[-1.2, 1.2], [5.0, -5.0]],
    dividend_yield=0.015,
    jumps=jp.Jumps(intensity=[0.15, 1.0], mean=-0.08, volatility=0.1),
    second_factor=jp.VarianceFactor(kappa=2.5, theta=0.035, sigma=3.2, rho=-0.93),
)
# Each day's close and state. On the second day the index falls and volatility rises.
DAYS = {
    "2025-06-10": (5000.0, jp.State(0.016, 0.045, [0.85, 0.15], second_variance=0.005)),
    "2025-06-11": (4910.0, jp.State(0.021, 0.045, [0.8, 0.2], second_variance=0.009)),
}
FIRST_CLOSE = "2025-02-21"
EXPIRIES = [
    "2025-06-20",
    "2025-07-18",
    "2025-08-15",
    "2025-09-19",
    "2025-12-19",
    "2026-03-20",
    "2026-06-18",
    "2026-09-18",
    "2026-12-18",
]

# Each expiry's smile gets a random shift and a random tilt, which are the same on both days.
SMILE_NOISE = np.array([0.002, 0.002])  # The standard deviation of each, in implied volatility.
QUOTE_NOISE = 0.3  # The standard deviation of each price's own noise, in half spreads.
STALE_SHARE = 0.01  # This share of the quotes is stale, with a volatility that is a tenth too high.

_TICK = 0.05
_COLUMNS = "Last Sale,Net,Bid,Ask,Volume,IV,Delta,Gamma,Open Interest"
_sessions = exchange_calendars.get_calendar("XNYS", "2025-01-01", "2027-01-01").sessions_in_range


def listed_strikes(years: float) -> np.ndarray:
    """Close together near the money, and reaching much farther down than up."""
    deviations = np.sinh(np.linspace(-3.3, 1.7, 64)) * 0.17 * np.sqrt(years)
    strikes = 5000 * np.exp(deviations)
    spacing = np.where(np.abs(strikes - 5000) < 1000, 25, 100)
    return np.unique(spacing * np.round(strikes / spacing))


def black(forward: float, strikes: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """Undiscounted calls in the first row, and puts in the second."""
    d = np.log(forward / strikes) / deviations + deviations / 2
    calls = forward * ndtr(d) - strikes * ndtr(d - deviations)
    return np.array([calls, calls - forward + strikes])


def expiry_rows(day: str, expiry: str, bend: np.ndarray, random: np.random.Generator) -> list[str]:
    spot, state = DAYS[day]
    years = (len(_sessions(day, expiry)) - 1) / 252
    strikes = listed_strikes((len(_sessions(min(DAYS), expiry)) - 1) / 252)
    discount = float(jp.bond_price(MODEL, state, years))
    forward = spot * np.exp(-MODEL.dividend_yield * years) / discount
    kinds = np.where(strikes < forward, "put", "call")
    prices = jp.option_price(MODEL, state, jp.EuropeanOption(strikes, years, kinds), spot=spot)
    volatilities = jp.implied_volatility(prices, forward, strikes, years, discount, kinds)
    volatilities += bend[0] + bend[1] * np.tanh(np.log(strikes / forward) / np.sqrt(years) / 0.2)
    volatilities *= np.where(random.random(len(strikes)) < STALE_SHARE, 1.1, 1)

    mids = discount * black(forward, strikes, np.asarray(volatilities) * np.sqrt(years))
    half_spreads = 0.05 + 0.04 * np.sqrt(np.abs(mids)) * (1 + years)
    mids += QUOTE_NOISE * half_spreads * random.standard_normal(mids.shape)
    bids = _TICK * np.maximum(np.floor((mids - half_spreads) / _TICK), 0)
    asks = _TICK * np.maximum(np.ceil((mids + half_spreads) / _TICK), 1)

    date, rows = datetime.date.fromisoformat(expiry), []
    for strike, bid, ask in zip(strikes, bids.T, asks.T, strict=True):
        call, put = (
            f"SYN{date:%y%m%d}{kind}{1000 * strike:08.0f},0,0,{bid[i]:.2f},{ask[i]:.2f},0,0,0,0,0"
            for i, kind in enumerate("CP")
        )
        rows.append(f"{date:%a %b %d %Y},{call},{strike:.2f},{put}")
    return rows


def chain_text(day: str, bends: np.ndarray, random: np.random.Generator) -> str:
    """One day's chain, in the layout of Cboe's download."""
    spot, date = DAYS[day][0], datetime.date.fromisoformat(day)
    lines = [
        "",
        f"Synthetic Index,Last: {spot},Change: 0",
        f'"Date: {date:%B} {date.day}, {date.year} at 4:15 PM EDT",Bid: {spot},Ask: {spot}',
        f"Expiration Date,Calls,{_COLUMNS},Strike,Puts,{_COLUMNS}",
    ]
    for expiry, bend in zip(EXPIRIES, bends, strict=True):
        lines += expiry_rows(day, expiry, bend, random)
    return "\n".join(lines) + "\n"


def closes(random: np.random.Generator) -> pd.Series:
    """A random walk at a volatility of 14%, which ends at the closes of `DAYS`."""
    dates = _sessions(FIRST_CLOSE, max(DAYS)).rename("date")
    walk = np.cumsum(0.14 / np.sqrt(252) * random.standard_normal(len(dates) - 1))
    first, second = (spot for spot, _ in DAYS.values())
    return pd.Series([*first * np.exp(walk - walk[-1]), second], dates, name="close").round(2)


def write_market(folder: Path) -> None:
    random = np.random.default_rng(2024)
    bends = SMILE_NOISE * random.standard_normal((len(EXPIRIES), 2))
    for day in DAYS:
        (folder / f"chain_{day}.csv").write_text(chain_text(day, bends, random))
    closes(random).to_csv(folder / "closes.csv")


if __name__ == "__main__":
    write_market(Path(sys.argv[1]))
