import numpy as np
import pytest
from known_values import JUMPY, VIX, VIX_STRIKES
from models import build, each_regime, heston, wide_parameters
from option_reference import OptionReference
from scipy.integrate import quad
from scipy.stats import ncx2

import jaxpricer as jp

MODEL, STATE = build(JUMPY), jp.State(0.021, 0.045, [0.6, 0.3, 0.1])
TOLERANCE = 1e-4


def test_known_prices():
    states = each_regime(MODEL, 0.021, 0.045)
    for parameters, maturity, today, future, calls in VIX:
        model = build({"jumps": {"intensity": 0, "mean": 0, "volatility": 0}} | parameters)
        np.testing.assert_allclose(
            jp.vix_future(model, states, [0, maturity]).T, [today, future], 0, 1e-5
        )
        found = jp.option_price(model, states, jp.VixOption(VIX_STRIKES, maturity))
        np.testing.assert_allclose(found, calls, 0, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("maturity", [1 / 365, 0.25, 30])
@pytest.mark.parametrize(
    ("kappa", "theta", "sigma", "variance"),
    [
        (2, 0.04, 0.3, 0.03),
        (0.5, 0.02, 5, 0.04),
        (50, 10, 5, 1),
        (3, 0.04, 1, 0),
        (2, 0.04, 0.02, 0.1),
    ],
)
def test_one_regime_is_a_noncentral_chi_square(kappa, theta, sigma, variance, maturity):
    a = -np.expm1(-kappa * 30 / 365) / (kappa * 30 / 365)
    scale = sigma**2 * -np.expm1(-kappa * maturity) / (4 * kappa)
    law = ncx2(
        4 * kappa * theta / sigma**2, variance * np.exp(-kappa * maturity) / scale, scale=scale
    )
    lowest, median, highest = 100 * np.sqrt(a * law.ppf([1e-12, 0.5, 1 - 1e-13]) + theta * (1 - a))

    def call(strike):
        def exceeds(level):
            return law.sf(((level / 100) ** 2 - theta * (1 - a)) / a)

        start = max(strike, lowest)
        return start - strike + quad(exceeds, start, max(start, highest), epsabs=1e-8, limit=500)[0]

    strikes = median * np.array([0, 0.5, 1, 1.02, 2, 10])
    model, state = build(heston(kappa, theta, sigma, -0.7)), jp.State(variance, 0)
    found = jp.option_price(model, state, jp.VixOption(strikes, maturity))
    np.testing.assert_allclose(found, list(map(call, strikes)), 0, TOLERANCE)


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize("seed", range(9))
def test_the_supported_range_against_the_reference(seed):
    rng = np.random.default_rng(seed)
    parameters, maturity = wide_parameters(rng, 3), rng.choice([1 / 52, 0.25, 2])
    parameters["sigma"] = max(parameters["sigma"], 0.8)  # The reference's rays need it.
    model, reference = build(parameters), OptionReference(**parameters)
    states, futures = each_regime(model, 0.05, 0.04), reference.vix_future(0.05, maturity)
    np.testing.assert_allclose(jp.vix_future(model, states, maturity)[:, 0], futures, 0, TOLERANCE)
    calls = jp.option_price(model, states, jp.VixOption(futures[1], maturity))[:, 0]
    np.testing.assert_allclose(
        calls, reference.vix_call(0.05, 0.04, maturity, futures[1]), 0, TOLERANCE
    )


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize(
    "changes", [{"sigma": 0}, {"theta": [0, 0, 0.5], "jumps": JUMPY["jumps"] | {"intensity": 0}}]
)
def test_futures_where_the_transform_never_decays(changes):
    states, parameters = each_regime(MODEL, 0.021, 0), JUMPY | changes
    expected = OptionReference(**parameters).vix_future(0.021, 0.25)
    np.testing.assert_allclose(
        jp.vix_future(build(parameters), states, 0.25)[:, 0], expected, 0, TOLERANCE
    )


def test_parity_and_bounds():
    model, strikes = MODEL.replace(beta=[0.045] * 3, eta=0), np.array([0, 5, 20, 60, 500])
    years = np.c_[[0, 1 / 365, 0.5]]
    calls, puts = (
        jp.option_price(model, STATE, jp.VixOption(strikes, years, k)) for k in ("call", "put")
    )
    forward_values = np.exp(-0.045 * years) * (jp.vix_future(model, STATE, years) - strikes)
    np.testing.assert_allclose(calls - puts, forward_values, 0, TOLERANCE)
    assert min(calls.min(), puts.min()) >= 0


@pytest.mark.slow
@pytest.mark.optimised
def test_greeks_match_bumps():
    for contract in (jp.VixFuture([0, 0.25]), jp.VixOption([18, 30], 0.25, ["put", "call"])):
        greeks = jp.greeks(MODEL, STATE, contract)

        def slope(moved, contract=contract):
            up, down = (jp.greeks(*moved(h), contract).price for h in (1e-4, -1e-4))
            return pytest.approx((up - down) / 2e-4, rel=1e-4, abs=1e-4)

        assert greeks.variance == slope(lambda h: (MODEL, STATE.replace(variance=0.021 + h)))
        assert greeks.rate == slope(lambda h: (MODEL, STATE.replace(rate=0.045 + h)))
        assert greeks.sigma == slope(lambda h: (MODEL.replace(sigma=0.45 + h), STATE))
        assert greeks.kappa == slope(lambda h: (MODEL.replace(kappa=2.4 + h), STATE))
        assert greeks.theta[:, 2] == slope(
            lambda h: (MODEL.replace(theta=[0.03, 0.055, 1.5 + h]), STATE)
        )
        assert greeks.jumps.mean == slope(
            lambda h: (MODEL.replace(jumps=MODEL.jumps.replace(mean=h - 0.12)), STATE)
        )


@pytest.mark.slow
def test_monte_carlo():
    options = jp.VixOption([18, 30], 0.25, ["put", "call"])
    for contract, expected in (
        (options, jp.option_price(MODEL, STATE, options)),
        (jp.VixFuture([0.1, 0.25]), jp.vix_future(MODEL, STATE, [0.1, 0.25])),
    ):
        found = jp.simulate_price(MODEL, STATE, contract, 60_000)
        assert np.all(np.abs(found.value - expected) < 3 * found.standard_error)
        assert np.all(found.standard_error < 0.02 * expected)
