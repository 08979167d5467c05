"""Daily profits on real closes and quotes, which are not in this project.

python benchmarks/real_profits.py CLOSES QUOTES... --yields FILE --start DATE --end DATE

One model is fitted to all the quotes, with a state for each day. Three swaps from --start to --end
are explained from each day to the next, until they are paid. The parts must add up to the payoff
less the first value.
"""

import argparse
import warnings
from dataclasses import replace
from itertools import pairwise

import pandas as pd

import jaxpricer as jp

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("closes")
parser.add_argument("quotes", nargs="+")
for flag in ("--yields", "--start", "--end"):
    parser.add_argument(flag, required=True)
given = parser.parse_args()
warnings.simplefilter("ignore")

closes, yields = jp.read_closes(given.closes), jp.read_yields(given.yields)
quotes = jp.read_quotes(given.quotes).between(given.start)
fit = jp.calibrate(quotes, 2, yields=yields)
days = [
    jp.MarketDay(date, fit.model, fit.state_on(date), quotes=quotes, yields=yields)
    for date in quotes.dates
]
swap = jp.Trade(start=given.start, end=given.end, strike=17, vega_notional=1e5, name="variance")
book = [swap, replace(swap, cap=2.5, name="capped"), replace(swap, kind="volatility", name="vol")]
table = sum(jp.explain(book, closes, *pair).to_frame().set_index("name") for pair in pairwise(days))
table = table.drop(columns=["value_before", "value_after", "payments", "total"])

variance = jp.realised_variance(pd.Series(closes.prices, closes.dates)[given.start : given.end])
payoffs = [
    swap.exposure * (variance - 17**2),
    swap.exposure * (min(variance, (2.5 * 17) ** 2) - 17**2),
    1e5 * (variance**0.5 - 17),
]
first = jp.value(fit.model, days[0].state, book, given.start, closes, quotes=quotes, yields=yields)
table = table.assign(sum=table.sum(axis=1), payoff_less_first_value=payoffs - first.value)
print(table.T.to_string(float_format="{:,.2f}".format))
print("largest gap:", (table["sum"] - table["payoff_less_first_value"]).abs().max())
