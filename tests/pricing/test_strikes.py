import math

import numpy as np
import pyfeng
import pytest
from known_values import FELLER_VIOLATED, NO_SWITCHING, PAPER, STRIKES, VOLATILE_RATES
from models import wide_parameters
from reference import Reference

import jaxpricer as jp


def by_regime(model, variance, rate, swap, numerics=None):
    states = (jp.State(variance, rate, regime) for regime in range(model.regimes))
    return np.array([jp.fair_strike(model, state, swap, numerics) for state in states])


def random_parameters(rng, regimes):
    """Anywhere in the supported range without jumps, and often on its edge."""
    return wide_parameters(rng, regimes) | {"jumps": None}


@pytest.mark.parametrize(
    ("regimes", "returns"),
    [
        pytest.param(3, "simple", marks=pytest.mark.versions),
        (3, "log"),
        pytest.param(1, "simple", marks=pytest.mark.slow),
        pytest.param(1, "log", marks=pytest.mark.slow),
    ],
)
def test_known_strikes(numerics, regimes, returns):
    for parameters, variance, rate, terms, expected in STRIKES:
        if (len(expected), terms[2]) == (regimes, returns):
            model, swap = jp.Model(**parameters), jp.VarianceSwap(*terms)
            strikes = by_regime(model, variance, rate, swap, numerics)
            np.testing.assert_allclose(strikes, expected, 1e-7 if parameters is PAPER else 1e-6)


@pytest.mark.slow
def test_a_tight_tolerance_is_met(model, numerics):
    tight = jp.Numerics(numerics.riccati, rtol=1e-9)
    for parameters, variance, rate, terms, expected in STRIKES:
        if parameters is PAPER and terms[2] == "simple":
            strikes = by_regime(model, variance, rate, jp.VarianceSwap(*terms), tight)
            np.testing.assert_allclose(strikes, expected, rtol=1e-9)


def test_the_papers_table_2_is_the_model_without_switching():
    from jaxpricer.dynamics.example import PRINTED_TABLE_2

    for observations, printed in PRINTED_TABLE_2.items():
        strikes = by_regime(jp.Model(**NO_SWITCHING), 0.05, 0.05, jp.VarianceSwap(1, observations))
        np.testing.assert_allclose(strikes, printed, rtol=0, atol=0.04)


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize("seed", range(16))
def test_the_supported_range_against_the_forward_measure_route(seed):
    rng = np.random.default_rng(seed)
    parameters = random_parameters(rng, regimes=10 if seed % 8 == 0 else 3)
    maturity, returns = rng.choice([1 / 252, 0.3, 2, 10]), ("simple", "log")[seed % 2]
    count = rng.choice([2, 52, 252])
    swap = jp.VarianceSwap(maturity, count, returns, start=maturity * rng.choice([0, 0.6]))
    times = np.linspace(swap.start, maturity, count + 1)
    try:
        expected = Reference(**parameters).strike(0.09, 0.04, times, returns)
    except OverflowError:
        with pytest.raises(jp.InfiniteMomentError):
            by_regime(jp.Model(**parameters), 0.09, 0.04, swap)
    else:
        np.testing.assert_allclose(
            by_regime(jp.Model(**parameters), 0.09, 0.04, swap), expected, rtol=1e-6
        )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_quadrature_over_dates_equals_the_sum_over_every_date(seed):
    model = jp.Model(**random_parameters(np.random.default_rng(seed), 3))
    state, times = jp.State(0.3, 0.02, 1), np.linspace(0, 10, 61)
    every_date = float(jp.fair_strike(model, state, jp.VarianceSwap.from_times(times, "log")))
    assert jp.fair_strike(model, state, jp.VarianceSwap(10, 60, "log")) == pytest.approx(
        every_date, rel=1e-6
    )


