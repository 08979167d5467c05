"""What `inversion.py` needs to know of a kind of option."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Inexact

from jaxpricer.numerics.oscillatory import Panels
from jaxpricer.numerics.shapes import ComplexByLane, Floats, Scalar, Variances

PANELS = 12
"""The panels in a round. At the default tolerance, one round of this many usually finishes."""

Anchors = Complex[Array, " anchors"]
Frequencies = Float[Array, " *frequencies"]
LaneStarts = tuple[
    ComplexByLane, Complex[Array, "variances lanes"], Complex[Array, "regimes lanes"]
]
Integrals = Callable[[Float[Array, " strikes"]], Float[Array, "outputs panels strikes"]]


class Spectrum(NamedTuple):
    """One expiry's transform: f(u) = values exp(i centres (u - the panel's middle)).

    A transform rotates at a rate near the centre of its distribution. With that rotation taken
    out, the values are smooth enough for a polynomial on each panel.
    """

    values: Complex[Array, "parts panels nodes"]
    centres: Float[Array, "parts panels 1"]


class Payoff(Protocol):
    """A kind of option, as an integral over frequencies u >= 0 of the sweep's transform.

    Each frequency is a lane of the sweep. The transform may be a sum of several parts, such as one
    for each final regime, and each part then has its own lanes. A few more lanes, the anchors,
    give single numbers such as the bond and the forward.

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
    tolerance: Scalar
    anchor_tolerance: Scalar

    def lanes(self, frequencies: Frequencies) -> LaneStarts:
        """Complex phi, and d and u at expiry: each part's frequencies, and then the anchors."""

    def kernel(self, frequencies: Frequencies) -> Inexact[Array, "*frequencies"]:
        """The greatest weight that any strike puts on the transform."""

    def origins(self, anchors: Anchors) -> Float[Array, " parts"]:
        """For each part, the point about which its transform is taken."""

    def width(self, frequency: Scalar) -> Scalar:
        """The width to try for a panel from here. No feature may hide between its nodes."""

    def hidden_tail(
        self, frequencies: Frequencies, d: Floats, variances: Variances, maturity: Scalar
    ) -> Floats:
        """How far the transform might grow again beyond each frequency. d is by variance."""

    def integrals(self, panels: Panels, spectrum: Spectrum, anchors: Anchors) -> Integrals:
        """A function from a block of strikes to their integrals over each panel."""


def widening(tolerance: Scalar, usual: float) -> Scalar:
    """How much wider a panel can be than at the usual tolerance. The power is empirical."""
    return jnp.minimum((tolerance / usual) ** (1 / 7), 3)
