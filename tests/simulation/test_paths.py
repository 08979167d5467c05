"""`simulate_paths` under JAX's transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxpricer as jp

TIMES = [0, 0.01, 0.1]
SAME = 1e-7  # Normal draws have single precision, and their rounding depends on the compiler.
JUMPS = jp.Jumps([2.0, 5.0, 0.0], -0.1, 0.1)


def few_paths(model, state, key=3, **options):
    return jp.simulate_paths(model, state, TIMES, 4, key, **options)


def test_a_key_keeps_its_paths(model, state):
    """The values are those of release 5d67c3e."""
    paths = few_paths(model.replace(jumps=JUMPS), state, price=100)
    released = [89.75716101092102, 103.14782931964601, 104.00333365472025, 109.38064404719525]
    np.testing.assert_allclose(paths.price[:, -1], released, rtol=SAME)


def test_jit_and_vmap_over_keys_give_the_same_paths(model, state):
    model, keys = model.replace(jumps=JUMPS), jax.random.split(jax.random.key(0), 2)
    mapped = jax.jit(jax.vmap(few_paths, (None, None, 0)))(model, state, keys)
    for i, key in enumerate(keys):
        for found, expected in zip(mapped, few_paths(model, state, key), strict=True):
            np.testing.assert_allclose(found[i], expected, rtol=SAME)


@pytest.mark.slow
def test_seeds_can_be_mapped(model, state):
    mapped = jax.vmap(lambda seed: few_paths(model, state, seed).price)(jnp.arange(2))
    np.testing.assert_allclose(mapped[1], few_paths(model, state, 1).price, rtol=SAME)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["qe", "euler"])
def test_a_paths_derivative_is_that_of_a_small_bump(model, state, scheme):
    def total(x):
        moved = model.replace(sigma=x[0], kappa=x[1], rho=-x[2], jumps=JUMPS.replace(mean=-x[3]))
        paths = few_paths(moved, state.replace(variance=x[4]), price=x[5], scheme=scheme)
        return jnp.sum(paths.price * paths.discount + paths.variance)

    x = np.array([0.5, 2.0, 0.6, 0.1, 0.04, 100.0])
    bumped = [(total(x + h) - total(x - h)) / 2e-6 for h in 1e-6 * np.eye(len(x))]
    np.testing.assert_allclose(jax.grad(total)(x), bumped, rtol=1e-6, atol=1e-6)


@pytest.mark.slow
def test_a_traced_model_that_is_invalid_or_too_fast_for_daily_steps_is_nan(model, state):
    def last_price(kappa, **options):
        return few_paths(model.replace(kappa=kappa), state, **options).price[0, -1]

    kappas = jnp.array([2.0, -1.0, 40.0])
    assert np.isnan(jax.vmap(last_price)(kappas)).tolist() == [False, True, True]
    fine = jax.vmap(lambda kappa: last_price(kappa, steps_per_year=500))(kappas)
    np.testing.assert_allclose(fine[2], last_price(40.0, steps_per_year=500), rtol=SAME)


def test_what_cannot_be_traced_is_named(model, state):
    with pytest.raises(jp.InputError, match="times is traced"):
        jax.jit(lambda times: jp.simulate_paths(model, state, times))(jnp.ones(1))
    with pytest.raises(jp.InputError, match="this simulation cannot be under jit"):
        jax.jit(lambda key: jp.simulate_strike(model, state, jp.VarianceSwap(1, 4), key=key))(0)
    with pytest.raises(jp.InputError, match="state is a batch"):
        few_paths(model, jp.State([0.04, 0.05], 0.03))
