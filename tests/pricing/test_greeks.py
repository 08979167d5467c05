import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from known_values import FAST, FELLER_VIOLATED, GREEKS, JUMPY, PAPER, VOLATILE_RATES
from models import build, supported_swaps
from reference import Reference

import jaxpricer as jp

SWAP = jp.VarianceSwap(1.0, 12)
CLOSED = jp.Numerics("closed_form")


def bumped(parameters, name, index, swap):
    """A one-sided second-order difference of the reference, so that it holds on a boundary."""

    def strike(shift):
        inputs = {"dividend_yield": 0.0, "variance": 0.06, "rate": 0.04} | parameters
        inputs[name] = np.array(inputs[name], float)
        inputs[name][index] += shift
        variance, rate = inputs.pop("variance"), inputs.pop("rate")
        times = np.linspace(0, swap.maturity, swap.observations + 1)
        return Reference(**inputs).strike(variance, rate, times, swap.returns)[0]

    h = 1e-4
    return (4 * strike(h) - strike(2 * h) - 3 * strike(0)) / (2 * h)


@pytest.mark.versions
def test_known_greeks(model, state, numerics):
    greeks = jp.greeks(model, state, SWAP, numerics)
    assert greeks.strike == pytest.approx(501.07399616, rel=1e-7)
    for name, expected in GREEKS.items():
        np.testing.assert_allclose(getattr(greeks, name), expected, rtol=1e-5, err_msg=name)


EDGES = {
    "sigma and eta zero": {"sigma": 0.0, "eta": 0.0},
    "kappa and alpha near zero": {"kappa": 1e-9, "alpha": 0.0, "sigma": 0.5},
    "zero discriminant": {"kappa": 2**0.5 / 2, "sigma": 0.5, "rho": 0.0},
    "negative discriminant": {"kappa": 0.1, "sigma": 1.0, "rho": 0.6},
    "zero generator": {"generator": np.zeros((3, 3))},
    "equal levels, fast switching": {
        "theta": [0.05] * 3,
        "beta": [0.05] * 3,
        "generator": 20 * np.array(PAPER["generator"]),
    },
    "zero levels": {"theta": [0.0] * 3, "beta": [0.0] * 3, "kappa": 20.0},
}


@pytest.mark.slow
@pytest.mark.parametrize("edge", EDGES)
def test_greeks_at_the_edges_match_bumps_of_the_reference(edge):
    parameters, swap = VOLATILE_RATES | EDGES[edge], jp.VarianceSwap(1.0, 2)
    solvers = [
        jp.greeks(jp.Model(**parameters), jp.State(0.06, 0.04), swap, n) for n in (None, CLOSED)
    ]
    scalars = ("kappa", "sigma", "rho", "alpha", "eta", "dividend_yield", "variance", "rate")
    for name, index in [
        *((name, ()) for name in scalars),
        ("theta", 0),
        ("theta", 1),
        ("beta", 2),
        ("generator", (0, 1)),
    ]:
        expected = bumped(parameters, name, index, swap)
        for greeks in solvers:
            assert np.asarray(getattr(greeks, name))[index] == pytest.approx(
                expected, rel=1e-4, abs=1e-4
            ), name


@pytest.mark.versions
def test_a_users_grad_matches_greeks(model, state, numerics):
    to_model, to_state, to_swap = jax.grad(jp.fair_strike, (0, 1, 2))(model, state, SWAP, numerics)
    for name, expected in GREEKS.items():
        record = to_state if name in ("variance", "rate") else to_model
        np.testing.assert_allclose(getattr(record, name), expected, rtol=1e-5, err_msg=name)
    longer, shorter = (
        jp.fair_strike(model, state, SWAP.replace(maturity=t), numerics) for t in (1.001, 0.999)
    )
    assert to_swap.maturity == pytest.approx(float(longer - shorter) / 0.002, rel=1e-4)


@pytest.mark.parametrize(
    "quantity",
    [
        lambda m, s, n: jp.fair_strike(m, s, jp.VarianceSwap(1, 12, "log"), n),
        lambda m, s, n: jp.bond_price(m, s, 5.0, n),
        lambda m, s, n: jp.forward_mgf(m, s, 2.0, 0.5, 0.75, 1.0, n),
    ],
    ids=["strike", "bond", "mgf"],
)
@pytest.mark.slow
def test_a_users_hessian_matches_differences(quantity, state, numerics):
    def value(alpha):
        return quantity(
            jp.Model(**VOLATILE_RATES | {"alpha": alpha, "kappa": 2 * alpha}), state, numerics
        )

    h = 2e-3
    expected = (value(0.8 + h) - 2 * value(0.8) + value(0.8 - h)) / h**2
    assert jax.hessian(value)(0.8) == pytest.approx(float(expected), rel=1e-4)


