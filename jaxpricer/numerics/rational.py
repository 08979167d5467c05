"""Interpolation of Laplace transforms F(d) = E[exp(d v)] of measures on v >= 0.

The basis is Malmquist and Takenaka's, after a first member that is constant:

    basis[j](d) = prod_{i < j} (d - nodes[i]) / (d - poles[i + 1]),    poles = scale - conj(nodes)

Each factor is near 1 in size at most, all over the left half-plane. So a high power of an operator
in this basis keeps its digits, where one in Lagrange's would lose them all.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxpricer.numerics.linear import invert
from jaxpricer.numerics.special import reciprocal


class RationalBasis(NamedTuple):
    """One basis for each lane. The first node is zero."""

    nodes: Array  # (size, lanes), complex.
    scale: Array  # (lanes,)

    def at(self, d: Array) -> Array:
        """Every member at points with lanes last, along a new first axis."""

        def next_member(member: Array, factor: tuple[Array, Array]) -> tuple[Array, Array]:
            node, pole = factor
            return member * (d - node) * reciprocal(d - pole), member

        poles = jnp.roll(self.scale - self.nodes.conj(), -1, axis=0)
        return jax.lax.scan(next_member, jnp.ones_like(d), (self.nodes, poles))[1]

    def interpolation(self) -> Array:
        """(node, member, lane): from a function's values at the nodes to its coefficients."""
        return invert(self.at(self.nodes))
