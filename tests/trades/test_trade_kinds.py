"""Caps, volatility swaps, gamma swaps and options as dated trades."""

import math
from dataclasses import replace

import numpy as np
import pytest
from locations import EXAMPLES

import jaxpricer as jp
from jaxpricer.pricing.engine.checks import prepare
from jaxpricer.trades.engine.book import make_book
from jaxpricer.trades.engine.nonlinear import NonlinearPart
from jaxpricer.trades.engine.parts import Outlook
from jaxpricer.trades.marks import Marked

TODAY, CLOSED = "2020-03-31", jp.Numerics("closed_form")
CLOSES = jp.read_closes(EXAMPLES / "synthetic_closes.csv")
MODEL = jp.paper_example()[0].replace(sigma=0.9, rho=-0.7, theta=[0.05, 0.4, 0.04])
STATE, SPOT = jp.State(0.09, 0.05), float(CLOSES.on(np.array([TODAY], "M8[D]"))[0])
PLAIN = jp.Trade(
    start="2020-02-21", end="2020-05-15", strike=22, vega_notional=1e5, settlement_lag=2
)
CAPPED, ROOT = replace(PLAIN, cap=1.2), replace(PLAIN, kind="volatility", cap=1.2)
GAMMA, CALL, PUT = (replace(PLAIN, kind=kind) for kind in ("gamma", "call", "put"))
POINT = 1e5  # The money in one point of volatility.
DOCUMENTED_ERROR = 0.03 * POINT


def value(trades, date=TODAY, model=MODEL, state=STATE, **facts):
    return jp.value(model, state, trades, date, CLOSES, numerics=CLOSED, **facts)


def paid(trade, variance):
    """The term sheet's payoff."""
    variance = np.minimum(variance, ((trade.cap or np.inf) * trade.strike) ** 2)
    if trade.kind == "volatility":
        return trade.exposure * (np.sqrt(variance) - trade.strike)
    gain = variance - trade.strike**2
    options = {"call": np.maximum(gain, 0), "put": np.maximum(-gain, 0)}
    return trade.exposure * options.get(trade.kind, gain)


def simulated_payoffs(trades, facts, key):
    """Discounted, by trade and path, for trades on the same fixings."""
    at = jp.resolve(trades[0], TODAY, CLOSES, **facts)
    paths = jp.simulate_paths(MODEL, STATE, np.append(at.times, at.payment), 60_000, key)
    prices, discounts = np.asarray(paths.price)[:, :-1], np.asarray(paths.discount)[:, -1]
    squares = (np.diff(np.log(prices)) + at.move * (np.arange(at.remaining) == 0)) ** 2
    payoffs = []
    for trade in trades:
        own = jp.resolve(trade, TODAY, CLOSES, **facts)
        weights = own.weight * prices[:, 1:] / prices[:, :1] if trade.kind == "gamma" else 1
        variance = at.points_per_square * (own.accrued + np.sum(weights * squares, axis=1))
        payoffs.append(discounts * paid(trade, variance))
    return np.array(payoffs)


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize(
    ("terms", "facts"),
    [
        ({}, {}),
        ({}, {"spot": 0.95 * SPOT, "day_fraction": 0.4}),
        ({"start": "2020-01-09", "frequency": "weekly", "side": "short"}, {}),
        ({"start": "2020-04-15"}, {}),
        ({"start": "2020-03-10", "end": "2020-04-01"}, {}),
    ],
)
def test_running_trades_agree_with_simulation(terms, facts):
    trades = [replace(trade, **terms) for trade in (PLAIN, CAPPED, ROOT, GAMMA, CALL, PUT)]
    exact, *found = value(trades, **facts).value
    plain, *payoffs = np.hstack([simulated_payoffs(trades, facts, key) for key in range(8)])
    for trade, formula, paid_today in zip(trades[1:], found, payoffs, strict=True):
        # The plain swap, whose value is exact, is a control variate.
        controlled = paid_today - np.polyfit(plain, paid_today, 1)[0] * (plain - exact)
        allowed = 3.5 * controlled.std() / math.sqrt(len(controlled)) + 0.003 * POINT
        assert allowed < DOCUMENTED_ERROR
        if trade.frequency == "weekly" and not trade.is_linear:  # The formula's own error shows.
            allowed = DOCUMENTED_ERROR
        assert formula == pytest.approx(controlled.mean(), abs=allowed), trade.kind


