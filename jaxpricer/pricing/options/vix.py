"""The VIX, its futures and its options.

Y = (VIX / 100)^2 prices the log contract over the next 30 days, so it is a v + b[regime]. A second
variance adds a term like a v, with an a of its own. Y's transform is the sweep from d = z a, with
one part for each final regime. On the line z = c + i u,

    call = 1 / pi int_0^inf Re[E[discount exp(z (Y - K^2))] h(z)] du
    h(z) = int_0^inf (sqrt(K^2 + y) - K) exp(-z y) dy = sqrt(pi) / 2 z^(-3/2) erfcx(K sqrt(z))

A future is a call struck at zero, with no interest. The VIX and K are decimals here.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Inexact

from jaxpricer.contracts.options import VixFuture, VixOption
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState
from jaxpricer.dynamics.variance_factor import VarianceFactor
from jaxpricer.numerics.algebra import Differences
from jaxpricer.numerics.autodiff import clip_rounding
from jaxpricer.numerics.oscillatory import Panels
from jaxpricer.numerics.shapes import ByRow, Flag, Floats, Scalar, Variances
from jaxpricer.numerics.special import erfcx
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
from jaxpricer.pricing.sweep import flag_failure, sweep
from jaxpricer.support.clock import VIX_WINDOW
from jaxpricer.support.validation import Numbers, nan_unless

POINTS = 100
"""Index or volatility points in one unit of decimal volatility."""


class VixSmile(NamedTuple):
    """By row, as decimals. NaN where the tolerance is out of reach."""

    bond: ByRow
    level: ByRow  # E[discount VIX]
    time_value: ByRow  # The price of the out-of-the-money option.
    squares: Float[Array, "rows regimes"]  # Today's Y in each regime.


@prices_surface(VixOption, VixFuture, quantity="the VIX contract's price")
def vix_prices(model: Model, states: PricingState, rows: OptionRows, numerics: Numerics) -> ByRow:
    """The rows are all options or all futures. One compiled program serves both."""
    strike, is_today = rows.strike / POINTS, rows.maturity <= 0
    is_option, sign = jnp.any(rows.sign != 0), jnp.where(rows.sign < 0, -1, 1)
    bond, level, time_value, squares = vix_smile(
        model, states, rows.maturity, strike, is_option, numerics
    )
    forward_value = level - strike * bond
    later = time_value + (jnp.where(forward_value > 0, 1, -1) == sign) * sign * forward_value

    # The root has no derivative at zero, which must not spoil the rows that do not use it.
    is_used = is_today[:, None] & ~(squares <= 0)
    levels = jnp.sqrt(jnp.where(is_used, squares, 1)) * is_used
    payoffs = jnp.maximum(sign[:, None] * (levels - strike[:, None]), 0)
    return POINTS * jnp.where(is_today, jnp.sum(states.probabilities * payoffs, axis=1), later)


def vix_smile(
    model: Model,
    states: PricingState,
    maturities: ByRow,
    strikes: ByRow,
    is_discounted: Flag,
    numerics: Numerics,
    panels: int = PANELS,
) -> VixSmile:
    """For rows as `invert_surface` takes them."""
    a, b = vix_coefficients(model, numerics)
    model = _with_carry(model, is_discounted)
    states = states._replace(factors=states.factors.at[:, -1].multiply(is_discounted))  # The rate.
    payoff = _SquareRoot(
        model, a, b, jnp.max(states.variances, axis=0), maturities[-1], numerics.rtol, panels
    )
    (call, level), (bond,), resolved = invert_surface(
        model, states, maturities, strikes, payoff, numerics
    )
    # Rounding must not take a price below its intrinsic value.
    forward_value = level - strikes * bond.real
    time_value = clip_rounding(jnp.where(forward_value > 0, call - forward_value, call), 0.0)
    bond, level, time_value = (nan_unless(resolved, x) for x in (bond.real, level, time_value))
    return VixSmile(bond, level, time_value, (states.variances @ a)[:, None] + b)


def vix_coefficients(
    model: Model, numerics: Numerics
) -> tuple[Variances, Float[Array, " regimes"]]:
    """a and b, from the mean log return -Y window / 2: the sweep's first derivative in phi."""
    algebra, window = Differences(spacing=0), jnp.full((1, 1), VIX_WINDOW)
    phi = algebra.identity[None, :, None]
    # Every price inherits their error, so they get a hundredth of the tolerance, and 1e-7 at most.
    finer = numerics.loosened(jnp.minimum(1e-2, 1e-7 / numerics.rtol))
    y, u, status = sweep(algebra, _with_carry(model, 0), phi, window, finer)
    a, b = (flag_failure(-2 / VIX_WINDOW * x, status) for x in (y[1, :-1, 0], u[1, :, 0]))
    return a, b


