"""Fit a history from your own files, and test it on later dates with the parameters held.

python calibration/own_history.py QUOTES [--yields FILE] [--split 2008-12-31]
"""

import argparse

import numpy as np

import jaxpricer as jp

parser = argparse.ArgumentParser(description="Fit a history of variance-swap quotes.")
parser.add_argument("quotes", nargs="+")
parser.add_argument("--yields")
parser.add_argument("--units")
parser.add_argument("--regimes", type=int, default=3)
parser.add_argument("--split", help="the last date to fit; later ones test the fit")
arguments = parser.parse_args()

quotes = jp.read_quotes(arguments.quotes, units=arguments.units)
yields = jp.read_yields(arguments.yields) if arguments.yields else None
fit = jp.calibrate(quotes.between(end=arguments.split), arguments.regimes, yields=yields)
print(fit)

if arguments.split:
    later = quotes.between(start=np.datetime64(arguments.split) + np.timedelta64(1, "D"))
    test = jp.calibrate(later, yields=yields, initial=fit.model, free=())
    print(
        f"\nAfter {arguments.split}: {test.rmse:.4f} volatility points on {len(later.dates)} dates,"
    )
    print(f"with the parameters held and {test.fitted_per_date} numbers fitted on each date.")
