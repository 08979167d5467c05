import jax
import numpy as np
import pytest
from known_values import EUROPEANS, JUMPY
from models import build, each_regime, heston, wide_parameters
from option_reference import OptionReference
from peers import quantlib_pricer
from scipy.stats import norm, poisson

import jaxpricer as jp

MODEL, STATE = build(JUMPY), jp.State(0.021, 0.045, [0.6, 0.3, 0.1])
NO_JUMPS = {"intensity": 0.0, "mean": 0.0, "volatility": 0.0}
TOLERANCE = 1e-5  # On a spot of 100.


def price(parameters, variance, strike, maturity, kind="call", rate=None):
    """From each regime. Jumps of no intensity spare a compilation."""
    model = build({"jumps": NO_JUMPS} | parameters)
    state = each_regime(model, variance, model.beta[0] if rate is None else rate)
    return np.squeeze(
        jp.option_price(model, state, jp.EuropeanOption(strike, maturity, kind), spot=100)
    )


def black(forward, strike, variance):
    d = np.log(forward / strike) / np.sqrt(variance) + np.sqrt(variance) / 2
    return forward * norm.cdf(d) - strike * norm.cdf(d - np.sqrt(variance))


def test_known_prices():
    for parameters, (variance, rate), maturity, strikes, expected in EUROPEANS:
        found = price(parameters, variance, strikes, maturity, rate=rate)
        np.testing.assert_allclose(found, expected, 0, TOLERANCE / 10)


def test_published_prices():
    lewis = heston(4, 0.25, 1, -0.5, 0.01, dividend_yield=0.02)
    assert price(lewis, 0.04, 100, 1) == pytest.approx(16.070154917029, abs=1e-7)
    andersen = heston(0.5, 0.04, 1, -0.9)
    assert price(andersen, 0.04, 100, 10) == pytest.approx(13.08467014, abs=1e-7)
    jumps = {"intensity": 0.11, "mean": np.log(0.88) - 0.15**2 / 2, "volatility": 0.15}
    broadie_and_kaya = heston(3.99, 0.014, 0.27, -0.79, 0.0319, jumps=jumps)
    assert price(broadie_and_kaya, 0.008836, 100, 5) == pytest.approx(20.1642, abs=5e-5)
    regimelib = heston(1.5, 0, 0.4, -0.6) | {
        "theta": [0.09, 0.05, 0.02],
        "beta": [0.02] * 3,
        "generator": [[-20, 15, 5], [10, -30, 20], [8, 12, -20]],
    }
    assert price(regimelib, 0.04, 100, 1)[0] == pytest.approx(9.05285517, abs=1e-7)


@pytest.mark.parametrize("days", [1, 30, 365, 30 * 365])
@pytest.mark.parametrize(
    ("parameters", "variance"),
    [
        (heston(2, 0.04, 0.5, -0.7, 0.03, dividend_yield=0.01), 0.03),
        (heston(0.3, 0.02, 5, -0.8), 0.09),  # Feller's ratio is 0.0005.
        (heston(50, 10, 5, 0.5), 0.5),
        (heston(3, 0.04, 0.4, -0.5), 1e-8),
        (
            heston(2, 0.04, 0.5, -0.7, jumps={"intensity": 0.5, "mean": -0.2, "volatility": 0.2}),
            0.03,
        ),
        (
            heston(2, 0.04, 1, 0.3, jumps={"intensity": 50.0, "mean": -0.03, "volatility": 0.01}),
            0.03,
        ),
    ],
)
def test_against_quantlib(parameters, variance, days):
    strikes = 100 * np.exp(np.array([-2, -0.5, 0, 0.5, 2]) * 0.2 * np.sqrt(days / 365))
    expected = quantlib_pricer(parameters, variance, 100.0, strikes, days, 1e-10)()
    np.testing.assert_allclose(
        price(parameters, variance, strikes, days / 365), expected, 0, TOLERANCE
    )


@pytest.mark.optimised
@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 12))]
)
def test_the_supported_range_against_the_reference(seed):
    rng = np.random.default_rng(seed)
    parameters, maturity = wide_parameters(rng, 3), rng.choice([1 / 365, 0.1, 1, 5])
    # Beyond these the reference takes minutes. Both edges have tests of their own below.
    parameters["rho"] = np.clip(parameters["rho"], -0.9, 0.9)
    parameters["jumps"]["volatility"] = max(parameters["jumps"]["volatility"], 0.03)
    strikes = np.exp(np.array([-2, 0, 1]) * 0.3 * np.sqrt(maturity))
    expected = 100 * OptionReference(**parameters).calls(0.09, 0.04, maturity, strikes)
    np.testing.assert_allclose(
        price(parameters, 0.09, 100 * strikes, maturity, rate=0.04), expected, 0, TOLERANCE
    )


