"""The time to hedge 1,000 trades on a real chain, against the time to fit that chain.

python benchmarks/hedge_speed.py CHAIN [--factors 2]

The trades and their closes are synthetic. Each first call is in a new process with no cache.
"""

import argparse
import datetime
import tempfile
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np
from bench_books import a_third_capped
from harness import fresh, note, ratio, seconds

import jaxpricer as jp
from jaxpricer.market.calendars import schedule
from jaxpricer.trades.engine import nonlinear

DAY = datetime.timedelta(days=1)


def running_book(chain: jp.Chain, size: int, is_capped: bool) -> tuple[list[jp.Trade], jp.Closes]:
    """Daily trades with up to 18 months left on the chain's date, and their closes."""
    rng, (date,) = np.random.default_rng(0), chain.dates
    sessions = schedule("XNYS", date - 200 * DAY, date).sessions
    sessions = sessions[sessions <= np.datetime64(date)][-200:]
    walk = np.cumsum(rng.normal(0, 0.01, len(sessions)))
    closes = jp.Closes(sessions, chain.expiries[0].forward * np.exp(walk - walk[-1]))
    trades = [
        jp.Trade(start=date - past * DAY, end=date + left * DAY, strike=20, vega_notional=1e5)
        for past, left in zip(rng.integers(0, 180, size), rng.integers(30, 550, size), strict=True)
    ]
    return a_third_capped(trades) if is_capped else trades, closes


def fit_afresh(chain_file: str, model_file: str, factors: int = 2) -> float:
    """The seconds for a first fit of three regimes and jumps, which is saved."""
    fit = f"jp.calibrate(options=chain, regimes=3, jumps=True, factors={factors})"
    saving = f"jp.save_model({model_file!r}, (fit := {fit}).model, fit.state)"
    return fresh(f"chain = jp.read_chain({chain_file!r})", saving)[0]


def hedger(chain_file: str, model_file: str, size: int, is_capped: bool):
    warnings.simplefilter("ignore")
    chain = jp.read_chain(chain_file)
    (date,), (trades, closes) = chain.dates, running_book(chain, size, is_capped)
    return lambda: jp.hedge(*jp.load_model(model_file), trades, date, closes, options=chain).cost


def gain_of_near_states(call) -> None:
    """What sharing a capped trade's matrices among the day's states is worth."""
    together = nonlinear.expected_payoffs
    with patch.object(nonlinear, "expected_payoffs", lambda *given: together(*given[:-1])):
        call()
        apart = seconds(call)
    call()
    ratio("30 trades, a third capped: states apart / together", apart, seconds(call))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("chain")
    parser.add_argument("--factors", type=int, default=2)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        files = str(Path(given.chain).resolve()), str(Path(folder, "model.toml"))
        fitting = fit_afresh(*files, given.factors)
        for name, is_capped in (("plain", False), ("a third capped", True)):
            setup = f"from hedge_speed import hedger; call = hedger(*{files}, 1000, {is_capped})"
            first, memory = fresh(setup, "call()")
            ratio(f"1,000 trades, {name}: first hedge / first fit", first, fitting, at_most=1)
            note("  peak memory", f"{memory:.0f} MB")
        gain_of_near_states(hedger(*files, 30, True))


if __name__ == "__main__":
    main()
