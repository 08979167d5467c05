"""`backtest` on a run of real chains, which are not in this project.

python benchmarks/real_hedges.py BOOK CLOSES CHAINS... [--calendar XEUR] [--models 1,2 3,2]

A model is its regimes and its factors. Each has jumps, and the first is `backtest`'s default.
"""

import argparse
import warnings

from harness import ratio, seconds

import jaxpricer as jp
from jaxpricer.market.options.folders import chain_files


def read_days(paths: list[str], others: list[str], calendar: str | None) -> list[jp.Chain]:
    chains = [jp.read_chain(path, calendar=calendar) for path in chain_files(paths, others)]
    days = [chain.between(date, date) for chain in chains for date in chain.dates]
    return sorted(days, key=lambda chain: chain.dates)


def by_hand(book: list[jp.Trade], closes: jp.Closes, chains: list[jp.Chain], start: dict) -> None:
    """The four parts of each day, without the strips."""
    before, held = None, ()
    for chain in chains:
        chain = chain.between(*chain.dates)  # A copy, which has to fit its smiles again.
        fit, curves = jp.calibrate(options=chain, **start), {"options": chain}
        curves["quotes"] = chain.variance_quotes()
        today = jp.MarketDay(*chain.dates, fit.model, fit.state, **curves)
        jp.value(fit.model, fit.state, book, today.date, closes, **curves)
        if before:
            jp.explain([*book, *held], closes, before, today)
        held = jp.hedge(fit.model, fit.state, book, today.date, closes, held=held, **curves).held
        before, start = today, {"initial": fit.model, "initial_state": fit.state}


def overhead(book: list[jp.Trade], closes: jp.Closes, chains: list[jp.Chain]) -> None:
    fit = jp.calibrate(options=chains[0], regimes=1, jumps=True, factors=2)
    start, days = {"initial": fit.model, "initial_state": fit.state}, chains[1:7]

    def whole() -> None:
        jp.backtest(book, closes, [chain.between(*chain.dates) for chain in days], **start)

    whole()
    parts = seconds(lambda: by_hand(book, closes, days, start))
    ratio(f"{len(days)} days: backtest / its parts by hand", seconds(whole), parts, at_most=1.3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("book")
    parser.add_argument("closes")
    parser.add_argument("chains", nargs="+")
    parser.add_argument("--calendar")
    parser.add_argument("--models", nargs="+", default=["1,2"])
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    book, closes = jp.read_book(given.book), jp.read_closes(given.closes)
    chains = read_days(given.chains, [given.book, given.closes], given.calendar)
    for kind in given.models:
        regimes, factors = map(int, kind.split(","))
        run = jp.backtest(book, closes, chains, regimes=regimes, factors=factors)
        costs = run.days[["cost", "strip_cost"]].set_axis(["hedge", "strip"], axis=1)
        table = run.summary().assign(first_cost=costs.iloc[0], later_cost=costs[1:].mean())
        print(f"{regimes} regimes and {factors} factors, {len(run.days)} days", run.skipped or "")
        print(table.round(3).to_string(), flush=True)
    overhead(book, closes, chains)


if __name__ == "__main__":
    main()
