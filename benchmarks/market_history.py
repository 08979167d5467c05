"""Fit a real history: `python benchmarks/market_history.py QUOTES YIELDS`.

QUOTES has curves at 1, 2, 3, 6, 9 and 12 months from before 2008 until after it.
"""

import sys
import time
from typing import Any

import numpy as np
from bench_calibration import race

import jaxpricer as jp


def fit(label: str, quotes: jp.Quotes, **options: Any) -> jp.Fit:
    start = time.perf_counter()
    result = jp.calibrate(quotes, **options)
    in_yields = "" if result.yield_rmse is None else f", {result.yield_rmse:.1f} bp in yields"
    print(
        f"{label}: {result.rmse:.4f} points{in_yields}, {len(quotes.values)} dates, "
        f"{result.fitted_per_date} numbers a date, {time.perf_counter() - start:.0f} s, "
        f"{result.status}",
        flush=True,
    )
    return result


history, yields = jp.read_quotes(sys.argv[1]), jp.read_yields(sys.argv[2])
for regimes in (3, 2, 1):
    fit(f"{regimes} regimes", history, regimes=regimes)
fit("3 regimes, best single", history, assignment="best")
early = fit("3 regimes, to 2008", history.between(end="2008-12-31"))
fit("from 2009, parameters held", history.between(start="2009-01-01"), initial=early.model, free=())
fit("3 regimes with yields", history, yields=yields)
race(
    jp.Quotes(
        history.maturities, history.values[np.linspace(0, len(history.values) - 1, 250, dtype=int)]
    ),
    at_least=10,
)