@pytest.mark.parametrize("maturity", [1 / 365, 1, 30])
@pytest.mark.parametrize("variance", [1e-10, 0.04, 0.25])
def test_zero_sigma_is_black_out_to_ten_deviations(variance, maturity):
    strikes = 100 * np.exp(np.linspace(-10, 10, 21) * np.sqrt(variance * maturity))
    found = price(heston(1, variance, 0, -0.5), variance, strikes, maturity)
    np.testing.assert_allclose(found, black(100, strikes, variance * maturity), 0, TOLERANCE)


def test_jumps_of_one_size_whose_transform_dies_and_returns():
    counts, strikes = np.arange(400)[:, None], np.linspace(60, 140, 9)
    forwards = 100 * np.exp(-0.05 * counts - 100 * np.expm1(-0.05))
    expected = np.sum(poisson.pmf(counts, 100) * black(forwards, strikes, 2e-5), axis=0)
    lattice = heston(1, 1e-5, 0, 0, jumps={"intensity": 50, "mean": -0.05, "volatility": 0})
    np.testing.assert_allclose(price(lattice, 1e-5, strikes, 2), expected, 0, TOLERANCE)


@pytest.mark.parametrize("rho", [-1, 1])
def test_perfect_correlation(rho):
    parameters, strikes = heston(2, 0.09, 0.3, rho), np.array([0.7, 1, 1.3])
    expected = 100 * OptionReference(**parameters).calls(0.09, 0, 1, strikes)[0]
    np.testing.assert_allclose(price(parameters, 0.09, 100 * strikes, 1), expected, 0, TOLERANCE)


def test_with_rho_of_minus_one_the_price_has_a_ceiling():
    ceiling = 100 * np.exp((0.04 + 2 * 0.04) / 1.5)
    below, above = price(heston(2, 0.04, 1.5, -1), 0.04, [0.99 * ceiling, 1.001 * ceiling], 1)
    assert below > 1e-2
    assert 0 <= above < TOLERANCE


@pytest.mark.parametrize("rho", [-0.7, 0.7])
def test_the_skew_has_the_sign_of_rho(rho):
    strikes = np.array([90, 100 / 0.9])
    low, high = jp.implied_volatility(
        price(heston(2, 0.04, 0.5, rho), 0.04, strikes, 1), 100, strikes, 1
    )
    assert (high - low) * rho > 0.01


def test_parity_and_bounds_on_a_wide_surface():
    years = np.array([0, 1 / 365, 0.5, 30])[:, None]
    strikes = np.c_[0 * years, 100 * np.exp(np.linspace(-10, 10, 11) * 0.2 * np.sqrt(years + 0.01))]
    both = jp.EuropeanOption(strikes, years, np.reshape(["call", "put"], (2, 1, 1)))
    calls, puts = jp.option_price(MODEL, STATE, both, spot=100)
    bonds = [OptionReference(**JUMPY).bond(0.045, t) @ STATE.regime for t in years[:, 0]]
    forward_values = 100 * np.exp(-0.015 * years) - strikes * np.c_[bonds]
    np.testing.assert_allclose(calls - puts, forward_values, 1e-9, TOLERANCE)
    assert min(calls.min(), puts.min()) >= 0
    np.testing.assert_allclose(calls[0], np.maximum(100 - strikes[0], 0), 0, 1e-12)


def test_a_new_surface_compiles_nothing_and_any_order_prices_alike(compilations):
    rng = np.random.default_rng(0)
    strikes, years = rng.uniform(70, 130, 100), rng.choice([0.02, 0.3, 1.1], 100)
    together = jp.option_price(MODEL, STATE, jp.EuropeanOption(strikes, years), spot=100)
    compilations.clear()
    alone = [
        jp.option_price(MODEL, STATE, jp.EuropeanOption(k, t), spot=100)
        for k, t in zip(strikes[:5], years, strict=False)
    ]
    empty = jp.option_price(
        MODEL.replace(kappa=5), jp.State(0.1, 0), jp.EuropeanOption([], 1), spot=7
    )
    assert not compilations
    assert empty.shape == (0,)
    np.testing.assert_allclose(np.asarray(together)[:5], np.array(alone), 0, TOLERANCE / 10)


