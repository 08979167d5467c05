"""Caps, volatility swaps and options on realised variance under a second variance factor."""

import math

import numpy as np
import pytest
import realised_reference as reference
from models import as_two_factors, build, each_regime, fitted_factor, market_like
from scipy import stats
from two_factor_values import CONTINUOUS_VOLATILITY, FIT_STATE, LIKE_A_FIT, SIMULATED_REALISED

import jaxpricer as jp

pytestmark = pytest.mark.slow

MODEL, STATE = build(LIKE_A_FIT), jp.State(0.018, 0.045, second_variance=0.004)


@pytest.mark.parametrize("kind", ["root", "cap", "call"])
def test_reference_simulations(kind):
    for dates, root, capped, strike, call in SIMULATED_REALISED:
        price, contract, (expected, error) = {
            "root": (jp.fair_strike, jp.VolatilitySwap(*dates), root),
            "cap": (jp.fair_strike, jp.VarianceSwap(*dates, "log", cap=2.5), capped),
            "call": (jp.option_price, jp.VarianceOption(strike, *dates), call),
        }[kind]
        assert price(MODEL, STATE, contract) == pytest.approx(expected, abs=3 * error)


def test_continuous_sampling():
    states, swap = each_regime(MODEL, *FIT_STATE), jp.VolatilitySwap(0.25, math.inf)
    np.testing.assert_allclose(
        jp.fair_strike(MODEL, states, swap)[:, 0], CONTINUOUS_VOLATILITY, 0, 1e-4
    )

    p = LIKE_A_FIT | {"second_factor": {"kappa": 6.0, "theta": 0.05, "sigma": 7.0, "rho": -0.99}}
    later = jp.VolatilitySwap(0.75, math.inf, start=0.25, settlement_lag=0.1)
    expected = reference.volatility_strike(p, STATE, 0.5, 1000, start=0.25, lag=0.1)
    assert jp.fair_strike(build(p), states, later)[0, 0] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_two_like_factors_are_one(seed):
    rng = np.random.default_rng(seed)
    (p, state), (factor, _) = market_like(rng), fitted_factor(rng)
    p |= {"jumps": p["jumps"] or LIKE_A_FIT["jumps"], "rho": factor["rho"]}
    markets = as_two_factors(
        p | {"kappa": factor["kappa"], "sigma": min(factor["sigma"], 5)}, state
    )
    days, start = rng.choice([21, 63, 252]), rng.choice([0, 0.25])
    dates = {"maturity": start + days / 252, "observations": days, "start": start}

    one, two = (float(jp.fair_strike(*m, jp.VolatilitySwap(**dates))) for m in markets)
    assert two == pytest.approx(one, abs=0.02)
    capped, call = (
        jp.VarianceSwap(**dates, returns="log", cap=2.5),
        jp.VarianceOption(one**2, **dates),
    )
    np.testing.assert_allclose(*(jp.fair_strike(*m, capped) ** 0.5 for m in markets), 0, 0.02)
    np.testing.assert_allclose(*(jp.option_price(*m, call) for m in markets), 0, 0.02 * 2 * one)


@pytest.mark.parametrize(
    ("share", "points"),
    # The far puts are worth almost nothing. The others have the manual's accuracy for this corner.
    [(0.05, 0.01), (0.1, 0.01), (0.15, 0.01), (0.3, 0.01), (0.7, 0.06), (0.85, 0.06), (1.0, 0.06)],
)
def test_puts_on_two_constant_variances_follow_the_chi_square(share, points):
    jumps = LIKE_A_FIT["jumps"] | {"intensity": 0.0}
    flat = {"kappa": 0.5, "theta": [0.09] * 3, "sigma": 0.0, "beta": [0.06] * 3, "eta": 0.0}
    _, market = as_two_factors(LIKE_A_FIT | flat | {"jumps": jumps}, jp.State(0.09, 0.06), 0.5)
    # The log return has no drift, as the rate less the dividend yield is half of the variance.
    strike, law = 900 * share, stats.chi2(21, scale=900 / 21)
    expected = math.exp(-0.06 / 12) * law.expect(lambda x: strike - x, ub=strike)
    found = jp.option_price(*market, jp.VarianceOption(strike, 1 / 12, 21, "put"))
    assert found == pytest.approx(expected, abs=points * 60)


def test_greeks_match_bumps():
    swap, factor = jp.VarianceSwap(0.25, 63, "log", cap=2.5), MODEL.second_factor
    greeks = jp.greeks(MODEL, STATE, swap)

    def slope(moved, h):
        up, down = (float(jp.fair_strike(*moved(step), swap)) for step in (h, -h))
        return pytest.approx((up - down) / (2 * h), rel=5e-3)  # A bump also moves the exponents.

    assert greeks.second_variance == slope(
        lambda h: (MODEL, STATE.replace(second_variance=0.004 + h)), 1e-4
    )
    for name in ("kappa", "theta", "sigma"):

        def moved(h, name=name):
            bumped = factor.replace(**{name: getattr(factor, name) + h})
            return MODEL.replace(second_factor=bumped), STATE

        assert getattr(greeks.second_factor, name) == slope(moved, 1e-3)