@pytest.mark.slow
def test_a_new_trade_struck_at_its_fair_strike_is_worth_nothing():
    new = replace(PLAIN, start=TODAY, end="2020-06-30", settlement_lag=0)
    capped = math.sqrt(jp.fair_strike(MODEL, STATE, jp.VarianceSwap(0.25, 63, "log", cap=1.5)))
    root = float(jp.fair_strike(MODEL, STATE, jp.VolatilitySwap(0.25, 63, cap=1.5)))
    trades = [
        replace(new, strike=capped, cap=1.5),
        replace(new, strike=root, kind="volatility", cap=1.5),
    ]
    np.testing.assert_allclose(value(trades).value, 0, atol=0.001 * POINT)


def test_what_is_already_decided():
    reached = [replace(trade, strike=5) for trade in (CAPPED, ROOT, PUT)]
    found = value(reached)
    np.testing.assert_allclose(
        found.value, found.discount_factor * [paid(t, 1e4) for t in reached], 1e-12, 1e-8
    )
    np.testing.assert_array_equal([found.vega, found.cash_gamma], 0)
    assert value(replace(CALL, strike=5)).value == pytest.approx(
        value(replace(PLAIN, strike=5)).value
    )

    ended = [replace(trade, end="2020-03-30") for trade in (CAPPED, ROOT, GAMMA, CALL, PUT)]
    found = value(ended)
    payoffs = list(map(paid, ended, found.realised_variance))
    np.testing.assert_allclose(found.value, found.discount_factor * payoffs, 1e-12, 1e-8)
    assert value([replace(trade, end="2020-03-20") for trade in ended]).total == 0


def test_a_gamma_swap_accrues_weighted_squares():
    closes = jp.Closes(["2020-03-27", "2020-03-30", TODAY], [100.0, 110.0, 49.5])
    at = jp.resolve(replace(GAMMA, start="2020-03-27"), TODAY, closes, splits={TODAY: 2})
    assert at.accrued == pytest.approx(1.1 * math.log(1.1) ** 2 + 0.99 * math.log(0.9) ** 2)
    assert (at.weight, at.spot) == pytest.approx((0.99, 49.5))
    assert isinstance(at.swap, jp.GammaSwap)


@pytest.mark.slow
@pytest.mark.parametrize("marks", [{}, {"quotes": jp.Quotes(["1M", "6M"], [33.0, 36.0])}])
def test_delta_and_cash_gamma_match_a_bumped_spot(marks):
    trades = [PLAIN, replace(PLAIN, returns="simple"), GAMMA, CAPPED, ROOT, PUT]
    trades += [
        replace(CAPPED, start="2020-04-15"),
        replace(PLAIN, start="2020-01-09", frequency="weekly"),
    ]
    spot, h = 1.02 * SPOT, 3e-4
    down, level, up = (
        value(trades, spot=spot * (1 + x), day_fraction=0.5, **marks) for x in (-h, 0, h)
    )
    np.testing.assert_allclose(level.cash_delta, (up.value - down.value) / (2 * h), 1e-3)
    np.testing.assert_allclose(level.delta * spot, level.cash_delta)
    bend = (up.value - 2 * level.value + down.value) / h**2 / 100
    np.testing.assert_allclose(level.cash_gamma, bend, 2e-3)


@pytest.mark.slow
def test_marks_move_the_mean_and_keep_the_convexity():
    trades, years = [CAPPED, ROOT, CALL, PUT, PLAIN], np.array([21, 63]) / 252

    def marked(strikes):
        return value(trades, quotes=jp.Quotes(years, strikes))

    own = np.sqrt(jp.fair_strike(MODEL, STATE, jp.VarianceSwap(years, [21, 63], "log"), CLOSED))
    np.testing.assert_allclose(marked(own).value, value(trades).value, 1e-7)
    found = marked(own + 2)
    np.testing.assert_allclose(found.model_value, value(trades).value)
    assert found.value[2] - found.value[3] == pytest.approx(found.value[4])
    bumped = (marked(np.add(own, [2, 2.01])).value - marked(np.add(own, [2, 1.99])).value) / 0.02
    np.testing.assert_allclose(found.quote_vegas["3M"], bumped, 1e-4)


