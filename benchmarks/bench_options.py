"""A surface of Europeans, beside QuantLib and PyFENG."""

import sys
from pathlib import Path

import numpy as np
import pyfeng
from harness import duration, fresh, note, ratio, warm

import jaxpricer as jp

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from known_values import JUMPY
from models import build, heston
from option_reference import OptionReference
from peers import quantlib_pricer

SPOT, VARIANCE, RATE = 100.0, 0.021, 0.045
HESTON = heston(2.4, 0.045, 0.8, -0.75, RATE, dividend_yield=0.015)
DAYS = np.c_[[7, 14, 30, 61, 91, 182, 273, 365, 547, 730]]
YEARS, STATE = DAYS / 365, jp.State(VARIANCE, RATE)


def strikes(count: int) -> np.ndarray:
    return SPOT * np.exp(np.linspace(-4, 2, count) * 0.2 * np.sqrt(YEARS))


def surface(model: jp.Model, grid: np.ndarray) -> np.ndarray:
    return np.asarray(jp.option_price(model, STATE, jp.EuropeanOption(grid, YEARS), spot=SPOT))


def by_fft(grid: np.ndarray) -> np.ndarray:
    # A new object each time, as PyFENG remembers each expiry's transform.
    terms = {"vov": 0.8, "rho": -0.75, "mr": 2.4, "theta": 0.045, "intr": RATE, "divr": 0.015}
    pricer = pyfeng.HestonFft(VARIANCE, **terms)
    return np.array([pricer.price(k, SPOT, t) for k, (t,) in zip(grid, YEARS, strict=True)])


def options() -> None:
    one, three, grid, dense = build(HESTON), build(JUMPY), strikes(100), strikes(1000)
    calls = {
        "QuantLib": quantlib_pricer(HESTON, VARIANCE, SPOT, grid, DAYS),
        "PyFENG": lambda: by_fft(grid),
        "one regime": lambda: surface(one, grid),
        "three regimes": lambda: surface(three, grid),
        "one, dense": lambda: surface(one, dense),
        "three, dense": lambda: surface(three, dense),
    }
    t = warm(calls)
    ratio("1,000 options, one regime / QuantLib", t["one regime"], t["QuantLib"], at_most=1 / 3)
    ratio("three regimes and jumps / QuantLib", t["three regimes"], t["QuantLib"], at_most=1)
    ratio("one regime / PyFENG's FFT", t["one regime"], t["PyFENG"])
    ratio("10,000 / 1,000 options, one regime", t["one, dense"], t["one regime"], at_most=3)
    ratio("the same, three regimes and jumps", t["three, dense"], t["three regimes"], at_most=3)

    def exact(parameters: dict) -> np.ndarray:
        reference, rows = OptionReference(**parameters), zip(grid, YEARS, strict=True)
        return SPOT * np.array(
            [reference.calls(VARIANCE, RATE, t, k / SPOT)[0] for k, (t,) in rows]
        )

    expected = dict.fromkeys(("QuantLib", "PyFENG", "one regime"), exact(HESTON))
    for name, values in (expected | {"three regimes": exact(JUMPY)}).items():
        note(f"worst error over spot, {name}", f"{np.abs(calls[name]() - values).max() / SPOT:.1e}")

    setup = "from bench_options import *"
    elapsed, memory = fresh(setup, "surface(build(JUMPY), strikes(1000))")
    note("first call, 10,000 options", f"{duration(elapsed)}, {memory:.0f} MB")
    vix = jp.VixOption(np.linspace(10, 70, 30), YEARS[:6])
    t = warm({"vix": lambda: jp.option_price(three, STATE, vix), "QuantLib": calls["QuantLib"]})
    ratio("180 VIX options, three regimes / QuantLib's 1,000", t["vix"], t["QuantLib"])
