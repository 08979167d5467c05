"""From an option chain to variance strikes: `python option_chain.py [CHAIN [VIX_CHAIN]]`.

With no file it takes the synthetic chain, which two regimes priced.
"""

import sys
from pathlib import Path

import jaxpricer as jp

paths = sys.argv[1:] or [Path(__file__).parent / "data" / "synthetic_chain.csv"]
is_real = len(sys.argv) > 1

chain = jp.read_chain(paths[0])
print(chain)
print(f"\nCboe's rule gives a 30-day index of {chain.vix(30):.2f}.\n")

fit = jp.calibrate(
    options=chain,
    vix_options=jp.read_chain(paths[1]) if paths[1:] else None,
    regimes=3 if is_real else 2,
    jumps=is_real,
    factors=2 if is_real else 1,
)
print(fit)

print("\nDaily variance swaps under the fitted model, in volatility points:")
for months in (1, 3, 6, 12):
    swap = jp.VarianceSwap(months / 12, 21 * months, "log")
    strike = jp.fair_strike(fit.model, fit.state, swap, jp.Numerics("closed_form"))
    print(f"{months:4}M {strike**0.5:7.2f}")
