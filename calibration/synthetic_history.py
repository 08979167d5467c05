"""Recover known parameters from a synthetic history of strikes and yields."""

import numpy as np
import pandas as pd

import jaxpricer as jp

TRUTH = jp.Model(
    kappa=4.0,
    theta=[0.02, 0.06, 0.2],
    sigma=0.5,
    rho=-0.7,
    alpha=0.6,
    beta=[0.06, 0.035, 0.01],
    eta=0.08,
    generator=[[-0.8, 0.6, 0.2], [1.0, -1.5, 0.5], [0.4, 2.0, -2.4]],
)
SWAPS = np.array([1, 2, 3, 6, 12, 24]) / 12
BONDS = np.array([0.25, 1, 2, 3, 5, 7, 10])


def synthetic_history(
    months: int = 120, noise: float = 0.0, seed: int = 0
) -> tuple[jp.Quotes, jp.Yields]:
    """Month-end curves along one simulated path. `noise` is in volatility points and percent."""
    path = jp.simulate_paths(TRUTH, jp.State(0.04, 0.03), np.arange(months) / 12, paths=1, key=seed)
    states = jp.State(path.variance.T, path.rate.T, path.regime.T)
    strikes = np.sqrt(
        jp.fair_strike(TRUTH, states, jp.VarianceSwap(SWAPS, np.round(252 * SWAPS), "log"))
    )
    rates = 100 * np.asarray(jp.zero_yield(TRUTH, states, BONDS))
    rng, dates = np.random.default_rng(seed), pd.date_range("2001-01", periods=months, freq="ME")
    return (
        jp.Quotes(SWAPS, rng.normal(strikes, noise), dates=dates),
        jp.Yields(BONDS, rng.normal(rates, noise), dates=dates, kind="zero"),
    )


if __name__ == "__main__":
    quotes, yields = synthetic_history()
    fit = jp.calibrate(quotes, regimes=3, yields=yields)
    print(fit, end="\n\n")
    for name in ("theta", "beta", "generator"):
        error = np.abs(getattr(fit.model, name) / getattr(TRUTH, name) - 1).max()
        print(f"{name}: largest relative error {error:.1e}")