@pytest.mark.slow
def test_uneven_times_and_a_late_payment():
    times = [0.1, 0.11, 0.3, 0.35, 0.4, 0.6, 0.61, 0.9, 1.0, 1.7, 2.0]
    swap = jp.VarianceSwap.from_times(times, "log", settlement_lag=1.5)
    expected = Reference(**VOLATILE_RATES).strike(0.05, 0.15, times, "log", lag=1.5)
    np.testing.assert_allclose(
        by_regime(jp.Model(**VOLATILE_RATES), 0.05, 0.15, swap), expected, rtol=1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize("observations", [1, 12, 252])
def test_one_regime_matches_pyfeng(observations):
    peer = pyfeng.HestonFft(0.09, vov=0.6, rho=-0.7, mr=3.0, theta=0.04, intr=0.03, divr=0.01)
    model = jp.Model(
        kappa=3, theta=0.04, sigma=0.6, rho=-0.7, alpha=1, beta=0.03, eta=0, dividend_yield=0.01
    )
    strike = jp.fair_strike(model, jp.State(0.09, 0.03), jp.VarianceSwap(2, observations, "log"))
    assert strike == pytest.approx(
        1e4 * peer.strike_var_swap_analytic(2.0, 2 / observations), rel=1e-6
    )


@pytest.mark.parametrize("returns", ["simple", "log"])
@pytest.mark.parametrize("observations", [10**9, math.inf])
def test_continuous_sampling_is_the_mean_variance(returns, observations):
    model, swap = jp.Model(**NO_SWITCHING), jp.VarianceSwap(1, observations, returns)
    expected = 1e4 * (model.theta + (0.2 - model.theta) * -np.expm1(-2) / 2)
    np.testing.assert_allclose(by_regime(model, 0.2, 0.05, swap), expected, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_regimes_can_be_relabelled_and_merged(seed):
    rng = np.random.default_rng(seed)
    model, swap = jp.Model(**random_parameters(rng, 3)), jp.VarianceSwap(1.5, 30, "log")
    order = rng.permutation(3)
    relabelled = model.replace(
        theta=model.theta[order],
        beta=model.beta[order],
        generator=model.generator[np.ix_(order, order)],
    )
    np.testing.assert_allclose(
        by_regime(relabelled, 0.1, 0.03, swap), by_regime(model, 0.1, 0.03, swap)[order], rtol=1e-10
    )

    identical = model.replace(theta=[0.06] * 3, beta=[0.02] * 3)
    single = model.replace(theta=0.06, beta=0.02, generator=None)
    np.testing.assert_allclose(
        by_regime(identical, 0.1, 0.03, swap), by_regime(single, 0.1, 0.03, swap)[0], rtol=1e-6
    )


def test_probabilities_are_weighted_by_the_bond():
    model, swap, chances = jp.Model(**VOLATILE_RATES), jp.VarianceSwap(2, 8), [0.2, 0.5, 0.3]
    weights = chances * Reference(**VOLATILE_RATES).bond(0.15, 2)
    expected = weights @ by_regime(model, 0.05, 0.15, swap) / weights.sum()
    assert jp.fair_strike(model, jp.State(0.05, 0.15, chances), swap) == pytest.approx(
        expected, rel=1e-8
    )


def test_a_regime_can_be_named(model):
    strike = jp.fair_strike(model, jp.State(0.05, 0.05, "trough"), jp.VarianceSwap(1, 52))
    assert strike == pytest.approx(599.28329782, rel=1e-7)


@pytest.mark.parametrize(
    "swap",
    [jp.VarianceSwap(2, 1), jp.VarianceSwap(8, 1, start=7.8), jp.VarianceSwap(8, 40)],
    ids=["in the period", "before the period", "at the last of many dates"],
)
def test_an_infinite_second_moment_is_named(swap, numerics):
    with pytest.raises(jp.InfiniteMomentError, match="second moment .* infinite"):
        jp.fair_strike(jp.Model(**FELLER_VIOLATED), jp.State(0.8, 0.03), swap, numerics)


def test_a_moment_close_to_explosion_is_still_right(numerics):
    # The pole of this model's second moment lies at 0.8506 years.
    expected = Reference(**FELLER_VIOLATED).strike(0.02, 0.03, [0, 0.84])
    strikes = by_regime(jp.Model(**FELLER_VIOLATED), 0.02, 0.03, jp.VarianceSwap(0.84, 1), numerics)
    np.testing.assert_allclose(strikes, expected, rtol=1e-6)


def test_switching_far_past_the_range_is_refused(model, state):
    with pytest.raises(jp.ResolutionError, match="supported range"):
        jp.fair_strike(model.replace(generator=1e7 * model.generator), state, jp.VarianceSwap(1, 4))


@pytest.mark.slow
@pytest.mark.optimised
def test_a_cycle_of_regimes_makes_terms_that_oscillate():
    rates, theta = (
        35.4 * np.roll(np.eye(10), 1, 1),
        [0, 0.71, 0.45, 0.38, 0.35, 0.05, 0, 0.04, 0.01, 0],
    )
    terms = {
        "kappa": 50,
        "theta": theta,
        "beta": [0.05] * 10,
        "generator": rates - 35.4 * np.eye(10),
    }
    model, closed = jp.Model(**PAPER | terms), jp.Numerics("closed_form")
    swaps = jp.VarianceSwap(10.0, 520), jp.VarianceSwap.from_times(np.linspace(0, 10, 521))
    np.testing.assert_allclose(
        *(by_regime(model, 0.04, 0.03, swap, closed) for swap in swaps), 5e-7
    )
