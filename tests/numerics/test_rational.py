import jax.numpy as jnp
import numpy as np
import pytest

from jaxpricer.numerics.rational import ProductBasis, RationalBasis


def basis_of(size):
    """Two lanes: real nodes, and nodes on a ray into the complex plane."""
    nodes = -np.expm1(np.linspace(0, 3.5, size))[:, None] * np.array([1, 1 + 0.7j])
    return RationalBasis(jnp.asarray(nodes), jnp.array([3.0, 3.0]))


def interpolated(basis, function, d):
    coefficients = np.einsum("nl,nml->ml", function(basis.nodes), basis.interpolation())
    return np.einsum("m...l,ml->...l", basis.at(d), coefficients)


def test_the_interpolant_passes_through_its_nodes():
    basis, values = basis_of(10), np.random.default_rng(0).normal(size=(10, 2)) + 0j
    np.testing.assert_allclose(interpolated(basis, lambda _: values, basis.nodes), values, 0, 1e-10)


def test_a_constant_is_the_first_member_alone():
    np.testing.assert_allclose(
        basis_of(10).interpolation().sum(axis=0).T, np.eye(10)[[0, 0]], 0, 1e-10
    )


@pytest.mark.parametrize("shape", [0.3, 2.0, 9.0])
def test_a_gamma_laws_transform_converges_between_the_nodes(shape):
    def transform(d):
        return (1 - 0.2 * d / max(shape, 1)) ** -shape

    d = -np.linspace(0, 30, 200)[:, None] * np.array([1, 1 + 0.7j])
    few, many = (
        np.abs(interpolated(basis_of(n), transform, d) - transform(d)).max() for n in (6, 14)
    )
    assert many < 1e-5
    assert many < few / 100


def test_products_of_low_degree_pass_through_their_nodes():
    products, values = (
        ProductBasis([basis_of(6)] * 2),
        np.random.default_rng(0).normal(size=(21, 2)),
    )
    coefficients = np.einsum("nl,nml->ml", values, products.interpolation())
    first, second = (
        basis_of(6).at(d)[i] for d, i in zip(products.nodes, products.degrees, strict=True)
    )
    np.testing.assert_allclose(
        np.einsum("mnl,ml->nl", first * second, coefficients), values, 0, 1e-10
    )


def test_the_members_stay_small_all_over_the_left_half_plane():
    sizes, angles = np.geomspace(1e-3, 1e6, 50)[:, None], np.linspace(-0.5, 0.5, 21) * np.pi
    d = (-sizes * np.exp(1j * angles)).reshape(-1, 1) * np.ones(2)
    basis = basis_of(14)
    poles = basis.scale - basis.nodes.conj()
    assert np.all(np.abs(basis.at(d)).max(axis=1) <= np.abs(poles) / poles.real + 1e-12)
