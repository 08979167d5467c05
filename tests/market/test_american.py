"""Taking the premium for early exercise out of a chain. All prices are synthetic."""

import numpy as np
import pytest
import QuantLib as ql
from american import SPOT, price, table
from chains import TABLE, assert_is_the_table

import jaxpricer as jp
from jaxpricer.dynamics.early_exercise import exercise_premiums


@pytest.mark.parametrize(("rate", "dividend_yield"), [(0.06, 0.01), (0.01, 0.07), (-0.01, 0.0)])
def test_premiums_match_finite_differences(rate, dividend_yield):
    strikes, forward = np.linspace(170, 350, 7), SPOT * np.exp(rate - dividend_yield)
    expected = [
        [
            np.subtract(*(price(kind, k, 365, 0.25, rate, dividend_yield, (), a) for a in (1, 0)))
            for k in strikes
        ]
        for kind in (ql.Option.Call, ql.Option.Put)
    ]
    found = exercise_premiums(strikes, np.full(7, 0.25), forward, rate, dividend_yield)
    np.testing.assert_allclose(found, expected, 0.01, 1e-4 * SPOT)


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize("columns", [{"symbol": "SPY"}, {}, {"style": "A", "spot": SPOT}], ids=str)
@pytest.mark.parametrize(("rate", "dividend_yield"), [(0.055, 0.02), (0.01, 0.05)])
def test_an_american_chain_gives_the_european_results(columns, rate, dividend_yield):
    chain = jp.read_chain(table((30, 180, 540), rate, dividend_yield).assign(**columns))
    found = chain.summary()
    np.testing.assert_allclose(-np.log(found["discount"]) / found["maturity"], rate, 0, 0.002)
    forwards = SPOT * np.exp((rate - dividend_yield) * found["maturity"])
    np.testing.assert_allclose(found["forward"], forwards, 5e-4)
    np.testing.assert_allclose(found["strike"], 25, 0, 0.05)
    assert "taken as American" in chain.notes[0]


@pytest.mark.parametrize(("rate", "dividend_yield"), [(0.02, 0.04), (0.02, 0.09), (0.0, 0.03)])
def test_a_yield_above_the_rate_with_tight_quotes(rate, dividend_yield):
    quotes = table((180, 365), rate, dividend_yield)
    mids = (quotes["bid"] + quotes["ask"]) / 2
    tight = quotes.assign(bid=np.maximum(mids - 0.02, 0), ask=mids + 0.02)
    found = jp.read_chain(tight, exercise="american").summary()
    forwards = SPOT * np.exp((rate - dividend_yield) * found["maturity"])
    np.testing.assert_allclose(found["forward"], forwards, 5e-4)


def test_quarterly_dividends_and_a_skew():
    terms = ((30, 90, 180, 365), 0.05, 0.0, tuple((42 + 91 * n, 1.0) for n in range(4)), 0.15)
    found = jp.read_chain(table(*terms).assign(symbol="SPY")).summary()
    true = jp.read_chain(table(*terms, is_american=False)).summary()
    np.testing.assert_allclose(-np.log(found["discount"]) / found["maturity"], 0.05, 0, 0.005)
    np.testing.assert_allclose(found["forward"], true["forward"], 1e-3)
    np.testing.assert_allclose(found["strike"], true["strike"], 0, 0.1)


def test_hedges_show_the_listed_prices():
    quotes = table((30, 180, 540), 0.055, 0.02).query("days == 540")
    chain = jp.read_chain(quotes, exercise="american")
    strip = jp.strip(chain)
    shown = strip.positions.merge(quotes, on="strike").query("instrument == kind")
    assert len(shown) == len(strip.positions)
    np.testing.assert_array_equal(shown[["bid_x", "ask_x"]], shown[["bid_y", "ask_y"]])
    european = jp.strip(jp.read_chain(table((540,), 0.055, 0.02, is_american=False)))
    assert strip.strike == pytest.approx(european.strike, abs=0.05)
    mids = quotes.assign(mid=(quotes["bid"] + quotes["ask"]) / 2).set_index(["kind", "strike"])[
        "mid"
    ]
    date, expiry = "2024-01-02", np.datetime64("2024-01-02") + 540
    held = [
        jp.Listed(instrument=kind, expiry=expiry, strike=k, quantity=1) for kind, k in mids.index
    ]
    marked = jp.value(*jp.paper_example(), held, date, options=chain)
    is_quoted = marked.method == "mid"
    assert is_quoted.mean() > 0.9
    np.testing.assert_allclose(marked.price[is_quoted], mids[is_quoted], 1e-12)


def test_puts_alone_take_their_carry_from_the_user():
    puts = table((30, 180, 540), 0.055, 0.02).query("kind == 'put'").assign(symbol="XYZ")
    chain = jp.read_chain(puts, spot=SPOT, rate=0.055, dividend_yield=0.02)
    np.testing.assert_allclose(chain.summary()["strike"], 25, 0, 0.1)


def test_european_prices_stay_so_unless_the_user_insists():
    stock = TABLE.assign(days=84, symbol="XYZ")
    assert_is_the_table(jp.read_chain(stock))
    assert "taken as American" in jp.read_chain(stock, exercise="american").notes[0]
    american = table((30, 180, 540), 0.055, 0.02).assign(symbol="SPY")
    assert not jp.read_chain(american, exercise="european").notes
