"""Synthetic histories for the filter, simulated with NumPy so that nothing compiles."""

from typing import NamedTuple

import numpy as np
from filter_reference import DAY, cir_moments, loadings
from scipy.linalg import expm

import jaxpricer as jp
from jaxpricer.market.calendars import schedule

TENORS = np.array([1, 3, 6, 12]) / 12
RATES = {"alpha": 0.5, "eta": 0.05}
HESTON = jp.Model(kappa=3.0, theta=0.05, sigma=0.3, rho=-0.7, beta=0.03, **RATES)
TWO_FACTORS = HESTON.replace(kappa=1.0, second_factor=jp.VarianceFactor(8.0, 0.04, 0.3, -0.5))
SWITCHING = HESTON.replace(theta=[0.03, 0.1], beta=[0.05, 0.02], generator=[[-2, 2], [3, -3]])


class Synthetic(NamedTuple):
    quotes: jp.Quotes
    closes: jp.Closes
    variances: np.ndarray
    regimes: np.ndarray


def sessions(count):
    days = schedule("XNYS", "2012-01-01", "2018-12-31").sessions
    return days[days >= np.datetime64("2011-01-03")][:count]


def simulate(model, days, noise=0.02, seed=0, maturities=TENORS, premium=0.0, level=1.0):
    """The real-world speed of the first factor is its kappa less `premium`."""
    rng, factors = np.random.default_rng(seed), model.variance_factors
    kappa, theta, sigma, rho = (
        np.array([getattr(factor, name) for factor in factors])
        for name in ("kappa", "theta", "sigma", "rho")
    )
    speed = kappa - premium * (np.arange(len(factors)) == 0)
    theta, transition = theta.T * kappa / speed, expm(model.generator * DAY)
    regimes, variances, returns = [0], [theta[0]], [0.0]
    for _ in range(days - 1):
        regimes.append(rng.choice(model.regimes, p=transition[regimes[-1]]))
        mean, variance = cir_moments(speed, theta[regimes[-1]], sigma, variances[-1])
        own, other = rng.normal(size=(2, len(factors)))
        accrued = level * DAY * (variances[-1] + mean) / 2
        returns.append(
            np.sqrt(accrued) @ (rho * own + np.sqrt(1 - rho**2) * other) - accrued.sum() / 2
        )
        variances.append(np.maximum(mean + np.sqrt(variance) * own, 0))
    constants, slopes = loadings(model, maturities)
    strikes = constants.T[regimes] + np.array(variances) @ slopes.T
    strikes *= 1 + noise * rng.normal(size=strikes.shape)
    dates = sessions(days)
    return Synthetic(
        jp.Quotes(maturities, strikes, "variance", dates=dates),
        jp.Closes(dates, 100 * np.exp(np.cumsum(returns))),
        np.array(variances),
        np.array(regimes),
    )