@pytest.mark.slow
def test_scenarios_are_revaluations():
    trades, variances = [PLAIN, CAPPED, GAMMA, CALL], [0.01, 0.09, 0.3]
    shocks = {"levels": {"variance": variances}, "factors": {"sigma": [1, 1.5]}}
    grid = jp.scenarios(MODEL, STATE, trades, TODAY, CLOSES, numerics=CLOSED, **shocks)
    model = MODEL.replace(sigma=1.35)
    expected = [
        value(trades, model=model, state=STATE.replace(variance=v)).total for v in variances
    ]
    np.testing.assert_allclose(grid.totals[:, 1], expected, 1e-8)
    marks = {"quotes": jp.Quotes(["6M"], [36.0]), "yields": jp.Yields([1.0], [-1.0], kind="zero")}
    grid = jp.scenarios(MODEL, STATE, trades, TODAY, CLOSES, numerics=CLOSED, **shocks, **marks)
    assert grid.base == pytest.approx(value(trades, **marks).total, rel=1e-8)


def test_a_value_does_not_depend_on_the_rest_of_the_book():
    trades = [
        replace(CAPPED, strike=20 + k / 10, end=f"2020-05-{1 + k % 28:02}") for k in range(40)
    ]
    np.testing.assert_allclose(
        value(trades).value[::13], [value(t).value for t in trades[::13]], 1e-8
    )


@pytest.mark.slow
def test_greeks_in_money_match_bumps():
    trades, h = [CAPPED, GAMMA, PUT], 1e-4
    greeks = value(trades, greeks=True).greeks
    for name, bump in {
        "sigma": lambda h: {"model": MODEL.replace(sigma=0.9 + h)},
        "theta[trough]": lambda h: {"model": MODEL.replace(theta=[0.05, 0.4 + h, 0.04])},
        "variance": lambda h: {"state": STATE.replace(variance=0.09 + h)},
        "rate": lambda h: {"state": STATE.replace(rate=0.05 + h)},
    }.items():
        bumped = (value(trades, **bump(h)).value - value(trades, **bump(-h)).value) / (2 * h)
        np.testing.assert_allclose(greeks[name], bumped, 1e-3, err_msg=name)


def test_bad_trades_are_named():
    for terms, message in (
        ({"kind": "gama"}, "Did you mean 'gamma'"),
        ({"cap": 1}, "cap is 1, but must be above 1"),
        ({"kind": "call", "cap": 2.5}, "only variance and volatility take a cap"),
        ({"kind": "volatility", "vega_notional": None, "variance_notional": 1}, "needs vega_"),
    ):
        with pytest.raises(jp.InputError, match=message):
            replace(PLAIN, **terms)


def test_a_cap_far_above_a_narrow_law_changes_nothing():
    model, state = jp.paper_example()
    plain = [replace(PLAIN, end="2021-12-17", strike=strike) for strike in np.linspace(18, 60, 15)]
    capped, uncapped = (
        value([replace(trade, cap=cap) for trade in plain], model=model, state=state)
        for cap in (2.5, None)
    )
    np.testing.assert_allclose(capped.value, uncapped.value, 0, 0.002 * POINT)


@pytest.mark.slow
def test_near_states_are_priced_together_as_they_are_apart():
    trades, variances = [CAPPED, replace(CAPPED, start="2020-04-07")], [0.09, 0.06, 0.1, 0.14]
    book = make_book([jp.resolve(trade, TODAY, CLOSES) for trade in trades], CLOSED, None)
    model, states = prepare(MODEL, jp.State(variances, 0.05, [0, 0, 1, 2]))
    outlook, part = (
        Outlook(model, states, *book.in_states(model, states)),
        NonlinearPart(book, True),
    )
    together = outlook.bonds * part.values(outlook).values
    apart = part.totals(model, states, Marked(np.zeros(2), None, None, np.ones(2))).values
    np.testing.assert_allclose(together.sum(axis=1), apart, atol=0.1 * DOCUMENTED_ERROR)
