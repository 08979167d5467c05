"""Fits to real option files, which are not part of this project.

python benchmarks/option_fits.py search FILE [--units vol]
python benchmarks/option_fits.py dax FILE
python benchmarks/option_fits.py wings FILE [--units vol]

The first fits a chain with each of the search's devices turned off in turn.
The second takes QuantLib's DAX surface of 2002-07-05 as a CSV with the columns spot, days,
days_quantlib_rounded, zero_rate_at_days, strike and implied_vol.
The third cuts off each well quoted put wing in turn, and sees how well its strike is recovered.
"""

import argparse
import time
from contextlib import nullcontext
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pandas as pd
import QuantLib as ql
from harness import note, ratio, warm

import jaxpricer as jp
from jaxpricer.fitting.price_slopes import PriceOfFit

MODELS = {"three regimes and jumps": (3, True), "Heston": (1, False)}


def search(path: str, units: str | None) -> None:
    options, module = jp.read_chain(path, units), "jaxpricer.fitting.search"
    choices = {"options": options, "regimes": 3, "jumps": True}
    jp.calibrate(**choices, starts=1, max_steps=1)  # Compiles.
    for label, change in {
        "as it is": nullcontext(),
        "a second round for every start": patch(f"{module}._NEAR_THE_BEST", np.inf),
    }.items():
        with change:
            start = time.perf_counter()
            fit = jp.calibrate(**choices)
        cost = f"{time.perf_counter() - start:.0f} s, {fit.status}"
        note(label, f"error {fit.error:.3f}; {cost}")
    fit = jp.calibrate(**choices, factors=2)
    capped = jp.VarianceSwap(1, 252, "log", cap=2.5)
    fit.price_range(capped, worse=1e-3)  # Compiles.
    for label, change in {
        "a capped swap's range": nullcontext(),
        "the same, steered by daily sampling": patch.object(PriceOfFit, "_guide", capped),
    }.items():
        with change:
            start = time.perf_counter()
            span = fit.price_range(capped)
        note(
            label,
            f"{span.low**0.5:.2f} to {span.high**0.5:.2f}; {time.perf_counter() - start:.0f} s",
        )


def wings(path: str, units: str | None) -> None:
    chain = jp.read_chain(path, units)
    expiries, errors = list(chain.expiries), {"a line": [], "its neighbours": []}
    for i, (expiry, whole) in enumerate(zip(expiries, chain.replicated, strict=True)):
        if whole and whole.low_tail < 0.015:
            is_cut = expiry.log_strikes < -2 * expiry.at_the_money * np.sqrt(expiry.maturity)
            cut = replace(expiry, volatilities=np.where(is_cut, np.nan, expiry.volatilities))
            among_others = jp.Chain((*expiries[:i], cut, *expiries[i + 1 :])).replicated[i]
            errors["a line"].append(jp.Chain((cut,)).replicated[0].strike - whole.strike)
            errors["its neighbours"].append(among_others.strike - whole.strike)
    for label, found in errors.items():
        typical, worst = np.sqrt(np.mean(np.square(found))), np.abs(found).max()
        note(f"{len(found)} wings, each following {label}", f"{typical:.2f}, at worst {worst:.2f}")


def dax(path: str) -> None:
    table = pd.read_csv(path)
    curve, days = table.drop_duplicates("days"), table["days_quantlib_rounded"]
    rates = np.interp(
        days, [0, *curve["days"]], [curve["zero_rate_at_days"].iloc[0], *curve["zero_rate_at_days"]]
    )
    surface = table[["spot", "strike", "implied_vol"]].assign(days=days, rate=rates)
    options = jp.read_chain(surface)
    everything = jp.OptionSettings(min_delta=0, replicated_weight=0)

    def fit(regimes: int, jumps: bool) -> jp.Fit:
        return jp.calibrate(options=options, regimes=regimes, jumps=jumps, settings=everything)

    for name, model in (MODELS | {"Bates": (1, True), "three regimes": (3, False)}).items():
        found = fit(*model)
        count = (found.option_quotes["market"] == "options").sum()
        note(f"sum of squares over {count} quotes, {name}", f"{count * found.option_rmse**2:.1f}")
    note("the same, QuantLib's Heston", f"{quantlib_heston(surface):.1f}")
    t = warm({"ours": lambda: fit(1, False), "QuantLib": lambda: quantlib_heston(surface)}, 7)
    ratio("Heston, warm / QuantLib", t["ours"], t["QuantLib"], at_most=1)


def quantlib_heston(surface: pd.DataFrame) -> float:
    """From the start and with the engine of QuantLib's own calibration test."""
    today, counter = ql.Date(5, 7, 2002), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    points, spot = surface.drop_duplicates("days"), float(surface["spot"].iloc[0])
    dates = [today, *(today + int(days) for days in points["days"])]
    zeros = ql.ZeroCurve(dates, [points["rate"].iloc[0], *points["rate"]], counter)
    curves = [ql.YieldTermStructureHandle(c) for c in (zeros, ql.FlatForward(today, 0.0, counter))]
    process = ql.HestonProcess(*curves, ql.makeQuoteHandle(spot), 0.1, 1.0, 0.1, 0.5, -0.5)
    model = ql.HestonModel(process)
    engine, helpers = ql.AnalyticHestonEngine(model, 64), []
    for row in surface.itertuples():
        terms = (ql.Period(int(row.days), ql.Days), ql.NullCalendar(), spot, float(row.strike))
        quote, error = (
            ql.makeQuoteHandle(row.implied_vol),
            ql.BlackCalibrationHelper.ImpliedVolError,
        )
        helpers.append(ql.HestonModelHelper(*terms, quote, *curves, error))
        helpers[-1].setPricingEngine(engine)
    model.calibrate(helpers, ql.LevenbergMarquardt(), ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8))
    return sum((100 * helper.calibrationError()) ** 2 for helper in helpers)


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("kind", choices=["search", "dax", "wings"])
parser.add_argument("file")
parser.add_argument("--units")
asked = parser.parse_args()
if asked.kind == "dax":
    dax(asked.file)
elif asked.kind == "wings":
    wings(asked.file, asked.units)
else:
    search(asked.file, asked.units)
