"""Today's book on past days."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from synthetic_days import CLOSES, MODEL, STATE, chain_on, market_on, strip_against, table_on
from typer.testing import CliRunner

import jaxpricer as jp
from jaxpricer.cli import app

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DATES, TODAY, TOMORROW = CLOSES.dates[:9], "2024-03-13", "2024-03-14"
LEVELS = np.array([20, 26, 24, 19, 20, 33, 25, 24, 22])[:, None]
HISTORY = jp.Quotes(["1M", "3M", "1Y"], 21 + (LEVELS - 21) * [1, 0.7, 0.4], dates=DATES)
MARKET = jp.MarketDay(TODAY, MODEL, STATE, quotes=HISTORY)
SWAP = jp.Trade(start="2024-03-01", end="2024-09-20", strike=22, vega_notional=1e5, side="short")


def by_hand(trades):
    """Each past day as a valuation of its own."""
    found, prices = [], CLOSES.prices[: len(DATES)]
    for row in range(1, len(DATES)):
        strikes = HISTORY.values[-1] * HISTORY.values[row] / HISTORY.values[row - 1]
        closes = jp.Closes(
            [*DATES, TOMORROW], [*prices, prices[-1] * prices[row] / prices[row - 1]]
        )
        quotes = jp.Quotes(HISTORY.maturities, strikes)
        found.append(jp.value(MODEL, STATE, trades, TOMORROW, closes, quotes=quotes).total)
    return np.array(found) - jp.value(MODEL, STATE, trades, TODAY, CLOSES, quotes=HISTORY).total


def test_each_day_is_a_full_revaluation():
    trades = [
        SWAP,
        replace(SWAP, frequency="weekly"),
        replace(SWAP, start="2024-06-21", side="long"),
    ]
    found = jp.replay(trades, CLOSES, MARKET, HISTORY)
    np.testing.assert_allclose(found.profits, by_hand(trades), 1e-7)
    assert list(found.profits.index) == list(DATES[1:])


@pytest.mark.slow
@pytest.mark.parametrize(
    "terms",
    [
        {"cap": 1.2},
        {"kind": "volatility", "frequency": "weekly"},
        {"kind": "call", "end": "2024-04-05"},
        {"kind": "gamma", "returns": "simple"},
    ],
)
def test_so_it_is_for_every_kind(terms):
    expected = by_hand(trade := replace(SWAP, **terms))
    found = jp.replay(trade, CLOSES, MARKET, HISTORY).profits
    np.testing.assert_allclose(found, expected, 0, 1e-3 * np.abs(expected).max())


def test_a_day_replayed_on_the_day_before_gives_its_real_profit():
    before, after = market_on("2024-03-01"), market_on("2024-03-04", 0.25)
    hedge, chains = strip_against(SWAP, "2024-03-01"), [before.options, after.options]
    for book, tolerance in ((SWAP, 1e-9), (hedge, 0.02)):
        found = jp.replay(book, CLOSES, before, chains)
        real = jp.explain(book, CLOSES, before, after).total
        assert found.profits.item() == pytest.approx(real, rel=tolerance)
    assert any("come after" in note for note in found.notes)


def test_the_measures_of_risk():
    days = pd.DataFrame(
        {"return": 0.0, "quote_change": 0.0, "profit": -np.arange(501.0)},
        pd.bdate_range("2020-01-01", periods=501),
    )
    found = jp.Replay(TODAY, 0.0, days)
    assert (found.value_at_risk(), found.expected_shortfall()) == pytest.approx((495, 497.5))
    assert list(found.worst(2)["profit"]) == [-500, -499]
    assert "say little" not in repr(found)
    with pytest.raises(jp.InputError, match="level is 99"):
        found.value_at_risk(99)


def test_days_takes_the_last_ones_up_to_today():
    earlier = replace(MARKET, date=DATES[6])
    assert list(jp.replay(SWAP, CLOSES, earlier, HISTORY, days=2).profits.index) == list(DATES[5:7])


def test_a_move_over_several_sessions_is_left_out_and_named():
    gappy = [HISTORY.between(end=DATES[2]), HISTORY.between(DATES[4])]
    with pytest.warns(UserWarning, match=f"leaves out {DATES[4]}, as the history lacks"):
        found = jp.replay(SWAP, CLOSES, MARKET, gappy).profits
    whole = jp.replay(SWAP, CLOSES, MARKET, HISTORY).profits
    pd.testing.assert_series_equal(found, whole.drop(DATES[3:5]), check_freq=False)


def test_a_split_is_no_return():
    split = jp.Closes(CLOSES.dates, CLOSES.prices * np.where(CLOSES.dates < DATES[3], 2, 1))
    found = jp.replay(SWAP, split, MARKET, HISTORY, splits={DATES[3]: 2})
    np.testing.assert_allclose(found.profits, jp.replay(SWAP, CLOSES, MARKET, HISTORY).profits)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"today": replace(MARKET, quotes=None)}, "today has no quotes"),
        ({"history": HISTORY.between(TODAY)}, "history has 1 dates"),
        ({"history": [HISTORY, HISTORY]}, "2024-03-01 twice"),
        ({"history": jp.Quotes(["1M"], [20])}, "no dates"),
        ({"history": "curves.csv"}, "history holds a str"),
        (
            {"history": replace(HISTORY, dates=DATES - np.timedelta64(364, "D"))},
            "no two consecutive sessions",
        ),
        ({"spot": 5000}, "Give it to that MarketDay"),
        ({"trades": []}, "the book is empty"),
    ],
)
def test_bad_input_is_named(changes, message):
    given = {"trades": SWAP, "closes": CLOSES, "today": MARKET, "history": HISTORY}
    with pytest.raises(jp.InputError, match=message):
        jp.replay(**given | changes)


def test_the_command_takes_curves_or_a_folder_of_chains(write, tmp_path):
    jp.save_model(tmp_path / "model.toml", MODEL, STATE)
    book = write("start,end,strike,vega,side\n2024-03-01,2024-09-20,22,100000,short\n", "book.csv")
    closes = write(
        pd.DataFrame({"date": CLOSES.dates, "close": CLOSES.prices}).to_csv(index=False),
        "closes.csv",
    )

    def run(*more):
        words = [book, "--model", tmp_path / "model.toml", "--closes", closes, "--json", *more]
        return json.loads(
            CliRunner().invoke(app, ["replay", "--date", TODAY, *map(str, words)]).stdout
        )

    days = "2024-03-12", TODAY
    for day in days:
        write(table_on(day).to_csv(index=False), f"{day}.csv")
    expected = jp.replay(SWAP, CLOSES, market_on(TODAY), list(map(chain_on, days)))
    printed = run("--chains", tmp_path, "--exercise", "european")
    assert printed["days"][0]["profit"] == pytest.approx(expected.profits.item(), rel=1e-6)

    files = "--out", tmp_path / "risk.xlsx", "--plot", tmp_path / "risk.png"
    printed = run("--history", write(HISTORY.to_frame().to_csv(), "curves.csv"), *files)
    expected = jp.replay(SWAP, CLOSES, MARKET, HISTORY)
    assert printed["value_at_risk"]["0.99"] == pytest.approx(expected.value_at_risk())
    np.testing.assert_allclose(pd.read_excel(files[1])["profit"], expected.profits)
    assert files[3].read_bytes().startswith(b"\x89PNG")
