"""How far one tick in one quote moves the replicated strikes of a week or longer.

    python benchmarks/steady_strikes.py CHAIN [--tick 0.05] [--sample 40] [--read '{"date": ...}']

It moves the two lowest puts and the highest call of each expiry, and a seeded sample of the other
quotes: the bid and the ask, each up and down. The chain is built again from its rows each time, so
the forwards and the screening count too. Of a long chain, the seven nearest expiries are kept.
"""

import argparse
import json
from collections.abc import Iterator
from unittest import mock

import numpy as np
import pandas as pd

import jaxpricer as jp
from jaxpricer.market.options import chain_file
from jaxpricer.market.options.assembly import assemble

_WEEK = 6.9 / 365
_NEIGHBOURS = 3


def listed_rows(path: str, keywords: dict) -> pd.DataFrame:
    with mock.patch.object(chain_file, "assemble", wraps=assemble) as spy:
        jp.read_chain(path, **keywords)
    rows = spy.call_args.args[1]
    return rows[rows["maturity"] > 0].assign(exercise="european")


def strikes(rows: pd.DataFrame) -> pd.Series:
    found = assemble("", rows, []).summary().set_index("maturity")["strike"]
    return found[found.index >= _WEEK]


def chosen(rows: pd.DataFrame, sample: int) -> Iterator[int]:
    bid = rows[(rows["bid"] > 0) & (rows["maturity"] >= _WEEK)].sort_values("strike")
    for _, expiry in bid.groupby(["quoted", "maturity"], dropna=False):
        yield from expiry.index[expiry["sign"] <= 0][:2]
        yield from expiry.index[expiry["sign"] >= 0][-1:]
    yield from bid.sample(min(sample, len(bid)), random_state=0).index


def moves(rows: pd.DataFrame, index: int, tick: float) -> Iterator[tuple[float, str]]:
    quote = rows.loc[index]
    rows = rows[rows["quoted"].astype(str) == str(quote["quoted"])]
    maturities = np.unique(rows["maturity"])
    place = maturities.searchsorted(quote["maturity"])
    rows = rows[rows["maturity"].isin(maturities[max(place - _NEIGHBOURS, 0) :][:7])]
    before = strikes(rows)
    for columns in (["bid", "ask"],) if quote["is_cleaned"] else (["bid"], ["ask"]):
        for step in (tick, -tick):
            moved = rows.copy()
            moved.loc[index, columns] = np.maximum(moved.loc[index, columns] + step, 0).round(9)
            where = f"{quote['expiry']}, strike {quote['strike']:g}, {columns[0]} {step:+g}"
            yield (strikes(moved) - before).abs().max(), where


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("chain")
    parser.add_argument("--tick", type=float, default=0.05)
    parser.add_argument("--sample", type=int, default=40)
    parser.add_argument("--read", type=json.loads, default={}, help="Keywords of read_chain.")
    given = parser.parse_args()
    rows = listed_rows(given.chain, given.read)
    found = [move for i in chosen(rows, given.sample) for move in moves(rows, i, given.tick)]
    if not found:
        raise SystemExit("The chain has no expiry of a week or longer.")
    worst, where = max(found)
    over = sum(move > 0.1 for move, _ in found)
    print(f"{len(found)} ticks, {over} over 0.1 points. The largest is {worst:.3f}, at {where}.")


if __name__ == "__main__":
    main()
