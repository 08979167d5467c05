"""European options, by Lewis's integral.

With P the bond to expiry, F the forward, x = ln(K / F), and f the moment-generating function of
ln(S / F) under that bond's measure,

    call = P F (1 - exp(x / 2) / pi int_0^inf Re[exp(-i u x) f(1/2 + i u)] / (u^2 + 1/4) du)

The moment of order one half always exists, so no model needs another contour. The source is
A. L. Lewis, "A simple option formula for general jump-diffusion and other exponential Levy
processes" (2001).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from jaxpricer.contracts.options import EuropeanOption
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState
from jaxpricer.numerics.algebra import weighted_sum
from jaxpricer.numerics.autodiff import clip_rounding
from jaxpricer.numerics.oscillatory import Panels
from jaxpricer.numerics.shapes import ByRow, Floats, Scalar, Variances
from jaxpricer.numerics.special import cos_and_sin
from jaxpricer.pricing.engine.formula import prices_surface
from jaxpricer.pricing.engine.surfaces import OptionRows
from jaxpricer.pricing.options.inversion import invert_surface
from jaxpricer.pricing.options.payoff import (
    PANELS,
    Anchors,
    Frequencies,
    Integrals,
    LaneStarts,
    Spectrum,
    widening,
)
from jaxpricer.pricing.settings import Numerics
from jaxpricer.support.validation import nan_unless

# The largest ln(strike). An error in the integral is multiplied by exp(x / 2), so further out the
# tolerance would call for an integral more exact than rounding allows.
_FARTHEST = 18.0
# At this frequency u, the transform's imaginary part is u E[ln(S)]: a slope with no subtraction.
_TINY_FREQUENCY = 1e-6
# With no variance at all the transform never dies away. A price's integral still converges, but
# its derivatives' do not, so they fade out near this frequency. It blurs them by 0.005% of spot.
_SHARPEST = 2e5


class Smile(NamedTuple):
    """By row. NaN where the tolerance is out of reach."""

    bond: ByRow
    log_forward: ByRow  # ln(F / spot)
    time_value: ByRow  # The price of the out-of-the-money option, over P F.
    log_contract: ByRow  # -2 E[ln(S / F)], the total variance that a strip of options replicates.


@prices_surface(EuropeanOption, quantity="the option's price")
def european_prices(
    model: Model, states: PricingState, rows: OptionRows, numerics: Numerics
) -> ByRow:
    log_strikes = jnp.log(jnp.maximum(rows.strike / rows.spot, 1e-100))
    bond, log_forward, time_value, _ = smile(model, states, rows.maturity, log_strikes, numerics)
    forward = rows.spot * jnp.exp(log_forward)
    # The same test as in `smile`, or at the money the two kinks' derivatives would not cancel.
    is_in_the_money = jnp.where(log_strikes - log_forward < 0, 1, -1) == rows.sign
    intrinsic = is_in_the_money * rows.sign * (forward - rows.strike)
    price = bond * (forward * time_value + intrinsic)
    return clip_rounding(price, 0.0)


def smile(
    model: Model,
    states: PricingState,
    maturities: ByRow,
    log_strikes: ByRow,
    numerics: Numerics,
    from_forward: bool = False,
    panels: int = PANELS,
) -> Smile:
    """For rows as `invert_surface` takes them. Strikes are over the spot, or else the forward."""
    capped, tolerance = jnp.minimum(log_strikes, _FARTHEST), numerics.rtol / 10
    payoff = _Lewis(model, maturities[-1], jnp.max(capped), tolerance, from_forward, panels)
    (integral,), anchors, resolved = invert_surface(
        model, states, maturities, capped, payoff, numerics
    )
    bond, log_forward = anchors[0].real, jnp.log(anchors[1].real / anchors[0].real)
    x = capped if from_forward else capped - log_forward
    # This is E[min(S, K)] / F. Rounding must not take it past an arbitrage bound.
    covered = integral * jnp.exp((x - log_forward) / 2) / bond
    most = jnp.where(x < 0, jnp.exp(x), 1)
    time_value = jnp.where(maturities > 0, clip_rounding(most - covered, 0.0, most), 0)
    # A call that is worthless at `_FARTHEST` is worthless at every higher strike too.
    resolved &= (log_strikes <= _FARTHEST) | (time_value * anchors[1].real < tolerance / 2)
    log_contract = 2 * (log_forward - anchors[2].imag / anchors[2].real / _TINY_FREQUENCY)
    return Smile(*(nan_unless(resolved, x) for x in (bond, log_forward, time_value, log_contract)))


class _Lewis:
    """The `Payoff` of the integral above. Its anchors are phi = 0, phi = 1 and a tiny frequency."""

    anchors, outputs, block = 3, 1, 64

    def __init__(
        self,
        model: Model,
        longest: Scalar,
        highest: Scalar,
        tolerance: float,
        from_forward: bool,
        panels: int,
    ) -> None:
        self.model, self.longest, self.from_forward = model, longest, from_forward
        self.panels = panels
        reach = jnp.exp(jnp.maximum(highest, 0) / 2)
        self.tolerance, self.anchor_tolerance = tolerance / reach, tolerance / reach**2 / 10

    def lanes(self, frequencies: Frequencies) -> LaneStarts:
        phi = jnp.append(0.5 + 1j * frequencies, np.array([0, 1, 1j * _TINY_FREQUENCY]))
        d = jnp.zeros((len(self.model.variance_factors), len(phi)), complex)
        return phi, d, jnp.ones((self.model.regimes, len(phi)), complex)

    def kernel(self, frequencies: Frequencies) -> Inexact[Array, "*frequencies"]:
        return 1 / (np.pi * (frequencies**2 + 0.25))

    def origins(self, anchors: Anchors) -> Float[Array, " parts"]:
        return jnp.log(anchors[1:2].real / anchors[0].real)

    def integrals(self, panels: Panels, spectrum: Spectrum, anchors: Anchors) -> Integrals:
        values = spectrum.values[0] * self.kernel(panels.nodes)
        fading = (panels.nodes / _SHARPEST) ** 4
        kept, faded = values * jnp.exp(-fading), jax.lax.stop_gradient(values * -jnp.expm1(-fading))
        terms = panels.terms(kept)
        has_faded = jnp.sum(jnp.abs(faded) * panels.weights) > 1e-4 * self.tolerance
        origin = 0 if self.from_forward else self.origins(anchors)

        def integrate(terms: Array, x: Array) -> Array:
            parts, turn = panels.integrals(terms, spectrum.centres[0] - x), x * panels.middles
            cosine, sine = cos_and_sin(turn)
            return (parts[0] * cosine + parts[1] * sine)[None]

        def of_strikes(log_strikes: Array) -> Array:
            x = log_strikes - origin
            found, held = integrate(terms, x), jax.lax.stop_gradient(x)
            nothing = jnp.zeros(found.shape)
            return found + jax.lax.cond(
                has_faded, lambda: integrate(panels.terms(faded), held), lambda: nothing
            )

        return of_strikes

    # Jumps of nearly one size make the transform nearly periodic: it dies, and comes back in peaks
    # every 2 pi / |jump|. A panel must not be so wide that a peak falls between its nodes, and the
    # integral must not stop in a trough.

    def width(self, frequency: Scalar) -> Scalar:
        # A panel can be about as wide as its distance from the kernel's poles, at +-i / 2.
        geometric = (0.5 + 1.15 * frequency) * widening(self.tolerance, 0.8e-7)
        if (jumps := self.model.jumps) is None:
            return geometric
        count = jnp.max(jumps.intensity) * self.longest * self._periodic_share(frequency)
        # With that many jumps expected, a peak is a bell of this width. Under four it is broad.
        peak_width = 1 / (jnp.abs(jumps.mean) * jnp.sqrt(count))
        return jnp.where(count > 4, jnp.minimum(geometric, 30 * peak_width), geometric)

    def hidden_tail(
        self, frequencies: Frequencies, d: Floats, variances: Variances, maturity: Scalar
    ) -> Floats:
        if (jumps := self.model.jumps) is None:
            return jnp.zeros(())
        # The height of the next peak: the decay that the diffusion and the jumps' spread cause.
        share, counts = self._periodic_share(frequencies), jumps.intensity * maturity
        inflows = jnp.stack(
            [each.kappa * jnp.min(each.theta) for each in self.model.variance_factors]
        )
        diffusion = weighted_sum(variances + inflows * maturity / 2, d)
        peak = jnp.exp(diffusion - jnp.min(counts) * (1 - share))
        return jnp.where(jnp.max(counts) * share > 1, peak, 0)

    def _periodic_share(self, frequencies: Frequencies) -> Frequencies:
        """The share of the jumps' periodic term that their spread of sizes leaves."""
        return jnp.exp(-((frequencies * self.model.jumps.volatility) ** 2) / 2)  # type: ignore[union-attr]
