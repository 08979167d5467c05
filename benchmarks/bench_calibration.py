"""Calibration against SciPy's `least_squares`, on synthetic histories."""

import time
from collections.abc import Callable
from contextlib import suppress
from unittest.mock import patch

import numpy as np
from harness import fresh, note, ratio, seconds
from scipy import sparse
from scipy.optimize import least_squares

import jaxpricer as jp

TENORS = np.array([1, 2, 3, 6, 9, 12]) / 12
SWAPS, CLOSED = jp.VarianceSwap(TENORS, 252 * TENORS, "log"), jp.Numerics("closed_form")
TRUTH = jp.Model(
    kappa=8.0,
    theta=[0.01, 0.05, 0.4],
    sigma=0.5,
    rho=-0.7,
    alpha=0.5,
    beta=[0.03] * 3,
    eta=0.05,
    generator=[[-0.3, 0.2, 0.1], [0.4, -0.6, 0.2], [0.5, 2.5, -3.0]],
)
START = TRUTH.replace(kappa=3.0, theta=[0.02, 0.05, 0.125], generator=0.5 - 1.5 * np.eye(3))
PATIENCE = 120.0

Report = Callable[[float], None]


class Stop(Exception):
    pass


def history(dates: int, tenors: np.ndarray = TENORS) -> jp.Quotes:
    rng, swaps = np.random.default_rng(0), jp.VarianceSwap(tenors, np.round(252 * tenors), "log")
    states = jp.State(rng.gamma(2, 0.025, (dates, 1)), 0.03, rng.dirichlet([0.5] * 3, (dates, 1)))
    return jp.Quotes(tenors, rng.normal(np.sqrt(jp.fair_strike(TRUTH, states, swaps, CLOSED)), 0.1))


def listed_history(dates: int) -> jp.Quotes:
    """On each date, the next three monthly, three quarterly and four half-yearly expiries."""
    every = history(dates, np.arange(1, 757) / 252)
    values = np.full(every.values.shape, np.nan)
    for date in range(dates):
        expiry = date
        for spacing in [21] * 3 + [63] * 3 + [126] * 4:
            expiry += spacing - expiry % spacing
            values[date, expiry - date - 1] = every.values[date, expiry - date - 1]
    quoted = ~np.isnan(values).all(axis=0)
    return jp.Quotes(every.maturities[quoted], values[:, quoted])


def seconds_a_step(quotes: jp.Quotes, regimes: int) -> tuple[float, jp.Fit]:
    """The median step of a fit from one start, which leaves out compilation."""
    stamps: list[float] = []
    fit = jp.calibrate(
        quotes, regimes, starts=1, progress=lambda *_: stamps.append(time.perf_counter())
    )
    return float(np.median(np.diff(stamps))), fit


def listed() -> None:
    by_expiry = listed_history(430)
    by_tenor = history(430, np.array([1, 2, 3, 6, 9, 12, 15, 18, 24, 30]) / 12)
    for regimes in (1, 3):
        (ours, fit), (fixed, _) = (seconds_a_step(q, regimes) for q in (by_expiry, by_tenor))
        ratio(f"a step, listed expiries / fixed tenors, {regimes} regimes", ours, fixed, at_most=3)
        print(f"    {fit.notes[-1]}")


def with_scipy(quotes: jp.Quotes, report: Report) -> None:
    """One problem in all unknowns. Told the sparsity, its Jacobian costs 13 batched prices."""
    dates, switching = len(quotes.values), ~np.eye(3, dtype=bool)

    def residuals(x: np.ndarray) -> np.ndarray:
        rates = np.zeros((3, 3))
        rates[switching] = x[4:10]
        model = START.replace(
            kappa=x[0], theta=x[1:4], generator=rates - np.diag(rates.sum(axis=1))
        )
        variance, first, second = x[10:].reshape(dates, 3, 1).transpose(1, 0, 2)
        chances = np.stack([first, (1 - first) * second, (1 - first) * (1 - second)], axis=-1)
        strikes = jp.fair_strike(model, jp.State(variance, 0.03, chances), SWAPS, CLOSED)
        misfit = (np.sqrt(strikes) - quotes.values).ravel()
        report(np.sqrt(np.mean(misfit**2)))
        return misfit

    states = np.column_stack([(quotes.values[:, 0] / 100) ** 2, [1 / 3] * dates, [0.5] * dates])
    start = np.concatenate([[START.kappa], START.theta, START.generator[switching], states.ravel()])
    upper = np.concatenate([[50], [10] * 3, [50] * 6, [np.inf, 1, 1] * dates])
    pattern = sparse.hstack(
        [np.ones((6 * dates, 10)), sparse.kron(sparse.eye(dates), np.ones((6, 3)))]
    )
    least_squares(residuals, start, bounds=(0, upper), x_scale="jac", jac_sparsity=pattern)


def with_jaxpricer(quotes: jp.Quotes, report: Report) -> None:
    jp.calibrate(quotes, initial=START, starts=1, progress=lambda _, error: report(error))


def time_to(
    error: float, method: Callable[[jp.Quotes, Report], None], quotes: jp.Quotes
) -> tuple[float, float]:
    """Seconds until a method reaches an error, ends or runs out of patience; and its best error."""
    start, best = time.perf_counter(), np.inf

    def report(reached: float) -> None:
        nonlocal best
        best = min(best, reached)
        if best <= error or time.perf_counter() - start > PATIENCE:
            raise Stop

    with suppress(Stop):
        method(quotes, report)
    return time.perf_counter() - start, best


def race(quotes: jp.Quotes, at_least: float | None) -> None:
    """To within 1% of the least error, or 0.001 points, from the same start."""
    least = jp.calibrate(quotes, initial=START, starts=1).rmse
    goal = max(1.01 * least, 1e-3)
    time_to(np.inf, with_scipy, quotes)
    (theirs, reached), (ours, _) = (
        time_to(goal, way, quotes) for way in (with_scipy, with_jaxpricer)
    )
    ratio(f"SciPy / ours to error {goal:.4f}, {len(quotes.values)} dates", theirs, ours, at_least)
    if reached > goal:
        note("  a lower bound: SciPy stopped short, at", f"{reached:.4f}")


def calibration() -> None:
    race(history(250), at_least=10)
    curve = jp.Quotes(TENORS, [0.65743, 0.61755, 0.48799, 0.38818, 0.33178, 0.29014], "variance")
    race(curve, at_least=10)
    note("that curve, with bent steps", jp.calibrate(curve).status)
    with patch("jaxpricer.fitting.gauss_newton._MOST_BEND", 0):
        note("with straight steps", jp.calibrate(curve).status)
    setup = "from bench_calibration import *; quotes = history({}); jax.clear_caches()"
    for way in ("with_scipy", "with_jaxpricer"):
        first, _ = fresh(setup.format(250), f"time_to(np.inf, {way}, quotes)")
        note(f"first run, time before the first step: {way}", f"{first:.1f} s")

    few, many = history(400), history(4000)
    jp.calibrate(few)
    ratio(
        "4,000 dates / 400, default settings",
        *(seconds(lambda q=q: jp.calibrate(q)) for q in (many, few)),
        at_most=10,
    )
    small, large = (
        fresh(setup.format(n), "jp.calibrate(quotes, starts=1)")[1] for n in (400, 4000)
    )
    note("peak memory at 400 and 4,000 dates", f"{small:.0f} and {large:.0f} MB")
