"""Which exponents and which returns `discrete.py` covers, for each point s of the transform.

The sizes and factors are empirical, except where a comment derives one. After changing any, run
benchmarks/realised_accuracy.py, which compares the prices with simulation.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.variance_factor import VarianceFactor
from jaxpricer.numerics.rational import ProductBasis, RationalBasis
from jaxpricer.numerics.riccati import Riccati, flow
from jaxpricer.numerics.shapes import ByLane, ComplexByLane, Floats, Scalar
from jaxpricer.support.validation import Numbers

LEAST_SPEED = 1e-4  # Added to kappa and alpha, since `flow` divides by them.

_NEGLIGIBLE = 4.5  # A path counts for little once Re(s) Y passes this, as exp(-4.5) is 1%.


class Outline(NamedTuple):
    """What contracts must have in common to share their matrices.

    Attributes:
        period: The length of each return.
        wait_step: The time to the first observation is a whole number of these.
        carry: The mean of r - q.
        years: The time that the returns cover. This and the rest need only be rough.
        wait: The time before them, and `lag` the time from them to payment.
        mean: The mean of Y.
        variances: v and any w at the first observation.
    """

    period: Numbers
    wait_step: Numbers
    carry: Numbers
    years: Numbers
    wait: Numbers
    lag: Numbers
    mean: Numbers
    variances: Numbers


class _Layout(NamedTuple):
    """Where one variance's nodes lie.

    Attributes:
        places: From 0 to 1, in the order of the basis.
        extent: The farthest node, over the farthest exponent that is expected.
        even: Nodes are evenly spaced within this many scales of zero, and then geometrically.
    """

    places: Float[np.ndarray, " nodes"]
    extent: float
    even: float


# By the number of variances. With two, many products use only the first few nodes of a basis. So
# the nodes are ordered to span the range early: each is far from those before it.
_LAYOUTS = {
    1: _Layout(np.linspace(0, 1, 10), extent=2.0, even=0.5),
    2: _Layout(np.array([0, 4, 7, 2, 6, 1, 5, 3]) / 7, extent=1.5, even=2.0),
}


class _Range(NamedTuple):
    """One variance, on the paths that matter.

    Attributes:
        start: Its value at the first observation.
        bulk: A high value of its mean.
        tail: The scale of its exponential tail beyond that.
    """

    start: Scalar
    bulk: ByLane
    tail: ByLane


def basis_and_reach(
    model: Model, outline: Outline, s: ComplexByLane
) -> tuple[ProductBasis, ByLane]:
    """Each lane's basis for step 3, and the reach of the series in step 1.

    Both must cover the variances on the paths that matter. A large s leaves only the paths with a
    small Y, so it needs a narrower range, and resolves that more finely.
    """
    factors, period, years = model.variance_factors, outline.period, outline.years
    most = _NEGLIGIBLE / jnp.maximum(s.real, 1e-30)  # The largest Y that counts.
    ranges = [
        _likely_range(factor, variance, outline, s, most)
        for factor, variance in zip(factors, outline.variances, strict=True)
    ]
    # Independent variances add their means, while their sum has the longer of their tails.
    start, bulk = sum(each.start for each in ranges), sum(each.bulk for each in ranges)
    tail = jnp.max(jnp.stack([each.tail for each in ranges]), axis=0)
    sigma = jnp.max(jnp.stack([factor.sigma for factor in factors]))

    # Nine deviations of a return at a high variance, the variance's own move, and the drift.
    likely = 9 * jnp.sqrt(period * (bulk + 4 * tail)) + 5 * sigma * period + period * bulk
    # At 1.43 sqrt(most), exp(-s X^2) has fallen to 1e-4. For a real s it does not oscillate, so the
    # same samples can cover a wider range.
    reach = jnp.minimum(likely, jnp.where(s.imag == 0, 3.7, 1.43) * jnp.sqrt(most))

    constant = _constant(s, period * jnp.minimum(outline.mean / years, start / 2 + most / years))
    layout = _LAYOUTS[len(factors)]
    pairs = zip(factors, ranges, strict=True)
    return ProductBasis([_basis(*pair, constant, years, layout) for pair in pairs]), reach


def without_noise(
    transform: ComplexByLane, model: Model, outline: Outline, s: ComplexByLane
) -> ComplexByLane:
    """The transform, faded out at the points s where a bound on it is under 1e-4.

    There the shorter bases of two variances leave only an error, which the inversion would magnify.
    The bound is the continuous transform with the lowest theta and no jumps. `outline` must be one
    contract's own, with today's variances.
    """
    if model.second_factor is None:
        return transform
    model, outline, s = jax.lax.stop_gradient((model, outline, s))
    constant, exponent = _constant(s, outline.period * outline.mean / outline.years), 0.0
    for factor, variance in zip(model.variance_factors, outline.variances, strict=True):
        d, observed = flow(_equation(factor, constant), jnp.zeros(()), outline.years)
        d, waiting = flow(_equation(factor, jnp.zeros(())), d.real, outline.wait)
        exponent += d * variance + factor.kappa * jnp.min(factor.theta) * (observed + waiting)
    return transform * jax.nn.sigmoid(2 * (jnp.real(exponent) - np.log(1e-4)))


def _likely_range(
    factor: VarianceFactor, variance: Scalar, outline: Outline, s: ComplexByLane, most: ByLane
) -> _Range:
    kappa, sigma, theta = factor.kappa + LEAST_SPEED, factor.sigma, jnp.max(factor.theta)
    wait, years = outline.wait, outline.years

    def memory(speed: Array, time: Array) -> Array:
        """The time over which shocks add up: the lesser of `time` and 1 / speed, smoothly."""
        return -jnp.expm1(-speed * time) / speed

    # Before the first observation s weights nothing down, so the highest theta can lift v freely.
    start = jnp.maximum(variance, theta * kappa * memory(kappa, wait) / 8)
    # The mean can rise towards that theta, but no further than keeps Y under `most`.
    rise = jnp.maximum(theta - start, 0) * kappa * memory(kappa, wait + years)
    bulk = start + jnp.minimum(rise, most / years + jnp.sqrt(most * kappa * theta) / 2) + 1e-8
    # A square-root process has a tail of scale sigma^2 memory / 2. Weighting by exp(-s Y) makes it
    # revert faster while returns are observed.
    observed = memory(jnp.sqrt(kappa**2 + 2 * sigma**2 * s.real), years)
    return _Range(start, bulk, sigma**2 / 2 * (observed + memory(kappa, wait)))


def _basis(
    factor: VarianceFactor, own: _Range, constant: ComplexByLane, years: Scalar, layout: _Layout
) -> RationalBasis:
    scale = 1 / (2 * own.bulk / len(layout.places) + own.tail)
    # The exponents go to about `end`. A margin of 0.6 scale covers the shape in v.
    end = flow(_equation(factor, constant), jnp.zeros(()), years)[0] - 0.6 * scale
    first = layout.even * scale / -end.real
    growth = jnp.expm1(layout.places[:, None] * jnp.log1p(layout.extent / first))
    return RationalBasis(end * first * growth, scale)


def _constant(s: ComplexByLane, typical: Floats) -> ComplexByLane:
    """The c for which E[exp(-s X^2)] = exp(c typical), if X is normal with variance `typical`."""
    return -jnp.log1p(2 * s * typical) / (2 * typical)


def _equation(factor: VarianceFactor, constant: Inexact[Array, "..."]) -> Riccati:
    """The continuous case's equation for d, with a `_constant` in place of -s."""
    return Riccati(constant, -factor.kappa - LEAST_SPEED, factor.sigma**2 / 2)
