import jax
import numpy as np
import pytest
import QuantLib as ql
from known_values import BONDS, FELLER_VIOLATED, PAPER, VOLATILE_RATES
from reference import Reference

import jaxpricer as jp


def test_known_bonds(numerics):
    for parameters, rate, maturity, expected in BONDS:
        states = jp.State(0.05, rate, np.eye(len(expected)))
        prices = jp.bond_price(jp.Model(**parameters), states, maturity, numerics)
        np.testing.assert_allclose(prices, expected, rtol=1e-7)


@pytest.mark.slow
def test_one_regime_matches_quantlib():
    model = jp.Model(kappa=1, theta=0.04, sigma=0.1, rho=0, alpha=0.7, beta=0.06, eta=0.2)
    peer, maturities = ql.CoxIngersollRoss(0.03, 0.06, 0.7, 0.2), np.array([0.01, 1, 10, 30])
    expected = np.array([peer.discountBond(0, maturity, 0.03) for maturity in maturities])
    state = jp.State(0.04, 0.03)
    np.testing.assert_allclose(jp.bond_price(model, state, maturities), expected, rtol=1e-7)
    np.testing.assert_allclose(
        jp.zero_yield(model, state, maturities), -np.log(expected) / maturities, rtol=1e-6
    )


@pytest.mark.slow
def test_at_zero_maturity_the_yield_is_the_short_rate(model, state):
    assert jp.bond_price(model, state, 0.0) == 1
    assert jp.zero_yield(model, state, 0.0) == state.rate


def test_forward_generator():
    generator = jp.forward_generator(jp.Model(**VOLATILE_RATES), time=0.5, payment=3.0)
    np.testing.assert_allclose(
        generator, Reference(**VOLATILE_RATES).forward_generator(0.5, 3.0), rtol=1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "phi", [[-1.5, 0.0, 0.5, 2.0], [1j, 0.5 - 7j, 2 + 0j, 25j]], ids=["real", "complex"]
)
def test_forward_mgf_against_the_forward_measure_route(phi, numerics):
    value = jp.forward_mgf(
        jp.Model(**VOLATILE_RATES), jp.State(0.05, 0.15, 1), phi, 0.5, 0.75, 2.0, numerics
    )
    expected = 1 + Reference(**VOLATILE_RATES).mgf_minus_one(0.05, 0.15, phi, 0.5, 0.75, 2.0)[:, 1]
    assert np.iscomplexobj(value) == np.iscomplexobj(phi)
    np.testing.assert_allclose(value, expected, rtol=1e-6)


@pytest.mark.slow
def test_the_characteristic_function_decays_to_zero_far_out(model, state):
    values = jp.forward_mgf(model, state, 1j * np.array([1e2, 1e3, 1e4, 1e5]), 0.0, 1.0)
    assert np.all(np.abs(values) < 1e-30)


@pytest.mark.slow
def test_the_discounted_price_is_a_martingale():
    model, state = (
        jp.Model(**VOLATILE_RATES, dividend_yield=0.02),
        jp.State(0.3, 0.1, [0.2, 0.3, 0.5]),
    )
    maturities = np.random.default_rng(0).uniform(0, 10, 4)
    forward = jp.forward_mgf(model, state, 1.0, 0.0, maturities)
    np.testing.assert_allclose(
        forward * jp.bond_price(model, state, maturities), np.exp(-0.02 * maturities), rtol=1e-7
    )


def test_periods_with_one_phi_are_one_period(model, state):
    split = jp.forward_mgf(
        model, state, np.full((2, 3), [[2 + 3j], [-1j]]), times=[0.2, 0.3, 0.3, 1]
    )
    np.testing.assert_allclose(split, jp.forward_mgf(model, state, [2 + 3j, -1j], 0.2, 1), 1e-6)


@pytest.mark.slow
def test_periods_with_their_own_phis_against_paths():
    model, state = jp.Model(**VOLATILE_RATES | {"sigma": 0.8, "rho": -0.8}), jp.State(0.05, 0.15)
    phi, times = np.array([6j, -1.0, 1 - 1j]), np.array([0.1, 0.2, 0.6, 1.0])
    paths = jp.simulate_paths(model, state, [*times, 1.2], 100_000)
    paid = np.exp(np.diff(np.log(paths.price[:, :-1])) @ phi) * paths.discount[:, -1]
    moments = jp.forward_mgf(model, state, [phi, phi[::-1]], times=times, payment=1.2)
    misses = abs(moments * jp.bond_price(model, state, 1.2) - paid.mean())
    in_order, reversed_order = misses / (paid.std() / len(paid) ** 0.5)
    assert in_order < 3 < 30 < reversed_order


@pytest.mark.slow
def test_derivatives_to_a_periods_phi_and_time(model, state):
    def moment(x):
        phi, times = [1j * x[0], 2.0], [0.0, x[1], 1.0]
        return jp.forward_mgf(
            model, state, phi, times=times, numerics=jp.Numerics("closed_form", 1e-10)
        ).imag

    x = np.array([3.0, 0.4])
    bumped = [(moment(x + h) - moment(x - h)) / 2e-4 for h in 1e-4 * np.eye(2)]
    np.testing.assert_allclose(jax.grad(moment)(x), bumped, rtol=1e-5)
    assert np.isnan(jax.jit(moment)(np.array([3.0, 1.5])))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"phi": [1, 2], "times": [0, 1]}, "one more time than phis"),
        ({"phi": 1, "times": [0, 1]}, "one more time than phis"),
        ({"phi": [1, 2], "times": [0, 2, 1]}, r"times\[1\] is 2"),
        ({"phi": [1], "times": [0, 1], "start": 0}, "must be left out"),
        ({"phi": 1, "start": 0}, "give both start and end"),
        ({"phi": complex(1, np.nan), "start": 0, "end": 1}, "imaginary part of phi is nan"),
        ({"phi": [1, 2, 3], "start": 0, "end": [1, 2]}, "shapes disagree"),
    ],
)
def test_bad_periods_are_named(model, state, terms, message):
    with pytest.raises(jp.InputError, match=message):
        jp.forward_mgf(model, state, **terms)


def test_a_complex_moment_needs_its_real_part_to_be_finite():
    with pytest.raises(jp.InfiniteMomentError):
        jp.forward_mgf(jp.Model(**FELLER_VIOLATED), jp.State(0.8, 0.03), 2 + 3j, 0.0, 2.0)


def test_risk_premia_shift_speed_and_keep_speed_times_level():
    model = jp.Model.from_real_world(**PAPER, variance_premium=-1.0, rate_premium=0.3)
    assert (model.kappa, model.alpha) == (1.0, 1.5)
    np.testing.assert_allclose(model.theta, [0.1, 0.15, 0.08])
    np.testing.assert_allclose(model.beta, [0.04, 0.032, 0.06])
    with pytest.raises(jp.InputError, match=r"kappa \+ variance_premium is -1"):
        jp.Model.from_real_world(**PAPER, variance_premium=-3.0, rate_premium=0.0)


@pytest.mark.slow
def test_a_complex_moment_keeps_its_tolerance_at_a_high_sigma(numerics):
    parameters = PAPER | {"kappa": 4.0, "sigma": 5.0, "rho": -0.99}
    moments = (0.5 + 1j * np.array([3.0, 7, 10, 12]), 0.2, 0.7, 0.7)
    expected = 1 + Reference(**parameters).mgf_minus_one(0.004, 0.05, *moments)[:, 0]
    found = jp.forward_mgf(jp.Model(**parameters), jp.State(0.004, 0.05), *moments, numerics)
    np.testing.assert_allclose(found, expected, rtol=1e-6)
