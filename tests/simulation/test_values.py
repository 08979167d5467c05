"""`simulate_value` and its derivatives, against the formulas."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from models import build, market_like

import jaxpricer as jp

MONTH = 1 / 12
WEEKS = np.linspace(0, MONTH, 5)
CLOSED = jp.Numerics("closed_form")


def realised(paths):
    return 1e4 * jnp.sum(jnp.diff(jnp.log(paths.price)) ** 2, axis=1) / paths.times[-1]


def swap_value(model, state):
    strike = jp.fair_strike(model, state, jp.VarianceSwap(MONTH, 4, "log"), CLOSED)
    return strike * jp.bond_price(model, state, MONTH, CLOSED)


def call(paths):
    return jnp.maximum(paths.price[:, -1] - 1, 0)


def call_value(model, state):
    return jp.option_price(model, state, jp.EuropeanOption(1.0, MONTH), spot=1.0)


def assert_same_gradient(model, state, payoff, formula, paths=4096, keys=40):
    """Each derivative's standard error comes from its spread over the keys."""

    def simulated(model, state, key):
        return jp.simulate_value(model, state, payoff, WEEKS, paths, key).value

    of_key = jax.jit(jax.value_and_grad(simulated, (0, 1)))
    found = np.array([ravel_pytree(of_key(model, state, key))[0] for key in range(keys)])
    expected = ravel_pytree(jax.value_and_grad(formula, (0, 1))(model, state))[0]
    errors = found.std(axis=0, ddof=1) / keys**0.5
    # Among some forty derivatives, one lies over three standard errors out in one run of six.
    scores = np.abs(found.mean(axis=0) - expected) / (errors + CLOSED.rtol * expected[0])
    assert scores.max() < 4
    assert np.sum(scores > 3) <= 1
    return expected, errors


def test_value_and_standard_error(model, state):
    found = [jp.simulate_value(model, state, realised, WEEKS, 3000, key) for key in range(40)]
    values, errors = np.transpose(found)
    assert abs(values.mean() - swap_value(model, state)) < 3 * errors.mean() / 40**0.5
    assert values.std(ddof=1) == pytest.approx(errors.mean(), rel=0.35)
    assert found[0] == jp.simulate_value(model, state, realised, WEEKS, 3000, jax.random.key(0))


def test_a_changed_payoff_is_followed_without_compiling(model, state, compilations):
    terms = {"amount": 1.0}

    def bond(paths):
        return jnp.full(len(paths.price), terms["amount"])

    first = float(jp.simulate_value(model, state, bond, WEEKS, 3000).value)
    compilations.clear()
    terms["amount"] = 2.0
    assert float(jp.simulate_value(model, state, bond, WEEKS, 3000).value) == 2 * first
    assert not compilations


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize("seed", range(2))
def test_every_derivative_of_a_variance_swap(seed):
    rng = np.random.default_rng(seed)
    jumps = {"intensity": rng.uniform(0, 3, 3), "mean": -0.1, "volatility": 0.1}
    factor = {"kappa": rng.uniform(2, 9), "theta": 0.03, "sigma": rng.uniform(0.3, 1), "rho": -0.9}
    parameters, state = market_like(rng)
    model = build(parameters | {"rho": -0.7, "jumps": jumps, "second_factor": factor})
    state = jp.State(state.variance, state.rate, [0.5, 0.3, 0.2], 0.02)
    assert_same_gradient(model, state, realised, swap_value)


@pytest.mark.slow
@pytest.mark.optimised
def test_derivatives_at_zero_rates_intensities_and_volatilities():
    jumps = jp.Jumps([0.0, 0.0], -0.2, 0.0)
    fixed = {"kappa": 20, "sigma": 0, "rho": -0.7, "alpha": 0, "eta": 0, "jumps": jumps}
    model = jp.Model(theta=[0.04, 0.5], beta=[0, 0], generator=np.zeros((2, 2)), **fixed)
    state = jp.State(0.04, 0.0, [1.0, 0.0])
    expected, errors = assert_same_gradient(model, state, realised, swap_value)
    is_large = np.abs(expected) > 50  # Among them a switching rate, an intensity and a chance.
    assert is_large.sum() > 5
    assert np.all(errors[is_large] < 0.1 * np.abs(expected[is_large]))


