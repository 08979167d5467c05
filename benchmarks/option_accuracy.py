"""Worst errors with jumps, over the supported range: `python benchmarks/option_accuracy.py [2]`.

With 2, each model has a second factor: like a fit's, or from anywhere in its range.
"""

import sys
from pathlib import Path

import numpy as np
from harness import note

import jaxpricer as jp

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from models import build, each_regime, fitted_factor, wide_factor, wide_parameters
from option_reference import OptionReference

VARIANCE, RATE = 0.09, 0.04


def draw(rng: np.random.Generator) -> tuple[dict, float]:
    """Parameters, and the second variance."""
    parameters, w = wide_parameters(rng, 3), 0.0
    if sys.argv[1:] == ["2"]:
        parameters["second_factor"], w = rng.choice([fitted_factor, wide_factor])(rng)
    return parameters, w


def strike_error(parameters: dict, w: float, rng: np.random.Generator) -> float:
    model, returns = build(parameters), rng.choice(["simple", "log"]).item()
    times = np.linspace(0, rng.choice([1 / 252, 0.3, 2]), 3)
    expected = OptionReference(**parameters, second_variance=w).strike(
        VARIANCE, RATE, times, returns
    )
    swap = jp.VarianceSwap(times[-1], 2, returns)
    found = jp.fair_strike(model, each_regime(model, VARIANCE, RATE, w), swap)[:, 0]
    return np.abs(found / expected - 1).max()


def european_error(parameters: dict, w: float, rng: np.random.Generator) -> float:
    parameters["rho"] = np.clip(
        parameters["rho"], -0.9, 0.9
    )  # Beyond, the reference takes minutes.
    model, maturity = build(parameters), rng.choice([1 / 365, 0.1, 1, 5])
    strikes = np.exp(np.array([-2, -1, 0, 1]) * 0.3 * np.sqrt(maturity))
    states, calls = each_regime(model, VARIANCE, RATE, w), jp.EuropeanOption(strikes, maturity)
    reference = OptionReference(**parameters, second_variance=w)
    reference.most_panels = 100
    expected = reference.calls(VARIANCE, RATE, maturity, strikes)
    return np.abs(jp.option_price(model, states, calls, spot=1) - expected).max()


def vix_error(parameters: dict, w: float, rng: np.random.Generator) -> float:
    parameters["sigma"] = max(parameters["sigma"], 0.8)  # The reference's rays need it.
    if factor := parameters.get("second_factor"):
        factor["sigma"] = max(factor["sigma"], 0.8)
    model, reference = build(parameters), OptionReference(**parameters, second_variance=w)
    states, maturity = each_regime(model, VARIANCE, RATE, w), rng.choice([1 / 52, 0.25, 2])
    futures = reference.vix_future(VARIANCE, maturity)
    calls = reference.vix_call(VARIANCE, RATE, maturity, futures[1])
    found = (
        jp.vix_future(model, states, maturity),
        jp.option_price(model, states, jp.VixOption(futures[1], maturity)),
    )
    return np.abs(np.hstack(found).T - [futures, calls]).max()


for label, error_of, cases in (
    ("strikes, relative", strike_error, 100),
    ("Europeans, over spot", european_error, 40),
    ("VIX futures and calls, in points", vix_error, 40),
):
    errors, refused, rng = [], 0, np.random.default_rng(0)
    for _ in range(cases):
        try:
            errors.append(error_of(*draw(rng), rng))
        except OverflowError:  # The moment is infinite, or the reference cannot finish.
            continue
        except jp.ResolutionError:
            refused += 1
    note(label, f"{max(errors):.1e} in {len(errors)} cases; {refused} more refused")
