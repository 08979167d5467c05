"""Zero-coupon bonds, and what follows from them."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.contracts.variance_swap import YEARS
from jaxpricer.dynamics.model import Model, balanced_generator
from jaxpricer.numerics.algebra import Reals
from jaxpricer.numerics.autodiff import reversible
from jaxpricer.numerics.compilation import compiled
from jaxpricer.pricing.dispatch import (
    Spot,
    chosen,
    float64,
    prepare,
    prepare_model,
    raise_on_failure,
)
from jaxpricer.pricing.settings import Numerics
from jaxpricer.pricing.sweep import flag_failure, sweep
from jaxpricer.dynamics.state import State
from jaxpricer.support.validation import Numbers, checked, common_shape, nan_unless, require


def bond_price(
    model: Model, state: State, maturity: Numbers, numerics: Numerics | None = None
) -> Array:
    """The price of 1 paid at `maturity`, which may be an array: E[exp(-int r)].

    >>> import jaxpricer as jp
    >>> round(float(bond_price(*jp.paper_example(), maturity=1.0)), 6)
    0.949387
    """
    model, spot = prepare(model, state)
    maturity = float64(checked("maturity", maturity, YEARS))
    common_shape(state=np.shape(spot.variance), maturity=np.shape(maturity))
    return raise_on_failure(_bond_price(model, spot, maturity, chosen(numerics)), "the bond price")


def zero_yield(
    model: Model, state: State, maturity: Numbers, numerics: Numerics | None = None
) -> Array:
    """The continuously compounded yield -ln(bond price) / maturity. At zero, the short rate."""
    price, maturity = bond_price(model, state, maturity, numerics), jnp.asarray(maturity)
    # Below this the logarithm is mostly rounding, and the yield is the short rate to 1e-8.
    instant = maturity < 1e-8
    return jnp.where(instant, state.rate * price, -jnp.log(price) / jnp.where(instant, 1, maturity))


def forward_generator(
    model: Model, time: Numbers, payment: Numbers, numerics: Numerics | None = None
) -> Array:
    """The chain's generator at `time` under the measure of the bond that matures at `payment`.

    Each rate from regime i to j is scaled by the ratio of the bond prices in j and in i.
    """
    model = prepare_model(model)
    time, payment = checked("time", time, YEARS), checked("payment", payment, YEARS)
    common_shape(time=np.shape(time), payment=np.shape(payment))
    require(payment >= time, "payment", payment, "not come before time")
    generator = _forward_generator(model, float64(time), float64(payment), chosen(numerics))
    return raise_on_failure(generator, "the forward generator")


def bond_curve(model: Model, maturities: Array, numerics: Numerics) -> Array:
    """Rows (e, *u), with the bond exp(e r) u[regime], from one sweep over rising maturities.

    Differentiable in forward mode.
    """
    gaps = jnp.diff(maturities, prepend=0)[:, None]
    phis = np.zeros((len(gaps), 1, 1))
    y, u, status = sweep(Reals(), model, phis, gaps, numerics, every_leg=True)
    return flag_failure(jnp.concatenate([y[:, 0, 1], u[:, 0, :, 0]], axis=1), status[:, None])


def _bond_factors(model: Model, maturity: Array, numerics: Numerics) -> tuple[Array, Array]:
    def at(maturity: Array) -> Array:
        return reversible(bond_curve)(model, maturity[None], numerics=numerics)[0]

    valid = model._valid() & YEARS.holds(maturity)
    both = nan_unless(valid[..., None], jnp.vectorize(at, signature="()->(m)")(maturity))
    return both[..., 0], both[..., 1:]


@compiled(3)
def _bond_price(model: Model, spot: Spot, maturity: Array, numerics: Numerics) -> Array:
    e, u = _bond_factors(model, maturity, numerics)
    price = jnp.exp(e * spot.rate) * jnp.sum(spot.probabilities * u, axis=-1)
    return nan_unless(spot.valid(), price)


@compiled(3)
def _forward_generator(model: Model, time: Array, payment: Array, numerics: Numerics) -> Array:
    _, u = _bond_factors(model, nan_unless(time >= 0, payment - time), numerics)
    return balanced_generator(model.generator * u[..., None, :] / u[..., :, None])
