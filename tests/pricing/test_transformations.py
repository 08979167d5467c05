"""The pricer under jit and vmap, and how often it compiles."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from known_values import FAST, FELLER_VIOLATED, PAPER

import jaxpricer as jp

SWAP = jp.VarianceSwap(1.0, 12)
CLOSED = jp.Numerics("closed_form")


def stack(records):
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *records)


@pytest.mark.slow
def test_one_jit_serves_easy_and_hard_input(state, numerics):
    price = jax.jit(jp.fair_strike)
    assert price(jp.Model(**PAPER), state, SWAP, numerics) == pytest.approx(501.07399616, rel=1e-7)
    assert price(jp.Model(**FAST), state, jp.VarianceSwap(5, 60), numerics) == pytest.approx(
        512.42668052, rel=1e-6
    )


@pytest.mark.slow
def test_vmap_over_models_states_and_swaps_at_once():
    models = [jp.Model(**PAPER), jp.Model(**FAST), jp.Model(**PAPER | {"kappa": 0})]
    states = [jp.State(0.05, 0.05, 0), jp.State(0.2, 0.0, 2), jp.State(0.0, 0.1, 1)]
    swaps = [SWAP, jp.VarianceSwap(3, 500), jp.VarianceSwap(2, 1, start=1)]
    strikes = jax.vmap(jp.fair_strike)(stack(models), stack(states), stack(swaps))
    np.testing.assert_allclose(
        strikes, list(map(jp.fair_strike, models, states, swaps)), rtol=1e-10
    )


@pytest.mark.slow
def test_batches_broadcast(model):
    states = jp.State(np.array([[0.02], [0.3]]), 0.05, np.array([[2], [1]]))
    strikes = jp.fair_strike(model, states, jp.VarianceSwap([0.5, 1, 2], 12), CLOSED)
    assert strikes.shape == (2, 3)
    assert strikes[1, 2] == pytest.approx(
        float(jp.fair_strike(model, jp.State(0.3, 0.05, 1), jp.VarianceSwap(2, 12), CLOSED)),
        rel=1e-12,
    )


@pytest.mark.slow
def test_a_failed_lane_leaves_the_others_standing():
    def price(rho, variance, regime, maturity, observations):
        model = jp.Model(**FELLER_VIOLATED | {"rho": rho})
        swap = jp.VarianceSwap(maturity, observations)
        return jp.fair_strike(model, jp.State(variance, 0.0319, regime), swap, CLOSED)

    good = [0.6, 0.8, 0, 1, 12]
    faults = [(0, 1.5), (0, np.nan), (1, -0.1), (2, 1), (2, -1), (3, -1), (3, 0), (4, 0), (4, 2.5)]
    lanes = np.array([good, [0.6, 0.8, 0, 2, 1]] + [good] * len(faults))
    for lane, (column, value) in zip(lanes[2:], faults, strict=True):
        lane[column] = value
    strikes = jax.vmap(price)(*lanes.T)
    assert strikes[0] == pytest.approx(8999.4703418, rel=1e-6)
    assert strikes[1] == np.inf
    assert np.isnan(strikes[2:]).all()


def test_new_values_do_not_compile_anew(model, state, compilations):
    jp.fair_strike(model, state, SWAP)
    compilations.clear()
    for n in range(1, 53):
        moved = model.replace(kappa=n / 2, generator=n * model.generator, regime_names=None)
        jp.fair_strike(moved, jp.State(n / 100, 0, n % 3), jp.VarianceSwap(n / 25, n))
    assert not compilations
    jax.jit(lambda x: x + 1)(1.0)
    assert compilations


@pytest.mark.versions
def test_a_strike_calls_no_host_code(model, state):
    # A callback would keep it out of the persistent cache, and LAPACK can deadlock under threads.
    assert "custom_call" not in jax.jit(jp.fair_strike).lower(model, state, SWAP).as_text()


@pytest.mark.versions
def test_a_named_regime_passes_through_jit(model):
    price = jax.jit(lambda model, state: jp.bond_price(model, state, 1.0, CLOSED))
    assert price(model, jp.State(0.05, 0.05, "trough")) == pytest.approx(0.953466892388, rel=1e-7)


@pytest.mark.versions
def test_a_concrete_call_works_inside_jit(model, state):
    assert jax.jit(lambda x: x * jp.fair_strike(model, state, SWAP))(2.0) == pytest.approx(
        1002.148, rel=1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize("returns", ["log", "simple"])
def test_a_loss_over_states_and_tenors_has_one_gradient_however_it_is_batched(model, returns):
    """The batch is square, so a derivative rule that swapped its axes would raise no error."""
    model = model.replace(second_factor=jp.VarianceFactor(6.0, 0.02, 2.0, -0.9))
    swaps, weights = jp.VarianceSwap([0.5, 2.0], 12, returns), np.array([[1.0, 2.0], [-3.0, 5.0]])
    factors = np.array([[0.0, 0.03, 0.2], [1.5, 0.0, 0.01]])

    def strikes(model, x, swaps=swaps):
        chances = np.broadcast_to([0.2, 0.3, 0.5], (*x.shape[:-1], 3))
        state = jp.State(x[..., 0], x[..., 1], chances, x[..., 2])
        return jp.fair_strike(model, state, swaps, CLOSED)

    def one_by_one(model, factors):
        each = [jp.VarianceSwap(years, 12, returns) for years in swaps.maturity]
        return jnp.array([[strikes(model, x, swap) for swap in each] for x in factors])

    def with_gradient(table):
        def loss(model, factors):
            return jnp.sum(weights * table(model, factors))

        return ravel_pytree(jax.value_and_grad(loss, (0, 1))(model, factors))[0]

    expected = with_gradient(one_by_one)
    for table in (lambda model, x: strikes(model, x[:, None]), jax.vmap(strikes, (None, 0))):
        np.testing.assert_allclose(with_gradient(jax.jit(table)), expected, rtol=1e-6, atol=1e-6)


def test_many_states_on_log_returns_have_the_strikes_of_each_alone(model):
    variances, swap = np.array([0.0, 1e-6, 0.04, 10.0]), jp.VarianceSwap(0.1, 25, "log", start=0.02)
    together = jp.fair_strike(model, jp.State(variances, 0.05, 1), swap, CLOSED)
    alone = [jp.fair_strike(model, jp.State(v, 0.05, 1), swap, CLOSED) for v in variances]
    np.testing.assert_allclose(together, alone, rtol=1e-12)


def test_a_batch_of_a_new_length_compiles_nothing(model, state, compilations):
    jp.fair_strike(model, state, jp.VarianceSwap([0.5, 1.0], 12))
    compilations.clear()
    maturities = np.linspace(0.1, 2, 30)
    strikes = jp.fair_strike(model, state, jp.VarianceSwap(maturities, 12))
    assert not compilations
    alone = [jp.fair_strike(model, state, jp.VarianceSwap(years, 12)) for years in maturities]
    np.testing.assert_array_equal(strikes, alone)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("of_states", "of_swaps"),
    [((3,), (3,)), ((3, 1), (3,)), ((3,), (3, 1)), ((2, 1, 3), (2, 3)), ((3,), (1,)), ((), (0,))],
)
def test_each_swap_of_a_batch_meets_its_own_states(model, of_states, of_swaps):
    rng = np.random.default_rng(0)
    variances, years = rng.uniform(0.01, 0.3, of_states), rng.uniform(0.1, 2, of_swaps)

    def strike(variance, years):
        return jp.fair_strike(model, jp.State(variance, 0.03), jp.VarianceSwap(years, 4), CLOSED)

    alone = np.vectorize(strike, otypes=[float])(variances, years)
    np.testing.assert_allclose(strike(variances, years), alone, rtol=1e-12, strict=True)
