"""How steady a fit's one-year strikes are from day to day, on files that are not in this project.

python benchmarks/stable_fits.py CHAIN... [--futures FILE] [--refit] [--ranges] [--models N...]
python benchmarks/stable_fits.py CHAIN... --vix VIX_CHAIN...

Each chain is one date, and is fitted afresh. Add :vol to the path of a table of volatilities.
--models picks by number from `MODELS`.
"""

import argparse
import time

import numpy as np

import jaxpricer as jp
from jaxpricer.dynamics.model import as_log_contract

MODELS = {
    "three regimes, jumps and two factors": {"regimes": 3, "jumps": True, "factors": 2},
    "three regimes, jumps and one factor": {"regimes": 3, "jumps": True},
    "one regime, jumps and two factors": {"regimes": 1, "jumps": True, "factors": 2},
    "Heston": {"regimes": 1},
    "three regimes and two factors": {"regimes": 3, "factors": 2},
    "one regime, jumps and one factor": {"regimes": 1, "jumps": True},
    "three regimes and one factor": {"regimes": 3},
    "one regime and two factors": {"regimes": 1, "factors": 2},
}
SWAP = jp.VarianceSwap(1, 252, "log")
CAPPED = SWAP.replace(cap=2.5)
CLOSED = jp.Numerics("closed_form")


def read(path: str) -> jp.Chain:
    is_vol = path.endswith(":vol")
    return jp.read_chain(path.removesuffix(":vol"), "vol" if is_vol else None)


def timed(function, *arguments, **named):
    start = time.perf_counter()
    return function(*arguments, **named), time.perf_counter() - start


def measure(fit: jp.Fit) -> dict[str, float]:
    """Errors and one-year strikes, in volatility points."""

    def strike(model: jp.Model, swap: jp.VarianceSwap) -> float:
        return float(jp.fair_strike(model, fit.state, swap, CLOSED)) ** 0.5

    swap, capped = strike(fit.model, SWAP), strike(fit.model, CAPPED)
    found = {"smile": fit.option_rmse, "futures": fit.vix_future_rmse}
    found |= {"VIX smile": fit.vix_option_rmse, "swap": swap}
    found["less its log contract"] = swap - strike(as_log_contract(fit.model), SWAP)
    found |= {"capped": capped, "cap's worth": swap - capped}
    return {name: number for name, number in found.items() if number is not None}


def show(label: str, fit: jp.Fit, seconds: float, numbers: dict[str, float]) -> None:
    listed = ", ".join(f"{name} {number:.2f}" for name, number in numbers.items())
    doubts = ", not converged" * (not fit.converged) + ", with warnings" * bool(fit.warnings)
    print(f"  {label}: {listed}; {seconds:.0f} s{doubts}", flush=True)


def run(dates: list[dict], choices: dict, with_ranges: bool, with_refits: bool) -> None:
    results, before = [], None
    for markets in dates:
        fit, seconds = timed(jp.calibrate, **markets, **choices)
        results.append(measure(fit))
        show(str(markets["options"].dates[0]), fit, seconds, results[-1])
        if with_ranges:
            span, spent = timed(fit.price_range, CAPPED)
            low, high = np.sqrt([span.low, span.high])
            ends = f"{low:.2f} to {high:.2f}, or {high - low:.2f} wide"
            print(f"    capped: {ends}; {spent:.0f} s{', not converged' * (not span.converged)}")
        if with_refits and before:
            start = {"initial": before.model, "initial_state": before.state}
            refit, spent = timed(jp.calibrate, **markets, **start)
            show("  refit", refit, spent, measure(refit) | {"share of the time": spent / seconds})
        before = fit
    smiles, worths = ([result[name] for result in results] for name in ("smile", "cap's worth"))
    print(f"  mean smile error {np.mean(smiles):.3f}; the cap's worth spans {np.ptp(worths):.2f}")


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("chains", nargs="+")
parser.add_argument("--vix", nargs="+", help="A VIX chain for each chain.")
parser.add_argument("--futures", help="VIX futures on all of the dates.")
parser.add_argument("--ranges", action="store_true", help="Add the capped strike's range.")
parser.add_argument("--refit", action="store_true", help="Also start from the date before.")
parser.add_argument(
    "--models", nargs="+", type=int, choices=range(1, len(MODELS) + 1), default=(1, 2, 3)
)
asked = parser.parse_args()

dates = [{"options": read(path)} for path in asked.chains]
for markets, path in zip(dates, asked.vix or [None] * len(dates), strict=True):
    markets["vix_options"] = path and read(path)
    markets["vix_futures"] = asked.futures and jp.read_vix_futures(asked.futures)
for number in asked.models:
    name = list(MODELS)[number - 1]
    print(name)
    run(dates, MODELS[name], asked.ranges, asked.refit)
