"""Caps, volatility swaps and options on realised variance."""

import math

import jax
import numpy as np
import pytest
import realised_reference as reference
from known_values import CONTINUOUS_VOLATILITY, JUMPY, PAPER, SIMULATED_REALISED
from models import build, each_regime, heston, market_like
from scipy import stats
from scipy.optimize import brentq
from tiers import first_is_quick

import jaxpricer as jp

CLOSED = jp.Numerics("closed_form")
MODEL, STATE = build(JUMPY), jp.State(0.021, 0.045, 1)


def within(standard_error, per_point=1.0, points=0.005):
    return 3 * standard_error + points * per_point


@pytest.mark.parametrize(
    ("p", "state", "dates", "root", "capped", "strike", "call"), first_is_quick(SIMULATED_REALISED)
)
def test_reference_simulations(p, state, dates, root, capped, strike, call):
    model, state, per_point = build(p), jp.State(*state), 2 * root[0]
    found = jp.fair_strike(model, state, jp.VolatilitySwap(*dates))
    assert found == pytest.approx(root[0], abs=within(root[1], points=0.001))
    found = jp.fair_strike(model, state, jp.VarianceSwap(*dates, "log", cap=2.5))
    assert found == pytest.approx(capped[0], abs=within(capped[1], per_point, 0.001))
    found = jp.option_price(model, state, jp.VarianceOption(strike, *dates))
    assert found == pytest.approx(call[0], abs=within(call[1], per_point, 0.001))


@pytest.mark.slow
@pytest.mark.parametrize("count", [12, 63, 756])
def test_constant_variance_gives_a_chi_square(count):
    years, v, rate = count / 252, 0.09, 0.1
    model, state = build(heston(1.0, v, 0.0, 0.0, rate)), jp.State(v, rate)
    law = stats.ncx2(count, years * (rate - v / 2) ** 2 / v, scale=1e4 * v / count)

    def limited(limit):
        return law.expect(lb=0, ub=limit) + limit * law.sf(limit)

    root = law.expect(np.sqrt, ub=law.isf(1e-14), points=[law.mean()])
    assert jp.fair_strike(model, state, jp.VolatilitySwap(years, count)) == pytest.approx(
        root, abs=1e-3
    )
    capped = brentq(lambda k: limited(1.05**2 * k) - k, 100, 1000)
    found = jp.fair_strike(model, state, jp.VarianceSwap(years, count, "log", cap=1.05))
    assert found == pytest.approx(capped, abs=0.005 * 60)  # So tight a cap multiplies the error.
    found = jp.option_price(model, state, jp.VarianceOption(880.0, years, count, "put"))
    assert found * math.exp(rate * years) == pytest.approx(880 - limited(880), abs=0.003 * 60)


@pytest.mark.slow
@pytest.mark.parametrize(("p", "variance", "rate", "strikes"), CONTINUOUS_VOLATILITY)
def test_continuous_volatility_strikes(p, variance, rate, strikes):
    model = build(p)
    found = jp.fair_strike(
        model, each_regime(model, variance, rate), jp.VolatilitySwap(0.25, math.inf)
    )
    np.testing.assert_allclose(found[:, 0], strikes, 0, 1e-5)


@pytest.mark.slow
def test_continuous_sampling_with_a_forward_start_and_a_lag():
    p, dates = JUMPY | {"eta": 0.25, "theta": [0.03, 0.055, 0.3]}, {"start": 0.5, "lag": 0.75}
    terms = {"maturity": 1.0, "observations": math.inf, "start": 0.5, "settlement_lag": 0.75}
    found = jp.option_price(build(p), STATE, jp.VarianceOption(400.0, kind="put", **terms))
    assert found == pytest.approx(reference.put(p, STATE, 400, 0.5, **dates), abs=1e-5 * 40)
    found = jp.fair_strike(build(p), each_regime(MODEL, 0.021, 0.045), jp.VolatilitySwap(**terms))
    assert found[1, 0] == pytest.approx(
        reference.volatility_strike(p, STATE, 0.5, 300, **dates), abs=1e-5
    )


