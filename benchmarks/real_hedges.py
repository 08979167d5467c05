"""Hedges on real chains, which are not in this project.

python benchmarks/real_hedges.py CLOSES CHAIN... --end DATE [--futures FILE] [--days N]

Each chain is one date, and is fitted afresh. Swaps from that date to --end are hedged on it. Each
hedge is then tried on simulated days, and held unchanged until the next chain. There the swap is
marked to that chain's replicated strikes under its own fit, and the options at their mids.
"""

import argparse
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import jaxpricer as jp

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from hedges import simulated_risks

KINDS = {"variance": {}, "capped": {"cap": 2.5}, "volatility": {"kind": "volatility"}}


def close(closes: jp.Closes, date) -> float:
    return float(closes.on(np.array([date], "M8[D]"))[0])


def later_price(held, chain: jp.Chain, closes: jp.Closes, futures: jp.VixFutures | None) -> float:
    date, sign = chain.dates[0], 1 if held.instrument == "call" else -1
    if held.instrument == "index":
        return close(closes, date)
    if held.instrument == "vix_future":
        curve = futures.between(date, date)
        is_it = np.round(365 * curve.maturities) == (held.expiry - date).days
        return float(np.nanmax(curve.values[0, is_it]))
    if held.expiry <= date:
        return max(sign * (close(closes, held.expiry) - held.strike), 0)
    (expiry,) = [
        e for e in chain.expiries if (e.day, e.is_morning) == (held.expiry, held.is_morning)
    ]
    (row,) = np.flatnonzero(expiry.strikes == held.strike)
    return float(np.mean((expiry.calls if sign > 0 else expiry.puts)[:, row]))


def marked(fit: jp.Fit, chain: jp.Chain, trade: jp.Trade, closes: jp.Closes) -> float:
    quotes = chain.variance_quotes()
    return jp.value(fit.model, fit.state, trade, chain.dates[0], closes, quotes=quotes).total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("closes")
    parser.add_argument("chains", nargs="+")
    parser.add_argument("--end", required=True)
    parser.add_argument("--futures")
    parser.add_argument("--days", type=int, default=1000, help="simulated for each hedge")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    closes, chains = jp.read_closes(given.closes), list(map(jp.read_chain, given.chains))
    futures = jp.read_vix_futures(given.futures) if given.futures else None
    fits = [jp.calibrate(options=chain, regimes=3, jumps=True, factors=2) for chain in chains]

    for fit, chain, next_fit, next_chain in zip(fits, chains, fits[1:], chains[1:], strict=False):
        date = chain.dates[0]
        print(f"{date} to {next_chain.dates[0]}, for 100,000 of vega")
        swap = jp.Trade(start=date, end=given.end, strike=22, vega_notional=1e5)
        so_far = jp.Closes([date], [close(closes, date)])
        tomorrow = closes.dates[closes.dates > np.datetime64(date)][0]
        for name, terms in KINDS.items():
            trade, market = replace(swap, **terms), {"options": chain, "vix_futures": futures}
            hedge = jp.hedge(fit.model, fit.state, trade, date, closes, **market)
            held = hedge.to_frame()
            prices = [later_price(row, next_chain, closes, futures) for row in held.itertuples()]
            book = marked(next_fit, next_chain, trade, closes) - marked(fit, chain, trade, closes)
            left = book + held["quantity"] @ (pd.Series(prices) - held["price"])
            text = f"predicted {hedge.risk_before:,.0f} to {hedge.risk_after:,.0f}"
            if given.days:
                old, new = simulated_risks(
                    fit.model, fit.state, trade, so_far, hedge, tomorrow, given.days
                )
                text += f", simulated {old:,.0f} to {new:,.0f}"
            print(
                f"  {name}: {text}; cost {hedge.cost:,.0f}; profit {book:,.0f}, hedged {left:,.0f}"
            )


if __name__ == "__main__":
    main()
