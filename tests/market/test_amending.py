"""Leaving out an expiry, and overriding its strike."""

import datetime
import json

import numpy as np
import pytest
from chains import cboe, stamped
from locations import BOOK, CHAIN, MARKET_FLAGS
from typer.testing import CliRunner

import jaxpricer as jp
from jaxpricer.cli import app

pytestmark = pytest.mark.versions

EXPIRY = "2024-09-20"
HISTORY = jp.Quotes(
    ["1M", "3M", "1Y"],
    [[18, 45, 21], [np.nan, 20, np.nan], [17, 19, 22]],
    dates=["2024-03-01", "2024-03-04", "2024-03-05"],
    spreads=[1, 2, 3],
    labels=["calm", "wild", "calm"],
)


@pytest.fixture(scope="module")
def chain():
    return jp.read_chain(CHAIN)


@pytest.mark.parametrize("name", ["3M", 0.25, "0.25Y", "63BD"])
def test_a_tenor_leaves_a_history_with_the_dates_that_had_no_other(name):
    left = HISTORY.without(name)
    np.testing.assert_array_equal(left.values, [[18, 21], [17, 22]])
    np.testing.assert_array_equal(left.spreads, [[1, 3], [1, 3]])
    assert (left.tenors, list(left.labels)) == (["1M", "1Y"], ["calm", "calm"])


def test_an_override_fills_no_gap():
    np.testing.assert_array_equal(HISTORY.override({"1M": 25}).values[:, 0], [25, np.nan, 25])


@pytest.mark.parametrize("name", [EXPIRY, datetime.date(2024, 9, 20), np.datetime64(EXPIRY)])
def test_an_expiry_is_named_by_its_date(chain, name):
    others = [e.label for e in chain.expiries if str(e.day) != EXPIRY]
    assert [e.label for e in chain.without(name).expiries] == others
    quotes = chain.variance_quotes()
    assert quotes.without(name).values.size == len(others) == quotes.values.size - 1
    assert quotes.override({name: 30}).values[quotes.expiries == np.datetime64(EXPIRY)] == [30]


def test_a_morning_or_an_afternoon(write):
    titles = stamped("February 4, 2022 at 4:00 PM EST")
    both = jp.read_chain(write(cboe(titles, "Fri Mar 18 2022", ("SPX", "SPXW"), "220318")))
    assert [e.is_morning for e in both.without("2022-03-18 AM").expiries] == [False]
    assert [e.is_morning for e in both.without("2022-03-18 PM").expiries] == [True]
    with pytest.raises(jp.InputError, match="no expiry is left"):
        both.without("2022-03-18")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda q: q.without("6M"), "no quote at '6M'. There are some at 1M, 3M, 1Y"),
        (lambda q: q.without(EXPIRY), "no quote at '2024-09-20'"),
        (lambda q: q.without("1M", "3M", "1Y"), "no quote is left"),
        (lambda q: q.override({"1M": 0.2}), "the strike at 1M.* in volatility points"),
        (lambda q: q.override(["1M", 20]), "strikes"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(jp.InputError, match=message):
        change(HISTORY)


def test_replicate_saves_the_amended_strikes(chain, tmp_path):
    first, out = str(chain.expiries[0].day), tmp_path / "quotes.csv"
    words = ["replicate", CHAIN, "--out", out, "--without", first, "--override", f"{EXPIRY}=30"]
    assert CliRunner().invoke(app, list(map(str, words))).exit_code == 0
    expected = chain.without(first).variance_quotes().override({EXPIRY: 30})
    for field in ("values", "spreads", "tail_shares"):
        np.testing.assert_allclose(getattr(jp.read_quotes(out), field), getattr(expected, field))


@pytest.mark.slow
def test_value_takes_both(write):
    def total(strikes, *more):
        quotes = write("tenor,strike\n" + strikes)
        words = ["value", BOOK, *MARKET_FLAGS, "--quotes", quotes, "--json", *more]
        return json.loads(CliRunner().invoke(app, list(map(str, words))).stdout)["total"]

    amended = total("1M,90\n3M,38\n2Y,10\n", "--without", "1M", "--override", "2Y=30")
    assert amended == total("3M,38\n2Y,30\n")
