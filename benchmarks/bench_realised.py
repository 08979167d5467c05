"""Caps, volatility swaps and options on realised variance, against our own Monte Carlo."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from harness import duration, note, ratio, seconds, warm

import jaxpricer as jp
from jaxpricer.contracts.sampling import Sampled

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from known_values import JUMPY, PAPER
from models import build

ERROR, PATHS = 0.01, 20_480
CASES = {
    "paper, weekly year": (PAPER, jp.State(0.05, 0.05), (1.0, 52)),
    "crisis, daily month": (JUMPY, jp.State(0.021, 0.045, 1), (1 / 12, 21)),
    "crisis, daily year": (JUMPY, jp.State(0.021, 0.045, 1), (1.0, 252)),
}


def simulation_time(model: jp.Model, state: jp.State, contract: Sampled) -> float:
    """Scaled from a run of PATHS to the paths that ERROR needs."""
    is_option = isinstance(contract, jp.VarianceOption)
    run = partial(
        jp.simulate_price if is_option else jp.simulate_strike, model, state, contract, PATHS
    )
    error = run().standard_error
    if not isinstance(contract, jp.VolatilitySwap):
        plain = jp.VarianceSwap(contract.maturity, contract.observations, "log")
        error /= 2 * np.sqrt(jp.fair_strike(model, state, plain))
    # A cap's first paths run twice, which a long run would not notice.
    return seconds(run) / (2 if getattr(contract, "cap", None) else 1) * (error / ERROR) ** 2


def realised() -> None:
    for name, (parameters, state, dates) in CASES.items():
        market = build(parameters), state
        mean = float(jp.fair_strike(*market, jp.VarianceSwap(*dates, "log")))
        for label, contract in {
            "volatility": jp.VolatilitySwap(*dates),
            "capped": jp.VarianceSwap(*dates, "log", cap=2.5),
            "call": jp.VarianceOption(mean, *dates),
        }.items():
            price = jp.option_price if label == "call" else jp.fair_strike
            simulated = simulation_time(*market, contract)
            formula = warm({"": partial(price, *market, contract)})[""]
            ratio(f"simulation / formula: {name}, {label}", simulated, formula, at_least=100)
    greeks = warm({"": partial(jp.greeks, *market, contract)}, rounds=3)[""]
    note("all Greeks of that call", duration(greeks))
