"""Strikes and Greeks: on seeded models from the supported range, and on the paper's."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest.mock import patch

import jax
import numpy as np
import pyfeng
from baseline import baseline_strike
from harness import fresh, note, peak_megabytes, ratio, warm

import jaxpricer as jp
from jaxpricer.dynamics.parameters import from_vector

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from models import supported_swaps

MODEL, STATE = jp.paper_example()
DAILY, CLOSED = jp.VarianceSwap(1.0, 252), jp.Numerics("closed_form")
SETUP = "from baseline import baseline_strike; swap = jp.VarianceSwap(1.0, 252); jp.greeks"


def heston(variance: float | np.ndarray) -> pyfeng.HestonFft:
    peer = pyfeng.HestonFft(0.05, vov=0.1, rho=-0.4, mr=2.0, theta=0.05, intr=0.05)
    peer.sigma = variance  # Its formula takes an array, though its constructor does not.
    return peer


def over_models(calls: dict[str, Callable[..., object]], count: int, regimes: int = 3) -> dict:
    """Each call's geometric mean time over seeded models, and the baseline's on the paper's."""
    baseline = partial(baseline_strike, MODEL, STATE, 1.0, 252)
    times = [
        warm(
            {name: partial(call, *case) for name, call in calls.items()} | {"baseline": baseline}, 2
        )
        for case in supported_swaps(count, regimes)
    ]
    return {name: np.exp(np.mean([np.log(t[name]) for t in times])) for name in times[0]}


def models() -> None:
    closed, gradient = partial(jp.fair_strike, numerics=CLOSED), jax.grad(jp.fair_strike)
    calls = {"default": jp.fair_strike, "closed": closed, "greeks": jp.greeks, "grad": gradient}
    t = over_models(calls, 60)
    ratio("baseline / default", t["baseline"], t["default"], at_least=60)
    ratio("baseline / closed form", t["baseline"], t["closed"])
    ratio("Greeks / price, three regimes", t["greeks"], t["default"], at_most=5)
    ratio("jax.grad without jit / price", t["grad"], t["default"], at_most=15)
    t = over_models({"default": jp.fair_strike, "greeks": jp.greeks}, 20, regimes=10)
    ratio("Greeks / price, ten regimes", t["greeks"], t["default"], at_most=8)

    near = [(MODEL.replace(kappa=kappa), STATE, DAILY) for kappa in np.linspace(1, 3, 1000)]
    mapped = jax.jit(jax.vmap(jp.fair_strike))
    for label, cases in {"seeded": list(supported_swaps(1000)), "like the paper's": near}.items():
        stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *cases)
        loop = partial(lambda cases: [jp.fair_strike(*case) for case in cases], cases)
        t = warm({"mapped": partial(mapped, *stacked), "loop": loop}, rounds=3)
        ratio(f"jit(vmap) / loop, 1,000 models {label}", t["mapped"], t["loop"], at_most=0.7)

    first, _ = fresh(SETUP, "jax.grad(jp.fair_strike)(model, state, swap)", runs=3)
    first_baseline, _ = fresh(SETUP, "baseline_strike(model, state, 1.0, 252)", runs=3)
    ratio("first gradient / baseline's first price", first, first_baseline, at_most=0.6)


def strikes() -> None:
    variances = np.linspace(0.01, 0.2, 1_000_000)
    peer, vectorised, states = heston(0.05), heston(variances), jp.State(variances, 0.05)
    dense = jp.VarianceSwap(1.0, 2520)
    t = warm(
        {
            "baseline": lambda: baseline_strike(MODEL, STATE, 1.0, 252),
            "default": lambda: jp.fair_strike(MODEL, STATE, DAILY),
            "dense": lambda: jp.fair_strike(MODEL, STATE, dense),
            "closed": lambda: jp.fair_strike(MODEL, STATE, DAILY, CLOSED),
            "peer": lambda: peer.strike_var_swap_analytic(1.0, 1 / 252),
            "million": lambda: jp.fair_strike(MODEL, states, DAILY),
            "peer million": lambda: vectorised.strike_var_swap_analytic(1.0, 1 / 252),
        }
    )
    ratio("baseline / default", t["baseline"], t["default"], at_least=100)
    ratio("baseline / closed form", t["baseline"], t["closed"])
    first, _ = fresh(SETUP, "jp.fair_strike(model, state, swap)", runs=3)
    first_baseline, _ = fresh(SETUP, "baseline_strike(model, state, 1.0, 252)", runs=3)
    ratio("first call / baseline's first call", first, first_baseline, at_most=1 / 3)
    ratio("2,520 observations / 252", t["dense"], t["default"], at_most=1.3)
    ratio("closed form / PyFENG's scalar call", t["closed"], t["peer"], at_most=2)
    ratio("default / PyFENG's scalar call", t["default"], t["peer"], at_most=8)
    ratio(
        "one of a million states / PyFENG's scalar call", t["million"] / 1e6, t["peer"], at_most=0.2
    )
    ratio("a million states / PyFENG vectorised", t["million"], t["peer million"])
    _, memory = fresh(SETUP, "jp.fair_strike(model, jp.State(np.full(10**6, 0.05), 0.05), swap)")
    note("peak memory for a million states", f"{memory:.0f} MB")


