"""`replay` on real days, which are not in this project.

python benchmarks/real_risk.py day BOOK CLOSES CHAINS... --date 2020-10-28 [--calendar XEUR]
python benchmarks/real_risk.py breaches QUOTES CLOSES
python benchmarks/real_risk.py speed QUOTES CLOSES CHAIN
"""

import argparse
import datetime
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from harness import fresh, note, ratio
from hedge_speed import fit_afresh, running_book
from real_hedges import read_days

import jaxpricer as jp

DAYS = 500


def one_day(book_file: str, closes_file: str, chains: list[str], date: str, calendar: str) -> None:
    """One day's real profit, beside its replay and its scenarios on the book of the day before."""
    book, closes = jp.read_book(book_file), jp.read_closes(closes_file)
    days = read_days(chains, [book_file, closes_file], calendar)
    pair = [chain for chain in days if str(chain.dates[0]) <= date][-2:]
    markets, start = [], {"regimes": 1, "jumps": True, "factors": 2}
    for chain in pair:
        fit = jp.calibrate(options=chain, **start)
        quotes = chain.variance_quotes()
        markets.append(jp.MarketDay(*chain.dates, fit.model, fit.state, quotes=quotes))
        start = {"initial": fit.model, "initial_state": fit.state}
    today = markets[0]
    move, change, profit = jp.replay(book, closes, today, pair).days.iloc[0]
    note("real profit", f"{jp.explain(book, closes, *markets).total:,.0f}")
    note(f"replayed: price {move:+.1%}, 3M strike {change:+.1%}", f"{profit:,.0f}")
    factors = {"spot": [1 + move], "quotes": [1, 1 + change]}
    grid = jp.scenarios(
        today.model, today.state, book, today.date, closes, quotes=today.quotes, factors=factors
    )
    profits = grid.totals.ravel() - grid.base
    for label, profit in zip(["alone", "with all quotes"], profits, strict=True):
        note(f"scenario of the price {label}", f"{profit:,.0f}")


def breaches(quotes_file: str, closes_file: str) -> None:
    """Each day sell a new six-month swap, and compare its next day with its value at risk."""
    quotes, closes = jp.read_quotes(quotes_file), jp.read_closes(closes_file)
    dates = quotes.dates[~np.isnan(closes.on(quotes.dates))].tolist()
    fit = jp.calibrate(quotes.between(end=dates[DAYS]), 1)
    model, state = fit.model, fit.state.replace(date=None)
    strikes, rows = quotes.to_frame()["6M"], []
    for i in range(DAYS, len(dates) - 1):
        today, tomorrow = (
            jp.MarketDay(date, model, state, quotes=quotes.as_of(date)) for date in dates[i : i + 2]
        )
        strike, end = strikes[str(today.date)], today.date + datetime.timedelta(days=182)
        swap = jp.Trade(start=today.date, end=end, strike=strike, vega_notional=1e5, side="short")
        past = quotes.between(dates[max(i - DAYS - 20, 0)], today.date)
        risk = jp.replay(swap, closes, today, past, days=DAYS)
        loss = -jp.explain(swap, closes, today, tomorrow).total
        rows.append((today.date.year, *(loss > risk.value_at_risk(p) for p in (0.95, 0.99))))
    table = pd.DataFrame(rows, columns=["year", "95%", "99%"]).set_index("year")
    print(table.groupby("year").sum().T.to_string())
    for level, passed in table.items():
        note(f"{level} level: passed on", f"{passed.sum()} of {len(passed)}, {passed.mean():.2%}")


def replayer(quotes_file: str, closes_file: str, chain_file: str, model_file: str):
    """A call that replays the crisis of 2007 and 2008 on 1,000 trades, a third of them capped."""
    warnings.simplefilter("ignore")
    chain, past = jp.read_chain(chain_file), jp.read_closes(closes_file)
    history = jp.read_quotes(quotes_file).between("2006-12-01", "2008-12-31")
    trades, recent = running_book(chain, 1000, is_capped=True)
    closes = jp.Closes([*past.dates, *recent.dates], [*past.prices, *recent.prices])
    today = jp.MarketDay(*chain.dates, *jp.load_model(model_file), quotes=chain.variance_quotes())
    return lambda: jp.replay(trades, closes, today, history, days=DAYS).value_at_risk()


def speed(*paths: str) -> None:
    """Each first call is in a new process with no cache."""
    with tempfile.TemporaryDirectory() as folder:
        files = (*(str(Path(path).resolve()) for path in paths), str(Path(folder, "model.toml")))
        fitting = fit_afresh(*files[2:])
        setup = f"from real_risk import replayer; call = replayer(*{files})"
        first, memory = fresh(setup, "call()")
    ratio(f"{DAYS} days of 1,000 trades: first replay / first fit", first, fitting, at_most=1)
    note("  peak memory", f"{memory:.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("task", choices=["day", "breaches", "speed"])
    parser.add_argument("files", nargs="+")
    parser.add_argument("--date")
    parser.add_argument("--calendar")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    if given.task == "day":
        one_day(*given.files[:2], given.files[2:], given.date, given.calendar)
    else:
        {"breaches": breaches, "speed": speed}[given.task](*given.files)


if __name__ == "__main__":
    main()
