"""The paper's formula against the tuned path, which shares none of its numerical methods."""

import math

import jax
import numpy as np
import pytest
from known_values import FAST, JUMPY, VOLATILE_RATES
from models import build, supported_swaps

import jaxpricer as jp
from jaxpricer.paper.as_printed import strike_and_error
from jaxpricer.paper.scope import checked_inputs, needs_more_steps

SWAP, TIGHT = jp.VarianceSwap(1.0, 4), jp.Numerics("closed_form", 1e-9)


def assert_agrees(model, state, swap, rel=1e-6):
    expected = float(jp.fair_strike(model, state, swap, TIGHT))
    assert jp.paper.fair_strike(model, state, swap) == pytest.approx(expected, rel=rel)


@pytest.mark.slow
def test_the_papers_example_from_each_regime(model, state):
    for regime in (0, 1, "expansion", [0.2, 0.5, 0.3]):
        assert_agrees(model, state.replace(regime=regime), SWAP, rel=1e-8)


@pytest.mark.slow
def test_seeded_models_from_the_supported_range():
    for model, state, swap in supported_swaps(12):
        assert_agrees(model, state, swap.replace(observations=4))


@pytest.mark.slow
def test_forward_starts_late_payment_uneven_times_and_dividends():
    model, state = build(VOLATILE_RATES | {"dividend_yield": 0.03}), jp.State(0.05, 0.15, 1)
    assert_agrees(model, state, jp.VarianceSwap(2.0, 4, start=0.5, settlement_lag=1.5))
    assert_agrees(model, state.replace(regime=[0.5, 0.1, 0.4]), SWAP)
    assert_agrees(model, state, jp.VarianceSwap.from_times([0.1, 0.11, 0.3, 1.7, 2.0]))


@pytest.mark.slow
def test_daily_sampling_keeps_its_digits(model, state):
    assert_agrees(model, state, jp.VarianceSwap(1.0, 252), rel=1e-8)


@pytest.mark.slow
def test_plain_grad_gives_the_tuned_gradient(model):
    swap = jp.VarianceSwap(1.5, 4, start=0.25, settlement_lag=0.1)
    for each in (model, build(VOLATILE_RATES)):
        inputs = (each.replace(regime_names=None), jp.State(0.07, 0.03, [0.2, 0.5, 0.3]), swap)
        found, expected = (
            np.hstack(list(map(np.ravel, jax.tree.leaves(jax.grad(price, (0, 1, 2))(*inputs)))))
            for price in (jp.paper.fair_strike, jp.fair_strike)
        )
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-6)


@pytest.mark.slow
def test_under_jit_and_vmap_a_bad_lane_is_nan(model, state):
    def price(sigma):
        return jp.paper.fair_strike(model.replace(sigma=sigma, rho=0.9), state, SWAP)

    good, negative, exploding = jax.jit(jax.vmap(price))(np.array([0.1, -0.1, 30.0]))
    assert good == pytest.approx(float(price(0.1)), rel=1e-9)
    assert np.isnan([negative, exploding]).all()


@pytest.mark.slow
def test_the_corner_of_the_range_takes_more_steps(state):
    model = build(FAST | {"kappa": 50, "theta": [10, 1, 0.1], "sigma": 0})
    inputs = (model, state, jp.VarianceSwap(10.0, 4))
    assert needs_more_steps(*strike_and_error(*checked_inputs(*inputs, 64)), 64)
    assert_agrees(*inputs)


@pytest.mark.slow
def test_an_infinite_moment_is_named(model, state):
    with pytest.raises(jp.InfiniteMomentError):
        jp.paper.fair_strike(model.replace(sigma=5, rho=0.9), state, SWAP.replace(maturity=8))


def test_what_the_paper_does_not_cover_is_refused(model, state):
    for inputs, message in (
        ((build(JUMPY), state, SWAP), "no jumps"),
        ((model, state, SWAP.replace(returns="log")), "no log returns"),
        ((model, state, SWAP.replace(cap=2.5)), "no cap"),
        ((model, state, SWAP.replace(observations=math.inf)), "no more than 10,000"),
        ((model, jp.State([0.04, 0.05], 0.05), SWAP), "no batch"),
        ((model, state, jp.GammaSwap(1.0, 4)), "must be a VarianceSwap"),
        ((model, state, SWAP, 30), "multiple of 4"),
    ):
        with pytest.raises(jp.InputError, match=message):
            jp.paper.fair_strike(*inputs)
    with pytest.raises(jp.InputError, match="observations is traced"):
        jax.jit(jp.paper.fair_strike)(model, state, SWAP)
