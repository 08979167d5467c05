"""Draw error against warm time for every method: `python benchmarks/error_against_time.py OUT`."""

import sys
from collections.abc import Callable
from functools import partial

from baseline import baseline_strike
from harness import warm
from matplotlib.figure import Figure

import jaxpricer as jp

MODEL, STATE = jp.paper_example()
SWAP = jp.VarianceSwap(1.0, 252)
REFERENCE = 495.30602411  # From an independent high-order ODE solution, good to about 1e-9.
TOLERANCES = (1e-3, 1e-4, 1e-6, 1e-7, 1e-8)


def point(call: Callable[[], object]) -> tuple[float, float]:
    result = call()
    error = (
        result.standard_error if isinstance(result, jp.SimulatedStrike) else abs(result - REFERENCE)
    )
    return warm({"": call}, rounds=5)[""], float(error / REFERENCE)


methods = {
    f"{solver}, rtol 1e-3 to 1e-8": [
        partial(jp.fair_strike, MODEL, STATE, SWAP, jp.Numerics(solver, rtol))
        for rtol in TOLERANCES
    ]
    for solver in ("closed_form", "diffrax")
}
methods["baseline, 8 to 128 steps a leg"] = [
    partial(baseline_strike, MODEL, STATE, 1.0, 252, steps) for steps in (8, 32, 128)
]
methods["Monte Carlo (standard error), 4,000 to 100,000 paths"] = [
    partial(jp.simulate_strike, MODEL, STATE, SWAP, paths) for paths in (4000, 20_000, 100_000)
]

figure = Figure((7, 5), layout="constrained")
ax = figure.subplots()
for label, calls in methods.items():
    ax.loglog(*zip(*map(point, calls), strict=True), "o-", label=label)
ax.set(xlabel="warm time (seconds)", ylabel="relative error in the strike")
ax.grid(alpha=0.3)
ax.legend(loc="lower right", fontsize="small")
figure.savefig(sys.argv[1], dpi=110)