@pytest.mark.slow
def test_dense_sampling_tends_to_continuous():
    dense, limit = (
        float(jp.option_price(MODEL, STATE, jp.VarianceOption(400.0, 0.5, count)))
        for count in (10**6, math.inf)
    )
    assert dense == pytest.approx(limit, abs=0.001 * 40)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_the_contracts_agree_with_one_another(seed):
    rng = np.random.default_rng(seed)
    p, state = market_like(rng)
    model = build(p | {"jumps": p["jumps"] or JUMPY["jumps"]})
    plain = jp.VarianceSwap(0.5, 26 * rng.choice([1, 5]), "log")
    mean = float(jp.fair_strike(model, state, plain, CLOSED))
    bond, point = jp.bond_price(model, state, 0.5, CLOSED), 2 * math.sqrt(mean)

    def price(strike, kind):
        option = jp.VarianceOption(strike, 0.5, plain.observations, kind)
        return float(jp.option_price(model, state, option) / bond)

    capped = jp.fair_strike(model, state, plain.replace(cap=2))
    assert capped == pytest.approx(mean - price(4 * capped, "call"), abs=0.003 * point)
    assert price(mean, "put") == pytest.approx(price(mean, "call"), abs=1e-6 * mean)
    assert (price(0.0, "call"), price(1e9, "call")) == pytest.approx((mean, 0), abs=0.003 * point)
    assert jp.fair_strike(model, state, plain.replace(cap=math.inf)) == pytest.approx(
        mean, abs=0.003 * point
    )
    assert jp.fair_strike(model, state, jp.VolatilitySwap(0.5, plain.observations)) < math.sqrt(
        mean
    )


@pytest.mark.slow
def test_no_variance_at_all():
    model, state = build(heston(1.0, 0.0, 0.5, 0.0)), jp.State(0.0, 0.0)
    assert jp.fair_strike(model, state, jp.VolatilitySwap(1.0, 52)) == pytest.approx(0, abs=1e-6)
    assert jp.option_price(model, state, jp.VarianceOption(9.0, 1.0, 52, "put")) == pytest.approx(9)


ROUGH = build(JUMPY | {"sigma": 1.5, "rho": -0.7})
WEEKS = np.cumsum([0.0, *[5, 5, 6, 4] * 6, 2]) / 252


@pytest.mark.slow
@pytest.mark.parametrize(
    "swap",
    [
        jp.VolatilitySwap(0.5, 26, cap=2.5),
        jp.VolatilitySwap(1 / 12, 21),
        jp.VolatilitySwap.from_times(WEEKS),
        jp.VarianceSwap(0.75, 26, "simple", 0.25, 0.1, cap=2.5),
    ],
)
def test_simulation_agrees_at_sigma_one_and_a_half(swap):
    simulated = jp.simulate_strike(ROUGH, STATE, swap, 100_000, steps_per_year=504)
    per_point = 1 if isinstance(swap, jp.VolatilitySwap) else 2 * math.sqrt(simulated.value)
    found = jp.fair_strike(ROUGH, STATE, swap)
    assert found == pytest.approx(simulated.value, abs=within(simulated.standard_error, per_point))


@pytest.mark.slow
def test_a_batch_of_options_against_simulation():
    options = jp.VarianceOption([250.0, 500.0], [[1 / 12], [0.25]], 21, ["put", "call"])
    simulated = jp.simulate_price(MODEL, STATE, options, 30_000)
    gaps = jp.option_price(MODEL, STATE, options) - simulated.value
    assert gaps.shape == (2, 2)
    assert (np.abs(gaps) < 3 * simulated.standard_error).all()