def test_a_tolerance_out_of_reach_is_refused():
    with pytest.raises(jp.ResolutionError, match="option's price"):
        price(heston(1, 4, 0.1, 0), 4, 1e12, 30)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jp.EuropeanOption(-1, 1), "strike is -1"),
        (lambda: jp.EuropeanOption(1, 1, ["call", "Put"]), "Did you mean 'put'"),
        (lambda: jp.EuropeanOption([1, 2, 3], 1, ["call", "put"]), "shapes disagree"),
        (lambda: jp.option_price(MODEL, STATE, jp.EuropeanOption(1, 1)), "spot is missing"),
        (lambda: jp.option_price(MODEL, STATE, jp.EuropeanOption(1, 1), spot=0), "spot is 0"),
        (lambda: jp.option_price(MODEL, STATE, jp.VixOption(1, 1), spot=1), "spot is given"),
        (lambda: jp.option_price(MODEL, STATE, jp.VarianceSwap(1, 1)), "must be a.* Option"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(jp.InputError, match=message):
        call()


@pytest.mark.slow
def test_long_surfaces_are_cut_and_the_default_solver_agrees():
    model, state = build(heston(2, 0.04, 0.5, -0.7)), jp.State(0.04, 0)
    options = jp.EuropeanOption(np.linspace(50, 150, 10_001), np.c_[[1.0, 0.1]])
    found = jp.option_price(model, state, options, spot=100)[:, ::2500]
    few = jp.EuropeanOption(np.linspace(50, 150, 5), np.c_[[1.0, 0.1]])
    np.testing.assert_allclose(
        found, jp.option_price(model, state, few, jp.Numerics(), spot=100), 0, 1e-7
    )


@pytest.mark.slow
def test_greeks_match_bumps():
    options, tight = (
        jp.EuropeanOption([80, 100, 115], np.c_[[0.1, 1]], "put"),
        jp.Numerics("closed_form", 1e-9),
    )
    greeks = jp.greeks(MODEL, STATE, options, spot=100)

    def at(model=MODEL, state=STATE, spot=100):
        return jp.option_price(model, state, options, tight, spot=spot)

    def check(found, bumped, step=1e-5):
        np.testing.assert_allclose(found, (bumped(step) - bumped(-step)) / (2 * step), 1e-5, 1e-5)

    np.testing.assert_allclose(greeks.price, at(), 0, TOLERANCE)
    driftless = MODEL.replace(beta=[0.015] * 3, eta=0), STATE.replace(rate=0.015)
    at_forward = jp.greeks(*driftless, jp.EuropeanOption(100, np.linspace(0.01, 1, 30)), spot=100)
    np.testing.assert_allclose(at_forward.delta, 0.6, 0, 0.1)
    check(greeks.delta, lambda h: at(spot=100 + h), 1e-3)
    np.testing.assert_allclose(
        greeks.gamma, (at(spot=100.01) - 2 * at() + at(spot=99.99)) / 1e-4, 1e-4
    )
    check(greeks.variance, lambda h: at(state=STATE.replace(variance=0.021 + h)))
    for name in ("kappa", "sigma", "rho", "eta", "dividend_yield"):
        check(
            getattr(greeks, name), lambda h, n=name: at(MODEL.replace(**{n: getattr(MODEL, n) + h}))
        )
    switch = np.outer([1, 0, 0], [-1, 0, 1])
    check(
        greeks.generator[..., 0, 2],
        lambda h: at(MODEL.replace(generator=MODEL.generator + h * switch)),
    )
    check(greeks.jumps.mean, lambda h: at(MODEL.replace(jumps=MODEL.jumps.replace(mean=-0.12 + h))))


@pytest.mark.slow
def test_grad_under_jit_reaches_each_option_and_spoils_only_a_bad_lane():
    model, state = build(heston(1, 0.04, 0, 0)), jp.State(0.04, 0)
    strikes, years = np.array([90.0, 100, 110, 100]), np.array([1, 0.5, 1, 1])

    def total(strikes, years):
        prices = jp.option_price(model, state, jp.EuropeanOption(strikes, years), spot=100)
        return prices.sum(), prices

    slopes = jax.jit(jax.grad(total, (0, 1), has_aux=True))
    (to_strikes, to_years), _ = slopes(strikes, years)
    d = np.log(100 / strikes) / np.sqrt(0.04 * years) - np.sqrt(0.04 * years) / 2
    np.testing.assert_allclose(to_strikes, -norm.cdf(d), 1e-6)
    np.testing.assert_allclose(to_years, strikes * norm.pdf(d) * 0.1 / np.sqrt(years), 1e-6)
    _, prices = slopes(strikes * [1, 1, -1, 1], years * [1, 1, 1, -1])
    np.testing.assert_allclose(
        prices, black(100, strikes, 0.04 * years) * [1, 1, np.nan, np.nan], 1e-7
    )


@pytest.mark.slow
def test_monte_carlo():
    options = jp.EuropeanOption([85, 100, 110], np.c_[[0.1, 0.5]], ["put", "call", "call"])
    found = jp.simulate_price(MODEL, STATE, options, 60_000, spot=100)
    expected = jp.option_price(MODEL, STATE, options, spot=100)
    assert np.all(np.abs(found.value - expected) < 3 * found.standard_error)
    assert np.all(found.standard_error < 0.04 * expected)