def _with_carry(model: Model, share: Numbers) -> Model:
    """With beta and the dividend yield times `share`. At zero, a zero short rate stays zero."""
    return model.with_leaves(beta=share * model.beta, dividend_yield=share * model.dividend_yield)


class _SquareRoot:
    """The `Payoff` of the integral above. Its outputs are the call at K and at zero."""

    anchors, outputs, block = 1, 2, 16

    def __init__(
        self,
        model: Model,
        a: Variances,
        b: Float[Array, " regimes"],
        variances: Variances,
        longest: Scalar,
        tolerance: float,
        panels: int,
    ) -> None:
        self.regimes, self.a, self.b, self.panels = model.regimes, a, b, panels

        def rise(factor: VarianceFactor) -> Scalar:
            memory = longest / jnp.maximum(1, factor.kappa * longest)
            return (factor.kappa * jnp.max(factor.theta) + factor.sigma**2) * memory

        # The line Re(z) = c. With a high value of each variance, exp(c Y) stays moderate. That
        # value includes sigma^2 memory, which keeps c under half of where the moment explodes.
        highest = variances + jnp.stack([rise(factor) for factor in model.variance_factors])
        self.c = jax.lax.stop_gradient(1 / (a @ highest + jnp.max(b) + 1e-6))
        self.tolerance = jnp.asarray(tolerance / 2)
        self.anchor_tolerance = self.tolerance / 100

    def lanes(self, frequencies: Frequencies) -> LaneStarts:
        z = jnp.append(jnp.tile(self.c + 1j * frequencies, self.regimes), 0)
        ends = np.repeat(np.eye(self.regimes), len(frequencies), axis=1)
        u = jnp.asarray(np.c_[ends, np.ones(self.regimes)], complex)
        return jnp.zeros_like(z), self.a[:, None] * z, u

    def kernel(self, frequencies: Frequencies) -> Inexact[Array, "*frequencies"]:
        # A lower strike has a larger h. But the VIX cannot end below sqrt(min(b)), so that strike
        # is the worst case.
        lowest = jnp.sqrt(jnp.maximum(jax.lax.stop_gradient(jnp.min(self.b)), 0))
        return self._payoff_transform(frequencies, lowest)

    def origins(self, anchors: Anchors) -> Float[Array, " parts"]:
        return -self.b

    def width(self, frequency: Scalar) -> Scalar:
        # A panel can be about as wide as its distance from h's singular point, z = 0. Far out the
        # transform is a smooth power of u and little of the price is left, so they grow faster.
        growth = (1 + jnp.log1p(frequency / self.c) / 5) * widening(self.tolerance, 5e-7)
        return (self.c + 1.3 * frequency) * growth

    def hidden_tail(
        self, frequencies: Frequencies, d: Floats, variances: Variances, maturity: Scalar
    ) -> Floats:
        return jnp.zeros(())

    def integrals(self, panels: Panels, spectrum: Spectrum, anchors: Anchors) -> Integrals:
        values = spectrum.values * jnp.exp(self.c * self.b)[:, None, None]

        def of_strikes(strikes: Array) -> Array:
            strikes = jnp.append(strikes, 0)
            h = self._payoff_transform(panels.nodes[:, None], strikes[:, None])
            weights = panels.node_weights(spectrum.centres - strikes**2) * h
            parts = jnp.einsum("rpsn,rpn->ps", weights, values)
            calls = (parts * jnp.exp(-(self.c + 1j * panels.middles) * strikes**2)).real
            return jnp.stack(jnp.broadcast_arrays(calls[:, :-1], calls[:, -1:]))

        return of_strikes

    def _payoff_transform(self, frequencies: Frequencies, strikes: Floats) -> Complex[Array, "..."]:
        root = jnp.sqrt(self.c + 1j * frequencies)
        return erfcx(strikes * root) / (2 * np.sqrt(np.pi) * root**3)
