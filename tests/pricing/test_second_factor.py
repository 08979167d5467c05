"""Swaps and their Greeks under a second variance factor."""

import math
import runpy

import jax
import numpy as np
import pytest
from locations import DATA
from models import as_two_factors, build, each_regime, heston, wide_factor, wide_parameters
from reference import Reference
from two_factor_values import FIT_STATE, LIKE_A_FIT, SWAPS

import jaxpricer as jp

CLOSED, NO_JUMPS = jp.Numerics("closed_form"), {"intensity": 0.0, "mean": 0.0, "volatility": 0.0}
MODEL, STATE = build(LIKE_A_FIT), jp.State(0.018, 0.045, 1, second_variance=0.0)
FACTOR_NAMES = [f"second_factor.{name}" for name in ("kappa", "theta", "sigma", "rho")]


@pytest.mark.parametrize(
    ("row", "make"),
    [
        pytest.param(0, jp.VarianceSwap, marks=pytest.mark.slow),
        (1, lambda *dates: jp.VarianceSwap(*dates, "log")),
        pytest.param(2, jp.GammaSwap, marks=pytest.mark.slow),
    ],
)
def test_known_strikes(row, make):
    for parameters, state, dates, strikes in SWAPS:
        model = build({"jumps": NO_JUMPS} | parameters)  # They spare a compilation.
        found = jp.fair_strike(model, each_regime(model, *state), make(*dates), CLOSED)
        np.testing.assert_allclose(found[:, 0], strikes[row], 1e-7)


@pytest.mark.parametrize("returns", ["log", pytest.param("simple", marks=pytest.mark.slow)])
@pytest.mark.parametrize("seed", range(6))
def test_the_supported_range_against_the_forward_measure_route(seed, returns):
    rng = np.random.default_rng(seed)
    parameters, (factor, w) = wide_parameters(rng, 3), wide_factor(rng)
    parameters |= {"second_factor": factor}
    times = np.linspace(0, rng.choice([1 / 252, 0.1, 0.3]), 13)
    expected = Reference(**parameters, second_variance=w).strike(0.021, 0.045, times, returns)
    swap, states = jp.VarianceSwap(times[-1], 12, returns), each_regime(MODEL, 0.021, 0.045, w)
    found = jp.fair_strike(build(parameters), states, swap, CLOSED)
    np.testing.assert_allclose(found[:, 0], expected, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "swap",
    [
        jp.VarianceSwap(2.0, 504, "log", start=0.25, settlement_lag=0.1),
        jp.VarianceSwap.from_times([0.1, 0.3, 1.0]),
        jp.GammaSwap(1.0, math.inf),
    ],
)
def test_two_like_factors_are_one(swap):
    one, two = as_two_factors(LIKE_A_FIT | {"sigma": 5.0, "rho": -0.99}, STATE)
    assert jp.fair_strike(*two, swap) == pytest.approx(float(jp.fair_strike(*one, swap)), rel=1e-6)


@pytest.mark.slow
def test_forward_mgf_and_bonds():
    phis, (v, r, w) = np.array([1.0, 2 + 0j, 0.5 + 7j]), FIT_STATE
    reference, states = Reference(**LIKE_A_FIT, second_variance=w), each_regime(MODEL, *FIT_STATE)
    found = jp.forward_mgf(MODEL, states, phis, 0.2, 0.7, 1.0, CLOSED)
    np.testing.assert_allclose(found.T, 1 + reference.mgf_minus_one(v, r, phis, 0.2, 0.7, 1), 1e-6)
    bonds = jp.bond_price(MODEL, states, 5.0, CLOSED)
    np.testing.assert_allclose(bonds[:, 0], reference.bond(r, 5.0), 1e-7)


@pytest.mark.slow
def test_a_simple_return_can_lose_its_second_moment():
    wild = MODEL.replace(second_factor=MODEL.second_factor.replace(sigma=10.0, rho=0.9))
    with pytest.raises(jp.InfiniteMomentError, match="log returns are always finite"):
        jp.fair_strike(wild, each_regime(MODEL, *FIT_STATE), jp.VarianceSwap(1.0, 4), CLOSED)


