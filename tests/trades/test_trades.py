import math
import re
from dataclasses import replace

import numpy as np
import pytest
from known_values import FELLER_VIOLATED, PAPER, VOLATILE_RATES
from locations import EXAMPLES

import jaxpricer as jp

CLOSES = jp.read_closes(EXAMPLES / "synthetic_closes.csv")
TRADE = jp.Trade(start="2019-12-20", end="2020-06-19", strike=20, vega_notional=100_000)
TODAY = "2020-03-31"
CLOSED = jp.Numerics("closed_form")


def closes_without(day):
    kept = CLOSES.dates != np.datetime64(day)
    return jp.Closes(CLOSES.dates[kept], CLOSES.prices[kept])


def test_realised_variance():
    assert jp.realised_variance([100, 101]) == pytest.approx(
        252 * math.log(1.01) ** 2 * 1e4, rel=1e-14
    )
    assert jp.realised_variance([100, 110, 99], "simple", 12) == pytest.approx(1200)


def test_schedules_follow_the_exchange():
    ends = ("2020-12-18", "2021-06-18", "2021-12-17")
    swaps = [
        jp.resolve(replace(TRADE, start="2020-08-27", end=end), "2020-08-27").swap for end in ends
    ]
    assert swaps == [jp.VarianceSwap(n / 252, n, "log") for n in (79, 203, 330)]
    position = jp.resolve(TRADE, TODAY, CLOSES)
    assert (position.observed, position.remaining) == (68, 56)
    assert position.realised_variance == pytest.approx(jp.realised_variance(CLOSES.prices[-69:]))


@pytest.mark.parametrize(
    ("terms", "sessions"),
    [
        # Good Friday, 10 April, moves to the Monday; the last period is a stub.
        ({"start": "2020-04-03", "end": "2020-04-22", "frequency": "weekly"}, [0, 5, 9, 12]),
        # 29 February is a Saturday, and moves to 2 March.
        ({"start": "2020-01-31", "end": "2020-04-30", "frequency": "monthly"}, [0, 20, 41, 62]),
    ],
)
def test_weekly_and_monthly_dates_roll_forward(terms, sessions):
    position = jp.resolve(replace(TRADE, **terms), terms["start"])
    np.testing.assert_allclose(252 * position.swap.times, sessions)


def test_a_long_loses_half_its_vega_times_strike_at_zero_variance(model, state):
    flat = jp.Closes(CLOSES.dates, np.full(len(CLOSES.dates), 100.0))
    ended = replace(TRADE, end=TODAY)
    assert ended.exposure == 2500
    assert jp.value(model, state, ended, TODAY, flat).value == pytest.approx(-1_000_000, rel=1e-14)
    assert jp.value(model, state, replace(ended, side="short"), TODAY, flat).value == pytest.approx(
        1_000_000, rel=1e-14
    )


def test_after_the_last_fixing_and_after_payment(model, state):
    trade = replace(TRADE, end="2020-03-27", settlement_lag=5, expected_observations=70)
    result = jp.value(model, state, trade, TODAY, CLOSES)
    final = jp.realised_variance(CLOSES.prices[-69:-2]) * 66 / 70
    assert result.status == "awaiting payment"
    assert result.value == pytest.approx(
        2500 * (final - 400) * float(jp.bond_price(model, state, 3 / 252)), rel=1e-9
    )
    paid = jp.value(model, state, trade, "2020-04-06")
    assert (paid.status, paid.value) == ("paid", 0)


