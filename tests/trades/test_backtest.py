"""A book and its hedge through several days."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from synthetic_days import CLOSES, chain_on, mid_of, table_on
from typer.testing import CliRunner

import jaxpricer as jp
from jaxpricer.cli import app

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

VOLATILITIES = {"2024-03-01": 0.2, "2024-03-04": 0.23, "2024-03-05": 0.22, "2024-03-06": 0.19}
CHAINS = [chain_on(*day) for day in VOLATILITIES.items()]
SWAP = jp.Trade(start="2024-03-01", end="2024-09-20", strike=22, vega_notional=1e5, side="short")
HESTON = {"jumps": False, "factors": 1}


@pytest.fixture(scope="module")
def run():
    return jp.backtest(SWAP, CLOSES, CHAINS[::-1], most=6, **HESTON)


@pytest.mark.slow
def test_the_profits_are_those_of_the_book_and_of_what_was_held(run):
    days = run.to_frame()
    assert list(map(str, days["date"])) == list(VOLATILITIES)
    np.testing.assert_allclose(days["book_profit"][1:], np.diff(days["value"]))
    np.testing.assert_allclose(
        days.loc[1:, "realised":"smiles"].sum(axis=1), days["book_profit"][1:]
    )
    (index, *options), (first, second, *_) = run.hedges[SWAP.start].held, VOLATILITIES.items()
    gains = [one.quantity * (mid_of(one, *second) - mid_of(one, *first)) for one in options]
    assert days["hedge_profit"][1] == pytest.approx(sum(gains) - 100 * index.quantity)
    assert days["reported_risk"][1] == run.hedges[SWAP.start].risk_after
    assert days["cost"][1:].max() < days["cost"][0] / 2
    assert (run.summary()["share_left"] < 0.1).all()
    assert f"{run.share_left:.1%}" in repr(run)


@pytest.mark.slow
def test_nothing_from_a_later_day_is_used(run):
    other = jp.Closes(CLOSES.dates, CLOSES.prices * np.where(CLOSES.dates > CLOSES.dates[1], 2, 1))
    shorter = jp.backtest(SWAP, other, CHAINS[:2], most=6, disrupted="2024-03-05", **HESTON)
    pd.testing.assert_frame_equal(shorter.to_frame(), run.to_frame()[:2])


@pytest.mark.slow
def test_a_bad_day_is_named_and_the_hedge_is_held_over_it(run):
    wrong = jp.read_chain(table_on("2024-03-04")[:3], exercise="european")
    with pytest.warns(UserWarning, match="skips (2024-03-04|2024-03-01 in chain 4)"):
        found = jp.backtest(
            SWAP, CLOSES, [CHAINS[0], wrong, CHAINS[2], CHAINS[0]], most=6, **HESTON
        )
    assert set(found.skipped) == {"2024-03-04", "2024-03-01 in chain 4"}
    assert found.days["sessions"][1] == 2
    assert found.days["book_profit"][1] == pytest.approx(
        run.days["book_profit"][1:3].sum(), rel=1e-3
    )


@pytest.mark.slow
def test_a_stopped_run_keeps_its_days(run):
    def stop(done, to_go):
        if to_go == 2:
            raise KeyboardInterrupt

    with pytest.raises(jp.BacktestInterrupted, match="after 2024-03-04") as stopped:
        jp.backtest(SWAP, CLOSES, CHAINS, most=6, progress=stop, **HESTON)
    pd.testing.assert_frame_equal(stopped.value.run.to_frame(), run.to_frame()[:2])


@pytest.mark.slow
def test_the_hedge_is_sold_when_the_book_ends():
    days = jp.backtest(replace(SWAP, end="2024-03-04"), CLOSES, CHAINS, **HESTON).to_frame()
    assert days["cost"][1] > 0
    assert not days.loc[2:, ["left", "cost", "strip_left", "strip_cost"]].to_numpy().any()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"most": -1}, "most is -1"),
        ({"max_expiry": "soon"}, "max_expiry holds 'soon'"),
        ({"chains": [1]}, "chains holds a int"),
        ({"chains": []}, "no day could be run"),
        ({"closes": None}, "closes"),
        ({"spot": 5000}, "belong to one day"),
        ({"trades": []}, "the book is empty"),
    ],
)
def test_bad_input_is_named_before_any_work(changes, message):
    with pytest.raises(jp.InputError, match=message):
        jp.backtest(**{"trades": SWAP, "closes": CLOSES, "chains": CHAINS} | changes)


@pytest.mark.slow
def test_the_command_runs_a_folder(write, tmp_path, run):
    for number, day in enumerate(list(VOLATILITIES.items())[:2]):
        write(table_on(*day).to_csv(index=False), f"chain_{9 - number}.csv")
    write("not,a,chain\n1,2,3\n", "notes.csv")
    book = write("start,end,strike,vega,side\n2024-03-01,2024-09-20,22,100000,short\n", "book.csv")
    closes = pd.DataFrame({"date": CLOSES.dates, "close": CLOSES.prices}).to_csv(index=False)
    words = [book, tmp_path, "--closes", write(closes, "closes.csv"), "--most", 6, "--json"]
    words += ["--no-jumps", "--factors", 1, "--exercise", "european", "--calendar", "XNYS"]
    words += ["--out", tmp_path / "run.xlsx", "--plot", tmp_path / "run.png"]
    with warnings.catch_warnings(action="default"):
        result = CliRunner().invoke(app, ["backtest", *map(str, words)])
    printed = json.loads(result.stdout)
    assert list(printed["skipped"]) == [str(tmp_path / "notes.csv")]
    assert "Done up to 2024-03-01, with 1 to go" in result.stderr
    assert printed["days"][1]["book_profit"] == pytest.approx(run.days["book_profit"][1], rel=1e-4)
    assert pd.read_excel(tmp_path / "run.xlsx")["left"][1] == pytest.approx(
        printed["days"][1]["left"]
    )
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")
