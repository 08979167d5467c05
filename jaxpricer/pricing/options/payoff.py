"""What `inversion.py` needs to know of a kind of option."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array

from jaxpricer.numerics.oscillatory import Panels

PANELS = 12
"""In a round. That many usually finish at the default tolerance, and fewer at a looser one."""


class Spectrum(NamedTuple):
    """One expiry's transform: f(u) = values exp(i centres (u - the panel's middle))."""

    values: Array  # (parts, panels, NODES)
    centres: Array  # (parts, panels, 1)


class Payoff(Protocol):
    """A kind of option, as an integral over frequencies u >= 0 of the sweep's transform.

    The transform may come in several parts, each with its own lanes. A few more lanes, the
    anchors, give such things as the bond and the forward.

    Attributes:
        anchors: How many there are.
        outputs: How many integrals each row needs.
        block: How many strikes are priced together.
        panels: How many a round has.
        tolerance: On an integral, and `anchor_tolerance` on an anchor.
    """

    anchors: int
    outputs: int
    block: int
    panels: int
    tolerance: Array
    anchor_tolerance: Array

    def lanes(self, frequencies: Array) -> tuple[Array, Array, Array]:
        """Complex phi, and d and u at expiry: each part's frequencies, and then the anchors."""

    def kernel(self, frequencies: Array) -> Array:
        """The greatest weight that any strike puts on the transform."""

    def origins(self, anchors: Array) -> Array:
        """For each part, the point about which its transform is taken."""

    def width(self, frequency: Array) -> Array:
        """The width to try for a panel from here. No feature may hide between its nodes."""

    def hidden_tail(self, frequencies: Array, d: Array, variance: Array, maturity: Array) -> Array:
        """How far the transform might grow again beyond each frequency."""

    def integrals(
        self, panels: Panels, spectrum: Spectrum, anchors: Array
    ) -> Callable[[Array], Array]:
        """A function from a block of strikes to their integrals: (outputs, panels, strikes)."""


def widening(tolerance: Array, usual: float) -> Array:
    """How much wider than at the usual tolerance a panel of 16 nodes can be."""
    return jnp.minimum((tolerance / usual) ** (1 / 7), 3)
