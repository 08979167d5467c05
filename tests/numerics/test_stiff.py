"""The implicit integrator, against SciPy and against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from jaxpricer.numerics.affine import AffineSystem
from jaxpricer.numerics.riccati import Riccati, solve_in_closed_form
from jaxpricer.numerics.stiff import integrate_stiff, start_stiff

GENERATOR = np.array([[-1.0, 0.1, 0.9], [9.0, -10.0, 1.0], [20.0, 20.0, -40.0]])
LOADINGS = np.array([0.0, 0.1, 30.0])
PHI = 0.5 + 1j * np.array([0.1, 3.0, 40.0, 600.0])
# Heston's equation, with kappa 2, sigma 1 and rho -0.7.
EQUATION = Riccati(PHI * (PHI - 1) / 2, -0.7 * PHI - 2, 0.5 + 0 * PHI)
NO_OFFSET = np.zeros((3, len(PHI)), complex)


def pair(z):
    return jnp.stack([z.real, z.imag])


@jax.jit
def solve(loadings, offset, lengths, importance):
    """After each length in turn: y, its integral, the system's own u, and whether it resolved."""
    riccati = Riccati(*(pair(x[None]) for x in EQUATION))
    system = AffineSystem(riccati, GENERATOR, loadings[None], pair(offset))

    def advance(now, length):
        return integrate_stiff(solve_in_closed_form, system, now, length, importance), None

    start = start_stiff(jnp.zeros((1, len(PHI)), complex), jnp.ones(offset.shape, complex))
    end = jax.lax.scan(advance, start, lengths)[0]
    return end.y[0], end.y_integral[0], jnp.exp(end.level) * end.u, end.resolved


def within(tolerance, loadings=LOADINGS, offset=NO_OFFSET, lengths=(0.5, 0.0)):
    return solve(loadings, offset, np.array(lengths), np.full(len(PHI), 1 / tolerance))


def by_scipy(loadings, length=0.5):
    def slope(_, state):
        y, _, *u = state.reshape(5, -1)
        dy = EQUATION.constant + EQUATION.linear * y + EQUATION.quadratic * y**2
        return np.vstack([dy, y, GENERATOR @ u + np.outer(loadings, y) * u]).ravel()

    start = np.repeat([0j, 0, 1, 1, 1], len(PHI))
    end = solve_ivp(slope, (0, length), start, "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    y, integral, *u = end.reshape(5, -1)
    return y, integral, np.array(u)


@pytest.fixture(scope="module")
def exact():
    return by_scipy(LOADINGS)


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [1e-4, 1e-7, 1e-10])
def test_rates_thousands_apart_are_within_the_tolerance(exact, tolerance):
    y, integral, u, resolved = within(tolerance)
    assert resolved
    assert np.abs(LOADINGS[-1] * exact[0]).max() > 10_000
    np.testing.assert_allclose(y, exact[0], rtol=1e-10)
    np.testing.assert_allclose(integral, exact[1], rtol=0, atol=100 * tolerance)
    np.testing.assert_allclose(u, exact[2], rtol=0, atol=tolerance)


def test_a_solution_goes_on_from_where_it_stopped(exact):
    np.testing.assert_allclose(within(1e-9, lengths=(0.01, 0.49))[2], exact[2], rtol=0, atol=1e-9)


def test_constant_rates_give_the_matrix_exponential():
    offset = np.outer([-0.5 + 1j, -30, -1e5 + 1e4j], [1, 2, 0.1, 0])
    expected = [expm(0.5 * (GENERATOR + np.diag(rates))).sum(axis=1) for rates in offset.T]
    found = within(1e-9, 0 * LOADINGS, offset)[2]
    np.testing.assert_allclose(found.T, expected, rtol=0, atol=1e-9)


def test_a_lane_that_has_died_away_is_dropped():
    *_, u, resolved = within(1e-7, LOADINGS + 1)
    assert resolved
    assert np.all(u[:, -1] == 0)
    assert np.all(u[:, 0] != 0)


def test_a_tolerance_below_rounding_is_reported():
    assert not within(1e-25)[3]


@pytest.mark.slow
def test_the_derivative_to_a_loading_of_zero():
    direction, h = np.array([1.0, 0, 0]), 1e-6
    slope = jax.jvp(lambda loadings: within(1e-9, loadings)[2], (LOADINGS,), (direction,))[1]
    up, down = (by_scipy(LOADINGS + shift * direction)[2] for shift in (h, -h))
    np.testing.assert_allclose(slope, (up - down) / (2 * h), rtol=1e-5, atol=1e-6)
