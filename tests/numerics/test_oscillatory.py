import jax
import numpy as np
import pytest
from scipy import special

from jaxpricer.numerics.oscillatory import NODES, Panels, _bessel
from jaxpricer.numerics.special import cos_and_sin, erfcx


@pytest.mark.slow
def test_integrals_hold_at_every_frequency():
    panels, k = Panels(np.array([0.0, 1, 3])), np.array([0, 1e-9, 2.9, -3.1, 6.1, 40, -1e6])
    values, by_panel = np.exp((0.5j - 1) * panels.nodes), np.array([k, k])
    real, imaginary = panels.integrals(panels.terms(values), by_panel)
    weighted = np.einsum("pkn,pn->pk", panels.node_weights(by_panel), values)
    rate = 0.5j - 1 + 1j * k
    for parts in (real + 1j * imaginary, weighted):
        total = np.sum(parts * np.exp(1j * k * panels.middles), axis=0)
        np.testing.assert_allclose(total, np.expm1(3 * rate) / rate, 0, 1e-13)


@pytest.mark.slow
def test_bessel_functions_have_the_right_slope_and_curvature():
    w, orders = np.array([0.0, 1e-3, -0.7, 2.99, 3.01, -9, 40, 1e5]), np.arange(NODES)[:, None]

    def with_slopes(w):
        return jax.jvp(lambda w: jax.numpy.stack(_bessel(w, NODES)), (w,), (np.ones(8),))

    (_, slopes), (_, curvatures) = jax.jit(lambda w: jax.jvp(with_slopes, (w,), (np.ones(8),)))(w)

    def exact(w):
        return special.spherical_jn(orders, np.abs(w), True) * np.where(w < 0, -1.0, 1) ** (
            orders + 1
        )

    # Just above 3, the rising recurrence magnifies rounding by the second kind of Bessel function.
    allowed = 1e-15 * (1 + np.abs(special.spherical_yn(orders + 2, 3)))
    assert np.all(np.abs(slopes - exact(w)) <= allowed)
    assert np.all(np.abs(curvatures - (exact(w + 1e-4) - exact(w - 1e-4)) / 2e-4) <= 1e-8 + allowed)


def test_special_functions():
    x = np.linspace(-40, 40, 1001)
    np.testing.assert_allclose(cos_and_sin(x), [np.cos(x), np.sin(x)], 0, 1e-14)
    z = np.outer(np.geomspace(1e-6, 1e6, 50), np.exp(1j * np.linspace(0, np.pi / 4, 5)))
    np.testing.assert_allclose(erfcx(z), special.erfcx(z), 1e-12)
