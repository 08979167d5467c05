"""Inversion, on gamma laws, whose transform is (1 + s / shape)^-shape."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

from jaxpricer.numerics.laplace import Law, Resolution
from jaxpricer.numerics.linear import apply_powers

FINE = Resolution(origin=1e-8, lowest=1e-6, step=0.7, rungs=43, terms=100, damping=7.0)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [0.5, 6, 200])
@pytest.mark.parametrize("limit", [0.3, 1.0, 40.0])
def test_limited_means_and_roots(shape, limit):
    ladder, line = FINE.ladder(1.0), FINE.line(1.2 * limit)
    on_ladder, on_line = (jnp.exp(-shape * jnp.log1p(s / shape)) for s in (ladder, line))
    law, exact = Law(1.0, ladder, on_ladder, line, on_line), stats.gamma(shape, scale=1 / shape)

    def expected(payoff):
        below = exact.expect(payoff, ub=min(limit, exact.isf(1e-15)))
        return below + payoff(limit) * exact.sf(limit)

    assert law.limited_mean(limit)[0] == pytest.approx(expected(lambda y: y), abs=5e-6)
    for shift in (0.0, 2.0):
        root = expected(lambda y, shift=shift: np.sqrt(shift + y))
        assert law.mean_root(shift, limit)[0] == pytest.approx(root, abs=5e-6)


@pytest.mark.slow
def test_each_column_gets_its_own_power():
    rates, counts = np.array([[-1.0, 1], [3, 2j - 4]]) / 1000, np.array([0, 1, 7, 1234])
    found = apply_powers(expm(rates), jnp.ones((2, 4), complex), counts)
    np.testing.assert_allclose(found.T, [expm(k * rates).sum(axis=1) for k in counts], 1e-11)