@pytest.mark.slow
def test_greeks_match_bumps_and_grad():
    swap = jp.VarianceSwap(1.0, 12, "log")
    greeks, factor = jp.greeks(MODEL, STATE, swap, CLOSED), MODEL.second_factor
    assert greeks.names[-7:] == [*FACTOR_NAMES, "variance", "second_variance", "rate"]
    slopes = greeks.to_frame()["derivative"]

    def strike(model=MODEL, state=STATE):
        return float(jp.fair_strike(model, state, swap, CLOSED))

    for name in factor.leaf_names:
        bumped = (factor.replace(**{name: getattr(factor, name) + h}) for h in (1e-4, -1e-4))
        up, down = (strike(MODEL.replace(second_factor=each)) for each in bumped)
        assert slopes[f"second_factor.{name}"] == pytest.approx((up - down) / 2e-4, rel=1e-5)
    rise = strike(state=STATE.replace(second_variance=1e-6)) - strike()
    assert slopes["second_variance"] == pytest.approx(rise / 1e-6, rel=1e-5)

    grad = jax.grad(jp.fair_strike, (0, 1))
    for to_model, to_state in (way(MODEL, STATE, swap, CLOSED) for way in (grad, jax.jit(grad))):
        found = [*to_model.to_vector(), to_state.variance, to_state.second_variance, to_state.rate]
        np.testing.assert_allclose(found, slopes, 1e-6)
    assert grad(MODEL, jp.State(0.018, 0.045, 1), swap, CLOSED)[1].second_variance is None


def test_a_second_variance_is_a_leaf_only_if_given(state):
    zero, batch = state.replace(second_variance=0), state.replace(second_variance=[0.0, 0.1])
    assert state.second_variance == 0
    assert [len(jax.tree.leaves(s)) for s in (state, state.replace(rate=0), zero)] == [3, 3, 4]
    assert zero == state == jax.tree.map(lambda leaf: leaf, state) != batch
    assert [leaf.shape for leaf in jax.tree.leaves(batch)] == [(2,)] * 4


def test_a_second_variance_needs_a_second_factor(model, state):
    stray, swap = state.replace(second_variance=0.01), jp.VarianceSwap(1.0, 12)
    with pytest.raises(jp.InputError, match=r"second_variance is 0\.01.*no second_factor"):
        jp.fair_strike(model, stray, swap)
    factors = jax.vmap(lambda w: state.replace(second_variance=w).factors(model))(np.arange(2.0))
    np.testing.assert_array_equal(factors[:, 0], [0.05, np.nan])


def test_the_papers_formula_refuses_a_second_factor(model, state):
    model = model.replace(second_factor=MODEL.second_factor)
    with pytest.raises(jp.InputError, match="takes no second factor"):
        jp.paper.fair_strike(model, state, jp.VarianceSwap(1.0, 12))


@pytest.mark.slow
def test_a_contract_written_for_one_factor_is_refused():
    swap = runpy.run_path(str(DATA / "recipe_10252fe.py"))["SquareSwap"](1.0)
    with pytest.raises(jp.InputError, match="leaves out the second factor"):
        jp.fair_strike(MODEL, STATE, swap, CLOSED)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jp.VarianceFactor(-1, 0, 0, 0), "second_factor.kappa is -1"),
        (lambda: jp.VarianceFactor(1, [0.1, 0.2], 0, 0), "the same in every regime"),
        (lambda: jp.VarianceFactor(1, 0, np.inf, 0), "second_factor.sigma is inf"),
        (lambda: jp.VarianceFactor(1, 0, 0, -1.1), "second_factor.rho is -1.1"),
        (lambda: MODEL.replace(second_factor={"kappa": 1}), "must be a VarianceFactor"),
        (lambda: jp.State(0.04, 0.0, second_variance=-0.1), "second_variance is -0.1"),
        (lambda: jp.State([0.04] * 3, 0.0, second_variance=[0, 0]), "second_variance"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(jp.InputError, match=message):
        make()


def test_a_traced_factor_that_breaks_a_rule_is_invalid():
    def is_valid(rho):
        factor = jp.VarianceFactor(4.0, 0.035, 3.5, rho)
        return build(heston(1.0, 0.04, 0.3, 0.0)).replace(second_factor=factor).is_valid()

    assert jax.vmap(is_valid)(np.array([-1, -1.1])).tolist() == [True, False]
