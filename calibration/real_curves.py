"""Fit two real S&P 500 curves, each with that day's Treasury yields."""

from pathlib import Path

import jaxpricer as jp

DATA = Path(__file__).parent / "data"

for day in ("2020-08-27", "2008-11-20"):
    quotes = jp.read_quotes(DATA / f"spx_{day}_quotes.csv")
    yields = jp.read_yields(DATA / f"treasury_{day}_yields.csv")
    fit = jp.calibrate(quotes, regimes=2, yields=yields)
    print(fit, end="\n\n")

    # One curve leaves most parameters open, but a price among its quotes is still well determined.
    swap = jp.VarianceSwap(maturity=0.75, observations=189, returns="log")
    print(f"Nine-month strike: {jp.fair_strike(fit.model, fit.state, swap):.2f} variance points")
    print("Its change for one volatility point in each quote:")
    print(fit.quote_sensitivities(swap).quotes.round(2), end="\n\n")
