"""Estimate a known model from a synthetic history: `python calibration/through_time.py [FOLDER]`.

With a folder, it writes that history there instead.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import exchange_calendars
import numpy as np
import pandas as pd

import jaxpricer as jp

REAL_WORLD = {
    "kappa": 3.0,
    "theta": [0.015, 0.04, 0.09],
    "sigma": 0.35,
    "rho": -0.75,
    "alpha": 0.5,
    "beta": [0.03, 0.03, 0.03],
    "eta": 0.05,
    "generator": [[-1.0, 0.7, 0.3], [1.0, -1.6, 0.6], [0.5, 1.3, -1.8]],
}
PREMIA = jp.Premia(variance=-1.0, drift=0.03)  # The simulated index earns the rate.
TRUTH = jp.Model.from_real_world(variance_premium=PREMIA.variance, rate_premium=0, **REAL_WORLD)
SWAPS = np.array([1, 2, 3, 6, 9, 12]) / 12


class Synthetic(NamedTuple):
    quotes: jp.Quotes
    closes: jp.Closes
    regimes: np.ndarray


def synthetic_history(years: int = 6, seed: int = 0, noise: float = 0.02) -> Synthetic:
    """Daily curves along one real-world path. `noise` is a share of each strike's volatility."""
    exchange = exchange_calendars.get_calendar("XNYS", start=f"{2024 - years}", end="2023-12-31")
    dates = exchange.sessions
    times, start = np.arange(len(dates)) / 252, jp.State(0.03, 0.03)
    path = jp.simulate_paths(jp.Model(**REAL_WORLD), start, times, paths=1, key=seed, price=100)
    states = jp.State(path.variance.T, path.rate.T, path.regime.T)
    strikes = np.sqrt(jp.fair_strike(TRUTH, states, jp.VarianceSwap(SWAPS, 252 * SWAPS, "log")))
    quoted = np.random.default_rng(seed).normal(strikes, noise * strikes)
    return Synthetic(
        jp.Quotes(SWAPS, quoted.round(2), dates=dates),
        jp.Closes(dates, np.asarray(path.price[0])),
        np.asarray(path.regime[0]),
    )


def beside_the_truth(found: jp.Estimate) -> pd.DataFrame:
    """Each parameter that has a standard error, and its miss in standard errors."""
    frame = found.to_frame()
    premia = [PREMIA.variance, PREMIA.rate, PREMIA.level, PREMIA.drift]
    frame["truth"] = [*TRUTH.to_vector(), *premia]
    frame["miss"] = (frame["value"] - frame["truth"]) / frame["standard_error"]
    return frame.drop(columns="standing").dropna()


def share_right(found: jp.Estimate, regimes: np.ndarray) -> float:
    """Of the dates, on which the likeliest smoothed regime is the true one."""
    chances = found.smoothed[list(found.model.regime_labels)].to_numpy()
    return float(np.mean(chances.argmax(axis=1) == regimes))


if __name__ == "__main__":
    quotes, closes, regimes = synthetic_history()
    if len(sys.argv) > 1:
        folder = Path(sys.argv[1])
        quotes.to_frame().to_csv(folder / "synthetic_curves.csv")
        prices = pd.Series(closes.prices, pd.Index(closes.dates, name="date"), name="close")
        prices.round(3).to_csv(folder / "synthetic_closes.csv")
    else:
        found = jp.estimate(quotes, closes, regimes=3)
        print(found, beside_the_truth(found).round(3), sep="\n\n")
        print(f"\nThe smoothed regime is right on {share_right(found, regimes):.1%} of the dates.")