@pytest.mark.slow
def test_what_cannot_be_trusted_is_refused_and_can_be_simulated(model, state):
    lopsided = np.append(np.arange(60) / 252, np.arange(3, 24) / 12)
    for swap in (
        jp.VolatilitySwap(1.0, 4),
        jp.VarianceSwap(1.0, 4, cap=2.5),
        jp.VolatilitySwap.from_times(lopsided),
    ):
        with pytest.raises(jp.ResolutionError, match="Simulate it instead"):
            jp.fair_strike(model, state, swap)
    certain = build(heston(1.0, 0.04, 0.0, 0.0, jumps=None))
    for count in (2520, 10**6):
        with pytest.raises(jp.ResolutionError, match="all but certain"):
            jp.option_price(certain, jp.State(0.04, 0.0), jp.VarianceOption(400.0, 1.0, count))
    simulated = jp.simulate_strike(certain, jp.State(0.04, 0.02), jp.VolatilitySwap(0.1, 4), 20_000)
    assert simulated.value == pytest.approx(
        10 * stats.chi(4).mean(), abs=3 * simulated.standard_error
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jp.VarianceSwap(1.0, 52, cap=1.0), "cap is 1, but must be above 1"),
        (lambda: jp.VolatilitySwap(1.0, 52, cap=math.nan), "cap is nan"),
        (lambda: jp.VarianceOption(-1.0, 1.0, 52), "strike is -1"),
        (lambda: jp.VarianceOption(1.0, 1.0, 52, "cal"), "Did you mean 'call'"),
        (lambda: jp.GammaSwap(1.0, 2.5), "observations is 2.5"),
    ],
)
def test_bad_terms(make, message):
    with pytest.raises(jp.InputError, match=message):
        make()


def bumped_slopes(price, model, state, h=1e-4):
    """To sigma, theta[2], generator[1,2], the intensity in regime 1 and today's variance."""
    unit, jumps = np.eye(3), model.jumps
    bumps = [
        lambda h: (model.replace(sigma=model.sigma + h), state),
        lambda h: (model.replace(theta=model.theta + h * unit[2]), state),
        lambda h: (
            model.replace(generator=model.generator + h * np.outer(unit[1], unit[2] - unit[1])),
            state,
        ),
        lambda h: (
            model.replace(jumps=jumps.replace(intensity=jumps.intensity + h * unit[1])),
            state,
        ),
        lambda h: (model, state.replace(variance=state.variance + h)),
    ]
    return [(price(*bump(h)) - price(*bump(-h))) / (2 * h) for bump in bumps]


@pytest.mark.slow
@pytest.mark.parametrize(
    "contract",
    [
        jp.VarianceSwap(1.0, 252, "log", cap=2.5),
        jp.VolatilitySwap(0.75, 26, start=0.25, cap=2.0),
        jp.VolatilitySwap(0.5, math.inf),
        jp.VarianceOption(500.0, 0.5, 126),
    ],
)
def test_greeks_match_bumps(contract):
    price = jp.option_price if isinstance(contract, jp.VarianceOption) else jp.fair_strike
    g = jp.greeks(MODEL, STATE, contract)
    slopes = [g.sigma, g.theta[2], g.generator[1, 2], g.jumps.intensity[1], g.variance]
    bumped = bumped_slopes(lambda m, s: price(m, s, contract), MODEL, STATE)
    np.testing.assert_allclose(slopes, bumped, 2e-3, 1e-3)  # A bump also moves the exponents.
    assert g.value == pytest.approx(float(price(MODEL, STATE, contract)), rel=1e-9)


@pytest.mark.slow
def test_jit_vmap_and_grad():
    model, state = build(PAPER), jp.State(0.05, 0.05)

    def strike(count, maturity=0.5):
        return jp.fair_strike(model, state, jp.VolatilitySwap(maturity, count))

    counts = np.array([4, 26, np.inf])
    lanes = jax.jit(jax.vmap(strike))(counts)
    np.testing.assert_allclose(lanes, [np.nan, strike(26), strike(math.inf)], 1e-9)
    slope = jax.grad(strike, 1)(26, 0.5)
    np.testing.assert_allclose(slope, (strike(26, 0.501) - strike(26, 0.499)) / 0.002, 0, 1e-3)
