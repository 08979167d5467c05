"""Closures, calendars with other years, dividends and splits. All prices are synthetic."""

import datetime
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import jaxpricer as jp
from jaxpricer.market.calendars import schedule
from jaxpricer.market.closures import ANNOUNCED, SUDDEN

pytestmark = pytest.mark.versions


def trade(start, end, **terms):
    return jp.Trade(start=start, end=end, **{"strike": 20, "vega_notional": 100_000} | terms)


def closes(prices):
    return jp.Closes(list(prices), list(prices.values()))


@pytest.mark.parametrize(
    ("calendar", "start", "end", "expected", "closures"),
    [
        ("XNYS", "2012-10-19", "2012-11-16", 20, ["2012-10-29", "2012-10-30"]),
        ("NASDAQ", "2024-12-20", "2025-01-17", 18, ["2025-01-09"]),
        ("XNYS", "2024-12-20", "2025-01-09", 12, ["2025-01-09"]),
        ("XNYS", "2025-01-03", "2025-01-17", 9, []),  # Struck once the closure was known.
        ("XLON", "2022-09-02", "2022-09-30", 20, ["2022-09-19"]),
        ("XLON", "2022-05-27", "2022-06-10", 8, []),  # A jubilee, known for years.
        ("XHKG", "2023-08-25", "2023-09-15", 15, ["2023-09-01", "2023-09-08"]),
        ("XTKS", "2020-09-18", "2020-10-02", 8, ["2020-10-01"]),
        # These list their ordinary holidays as ad hoc.
        ("XHKG", "2024-02-02", "2024-02-16", 8, []),
        ("XSHG", "2024-09-27", "2024-10-11", 5, []),
    ],
)
def test_expected_observations_count_the_days_then_scheduled(
    calendar, start, end, expected, closures
):
    position = jp.resolve(trade(start, end, calendar=calendar), start)
    assert (position.expected_observations, list(map(str, position.disrupted))) == (
        expected,
        closures,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("calendar", "start", "end", "closure", "extra"),
    [
        ("XNYS", "2021-09-30", "2022-09-30", "2022-06-20", 1),
        ("XNYS", "2021-10-01", "2022-09-30", None, 0),
        # The holiday moved from 4 May, so the count stays as it was.
        ("XLON", "2019-06-03", "2020-06-19", "2020-05-08", 0),
        ("XLON", "2019-06-03", "2020-05-06", None, -1),
        ("XLON", "2019-06-10", "2020-06-19", None, 0),
    ],
)
def test_new_and_moved_holidays_leave_the_expected_count(calendar, start, end, closure, extra):
    sessions = schedule(calendar, start, end).sessions
    sessions = sessions[(sessions >= np.datetime64(start)) & (sessions <= np.datetime64(end))]
    trade = jp.Trade(start=start, end=end, strike=20, vega_notional=1e5, calendar=calendar)
    first, last = (
        jp.resolve(trade, day, jp.Closes(sessions, np.ones(len(sessions)))) for day in (start, end)
    )
    expected = len(sessions) - 1 + extra
    assert (first.expected_observations, last.expected_observations) == (expected, expected)
    assert (last.observed, *map(str, last.disrupted)) == (
        len(sessions) - 1,
        *filter(None, [closure]),
    )
    quoted = pd.DataFrame({"date": [start], "expiry": end, "strike": 20})
    assert jp.read_quotes(quoted, calendar=calendar).maturities == pytest.approx(first.times[-1])


def test_the_wait_for_a_forward_start_skips_a_known_holiday():
    trade = jp.Trade(start="2024-06-21", end="2024-07-19", strike=20, vega_notional=1e5)
    assert 252 * jp.resolve(trade, "2024-06-17").times[0] == pytest.approx(3)


@pytest.mark.slow
def test_every_listed_closure_is_one_in_its_calendar():
    for calendar in {*ANNOUNCED, *SUDDEN} - {"XCBF", "CMES", "IEPA"}:
        days = schedule(calendar, "2000-01-01", "2025-01-01")
        listed = {*ANNOUNCED.get(calendar, ()), *SUDDEN.get(calendar, "").split()}
        assert {day for day in listed if "/" not in day} <= set(map(str, days.closures)), calendar
        assert len(days.closures)
        assert not np.isin(days.closures, days.sessions).any()
        assert (days.announced <= days.closures).all()


def test_a_hurricane_costs_the_long_its_two_days(model, state):
    days = pd.bdate_range("2012-10-19", "2012-11-16").drop(["2012-10-29", "2012-10-30"])
    prices = jp.Closes(days, 100 * np.exp(0.2 / 252**0.5 * (np.arange(len(days)) % 2)))
    result = jp.value(model, state, trade("2012-10-19", "2012-11-16"), "2012-11-16", prices)
    assert result.value == pytest.approx(-100_000)
    assert "count as disrupted: 2012-10-29, 2012-10-30" in " ".join(str(result).split())


def test_payment_waits_for_the_exchange_to_open():
    position = jp.resolve(trade("2012-10-19", "2012-10-26", settlement_lag=2), "2012-10-19")
    assert position.payment == pytest.approx((5 + 4) / 252)


