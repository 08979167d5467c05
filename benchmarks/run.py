"""Run the benchmarks: `python benchmarks/run.py [SECTION ...]`."""

import os
import platform
import sys

import jax
from bench_books import books
from bench_calibration import calibration, listed
from bench_factors import factors
from bench_montecarlo import montecarlo, payoffs
from bench_options import options
from bench_pricing import greeks, models, paper, strikes
from bench_realised import realised
from bench_scripts import lengths, losses, mapped
from bench_shortcuts import shortcuts
from bench_startup import startup

SECTIONS = {
    run.__name__: run
    for run in (
        models,
        strikes,
        greeks,
        paper,
        losses,
        lengths,
        mapped,
        options,
        realised,
        startup,
        shortcuts,
        montecarlo,
        payoffs,
        calibration,
        listed,
        books,
        factors,
    )
}

if unknown := set(sys.argv[1:]) - set(SECTIONS):
    sys.exit(f"Unknown section {', '.join(unknown)}. Choose from {', '.join(SECTIONS)}.")
print(f"Python {platform.python_version()}, JAX {jax.__version__}, {os.cpu_count()} cores")
for name in sys.argv[1:] or SECTIONS:
    print(name)
    SECTIONS[name]()
