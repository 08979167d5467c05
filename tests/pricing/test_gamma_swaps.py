import numpy as np
import pytest
from known_values import GAMMA_STRIKES, JUMPY
from models import build, each_regime, heston
from tiers import first_is_quick

import jaxpricer as jp

CLOSED = jp.Numerics("closed_form")


@pytest.mark.parametrize(
    ("p", "variance", "rate", "dates", "strikes"), first_is_quick(GAMMA_STRIKES)
)
def test_reference_values(p, variance, rate, dates, strikes):
    model = build(p)
    found = jp.fair_strike(model, each_regime(model, variance, rate), jp.GammaSwap(*dates), CLOSED)
    np.testing.assert_allclose(found[:, 0], strikes, 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("returns", ["log", "simple"])
def test_constant_variance_with_a_forward_start(returns):
    v, rate, times = 0.09, 0.06, np.array([0.5, 0.6, 1.0, 1.25])
    model, h = build(heston(1.0, v, 0.0, 0.0, rate, dividend_yield=0.01)), np.diff(times)
    # Under the weight, a log return is normal with its mean raised by its variance.
    growth = np.exp((0.05 + v) * h)
    squares = growth**2 * np.exp(v * h) - 2 * growth + 1
    squares = ((0.05 + v / 2) * h) ** 2 + v * h if returns == "log" else squares
    found = jp.fair_strike(model, jp.State(v, rate), jp.GammaSwap.from_times(times, returns, 0.3))
    assert found == pytest.approx(1e4 * np.exp(0.05 * (times[1:] - 0.5)) @ squares / 0.75, rel=1e-7)


@pytest.mark.slow
def test_simulation_agrees():
    market = build(JUMPY | {"theta": [0.03, 0.055, 0.1]}), jp.State(0.021, 0.045, 1)
    swap = jp.GammaSwap(0.5, 3, start=0.1, settlement_lag=0.1)
    simulated = jp.simulate_strike(*market, swap, 40_000)
    found = jp.fair_strike(*market, swap, CLOSED)
    assert found == pytest.approx(simulated.value, abs=3 * simulated.standard_error)


@pytest.mark.slow
def test_greeks_match_a_bump(model, state):
    swap = jp.GammaSwap(1.0, 52)
    up, down = (jp.fair_strike(model.replace(rho=-0.4 + h), state, swap) for h in (1e-3, -1e-3))
    assert jp.greeks(model, state, swap).rho == pytest.approx(float(up - down) / 2e-3, rel=1e-5)