@pytest.mark.slow
@pytest.mark.optimised
def test_derivatives_of_a_call_where_the_variance_is_often_zero():
    model = jp.Model(kappa=2, theta=0.04, sigma=2, rho=-0.7, alpha=1, beta=0.03, eta=0.1)
    assert_same_gradient(model, jp.State(0.04, 0.03), call, call_value)


@pytest.mark.slow
def test_derivatives_to_the_price_and_to_a_payoffs_own_numbers(model, state):
    def value(price, strike):
        def paid(paths):
            return jnp.maximum(paths.price[:, -1] - strike, 0)

        return jp.simulate_value(model, state, paid, WEEKS, 3000, price=price).value

    found, (delta, to_strike) = jax.value_and_grad(value, (0, 1))(100.0, 98.0)
    assert float(delta) == pytest.approx(float(value(100.001, 98.0) - found) / 0.001, rel=1e-3)
    assert float(100 * delta + 98 * to_strike) == pytest.approx(float(found), rel=1e-10)
    mapped = jax.jit(jax.vmap(jax.grad(value), (None, 0)))(100.0, jnp.array([98.0, 101.0]))
    assert float(mapped[0]) == pytest.approx(float(delta), rel=1e-6)
    with pytest.raises(jp.InputError, match="first derivatives only"):
        jax.hessian(value)(100.0, 98.0)


def delta(model, state, payoff):
    def value(price):
        return jp.simulate_value(model, state, payoff, WEEKS, 2000, price=price).value

    return jax.grad(value)


@pytest.mark.slow
@pytest.mark.parametrize(
    "payoff",
    [
        lambda paths: paths.price[:, -1] > 1,
        lambda paths: call(paths) * (paths.price.max(axis=1) < 1.3),
        lambda paths: realised(paths) * (paths.variance[:, 2] > 0.05),
        lambda paths: call(paths) + 1e-3 * jnp.round(100 * paths.price[:, 1]),
    ],
    ids=["digital", "far barrier", "on the variance", "small steps"],
)
def test_a_step_has_no_derivative(model, state, payoff):
    with pytest.raises(jp.InputError, match="payoff has a step"):
        delta(model, state, payoff)(1.0)


@pytest.mark.slow
def test_under_jit_a_step_gives_nan(model, state):
    assert np.isnan(jax.jit(delta(model, state, lambda paths: paths.price[:, -1] > 1))(1.0))


@pytest.mark.slow
@pytest.mark.parametrize(
    "payoff",
    [
        lambda paths: jax.nn.sigmoid((paths.price[:, -1] - 1) / 1e-3),
        lambda paths: call(paths) * (paths.regime[:, -1] == 0),
        lambda paths: jnp.maximum(1e-3 - abs(paths.price[:, -1] - 1), 0),
        lambda paths: jnp.sqrt(jnp.minimum(realised(paths), 600)) * paths.price.max(axis=1),
    ],
    ids=["smoothed", "on the regime", "narrow butterfly", "capped root"],
)
def test_a_kink_is_not_taken_for_a_step(model, state, payoff):
    assert np.isfinite(delta(model, state, payoff)(1.0))


@pytest.mark.slow
def test_derivatives_that_no_path_shows_are_nan():
    model = jp.Model(kappa=2, theta=0, sigma=2, rho=-1, alpha=1, beta=0.03, eta=0.1)
    gradient = jax.grad(lambda m: jp.simulate_value(m, jp.State(0.04, 0.03), call, WEEKS, 2000)[0])
    with pytest.warns(UserWarning, match="derivative") as caught:
        found = gradient(model)
    assert np.isnan([found.theta[0], found.rho]).all()
    assert np.isfinite([found.sigma, found.beta[0]]).all()
    for text in ("are noisy", "stays at zero", "a rho of -1 or 1"):
        assert any(text in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("payoff", "error", "message"),
    [
        (1.0, jp.InputError, "payoff is a float"),
        (lambda paths: paths.price, jp.InputError, "one amount for each path"),
        (lambda paths: np.log(paths.price[:, 0]), jp.InputError, "use jax.numpy"),
        (lambda paths: 1j * call(paths), jp.InputError, "complex"),
        (lambda paths: jnp.log(call(paths)), jp.ResolutionError, "NaN or infinite"),
    ],
)
def test_a_bad_payoff_is_named(model, state, payoff, error, message):
    with pytest.raises(error, match=message):
        jp.simulate_value(model, state, payoff, WEEKS, 3000)
