"""Books, marks and scenarios under a second variance factor."""

from dataclasses import replace

import numpy as np
import pytest
from locations import EXAMPLES
from models import as_two_factors

import jaxpricer as jp
from jaxpricer.trades.engine import nonlinear

TODAY, CLOSED = "2020-03-31", jp.Numerics("closed_form")
CLOSES = jp.read_closes(EXAMPLES / "synthetic_closes.csv")
PLAIN = jp.Trade(start="2020-02-21", end="2020-05-15", strike=22, vega_notional=1e5)
CAPPED, POINT = replace(PLAIN, cap=1.5), 1e5  # The money in one point of volatility.
ONE, TWO = as_two_factors(
    {"kappa": 4.0, "theta": [0.05, 0.4, 0.04], "sigma": 3.5, "rho": -0.97}
    | {"alpha": 1.2, "beta": [0.05, 0.04, 0.075], "eta": 0.01}
    | {"generator": jp.paper_example()[0].generator},
    jp.State(0.09, 0.05),
)


def value(market, trades, **options):
    return jp.value(*market, trades, TODAY, CLOSES, numerics=CLOSED, **options)


@pytest.mark.slow
def test_two_like_factors_value_a_marked_book_as_one():
    book = [PLAIN, replace(PLAIN, kind="gamma"), CAPPED, replace(CAPPED, start="2020-04-15")]
    book += [
        replace(PLAIN, kind="put", start="2020-01-02", end=end)
        for end in ("2020-04-01", "2020-04-08")
    ]
    facts = {
        "quotes": jp.Quotes([1.0], [24.0]),
        "spot": 0.98 * CLOSES.prices[-1],
        "day_fraction": 0.5,
    }
    one, two = (value(market, book, **facts) for market in (ONE, TWO))
    assert set(two.method) == {"formula"}
    np.testing.assert_allclose(two.value[:2], one.value[:2], 0, 1e-4 * POINT)
    for name in ("value", "model_value"):
        np.testing.assert_allclose(getattr(two, name), getattr(one, name), 0, 0.01 * POINT)
    for name in ("vega", "cash_delta", "cash_gamma"):
        np.testing.assert_allclose(getattr(two, name), getattr(one, name), 0.01, err_msg=name)


@pytest.mark.slow
def test_greeks_by_formula_and_by_simulation_match_scenarios(monkeypatch):
    trade = replace(CAPPED, end="2020-04-15", strike=30, cap=1.2)
    greeks = value(TWO, trade, greeks=True).greeks
    steps = {"second_variance": 1e-3, "second_factor.theta": 1e-3, "second_factor.sigma": 0.02}
    for name, step in steps.items():
        grid = jp.scenarios(
            *TWO, trade, TODAY, CLOSES, shifts={name: [-step, step]}, numerics=CLOSED
        )
        assert greeks[name] == pytest.approx(np.diff(grid.totals)[0] / (2 * step), rel=0.01), name

    monkeypatch.setattr(nonlinear, "MIN_OBSERVATIONS", 1000)
    with pytest.warns(UserWarning, match="simulation stands in"):
        simulated = value(TWO, trade, greeks=True)
    assert simulated.value == pytest.approx(grid.base, abs=3 * simulated.standard_error)
    assert simulated.greeks["second_variance"] == pytest.approx(greeks["second_variance"], rel=0.1)


@pytest.mark.slow
def test_no_marked_scenario_takes_the_variance_to_come_below_zero():
    trade, levels = replace(PLAIN, start=TODAY), {"second_variance": [0.5, 0.0], "variance": [0.0]}
    marks = {"quotes": jp.Quotes([0.25], [10.0]), "numerics": CLOSED}
    lowest = jp.scenarios(*TWO, trade, TODAY, CLOSES, levels=levels, **marks).totals[1, 0]
    assert lowest == pytest.approx(-22 / 2 * POINT * np.exp(-0.05 * 0.127), rel=1e-3)


@pytest.mark.parametrize("name", ["second_variance", "second_factor.sigma"])
def test_a_shock_to_a_missing_factor_is_refused(name):
    with pytest.raises(jp.InputError, match="the model has no second factor"):
        jp.scenarios(*ONE, PLAIN, TODAY, CLOSES, shifts={name: [0.01]})