@pytest.mark.slow
def test_jacfwd_and_reverse_over_reverse(model, state):
    def price(theta):
        return jp.bond_price(model.replace(beta=theta), state, 2.0, CLOSED)

    beta = jnp.array(model.beta)
    np.testing.assert_allclose(jax.jacfwd(price)(beta), jax.grad(price)(beta), rtol=1e-12)
    np.testing.assert_allclose(
        jax.jacrev(jax.grad(price))(beta), jax.hessian(price)(beta), rtol=1e-10
    )


@pytest.mark.slow
def test_second_order_matches_differences_of_first_order(model, state):
    greeks = jp.greeks(model, state, SWAP, CLOSED, order=2)
    up, down = (
        jp.greeks(model.replace(kappa=k), state, SWAP, CLOSED).to_frame() for k in (2.001, 1.999)
    )
    expected = (up["derivative"] - down["derivative"]) / 0.002
    np.testing.assert_allclose(greeks.to_frame()["kappa"], expected, rtol=1e-4, atol=1e-7)
    np.testing.assert_allclose(greeks.hessian, greeks.hessian.T, rtol=1e-8, atol=1e-9)


@pytest.mark.slow
def test_greeks_of_a_batch_under_jit(model, state):
    batch = jax.jit(jp.greeks)(model, jp.State([0.05, 0.1], 0.05), SWAP, CLOSED)
    np.testing.assert_allclose(batch.theta[0], GREEKS["theta"], rtol=1e-5)
    assert "batch" in repr(batch)


def test_the_table_is_labelled_and_names_stay_text(model, state):
    greeks = jp.greeks(model.replace(regime_names=["<b>", "[red]", "c"]), state, SWAP)
    assert "theta[[red]]" in str(greeks)
    assert "decimal variance" in str(greeks)
    assert "theta[&lt;b&gt;]" in greeks._repr_html_()
    assert greeks.to_frame().loc["generator[c,<b>]", "derivative"] == greeks.generator[2, 0]


@pytest.mark.slow
def test_an_explosion_raises_under_plain_grad_too(state):
    def price(variance):
        return jp.fair_strike(
            jp.Model(**FELLER_VIOLATED), jp.State(variance, 0.03), jp.VarianceSwap(2, 1), CLOSED
        )

    with pytest.raises(jp.InfiniteMomentError):
        jax.grad(price)(0.8)


def forward_mode(model, state, swap):
    """A batch of states takes a forward pass for each input."""
    batch = jp.greeks(model, state.replace(variance=[state.variance]), swap, CLOSED)
    return np.append(batch.theta, [batch.kappa, batch.sigma, batch.eta, batch.generator[:, 0, 1]])


@pytest.mark.slow
@pytest.mark.parametrize("returns", ["simple", "log"])
def test_the_adjoint_matches_forward_mode(returns):
    # The last takes more steps than the tape holds.
    stiff = jp.Model(**FAST).replace(generator=100 * np.array(PAPER["generator"]))
    for model, state, swap in [
        *supported_swaps(6),
        (stiff, jp.State(0.2, 0.0), jp.VarianceSwap(10.0, 2520)),
    ]:
        swap = swap.replace(returns=returns, start=swap.maturity / 5, settlement_lag=0.1)
        g = jp.greeks(model, state, swap, CLOSED)
        found = np.append(g.theta, [g.kappa, g.sigma, g.eta, g.generator[0, 1]])
        np.testing.assert_allclose(found, forward_mode(model, state, swap), 1e-5, 1e-7 * g.strike)


@pytest.mark.slow
def test_every_way_to_a_gradient_agrees():
    inputs = (
        build(JUMPY),
        jp.State(0.03, 0.04, [0.5, 0.3, 0.2]),
        jp.VarianceSwap(1.0, 12, "log", 0.2),
    )
    gradient = jax.grad(lambda *x: jp.fair_strike(*x, CLOSED), (0, 1, 2))
    plain, pair = gradient(*inputs), jax.tree.map(lambda x: jnp.stack([x, x]), inputs)
    mapped = jax.tree.map(lambda x: x[1], jax.jit(jax.vmap(gradient))(*pair))
    np.testing.assert_allclose(*(ravel_pytree(x)[0] for x in (plain, mapped)), 1e-9, 1e-9)
    to_state = jax.jit(jax.grad(lambda state: jp.fair_strike(inputs[0], state, inputs[2], CLOSED)))
    np.testing.assert_allclose(*(ravel_pytree(x)[0] for x in (plain[1], to_state(inputs[1]))), 1e-5)


def test_plain_grad_still_checks_its_input(model, state):
    with pytest.raises(jp.InputError, match="kappa is -1"):
        jax.grad(jp.fair_strike)(model.with_leaves(kappa=-1.0), state, SWAP)
