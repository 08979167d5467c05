"""Europeans and the VIX under a second variance factor."""

import numpy as np
import pytest
from models import as_two_factors, build, each_regime, fitted_factor, wide_factor, wide_parameters
from option_reference import OptionReference
from two_factor_values import EUROPEANS, FIT_STATE, LIKE_A_FIT, VIX, VIX_STRIKES, VIX_TODAY

import jaxpricer as jp

pytestmark = [pytest.mark.slow, pytest.mark.optimised]

MODEL, STATE = build(LIKE_A_FIT), jp.State(0.018, 0.045, [0.6, 0.3, 0.1], second_variance=0.0)
NO_JUMPS = {"intensity": 0.0, "mean": 0.0, "volatility": 0.0}  # They spare a compilation.


def seeded_model(rng, seed):
    """A factor like a fit's, or anything in the supported range."""
    if seed % 2:
        return (LIKE_A_FIT, *fitted_factor(rng))
    return (wide_parameters(rng, 3), *wide_factor(rng))


def test_known_europeans():
    for parameters, state, maturity, strikes, expected in EUROPEANS:
        model, calls = build({"jumps": NO_JUMPS} | parameters), jp.EuropeanOption(strikes, maturity)
        found = jp.option_price(model, each_regime(model, *state), calls, spot=100)
        np.testing.assert_allclose(found, expected, 0, 1e-6)


def test_known_vix_prices():
    states = each_regime(MODEL, *FIT_STATE)
    for maturity, futures, calls in VIX:
        found = jp.vix_future(MODEL, states, [0, maturity]).T
        np.testing.assert_allclose(found, [VIX_TODAY, futures], 0, 1e-5)
        found = jp.option_price(MODEL, states, jp.VixOption(VIX_STRIKES, maturity))
        np.testing.assert_allclose(found, calls, 0, 1e-5)


@pytest.mark.parametrize(("sigma", "rho"), [(5.0, -0.99), (10.0, -1.0), (0.3, 0.5)])
def test_two_like_factors_are_one(sigma, rho):
    one, two = as_two_factors(LIKE_A_FIT | {"sigma": sigma, "rho": rho}, STATE)
    years = np.c_[[1 / 365, 0.25, 5]]
    calls = jp.EuropeanOption(np.exp(np.array([-1, -0.2, 0, 0.1, 0.4]) * np.sqrt(years)), years)
    np.testing.assert_allclose(*(jp.option_price(*m, calls, spot=1) for m in (one, two)), 0, 1e-7)
    calls = jp.VixOption([0, 15, 25, 80], years)
    np.testing.assert_allclose(*(jp.option_price(*m, calls) for m in (one, two)), 0, 1e-4)


def test_a_batch_may_differ_in_the_second_variance_alone():
    levels, calls = [0.3, 0.0, 0.02], jp.EuropeanOption([90.0, 105.0], [0.5, 0.1])
    found = jp.option_price(MODEL, STATE.replace(second_variance=np.c_[levels]), calls, spot=100)
    singly = [
        jp.option_price(MODEL, STATE.replace(second_variance=w), calls, spot=100) for w in levels
    ]
    np.testing.assert_allclose(found, singly, 0, 1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_europeans_against_the_reference(seed):
    rng = np.random.default_rng(seed)
    (parameters, factor, w), maturity = seeded_model(rng, seed), rng.choice([1 / 52, 0.1, 1])
    # Beyond these the reference takes minutes.
    jumps = parameters["jumps"] | {"volatility": max(parameters["jumps"]["volatility"], 0.03)}
    parameters = parameters | {"rho": np.clip(parameters["rho"], -0.9, 0.9), "jumps": jumps}
    parameters["second_factor"] = factor
    strikes = np.exp(np.array([-2, 0, 1]) * 0.3 * np.sqrt(maturity))
    expected = OptionReference(**parameters, second_variance=w).calls(0.05, 0.04, maturity, strikes)
    states, calls = each_regime(MODEL, 0.05, 0.04, w), jp.EuropeanOption(strikes, maturity)
    np.testing.assert_allclose(
        jp.option_price(build(parameters), states, calls, spot=1), expected, 0, 1e-7
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_vix_against_the_reference(seed):
    rng = np.random.default_rng(seed)
    (parameters, factor, w), maturity = seeded_model(rng, seed), rng.choice([1 / 52, 0.25, 2])
    # The reference's rays need a sigma of 0.8.
    parameters = parameters | {"sigma": max(parameters["sigma"], 0.8)}
    parameters["second_factor"] = factor | {"sigma": max(factor["sigma"], 0.8)}
    model, reference = build(parameters), OptionReference(**parameters, second_variance=w)
    states, futures = each_regime(model, 0.05, 0.04, w), reference.vix_future(0.05, maturity)
    np.testing.assert_allclose(jp.vix_future(model, states, maturity)[:, 0], futures, 0, 1e-4)
    calls = jp.option_price(model, states, jp.VixOption(futures[1], maturity))[:, 0]
    np.testing.assert_allclose(calls, reference.vix_call(0.05, 0.04, maturity, futures[1]), 0, 1e-4)


@pytest.mark.parametrize(
    ("contract", "spot"),
    [(jp.EuropeanOption([90.0, 105.0], 0.5), 100.0), (jp.VixOption([18.0, 30.0], 0.25), None)],
)
def test_greeks_match_bumps(contract, spot):
    state, factor = STATE.replace(second_variance=0.004), MODEL.second_factor
    greeks = jp.greeks(MODEL, state, contract, spot=spot)

    def slope(moved):
        up, down = (jp.option_price(*moved(h), contract, spot=spot) for h in (1e-4, -1e-4))
        return pytest.approx(np.asarray(up - down) / 2e-4, rel=2e-4, abs=1e-4)

    assert greeks.second_variance == slope(
        lambda h: (MODEL, state.replace(second_variance=0.004 + h))
    )
    for name in factor.leaf_names:

        def moved(h, name=name):
            bumped = factor.replace(**{name: getattr(factor, name) + h})
            return MODEL.replace(second_factor=bumped), state

        assert getattr(greeks.second_factor, name) == slope(moved)


def test_a_future_whose_transform_dies_within_a_far_panel():
    parameters = {
        "kappa": 1.1292,
        "theta": [0.9655, 0.0013, 0.0745],
        "sigma": 2.0291,
        "generator": [
            [-4.6654, 4.6653, 0.0001],
            [0.0987, -1.8839, 1.7852],
            [0.0004, 0.2291, -0.2295],
        ],
        "jumps": {"intensity": [0.0004, 0.0088, 7.724], "mean": -0.15176, "volatility": 0.4},
        "second_factor": {"kappa": 1.1874, "theta": 0.36577, "sigma": 4.0667, "rho": 0.42},
    }
    parameters, state = LIKE_A_FIT | parameters, jp.State(0.02, 0.045, second_variance=0.2982)
    expected = OptionReference(**parameters, second_variance=0.2982).vix_future(0.02, 1.0)[0]
    assert jp.vix_future(build(parameters), state, 1.0) == pytest.approx(expected, abs=1e-5)
