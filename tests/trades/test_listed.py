"""Listed positions in a book: their marks, Greeks, settlement and profit."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm
from synthetic_days import (
    CLOSES,
    MODEL,
    RATE,
    STATE,
    black,
    chain_on,
    market_on,
    mid_of,
    strip_against,
    table_on,
    value_on,
    years_to,
)

import jaxpricer as jp

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TODAY = "2024-03-01"
SWAP = jp.Trade(start=TODAY, end="2024-09-20", strike=22, vega_notional=1e5, side="short")
PUT = jp.Listed(instrument="put", expiry="2024-09-20", strike=4500, quantity=-2500)
CALL = jp.Listed(instrument="call", expiry="2024-03-15", strike=5000, quantity=100)
INDEX = jp.Listed(instrument="index", quantity=30)
FUTURE = jp.Listed(instrument="future", expiry="2024-06-21", quantity=-50)
VIX = jp.Listed(instrument="vix_future", expiry="2024-04-17", quantity=1000)
FUTURES = jp.VixFutures((np.array([19, 47, 82]) - 6.5 / 24) / 365, [18.0, 19, 20], dates=[TODAY])


def test_each_is_marked_at_the_market_in_the_books_order():
    today = market_on(TODAY)
    found = value_on(today, [PUT, SWAP, INDEX, FUTURE, VIX], vix_futures=FUTURES)
    forward = 5000 * np.exp(RATE * years_to(FUTURE.expiry, TODAY))
    expected = [
        -2500 * mid_of(PUT, TODAY),
        value_on(today, SWAP).value,
        150_000,
        -50 * forward,
        19_000,
    ]
    np.testing.assert_allclose(found.value, expected, 1e-7)
    assert list(found.method) == ["mid", "formula", "spot", "forward", "mid"]
    assert list(found.name[:3]) == ["put 2024-09-20 4500", "trade 1", "index"]
    assert found.quote_vegas["2024-09-20"][0] == pytest.approx(found.vega[0], rel=0.02)
    assert "Listed positions" in repr(found)
    assert f"{found.total:,.0f}" in repr(found)


@pytest.mark.parametrize(
    "terms", [{"strike": 4512.5}, {"expiry": "2024-08-16"}, {"expiry": "2025-03-21"}]
)
def test_a_missing_quote_is_marked_from_the_smile_and_flagged(terms):
    put = replace(PUT, **terms)
    with pytest.warns(UserWarning, match=f"no quote for {put.label}"):
        found = value_on(market_on(TODAY, skew=0), put)
    years = years_to(put.expiry, TODAY)
    price = black(5000, put.strike * np.exp(-RATE * years), 0.2 * np.sqrt(years), -1)
    assert (found.method, found.price) == ("smile", pytest.approx(price, rel=0.015))


def test_a_quote_that_is_taken_out_is_recovered():
    table = table_on(TODAY)
    table.loc[table["strike"] == PUT.strike, ["put_bid", "call_bid"]] = 0
    with pytest.warns(UserWarning, match="from its smile"):
        found = jp.value(
            MODEL, STATE, PUT, TODAY, options=jp.read_chain(table, exercise="european")
        )
    assert found.price == pytest.approx(mid_of(PUT, TODAY), rel=0.002)


def test_with_a_flat_smile_the_greeks_are_blacks():
    found, years = value_on(market_on(TODAY, skew=0), PUT), years_to(PUT.expiry, TODAY)
    total = 0.2 * np.sqrt(years)
    d = (np.log(5000 / PUT.strike) + RATE * years) / total + total / 2
    assert found.delta == pytest.approx(2500 * norm.cdf(-d), rel=1e-3)
    assert found.cash_gamma == pytest.approx(-2500 * 50 * norm.pdf(d) / total, rel=1e-3)
    vega = -2500 * 50 * norm.pdf(d) * np.sqrt(years)
    assert found.quote_vegas["2024-09-20"] == pytest.approx(vega, rel=1e-3)
    assert sum(map(bool, found.quote_vegas.values())) == 1


def test_a_swap_and_its_strip_have_almost_no_risk():
    today, hedge = market_on(TODAY), strip_against(SWAP, TODAY)
    alone, both = value_on(today, SWAP), value_on(today, [SWAP, *hedge])
    assert abs(both.vega.sum()) < 0.02 * abs(alone.vega)
    assert abs(both.cash_gamma.sum()) < 0.03 * abs(alone.cash_gamma)


@pytest.mark.slow
def test_derivatives_to_the_model_are_those_of_its_prices():
    entries = [PUT, FUTURE, VIX, INDEX]
    found = value_on(market_on(TODAY), entries, vix_futures=FUTURES, greeks=True)
    years = 140 / 252
    spot = chain_on(TODAY).expiries[2].forward * np.exp(-RATE * years)
    put = jp.greeks(MODEL, STATE, jp.EuropeanOption(PUT.strike, years, "put"), spot=spot)
    vix = jp.greeks(MODEL, STATE, jp.VixFuture((32 - 2 / 3) / 252))
    for name in ("variance", "sigma"):
        expected = [-2500 * getattr(put, name), 0, 1000 * getattr(vix, name), 0]
        np.testing.assert_allclose(found.greeks[name], expected, 1e-3, 1e-6)
    assert found.greeks["rate"][1] == pytest.approx(found.value[1] * 77 / 252)
    assert found.model_value[0] == pytest.approx(-2500 * put.price, rel=1e-3)
    assert found.greeks["decay"][0] > 0


def test_they_settle_when_they_expire():
    future = replace(FUTURE, expiry=CALL.expiry)
    on_the_day, after = (
        jp.value(MODEL, STATE, [CALL, future], day, CLOSES) for day in ("2024-03-15", "2024-03-18")
    )
    assert list(on_the_day.value) == [100 * 120, -50 * 5120]
    assert (set(on_the_day.status), set(after.status), after.total) == (
        {"awaiting payment"},
        {"paid"},
        0,
    )
    morning = replace(CALL, is_morning=True)
    assert (
        jp.value(MODEL, STATE, morning, CALL.expiry, CLOSES, openings={CALL.expiry: 5095}).value
        == 9500
    )
    with pytest.warns(UserWarning, match="no opening print"):
        assert jp.value(MODEL, STATE, morning, CALL.expiry, CLOSES).value == 12_000
    assert jp.value(MODEL, STATE, VIX, VIX.expiry, vix_openings={VIX.expiry: 17.5}).value == 17_500


def test_a_vix_future_with_no_quote_follows_its_neighbours():
    gone = jp.VixFutures(FUTURES.maturities[[0, 2]], [18.0, 20], dates=[TODAY])
    with pytest.warns(UserWarning, match="the mark is the model's"):
        found = jp.value(MODEL, STATE, VIX, TODAY, vix_futures=gone)
    assert (found.method, found.price) == ("model", pytest.approx(18.9, abs=0.3))


@pytest.mark.parametrize(
    ("position", "others", "message"),
    [
        (PUT, {}, "put 2024-09-20 4500: it is marked to a chain"),
        (INDEX, {}, "index: no close for 2024-03-01"),
        (PUT, {"options": lambda: chain_on("2024-03-04")}, "the options are of 2024-03-04"),
        (PUT, {"options": lambda: chain_on(TODAY), "spot": lambda: 500}, "not of one underlying"),
        (replace(CALL, expiry=TODAY), {}, "no close for 2024-03-01, to settle it at"),
    ],
)
def test_what_cannot_be_marked_is_named(position, others, message):
    with pytest.raises(jp.InputError, match=message):
        jp.value(MODEL, STATE, position, TODAY, **{name: make() for name, make in others.items()})


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"instrument": "swap"}, "instrument is 'swap'"),
        ({"strike": None}, "'put', which needs its strike"),
        ({"instrument": "future"}, "'future', which takes no strike"),
        ({"instrument": "index", "strike": None}, "takes no expiry"),
        ({"quantity": np.nan}, "quantity"),
        ({"is_morning": "PM"}, "True or False"),
    ],
)
def test_bad_terms_are_named(terms, message):
    with pytest.raises(jp.InputError, match=message):
        replace(PUT, **terms)


def test_profit_is_split_by_the_same_causes():
    before, after = market_on(TODAY), market_on("2024-03-04", 0.23)
    entries = [SWAP, PUT, INDEX, FUTURE]
    profit = jp.explain(entries, CLOSES, before, after)
    change = value_on(after, entries).value - value_on(before, entries).value
    np.testing.assert_allclose(profit.by_trade, change, 1e-9)
    np.testing.assert_allclose(sum(profit.parts.values()), change, 1e-9)
    assert profit.parts["realised"][2] == pytest.approx(-3000)
    # The smile kept its shape, so the quote explains nearly all of the rest.
    assert abs(profit.parts["smiles"][1]) < 0.05 * abs(profit.parts["quote[2024-09-20]"][1])


def test_a_settlement_is_a_payment_at_its_own_days_close():
    profit = jp.explain(CALL, CLOSES, market_on("2024-03-13"), market_on("2024-03-19"))
    assert (profit.payments[0], profit.value_after[0]) == (12_000, 0)
    assert profit.total == pytest.approx(12_000 - 100 * mid_of(CALL, "2024-03-13"))


def test_a_change_of_position_is_traded_at_the_mark_or_at_its_price():
    days, later = (market_on(TODAY), market_on("2024-03-04")), mid_of(PUT, "2024-03-04")
    resized = jp.explain(replace(PUT, quantity=-4000), CLOSES, *days, trades_before=PUT)
    assert resized.total == pytest.approx(-2500 * (later - mid_of(PUT, TODAY)))
    assert resized.payments.sum() == pytest.approx(1500 * later)
    sold = jp.explain(replace(PUT, price_paid=later + 1), CLOSES, *days, trades_before=[])
    assert sold.by_cause["new trades"] == pytest.approx(2500)