def test_a_disrupted_day_counts_though_it_is_no_session():
    term = trade("2024-09-27", "2024-10-11", calendar="XSHG")
    position = jp.resolve(term, "2024-09-27", disrupted=iter(["2024-10-07"]))
    assert (position.expected_observations, position.remaining) == (6, 5)


def test_closes_off_the_calendar_are_named(model, state, recwarn):
    prices = {"2024-07-02": 100, "2024-07-03": 101, "2024-07-04": 101, "2024-07-05": 101}
    term = trade("2024-07-02", "2024-07-05")
    jp.resolve(term, "2024-07-05", closes(prices | {"2024-07-06": 90, "2024-06-30": 90}))
    assert not recwarn
    with pytest.warns(UserWarning, match="closes of 2024-07-04 are not used.*XNYS"):
        result = jp.value(model, state, term, "2024-07-05", closes(prices | {"2024-07-04": 96}))
    assert "2024-07-04" in result.notes[0]
    with pytest.warns(UserWarning, match="closes of 2024-07-04 are not used"):
        jp.resolve(term, "2024-07-04", closes(prices | {"2024-07-04": 96}))


def test_only_the_trade_past_a_calendars_end_is_blamed(model, state):
    last = schedule("XSHG", "2026-01-01", "2090-01-01").sessions[-1].item()
    start = last - datetime.timedelta(30)
    book = [trade(start, last + datetime.timedelta(days), calendar="XSHG") for days in (0, 90)]
    with pytest.raises(
        jp.InputError, match=r"1 of 2 trades.*\ntrade 2: calendar XSHG does not know"
    ):
        jp.value(model, state, book, start)
    assert jp.value(model, state, replace(book[0], settlement_lag=2), start).remaining > 15


@pytest.mark.parametrize(
    ("calendar", "annualisation", "year"),
    [
        ("24/7", 365, 2023),
        ("24/7", None, 2023),
        ("24/5", 260, 2023),
        ("XSHG", 244, 2023),
        ("XTKS", None, 2023),
        ("XLON", None, 2023),
        ("XNYS", None, 2012),
    ],
)
def test_a_fitted_swap_is_worth_nothing_and_a_year_is_a_year(model, calendar, annualisation, year):
    start, end = f"{year}-03-01", f"{year + 1}-03-01"
    table = pd.DataFrame({"expiry": [end], "strike": [60]})
    quotes = jp.read_quotes(table, date=start, calendar=calendar)
    # Any strike is fitted exactly by some variance, here on a steep curve.
    swap, state = (
        jp.VarianceSwap(quotes.maturities[0], quotes.observations[0], "log"),
        jp.State(0.7, 0.05),
    )
    strike = float(jp.fair_strike(model, state, swap)) ** 0.5
    term = trade(start, end, strike=strike, calendar=calendar, annualisation=annualisation)
    result = jp.value(model, state, term, start)
    assert result.value == pytest.approx(0, abs=10)
    assert result.vega == pytest.approx(100_000 * result.discount_factor, rel=1e-5)
    assert result.discount_factor == pytest.approx(
        float(jp.bond_price(model, state, 1.0)), rel=1e-3
    )


def test_an_annualisation_that_is_not_the_markets_scales_the_variance(model, state):
    def expected(calendar, annualisation, **market):
        term = trade("2023-03-01", "2024-03-01", calendar=calendar, annualisation=annualisation)
        return jp.value(model, state, term, term.start, **market).expected_variance

    assert expected("XNYS", 260) / expected("XNYS", 252) == pytest.approx(260 / 252)
    assert expected("24/7", 730) / expected("24/7", 365) == pytest.approx(2)
    scaled = expected("24/7", 252, quoted_annualisation=365)
    assert scaled / expected("24/7", 365) == pytest.approx(252 / 365)


@pytest.mark.slow
@pytest.mark.parametrize("returns", ["log", "simple"])
def test_a_move_already_made_is_not_scaled_with_the_clock(model, state, returns):
    term = trade("2023-03-01", "2023-03-02", calendar="24/7", returns=returns)
    now = {"spot": 110, "day_fraction": 1 - 1e-9}
    result = jp.value(model, state, term, "2023-03-02", closes({"2023-03-01": 100}), **now)
    assert result.expected_variance == pytest.approx(jp.realised_variance([100, 110], returns))


SPLIT = closes({"2020-08-27": 400, "2020-08-28": 396, "2020-08-31": 100, "2020-09-01": 99})
ACTIONS = {
    "dividends": {"2020-08-28": 2, "2020-09-01": 0.5, "2020-09-02": 9},
    "splits": {"2020-08-31": "4:1"},
}