def paper() -> None:
    """From the paper's formula as printed to the tuned path, one departure at a time."""
    every_date = jp.VarianceSwap.from_times(np.linspace(0, 1, 253))
    t = warm(
        {
            "printed": lambda: jp.paper.fair_strike(MODEL, STATE, DAILY),
            "baseline": lambda: baseline_strike(MODEL, STATE, 1.0, 252),
            "every date": lambda: jp.fair_strike(MODEL, STATE, every_date),
            "default": lambda: jp.fair_strike(MODEL, STATE, DAILY),
            "printed grad": lambda: jax.grad(jp.paper.fair_strike)(MODEL, STATE, DAILY),
            "greeks": lambda: jp.greeks(MODEL, STATE, DAILY),
        },
        rounds=5,
    )
    ratio("as printed / baseline", t["printed"], t["baseline"])
    ratio("as printed / the sweep on every date", t["printed"], t["every date"])
    ratio("the sweep on every date / default", t["every date"], t["default"])
    ratio("gradient as printed / its price", t["printed grad"], t["printed"])
    ratio("Greeks / default", t["greeks"], t["default"])
    note("peak memory so far", f"{peak_megabytes():.0f} MB")
    for count in (252, 10_000):
        swap = jp.VarianceSwap(1.0, count)
        tuned = jp.fair_strike(MODEL, STATE, swap, jp.Numerics("closed_form", 1e-11))
        gap = abs(jp.paper.fair_strike(MODEL, STATE, swap) / tuned - 1)
        note(f"relative gap to rtol=1e-11, {count:,} observations", f"{gap:.1e}")


def grad_the_long_way() -> object:
    with patch("jaxpricer.pricing.engine.formula.is_under_plain_grad", lambda *_: False):
        return jax.grad(jp.fair_strike)(MODEL, STATE, DAILY)


def greeks() -> None:
    vector = MODEL.to_vector()
    signs = (1e-4, -1e-4)
    markets = [
        (from_vector(vector + h * unit, MODEL), STATE)
        for unit in np.eye(len(vector))
        for h in signs
    ]
    markets += [
        (MODEL, STATE.replace(**{name: 0.05 + h})) for name in ("variance", "rate") for h in signs
    ]
    t = warm(
        {
            "price": lambda: jp.fair_strike(MODEL, STATE, DAILY),
            "greeks": lambda: jp.greeks(MODEL, STATE, DAILY),
            "grad": lambda: jax.grad(jp.fair_strike)(MODEL, STATE, DAILY),
            "long grad": grad_the_long_way,
            "bumps": lambda: [jp.fair_strike(*market, DAILY) for market in markets],
        },
        rounds=40,
    )
    ratio("all first-order Greeks / price", t["greeks"], t["price"], at_most=5)
    ratio("jax.grad without jit / price", t["grad"], t["price"], at_most=15)
    ratio("the same without plain_grad.py / with it", t["long grad"], t["grad"])
    ratio(f"{len(markets)} bumped prices / Greeks", t["bumps"], t["greeks"])
    first, _ = fresh(SETUP, "jp.greeks(model, state, swap)", runs=3)
    ratio(
        "first Greeks / first price",
        first,
        fresh(SETUP, "jp.fair_strike(model, state, swap)", runs=3)[0],
        at_most=4,
    )
