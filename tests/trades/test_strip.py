"""The static hedge of a variance swap."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from chains import black_table
from locations import ROOT
from scipy.stats import norm
from synthetic_days import CLOSES, MODEL, STATE, chain_on, market_on, value_on
from typer.testing import CliRunner

import jaxpricer as jp
from jaxpricer.cli import app

FILE = ROOT / "calibration" / "data" / "synthetic_chain.csv"
CHAIN = jp.read_chain(FILE)
SWAP = jp.Trade(start="2024-03-01", end="2024-09-20", strike=22, vega_notional=100_000)


def test_the_worked_example_of_demeterfi_derman_kamal_and_zou():
    years, strikes = 90 / 365, np.arange(50.0, 136, 5)
    forward, total = 100 * np.exp(0.05 * years), (0.2 + (100 - strikes) / 500) * np.sqrt(years)
    d = np.log(forward / strikes) / total + total / 2
    call = forward * norm.cdf(d) - strikes * norm.cdf(d - total)
    put = strikes * norm.cdf(total - d) - forward * norm.cdf(-d)
    table = pd.DataFrame({"strike": strikes, "call": call, "put": put})
    table[["call", "put"]] *= np.exp(-0.05 * years)
    found = jp.strip(jp.read_chain(table, maturity=years))

    # Their table 1.
    puts = [163.04, 134.63, 113.05, 96.27, 82.98, 72.26, 63.49, 56.23, 50.15, 45.00, 20.98]
    calls = [19.63, 36.83, 33.55, 30.69, 28.19, 25.98, 24.02, 22.27]
    np.testing.assert_allclose(found.positions["quantity"], puts + calls, atol=0.005)
    assert list(found.positions["instrument"]) == ["put"] * 11 + ["call"] * 8
    assert found.cost_at_mid == pytest.approx(419.8671, abs=5e-5)
    assert found.strike == pytest.approx(20.467, abs=5e-4)
    assert found.covers == (50, 135)


@pytest.mark.slow
def test_it_pays_what_the_swap_pays_on_simulated_paths():
    table = black_table(203 / 365, strikes=np.arange(1500.0, 8000, 25))
    chain = jp.read_chain(table.assign(date="2024-03-01", expiry="2024-09-20"))
    found, position = jp.strip(chain, SWAP), jp.resolve(SWAP, SWAP.start)
    model = jp.Model(kappa=3, theta=0.04, sigma=0.6, rho=-0.7, alpha=0, beta=0, eta=0)
    paths = jp.simulate_paths(model, jp.State(0.04, 0), position.times, 4000)
    forwards = found.forward * np.asarray(paths.price)

    swap = SWAP.exposure * position.points_per_square * np.sum(np.diff(np.log(forwards)) ** 2, 1)
    signs = np.where(found.positions["instrument"] == "call", 1, -1)
    payoffs = np.maximum(signs * (forwards[:, -1:] - found.positions["strike"].to_numpy()), 0)
    hedge = payoffs @ found.positions["quantity"].to_numpy()
    hedge += np.sum(found.forwards(forwards[:, :-1]) * np.diff(forwards), axis=1)
    is_covered = (found.covers[0] < forwards[:, -1]) & (forwards[:, -1] < found.covers[1])
    assert np.std((swap - hedge)[is_covered]) < 0.01 * np.std(swap)
    assert np.mean(hedge[is_covered]) == pytest.approx(np.mean(swap[is_covered]), rel=0.005)
    assert np.mean((swap - hedge)[~is_covered]) > 0


def test_sizes_and_costs():
    found = jp.strip(CHAIN, "2024-09-20", vega_notional=1e5)
    same = jp.strip(CHAIN, 203 / 365, variance_notional=1e5 / (2 * found.strike))
    pd.testing.assert_frame_equal(found.positions, same.positions)
    assert found.cost_at_bid < found.cost_at_mid < found.cost_at_ask
    assert found.strike == pytest.approx(CHAIN.replicated[3].strike, abs=0.15)
    # A trade keeps its size as it runs, and on either side.
    running = replace(SWAP, start="2024-01-02", side="short")
    assert jp.strip(CHAIN, running).money_per_square == pytest.approx(1e5 / 44 * 1e4 * 252 / 181)


def test_parity_stands_in_for_a_call_that_is_not_quoted():
    table = black_table(0.25)
    whole = jp.strip(jp.read_chain(table, maturity=0.25))
    table.loc[table["strike"] == whole.boundary, ["call_bid", "call_ask"]] = np.nan
    found = jp.strip(jp.read_chain(table, maturity=0.25))
    pd.testing.assert_frame_equal(found.positions, whole.positions, atol=1e-4)


@pytest.mark.parametrize(
    ("swap", "sizes", "message"),
    [
        ("2024-09-19", {}, "no options expire on 2024-09-19.*2024-06-21, 2024-09-20"),
        ("soon", {}, "no options expire on soon"),
        (None, {}, "no expiry is given"),
        (replace(SWAP, cap=2.5), {}, "a cap, which no strip replicates"),
        (replace(SWAP, kind="gamma"), {}, "kind 'gamma'"),
        (replace(SWAP, start="2024-06-03"), {}, "forward start"),
        ([SWAP], {}, "need model and state"),
        (SWAP, {"vega_notional": 1}, "only one of"),
        ("2024-09-20", {"vega_notional": -1}, "vega_notional is -1"),
    ],
)
def test_what_has_no_strip_is_refused(swap, sizes, message):
    with pytest.raises(jp.InputError, match=message):
        jp.strip(CHAIN, swap, **sizes)


def test_replicate_prints_it():
    command = ["replicate", str(FILE), "--strip", "2024-09-20", "--vega-notional", "5e4"]
    found = jp.strip(CHAIN, "2024-09-20", vega_notional=5e4)
    assert f"{found.cost_at_ask:,.0f} at the asks" in CliRunner().invoke(app, command).stdout
    printed = json.loads(CliRunner().invoke(app, [*command, "--json"]).stdout)["strip"]
    assert printed["cost_at_mid"] == found.cost_at_mid
    assert printed["positions"] == found.positions.to_dict("records")


def test_the_forwards_are_reset_at_the_swaps_own_fixings():
    chain = jp.read_chain(black_table(203 / 365).assign(date="2024-03-01", expiry="2024-09-20"))
    daily, weekly = (
        " ".join(repr(jp.strip(chain, replace(SWAP, frequency=frequency))).split())
        for frequency in ("daily", "weekly")
    )
    assert "at each close" in daily
    assert "at each weekly fixing" in weekly


BOOK = [replace(SWAP, side="short"), replace(SWAP, start="2024-06-21", end="2024-11-15")]


def strips_on(date, book=BOOK, volatility=0.2, **others):
    return jp.strip(
        chain_on(date, volatility), book, model=MODEL, state=STATE, closes=CLOSES, **others
    )


def test_a_book_of_one_swap_gets_that_swaps_strip_with_its_sign():
    classical, found = jp.strip(chain_on("2024-03-01"), SWAP), strips_on("2024-03-01", [SWAP])
    np.testing.assert_allclose(
        -found.positions["quantity"][1:], classical.positions["quantity"], 0.02
    )


@pytest.mark.parametrize(
    "book", [BOOK, pytest.param([*BOOK, replace(SWAP, cap=1.5)], marks=pytest.mark.slow)]
)
def test_a_books_strips_cancel_its_vegas_and_most_of_its_profit(book):
    before, after = market_on("2024-03-01"), market_on("2024-03-04", 0.22)
    hedged = [*book, *strips_on("2024-03-01", book).held]
    net = value_on(before, hedged)
    assert max(abs(vega.sum()) for vega in net.quote_vegas.values()) < 1
    assert abs(net.delta.sum()) < 1e-6
    profits = jp.explain(hedged, CLOSES, before, after).by_trade
    assert abs(profits.sum()) < 0.05 * np.abs(profits[: len(book)]).max()


def test_strips_that_are_held_need_few_orders():
    first = strips_on("2024-03-01")
    assert strips_on("2024-03-01", held=first.held).cost < 1e-6 * first.cost
    assert strips_on("2024-03-04", held=first.held).cost < 0.05 * first.cost
    assert len(jp.plots.strip(first).get_legend().get_texts()) == len(first.vegas) == 3
