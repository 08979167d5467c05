import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from jaxpricer.numerics.algebra import Complexes, Differences, Reals
from jaxpricer.numerics.expm import MOST_TERMS, expm_chain, reversible_chain, taylor_degree
from jaxpricer.numerics.magnus import INTERVALS, freeze, magnus_step
from jaxpricer.numerics.riccati import (
    Riccati,
    flow,
    solve_in_closed_form,
    solve_with_diffrax,
    trajectory,
)
from jaxpricer.numerics.summation import NODES, gram_rule

GENERATOR = np.array([[-1.0, 0.1, 0.9], [0.9, -1.0, 0.1], [0.5, 0.5, -1.0]])


@pytest.mark.parametrize("algebra", [Reals(), Complexes(), Differences(0), Differences(1)], ids=str)
def test_each_algebra_agrees_with_its_matrices(algebra):
    x, y = np.random.default_rng(0).uniform(0.1, 1, (2, len(algebra.table)))
    matrix = np.asarray(algebra.multiplier(x))
    np.testing.assert_allclose(algebra.multiply(x, y), algebra.multiply(y, x), rtol=1e-14)
    np.testing.assert_allclose(algebra.invert(x), np.linalg.inv(matrix)[0], rtol=1e-12)
    np.testing.assert_allclose(algebra.exp(x), expm(matrix)[0], rtol=1e-12)
    np.testing.assert_allclose(algebra.apply(jnp.exp, x), expm(matrix)[0], rtol=1e-12)


@pytest.mark.parametrize("time", [0.0, 1e-6, 0.1, 1.5])
def test_an_exponential_matches_scipy(time):
    diagonal, u = np.random.default_rng(1).uniform(-0.5, 0.5, (2, 1, 3, 1))
    degree = taylor_degree(jnp.asarray(2.5 * time), jnp.asarray(1e-15))
    terms = (diagonal[None, None], np.array([[time]]), u, degree[None], np.array([True]))
    result = expm_chain(GENERATOR, *terms)
    exact = expm(time * (GENERATOR + np.diag(diagonal.ravel()))) @ u.ravel()
    np.testing.assert_allclose(result.ravel(), exact, rtol=1e-12)


@pytest.mark.slow
def test_a_chain_in_reverse_matches_forward_mode():
    rng, static = np.random.default_rng(2), (jnp.array([5, 9, 3]), jnp.array([True, True, False]))
    inputs = [rng.normal(size=shape) for shape in ((3, 3), (3, 2, 2, 3, 4), (3, 4), (2, 3, 4))]
    inputs[2][:, 0] = 0  # A time.
    weights, every = rng.normal(size=(3, 2, 3, 4)), (0, 1, 2, 3)
    forward = jax.jacfwd(lambda *x: jnp.sum(weights * expm_chain(*x, *static)), every)(*inputs)
    reverse = jax.grad(lambda *x: jnp.sum(weights * reversible_chain(*x, *static)), every)(*inputs)
    for found, expected in zip(reverse, forward, strict=True):
        np.testing.assert_allclose(found, expected, 1e-9, 1e-9)


@pytest.mark.parametrize("solver", [solve_with_diffrax, solve_in_closed_form])
def test_riccati_solvers_match_scipy_where_textbook_forms_fail(solver):
    # Columns: ordinary, no quadratic term, nothing but a constant, zero and negative discriminant,
    # and stiff.
    c, b, a = np.array([[1, 1, 1, 1, 1, 1], [-2, -2, 0, -2, 0.1, -60], [0.1, 0, 0, 1, 1, 2.0]])
    equation = Riccati(c[None], b[None], a[None])
    path = trajectory(Reals(), solver, equation, np.full((1, 6), 0.1), 0.125, 8)
    exact = solve_ivp(
        lambda _, y: c + b * y + a * y**2, (0, 1), np.full(6, 0.1), "DOP853", rtol=1e-13, atol=1e-15
    )
    np.testing.assert_allclose(path[-1, 0], exact.y[:, -1], rtol=1e-10)


@pytest.mark.parametrize("length", [0.0, 1e-5, 1 / 252, 10.0])
def test_the_flow_and_its_integral_match_scipy(length):
    # Columns: no quadratic term, a tiny one, no constant, hardly any reversion, and two
    # frequencies at which a textbook logarithm would leave its branch.
    phi = 1j * np.array([3, 3, 0, 1, 40, -300])
    kappa, sigma = np.array([[2, 2, 2, 1e-4, 0.5, 3], [0, 1e-4, 1, 0.3, 2, 5]])
    c, b, a = phi * (phi - 1) / 2, -0.9 * sigma * phi - kappa, sigma**2 / 2
    start = np.array([0, -1, -50 + 20j, -2j, 0, -5 - 5j])
    exact = solve_ivp(
        lambda _, y: length * np.append(c + b * y[:6] + a * y[:6] ** 2, y[:6]),
        (0, 1),
        np.append(start, 0 * start),
        "DOP853",
        rtol=1e-12,
        atol=1e-16,
    )
    found = flow(Riccati(c, b, a), start, jnp.asarray(length))
    np.testing.assert_allclose(np.concatenate(found), exact.y[:, -1], rtol=1e-8, atol=1e-14)


@pytest.mark.parametrize(
    ("c", "b", "start", "pole"), [(1, 0, 0, np.pi / 2), (0, 0, 2, 0.5), (0, -1, 2, np.log(2))]
)
def test_a_pole_is_found_at_its_exact_time(c, b, start, pole):
    equation = Riccati(*np.array([[c], [b], [1.0]]))
    before, after = (
        equation.meets_pole(Reals(), np.array([start]), pole * k) for k in (0.999999, 1.000001)
    )
    assert (before, after) == (False, True)


def test_a_magnus_step_is_of_eighth_order():
    def potential(t):
        return np.multiply.outer(np.exp(-2 * t), [1.0, -2.0, 0.5])

    step = jax.jit(lambda *args: magnus_step(Reals(), GENERATOR, *args, 1e-17)[0])

    def solve(steps):
        u = np.ones((1, 3, 1))
        for k in range(steps):
            samples = potential((k + np.linspace(0, 1, INTERVALS + 1)) / steps)
            u = step(freeze(samples[:, None, :, None]), u, np.array([1 / steps]))
        return u.ravel()

    exact = solve_ivp(
        lambda t, u: GENERATOR @ u + potential(t) * u,
        (0, 1),
        np.ones(3),
        "DOP853",
        rtol=3e-14,
        atol=1e-16,
    )
    coarse, fine = (np.abs(solve(steps) - exact.y[:, -1]).max() for steps in (4, 8))
    assert np.log2(coarse / fine) == pytest.approx(8, abs=0.5)


@pytest.mark.parametrize("count", [1, 2, 7, 8, 9, 252, 10_000])
def test_gram_rule_is_exact_to_degree_fifteen(count):
    nodes, to_coefficients = gram_rule(jnp.asarray(float(count)))
    for degree in range(2 * NODES):
        exact = np.mean((np.arange(count) / count) ** degree)
        assert to_coefficients[0] @ (nodes / count) ** degree == pytest.approx(exact, rel=1e-11)


def test_the_longest_chain_fits_its_store():
    # The largest norm that a step accepts, at the finest tolerance and the most switches.
    shares = np.repeat([1 / 2, 1 / 4, 1 / 8], [2, 4, 8])
    assert taylor_degree(5 * shares, jnp.full(14, 1e-11 / 100 / 1640 / 1.1)).sum() <= MOST_TERMS
