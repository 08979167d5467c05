"""Trades that the formula cannot price, and that are simulated."""

from dataclasses import replace

import numpy as np
import pytest
from locations import CHAIN, EXAMPLES
from scipy.stats import chi2

import jaxpricer as jp
from jaxpricer.trades.engine import nonlinear

TODAY, CLOSED = "2020-03-31", jp.Numerics("closed_form")
CLOSES = jp.read_closes(EXAMPLES / "synthetic_closes.csv")
TEN_DAYS = jp.Trade(start=TODAY, end="2020-04-15", strike=20, vega_notional=1e5)
# Rare and very large jumps, as a fit to an index's options may have.
RARE_JUMPS = jp.Jumps([0.04, 0.001, 0.0], -1.0, 0.7)

pytestmark = pytest.mark.filterwarnings("ignore:The formula cannot price")


def test_ten_observations_match_the_chi_square(model, state):
    flat = model.replace(theta=[0.04] * 3, sigma=0, beta=[0.02] * 3, eta=0)
    book = [TEN_DAYS, replace(TEN_DAYS, kind="put"), replace(TEN_DAYS, kind="volatility")]
    with pytest.warns(UserWarning, match="cannot price trade 2, trade 3, so simulation"):
        found = jp.value(flat, jp.State(0.04, 0.02), book, TODAY, numerics=CLOSED)
    # With a constant variance and no drift, realised variance is 400 / 10 times a chi-square.
    law = chi2(10, scale=40)
    payoffs = [0, 2500 * law.expect(lambda x: 400 - x, ub=400), 1e5 * (law.expect(np.sqrt) - 20)]
    misses = np.abs(found.value - found.discount_factor * payoffs)
    assert list(found.to_frame()["method"]) == ["formula", "simulation", "simulation"]
    assert found.standard_error[0] == 0
    assert (misses[1:] < 3 * found.standard_error[1:]).all()
    assert found.standard_error.max() < 1000  # A hundredth of a volatility point.
    assert "simulated, +-" in repr(found)


@pytest.mark.slow
def test_one_hard_state_does_not_lose_the_grid(model, state):
    model = model.replace(
        kappa=7.4, theta=[0.037, 0.037, 0.084], sigma=1.6, rho=-0.8, jumps=RARE_JUMPS
    )
    last_day = jp.Trade(start="2020-01-02", end="2020-04-01", strike=30, vega_notional=1e5)
    shocks = {"levels": {"regime": [0, 1], "variance": [0, 0.004, 0.04]}, "numerics": CLOSED}
    with pytest.warns(UserWarning, match="cannot price trade 1"):
        capped = jp.scenarios(model, state, replace(last_day, cap=50), TODAY, CLOSES, **shocks)
    plain = jp.scenarios(model, state, last_day, TODAY, CLOSES, **shocks)
    put = jp.scenarios(model, state, replace(last_day, kind="put"), TODAY, CLOSES, **shocks)
    assert 0 == put.standard_errors[0, 2] < put.standard_errors[1, 0]
    assert "standard_error" in put.to_frame()
    assert "simulation" in capped.notes[0]
    # So far a cap is worth nothing. The rare jumps are a large part of what is still to come.
    np.testing.assert_allclose(capped.totals, plain.totals, 0, 200)  # 0.002 volatility points


@pytest.mark.slow
def test_simulated_values_and_greeks_match_the_formulas(model, state, monkeypatch):
    model = model.replace(sigma=0.8, jumps=jp.Jumps([0.5, 0, 1], -0.1, 0.1))
    trade = jp.Trade(start="2020-02-28", end="2020-05-15", strike=22, vega_notional=1e5, cap=1.2)

    def value(trade=trade):
        market = {"quotes": jp.Quotes([1.0], [24.0]), "spot": 1.01 * CLOSES.prices[-1]}
        day = {"day_fraction": 0.5, "numerics": CLOSED, "greeks": True}
        return jp.value(model, state, trade, TODAY, CLOSES, **market, **day)

    exact, uncapped = value(), value(replace(trade, cap=None))
    monkeypatch.setattr(nonlinear, "MIN_OBSERVATIONS", 1000)
    found = value()
    assert (exact.method, found.method) == ("formula", "simulation")
    assert found.value == pytest.approx(exact.value, abs=3 * found.standard_error)
    for name in ("vega", "cash_delta", "cash_gamma"):
        assert getattr(found, name) == pytest.approx(getattr(exact, name), rel=0.05), name
    for name in ("variance", "sigma", "theta[contraction]", "jumps.mean"):
        # The paths beyond the cap add their noise too.
        noise = 0.04 * max(abs(uncapped.greeks[name]), abs(exact.greeks[name]))
        assert found.greeks[name] == pytest.approx(exact.greeks[name], abs=noise), name


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.filterwarnings("ignore:The formula cannot price")
def test_shared_paths_give_the_risks_of_the_formula(monkeypatch):
    model, state = jp.load_model(EXAMPLES / "two_factors.toml")
    chain = jp.read_chain(CHAIN)
    swap = jp.Trade(start="2024-03-01", end="2024-09-20", strike=20, vega_notional=1e5, cap=2)

    def risks():
        weekly = replace(swap, frequency="weekly")
        return jp.hedge(model, state, weekly, swap.start, options=chain, most=0).risk_by_source

    exact = risks()["before"]
    monkeypatch.setattr(nonlinear, "MIN_OBSERVATIONS", 100)
    np.testing.assert_allclose(risks()["before"], exact, 0.05)