def test_dividends_and_splits_adjust_the_price_that_a_return_starts_at(recwarn):
    daily = jp.resolve(trade("2020-08-27", "2020-12-18"), "2020-09-01", SPLIT, **ACTIONS)
    assert daily.accrued == pytest.approx(np.sum(np.log([396 / 398, 100 / 99, 99 / 99.5]) ** 2))
    weekly = trade("2020-08-27", "2020-12-18", frequency="weekly")
    for spot in (None, 99):
        move = jp.resolve(weekly, "2020-09-01", SPLIT, spot=spot, **ACTIONS).move
        assert move == pytest.approx(math.log(99 / ((400 - 2) / 4 - 0.5)))
    assert not recwarn


@pytest.mark.parametrize(
    ("last", "splits"), [(200, {}), (268, {}), (4000, {}), (400, {"2020-08-28": 4})]
)
def test_a_return_like_a_split_is_pointed_out(last, splits):
    prices = closes({"2020-08-27": 400, "2020-08-28": last})
    with pytest.warns(UserWarning, match="on 2020-08-28 looks like a split"):
        jp.resolve(trade("2020-08-27", "2020-12-18"), "2020-08-28", prices, splits=splits)


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        ({"dividends": {"2020-08-28": 500}}, "as large as the price"),
        ({"dividends": {"2020-08-28": -1}}, r"dividends\[2020-08-28\] is -1"),
        ({"splits": {"2020-08-28": "two"}}, "must hold real numbers"),
        ({"splits": [4]}, "must map ex-dates"),
    ],
)
def test_a_bad_dividend_or_split_is_named(actions, message):
    with pytest.raises(jp.InputError, match=message):
        jp.resolve(trade("2020-08-27", "2020-12-18"), "2020-08-28", SPLIT, **actions)


WEEK = closes({"2024-03-11": 100, "2024-03-12": 102, "2024-03-13": 101, "2024-03-14": 103})


def test_an_agreed_level_replaces_the_first_close():
    agreed = trade("2024-03-11", "2024-03-15", first_level=99)
    as_if = jp.Closes(WEEK.dates, [99, *WEEK.prices[1:]])
    found = jp.resolve(agreed, "2024-03-14", WEEK)
    assert (
        found.accrued == jp.resolve(replace(agreed, first_level=None), "2024-03-14", as_if).accrued
    )
    # It needs no close on the first day, even a disrupted one.
    without = jp.resolve(agreed, "2024-03-14", WEEK, disrupted="2024-03-11")
    assert (without.accrued, without.observed) == (found.accrued, 3)
    split = jp.Closes(WEEK.dates, WEEK.prices / [1, 1, 2, 2])
    assert (
        jp.resolve(agreed, "2024-03-14", split, splits={"2024-03-13": 2}).accrued == found.accrued
    )


@pytest.mark.parametrize(("fraction", "sessions"), [(1, 1), (0.25, 1.75)])
def test_the_first_return_runs_from_an_agreed_level_at_once(fraction, sessions):
    agreed = trade("2024-03-11", "2024-03-15", first_level=99)
    found = jp.resolve(agreed, "2024-03-11", spot=100, day_fraction=fraction)
    assert (found.status, found.move) == ("running", pytest.approx(math.log(100 / 99)))
    np.testing.assert_allclose(252 * found.times[:2], [0, sessions])


def test_the_last_fixing_may_be_the_opening_print():
    early = trade("2024-03-11", "2024-03-14", ends_at="open")
    np.testing.assert_allclose(252 * jp.resolve(early, "2024-03-12", WEEK).times, [0, 1, 4 / 3])
    squares = np.sum(np.diff(np.log([100, 102, 101, 100.5])) ** 2)
    for moment in ({}, {"spot": 104, "day_fraction": 0.1}):
        found = jp.resolve(early, "2024-03-14", WEEK, openings={"2024-03-14": 100.5}, **moment)
        assert (found.status, found.accrued) == ("awaiting payment", pytest.approx(squares))
    with pytest.raises(jp.InputError, match="no opening print for 2024-03-14"):
        jp.resolve(early, "2024-03-14", WEEK)


def test_a_level_in_other_units_is_refused():
    with pytest.raises(jp.InputError, match="first_level is 9,900, far from the close of 100"):
        jp.resolve(trade("2024-03-11", "2024-03-15", first_level=9900), "2024-03-12", WEEK)


def test_a_new_trades_price_is_a_payment(model, state):
    sold = trade("2024-03-12", "2024-09-20", side="short", price_paid=5000)
    days = [jp.MarketDay(date, model, state) for date in WEEK.dates[:2]]
    found, profit = (
        jp.value(model, state, sold, sold.start),
        jp.explain(sold, WEEK, *days, trades_before=[]),
    )
    assert (found.paid, profit.payments[0]) == (-5000, 5000)
    assert profit.total == pytest.approx(found.value + 5000)
    assert profit.by_cause["new trades"] == pytest.approx(profit.total)


def test_a_book_file_holds_these_terms():
    row = {"start": "2024-03-11", "end": "2024-03-15", "strike": 20, "vega_notional": 1e5}
    terms = {"first_level": 99, "ends_at": "open", "price_paid": -2000}
    written = terms | {"ends_at": "Open", "price_paid": "-2k"}
    assert jp.read_book(pd.DataFrame([row | written])) == [jp.Trade(**row, **terms)]
