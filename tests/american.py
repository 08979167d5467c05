"""Synthetic American chains, priced by QuantLib's finite differences."""

from functools import cache

import numpy as np
import pandas as pd
import QuantLib as ql

TODAY, SPOT = ql.Date(5, 5, 2023), 250.0


def price(kind, strike, days, volatility, rate, dividend_yield, cash=(), is_american=True):
    """`cash` holds (day, amount) for each dividend."""
    ql.Settings.instance().evaluationDate = TODAY
    count, end = ql.Actual365Fixed(), TODAY + days
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(SPOT)),
        *(
            ql.YieldTermStructureHandle(ql.FlatForward(TODAY, r, count))
            for r in (dividend_yield, rate)
        ),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, count)
        ),
    )
    exercise = ql.AmericanExercise(TODAY, end) if is_american else ql.EuropeanExercise(end)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(kind, strike), exercise)
    paid = [(TODAY + day, amount) for day, amount in cash if day <= days]
    dividends = ql.DividendVector([day for day, _ in paid], [amount for _, amount in paid])
    option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, dividends, 200, 200))
    return option.NPV()


@cache
def table(days, rate, dividend_yield, cash=(), skew=0.0, is_american=True):
    rows = []
    for n in days:
        for x in np.linspace(-3.5, 3, 20) * 0.25 * np.sqrt(n / 365):
            strike, volatility = round(SPOT * np.exp(x), 1), 0.25 - skew * x
            for name, kind in (("call", ql.Option.Call), ("put", ql.Option.Put)):
                mid = price(kind, strike, n, volatility, rate, dividend_yield, cash, is_american)
                half = min(0.02 + 0.004 * mid, mid / 4)
                rows.append((n, strike, name, mid - half, mid + half))
    return pd.DataFrame(rows, columns=["days", "strike", "kind", "bid", "ask"])