@pytest.mark.parametrize("frequency", ["daily", "weekly", "monthly"])
def test_a_swap_struck_at_its_fair_strike_is_worth_nothing(frequency):
    model, state = jp.Model(**VOLATILE_RATES), jp.State(0.05, 0.15, [0.3, 0.3, 0.4])
    trade = replace(TRADE, frequency=frequency, settlement_lag=2)
    swap = jp.resolve(trade, "2019-11-01").swap
    trade = replace(
        trade,
        annualisation=swap.observations / (swap.maturity - swap.start),
        strike=float(jp.fair_strike(model, state, swap)) ** 0.5,
    )
    result = jp.value(model, state, trade, "2019-11-01")
    assert (result.status, result.value) == ("not started", pytest.approx(0, abs=1))
    assert result.vega == pytest.approx(100_000 * result.discount_factor, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("returns", ["log", "simple"])
def test_a_running_swap_between_observations_agrees_with_monte_carlo(returns):
    model, state = jp.Model(**VOLATILE_RATES), jp.State(0.05, 0.15, 1)
    trade = replace(TRADE, frequency="monthly", returns=returns, settlement_lag=10)
    fixed = CLOSES.on(
        np.array(["2019-12-20", "2020-01-21", "2020-02-20", "2020-03-20"], "datetime64[D]")
    )
    spot, count = 0.85 * fixed[-1], 40_000
    # Sessions from 31 March to 20 April, 20 May, 19 June and payment.
    paths = jp.simulate_paths(model, state, np.array([13, 35, 56, 66]) / 252, count, price=spot)
    prices = np.hstack([np.tile(fixed, (count, 1)), paths.price[:, :3]])
    moves = np.diff(np.log(prices)) if returns == "log" else np.diff(prices) / prices[:, :-1]
    payoffs = (
        np.asarray(paths.discount[:, -1]) * 2500 * (1e4 * 12 * np.mean(moves**2, axis=1) - 400)
    )
    result = jp.value(model, state, trade, TODAY, CLOSES, spot=spot)
    assert abs(result.value - payoffs.mean()) < 3 * payoffs.std() / count**0.5


def test_at_the_open_a_price_unchanged_leaves_the_last_closes_value(model, state):
    at_open = jp.value(
        model, state, TRADE, "2020-04-01", CLOSES, spot=CLOSES.prices[-1], day_fraction=0
    )
    assert at_open.value == pytest.approx(
        jp.value(model, state, TRADE, TODAY, CLOSES).value, rel=1e-12
    )


def test_a_missing_close_is_an_error_unless_the_day_is_disrupted(model, state):
    gappy = closes_without("2020-03-16")
    with pytest.raises(
        jp.InputError, match=r"(?s)2 of 3 trades.*trade 1: no close for 2020-03-16.*trade 3"
    ):
        jp.value(model, state, [TRADE, replace(TRADE, frequency="weekly"), TRADE], TODAY, gappy)
    position = jp.resolve(TRADE, TODAY, gappy, disrupted=["2020-03-16"])
    assert position.accrued == pytest.approx(np.sum(np.diff(np.log(gappy.prices[-68:])) ** 2))
    assert position.points_per_square == 1e4 * 252 / 124


def test_between_observations_the_days_own_close_is_needed():
    with pytest.raises(jp.InputError, match="no close for 2020-03-31"):
        jp.resolve(replace(TRADE, frequency="weekly"), TODAY, closes_without(TODAY))


@pytest.mark.slow
def test_money_greeks_match_revaluation(model, state):
    book = [TRADE, replace(TRADE, frequency="weekly"), replace(TRADE, end=TODAY)]

    def values(model=model, state=state, date=TODAY, **market):
        return jp.value(model, state, book, date, CLOSES, numerics=CLOSED, **market).value

    greeks = jp.value(model, state, book, TODAY, CLOSES, greeks=True, numerics=CLOSED).greeks
    to_rate = (
        values(state=state.replace(rate=0.0501)) - values(state=state.replace(rate=0.0499))
    ) / 2e-4
    up, down = (values(model.replace(theta=[0.05, theta, 0.04])) for theta in (0.076, 0.074))
    np.testing.assert_allclose(greeks["rate"], to_rate, rtol=1e-6)
    np.testing.assert_allclose(greeks["theta[trough]"], (up - down) / 0.002, rtol=1e-6)
    tomorrow = values(date="2020-04-01", spot=CLOSES.prices[-1])
    np.testing.assert_allclose(greeks["decay"], [*(tomorrow - values())[:2], 0], rtol=1e-9)


@pytest.mark.slow
def test_a_books_greeks_need_one_program_for_each_output(compilations):
    # Four regimes, so that no other test has compiled these. A rehearsal with a wrong shape, or a
    # second set of programs for the decay, would add to the count.
    rates = np.ones((4, 4)) - 4 * np.eye(4)
    model = jp.Model(
        **PAPER | {"theta": [0.03, 0.04, 0.05, 0.06], "beta": [0.04] * 4, "generator": rates}
    )
    state, book = jp.State(0.04, 0.03), [TRADE, replace(TRADE, cap=4)]
    book += [replace(TRADE, kind="volatility", cap=cap) for cap in (None, 4)]
    book += [replace(TRADE, kind="gamma")]
    found = jp.value(model, state, book, TODAY, CLOSES, greeks=True)
    programs = [name for name in compilations if re.search("_[0-9a-f]{32}", name)]
    assert sorted(name[4:7] for name in programs) == ["cap", "cap", "lin"]
    np.testing.assert_allclose(
        found.value, jp.value(model, state, book, TODAY, CLOSES).value, 1e-10
    )


def test_a_book_equals_its_trades_one_by_one_and_compiles_once(model, state, compilations):
    book = [
        replace(
            TRADE,
            end=np.datetime64("2020-04-01") + np.timedelta64(9 * k, "D"),
            settlement_lag=k % 3,
        )
        for k in range(70)
    ]
    singly = [jp.value(model, state, trade, TODAY, CLOSES).value for trade in book]
    np.testing.assert_allclose(
        jp.value(model, state, book, TODAY, CLOSES).value, singly, rtol=1e-10
    )
    compilations.clear()
    assert jp.value(model, state, book[:41], "2020-03-02", CLOSES).value.shape == (41,)
    assert not compilations
    assert jp.value(model, state, [], TODAY).total == 0


@pytest.mark.slow
def test_a_trade_that_explodes_is_named():
    wild = replace(TRADE, end="2045-06-19", frequency="monthly", returns="simple", name="wild")
    model = jp.Model(**FELLER_VIOLATED | {"kappa": 0.0})
    with pytest.raises(jp.InfiniteMomentError, match=r"for trade 2 \(wild\),"):
        jp.value(model, jp.State(0.04, 0.03), [TRADE, wild], TODAY, CLOSES, numerics=CLOSED)


def test_scenarios_equal_revaluation_and_plot(model, state):
    book = [TRADE, replace(TRADE, frequency="weekly", side="short", strike=25)]
    result = jp.scenarios(
        model,
        state,
        book,
        TODAY,
        CLOSES,
        levels={"variance": np.linspace(0.01, 0.4, 7), "regime": [0, "trough"]},
        shifts={"generator[0,1]": [0, 2], "rate": [-0.01, 0, 0.01]},
        factors={"theta": [1, 1.5]},
    )
    shocked = model.replace(
        theta=1.5 * model.theta, generator=model.generator + np.outer([1, 0, 0], [-2, 2, 0])
    )
    assert result.totals.shape == (7, 2, 2, 3, 2)
    assert result.base == pytest.approx(
        jp.value(model, state, book, TODAY, CLOSES).total, rel=1e-10
    )
    expected = jp.value(shocked, jp.State(0.4, 0.04, 1), book, TODAY, CLOSES).total
    assert result.to_frame().loc[(0.4, "trough", 2, -0.01, 1.5), "value"] == pytest.approx(
        expected, rel=1e-10
    )
    image = jp.plots.scenarios(result, x="variance", y="rate", at={"regime": "trough"}).images[0]
    np.testing.assert_array_equal(image.get_array(), result.totals[:, 1, 0, :, 0].T - result.base)


@pytest.mark.parametrize(
    ("shocks", "message"),
    [
        ({"shifts": {"variance": [0, -0.1]}}, r"variance\[1\] is -0.05"),
        ({"levels": {"rho": [0, 2]}}, "at rho level 2, rho is 2"),
        ({"levels": {"kapa": [1]}}, "Did you mean 'kappa'"),
        ({"levels": {"vol": [1]}}, "one of spot, quotes, variance, rate, regime"),
        ({"shifts": {"regime": [1]}}, "can only have levels"),
        ({}, "at least one"),
    ],
)
def test_a_bad_shock_is_named(model, state, shocks, message):
    with pytest.raises(jp.InputError, match=message):
        jp.scenarios(model, state, TRADE, TODAY, CLOSES, **shocks)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"variance_notional": 1}, "exactly one"),
        ({"vega_notional": -1}, "set side for a short"),
        ({"start": "01/02/2020"}, "a date such as"),
        ({"calendar": "NYSEE"}, "Did you mean 'NYSE'"),
        ({"start": "2020-06-20", "end": "2020-06-21"}, "same session"),
    ],
)
def test_a_bad_term_is_named(terms, message):
    with pytest.raises(jp.InputError, match=message):
        jp.resolve(replace(TRADE, **terms), "2019-01-02")


def test_a_long_book_prints_its_head_and_totals(model, state):
    result = jp.value(model, state, [TRADE] * 1000, TODAY, CLOSES)
    lines = [line.split() for line in str(result).splitlines()]
    assert sum(line[2:3] == ["running"] for line in lines) == 20
    assert ["980", "more"] in lines
    assert next(line[1] for line in lines if line[0] == "Total") == f"{result.total:,.0f}"
