"""A book, its closes, the model and the quotes that do not belong together."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from locations import CHAIN
from typer.testing import CliRunner

import jaxpricer as jp
from jaxpricer.cli import app

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TODAY, CLOSED = "2024-03-01", jp.Numerics("closed_form")
DAYS = pd.bdate_range("2024-01-22", "2024-02-16")
SWAP = jp.Trade(start=DAYS[2], end="2024-09-20", strike=20, vega_notional=1e5)


def closes_with(size, day, factor):
    prices = 3226 * np.exp(size * np.random.default_rng(0).normal(size=len(DAYS)).cumsum())
    prices[day] *= factor
    return jp.Closes(DAYS, prices)


@pytest.mark.parametrize(("day", "factor"), [(9, 2326 / 3226), (2, 1.1), (18, 0.93)])
def test_a_close_that_the_next_reverses(day, factor):
    with pytest.warns(UserWarning, match=f"The close of {DAYS[day].date()} is .* mistyped"):
        jp.resolve(SWAP, DAYS[-2], closes_with(0.008, day, factor))


@pytest.mark.parametrize(
    "closes",
    [closes_with(0.04, 9, 0.9), closes_with(0.008, 1, 0.7), closes_with(0.008, slice(9, 99), 0.8)],
    ids=["in a crisis", "before the trade", "never reversed"],
)
def test_other_large_moves_pass(closes):
    assert jp.resolve(SWAP, DAYS[-1], closes).observed == 17


@pytest.fixture(scope="module")
def saved_quotes(tmp_path_factory):
    path = tmp_path_factory.mktemp("replicated") / "quotes.csv"
    words = ["replicate", str(CHAIN), "--out", str(path), "--calendar", "XNYS"]
    assert CliRunner().invoke(app, words).exit_code == 0
    return jp.read_quotes(path)


def value(model, state, calendar="XNYS", **market):
    swap = replace(SWAP, start=TODAY, calendar=calendar)
    return jp.value(model, state, swap, TODAY, numerics=CLOSED, **market)


def test_a_close_far_from_the_chain(model, state, saved_quotes):
    near = saved_quotes.forwards[0, 0]
    assert not value(model, state, quotes=saved_quotes, closes=jp.Closes([TODAY], [near])).notes
    with pytest.warns(UserWarning, match=f"nearest forward is {near:,.2f}, but the book's price"):
        value(model, state, quotes=saved_quotes, closes=jp.Closes([TODAY], [0.97 * near]))


def test_quotes_on_another_calendar(model, state, saved_quotes):
    assert not value(model, state, "XNAS", quotes=saved_quotes).notes
    table = pd.DataFrame({"date": [TODAY], "expiry": "2024-12-20", "strike": 20})
    for quotes in (saved_quotes, jp.read_quotes(table)):
        with pytest.warns(UserWarning, match="on calendar XNYS, but some trades are on XLON"):
            value(model, state, "XLON", quotes=quotes)
    value(model, state, "XLON", quotes=jp.read_quotes(table, calendar="XLON"))
    value(model, state, "XLON", quotes=jp.read_quotes(table.assign(expiry="1Y")))


def test_an_old_model(model, state):
    assert not value(model, state.replace(date="2024-02-01")).notes
    with pytest.warns(UserWarning, match="fitted on 2023-03-01, 366 days before 2024-03-01"):
        value(model, state.replace(date="2023-03-01"))


def test_a_range_from_models_of_two_days(model, state):
    with pytest.warns(UserWarning, match=r"different days \(2024-02-29, 2024-03-01\)"):
        value([model] * 2, [state.replace(date=day) for day in (TODAY, "2024-02-29")])
