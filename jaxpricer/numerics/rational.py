"""Interpolation of Laplace transforms F(d) = E[exp(d v)] of measures on v >= 0.

Such a function is analytic and bounded for Re(d) < 0, and falls like a power of d. Rational
functions follow that far better than polynomials do. The basis is Malmquist and Takenaka's (both
1925), after a first member that is constant:

    basis[j](d) = prod_{i < j} (d - nodes[i]) / (d - poles[i + 1]),    poles = scale - conj(nodes)

The poles mirror the nodes in the line Re(d) = scale / 2, so no member exceeds |pole| / Re(pole)
anywhere in the left half-plane. That is 1 for real nodes. A high power of an operator in this basis
therefore keeps its digits, where one in Lagrange's basis would lose them all.

As in Newton's form of a polynomial, member j is zero at the first j nodes. So the matrix of the
members at the nodes is triangular, and inverts without pivoting.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Int

from jaxpricer.numerics.linear import invert
from jaxpricer.numerics.shapes import ByLane
from jaxpricer.numerics.special import reciprocal


class RationalBasis(NamedTuple):
    """One basis for each lane. The first node is zero."""

    nodes: Complex[Array, "size lanes"]
    scale: ByLane

    def at(self, d: Complex[Array, "*points lanes"]) -> Complex[Array, "members *points lanes"]:
        """Every member at points with lanes last, along a new first axis."""

        def next_member(member: Array, factor: tuple[Array, Array]) -> tuple[Array, Array]:
            node, pole = factor
            return member * (d - node) * reciprocal(d - pole), member

        poles = jnp.roll(self.scale - self.nodes.conj(), -1, axis=0)
        return jax.lax.scan(next_member, jnp.ones_like(d), (self.nodes, poles))[1]

    def interpolation(self) -> Complex[Array, "nodes members lanes"]:
        """The matrix from a function's values at the nodes to its coefficients."""
        return invert(self.at(self.nodes))


class ProductBasis(NamedTuple):
    """For a function of several exponents: products of one member from each of `bases`.

    Coefficients fall with each member's number, so a product is kept only if those numbers add up
    to less than the size of a basis. As with polynomials of a total degree, the products that are
    kept interpolate on the nodes of the same numbers. The first is the constant.
    """

    bases: Sequence[RationalBasis]

    @property
    def degrees(self) -> Int[np.ndarray, "bases products"]:
        """Which member of each basis a product takes."""
        sizes = [len(basis.nodes) for basis in self.bases]
        degrees = np.indices(sizes).reshape(len(sizes), -1)
        return degrees[:, degrees.sum(axis=0) < max(sizes)]

    @property
    def nodes(self) -> Complex[Array, "bases products lanes"]:
        return jnp.stack(
            [basis.nodes[i] for basis, i in zip(self.bases, self.degrees, strict=True)]
        )

    def interpolation(self) -> Complex[Array, "products products lanes"]:
        """The matrix from a function's values at the nodes to its coefficients."""
        pairs = zip(self.bases, self.degrees, strict=True)
        return reduce(jnp.multiply, (basis.interpolation()[i[:, None], i] for basis, i in pairs))
