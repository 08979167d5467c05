"""Pickle one of each public class and error, with answers for later releases to reproduce.

`python tests/pickles.py tests/data/objects_COMMIT.pickle` pins the installed release. Run it from
the project's root, with every dependency at its lower bound: an older pandas cannot open a pickle
that a newer one wrote.
"""

import pickle
import sys
from pathlib import Path

import numpy as np
from locations import CHAIN, DATA, EXAMPLES

import jaxpricer as jp

TODAY = "2020-03-31"


def objects():
    model, state = jp.load_model(DATA / "model_v2.toml")
    numerics, swap = jp.Numerics("closed_form"), jp.VarianceSwap(1.0, 12, "log")
    trade = jp.Trade(start="2020-02-21", end="2020-05-15", strike=22, vega_notional=1e5, cap=2.5)
    closes = jp.read_closes(EXAMPLES / "synthetic_closes.csv")
    # A chain's notes name its file, and a full path would be saved in the pickle.
    chain = jp.read_chain(CHAIN.relative_to(Path.cwd()))
    european, futures = jp.EuropeanOption([90.0, 110.0], 0.5), jp.VixFutures([0.1], [20.0])
    quotes = jp.Quotes([0.25, 0.5, 1, 2], [20.0, 21.0, 21.8, 22.3])
    fit, book = jp.calibrate(quotes, regimes=1), (model, state, trade, TODAY, closes)
    shocks = {"variance": [0.04, 0.09]}
    on_chain = jp.Trade(start="2024-03-01", end="2024-09-20", strike=21, vega_notional=1e5)
    of_chain = jp.load_model(EXAMPLES / "chain_model.toml")
    days = [jp.MarketDay(date, model, state, quotes=quotes) for date in ("2020-03-30", TODAY)]
    one_of_each = [
        *(model, model.jumps, state, numerics, swap, european, trade, closes, chain, futures),
        *(quotes, jp.Yields([0.25, 2], [1.0, 1.5]), fit, jp.OptionSettings(min_days=14)),
        *(jp.GammaSwap(1.0, 12), jp.VolatilitySwap(1.0, 52, cap=2.5)),
        *(jp.VarianceOption(500.0, 1.0, 52, "put"), jp.VixOption(20.0, 0.25), jp.VixFuture(0.25)),
        jp.greeks(model, state, swap, numerics),
        jp.simulate_paths(model, state, np.array([0.0, 0.5]), 2),
        jp.simulate_strike(model, state, swap, 200),
        jp.simulate_price(model, state, european, 200, spot=100.0),
        jp.resolve(trade, TODAY, closes),
        jp.value(*book),
        jp.scenarios(*book, levels=shocks),
        jp.VarianceFactor(4.0, 0.035, 3.5, -0.97),
        fit.price_range(jp.VarianceSwap(5.0, 60, "log")),
        jp.FitInterrupted(model, state, 0.5),
        jp.hedge(*of_chain, on_chain, "2024-03-01", options=chain, most=3),
        jp.strip(chain, on_chain),
        days[0],
        jp.explain(trade, closes, *days),
        *(
            error("a message")
            for error in (jp.InputError, jp.InfiniteMomentError, jp.ResolutionError)
        ),
    ]
    return {type(item).__name__: item for item in one_of_each} | {
        "option fit": jp.calibrate(options=chain, vix_futures=futures, regimes=1),
        "marked": jp.value(*book, quotes=quotes),
        "strike": float(jp.fair_strike(model, state, swap, numerics)),
        "sensitivities": fit.quote_sensitivities(swap).quotes.to_numpy(),
    }


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(pickle.dumps(objects()))
