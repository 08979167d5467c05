"""Scenarios in the market's terms: shocks to the quotes, and listed positions under any shock."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from synthetic_days import CLOSES, MODEL, STATE, market_on, mid_of, strip_against, value_on

import jaxpricer as jp

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TODAY = "2024-03-01"
SWAP = jp.Trade(start=TODAY, end="2024-09-20", strike=22, vega_notional=1e5, side="short")
FORWARD = replace(SWAP, start="2024-05-01", end="2024-11-15")
PUT = jp.Listed(instrument="put", expiry="2024-09-20", strike=4500, quantity=-2500)


def grid(entries, market=None, **shocks):
    market = market or market_on(TODAY)
    curves = {"quotes": market.quotes, "options": market.options} | shocks
    return jp.scenarios(MODEL, STATE, entries, TODAY, CLOSES, **curves)


@pytest.mark.parametrize(
    ("shocks", "moved"),
    [
        ({"shifts": {"quotes": [2]}}, lambda strikes, years: strikes + 2),
        ({"factors": {"quotes": [0.7]}}, lambda strikes, years: 0.7 * strikes),
        ({"shifts": {"quotes[2024-09-20]": [-3]}}, lambda strikes, years: strikes - [0, 0, 3, 0]),
        (
            {"shifts": {"quotes": [{"1Y": 1, "3M": 4}]}, "factors": {"quote[2024-12-20]": [2]}},
            lambda strikes, years: (strikes + np.minimum(5 - 4 * years, 4)) * [1, 1, 1, 2],
        ),
    ],
)
def test_a_shock_to_the_quotes_is_a_valuation_on_those_quotes(shocks, moved):
    today = market_on(TODAY)
    quotes = replace(today.quotes, values=moved(today.quotes.values, today.quotes.maturities))
    expected = value_on(today, [SWAP, FORWARD], quotes=quotes).total
    assert grid([SWAP, FORWARD], **shocks).totals.item() == pytest.approx(expected, rel=1e-9)


def test_a_shock_that_makes_total_variance_fall_draws_a_warning():
    with pytest.warns(UserWarning, match=r"such as at quotes\[2024-09-20\] shift -9, the") as found:
        grid(SWAP, shifts={"quotes[2024-09-20]": [0, -9]})
    assert found[0].filename == __file__


def test_an_option_moves_with_its_quote():
    found = grid(PUT, market_on(TODAY, skew=0), shifts={"quotes": [0, 5]})
    mids = [mid_of(PUT, TODAY, volatility, skew=0) for volatility in (0.2, 0.25)]
    np.testing.assert_allclose(found.totals, -2500 * np.array(mids), 1e-4)
    assert found.totals[0] == pytest.approx(found.base, rel=1e-12)


def test_a_swap_and_its_strip_stay_nearly_flat():
    shocks = {"factors": {"spot": [0.95, 1, 1.05], "quotes": [0.7, 1, 1.4]}}
    books = SWAP, [SWAP, *strip_against(SWAP, TODAY)]
    alone, both = (grid(book, **shocks).to_frame()["change"].abs() for book in books)
    assert (both <= 0.03 * alone.max()).all()
    assert both[0.95, 1] < 0.05 * alone[0.95, 1]


def test_the_greeks_are_the_slopes_of_the_scenarios():
    found = value_on(market_on(TODAY), PUT)
    down, level, up = grid(PUT, shifts={"spot": [-25, 0, 25]}).totals
    assert (up - down) / 50 == pytest.approx(found.delta, rel=0.002)
    assert (up - 2 * level + down) / 25**2 * 5000**2 / 100 == pytest.approx(
        found.cash_gamma, rel=0.01
    )
    down, up = grid(PUT, shifts={"quotes": [-0.1, 0.1]}).totals
    assert (up - down) / 0.2 == pytest.approx(found.quote_vegas["2024-09-20"], rel=1e-3)


def test_a_vix_future_moves_with_its_months_variance():
    future = jp.Listed(instrument="vix_future", expiry="2024-07-17", quantity=1000)
    prices = jp.VixFutures([138 / 365], [20.0])
    shocks = {"quotes": [1, 1.5], "quotes[2024-12-20]": [1, 2], "spot": [0.9]}
    found = grid(future, vix_futures=prices, factors=shocks)
    np.testing.assert_allclose(found.totals[..., 0], [[20_000] * 2, [30_000] * 2])


@pytest.mark.slow
def test_under_a_shock_to_the_model_a_listed_option_keeps_its_gap():
    found = grid(PUT, levels={"variance": [0.04, 0.09], "sigma": [0.7, 0.4]})
    other = replace(
        market_on(TODAY), model=MODEL.replace(sigma=0.4), state=STATE.replace(variance=0.09)
    )
    change = value_on(other, PUT).model_value - value_on(market_on(TODAY), PUT).model_value
    np.testing.assert_allclose(np.diag(found.totals), found.base + np.array([0, change]), 1e-6)


def test_a_shock_by_maturity_is_labelled():
    found = grid(SWAP, shifts={"quotes": [0, {"1M": 5, "1Y": 2}], "spot": [0, -100]})
    assert pickle.loads(pickle.dumps(found)).axes[0].points == ["0", "1M: 5, 1Y: 2"]
    assert jp.plots.scenarios(found).get_xlabel() == "shift in quotes (volatility points)"


@pytest.mark.parametrize(
    ("shocks", "message"),
    [
        ({"shifts": {"quotes": [1]}, "quotes": None}, "no quotes are given"),
        ({"shifts": {"quotes": [-30]}}, "at quotes shift -30, a quote is -"),
        ({"shifts": {"quotes[2024-09-19]": [1]}}, "no quote at '2024-09-19'"),
        ({"shifts": {"quotes": [{"soon": 1}]}}, "'soon', which is not a tenor"),
        ({"shifts": {"quotes": [{}]}}, "one or more"),
    ],
)
def test_a_bad_shock_is_named(shocks, message):
    with pytest.raises(jp.InputError, match=message):
        grid(SWAP, **shocks)
