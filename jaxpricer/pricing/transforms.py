"""The moment-generating function of a future log return."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.contracts.variance_swap import YEARS
from jaxpricer.dynamics.model import Model
from jaxpricer.numerics.affine import Status
from jaxpricer.numerics.algebra import Complexes, Reals
from jaxpricer.numerics.autodiff import reversible
from jaxpricer.numerics.compilation import compiled
from jaxpricer.pricing.dispatch import Spot, chosen, float64, prepare, raise_on_failure
from jaxpricer.pricing.settings import Numerics
from jaxpricer.pricing.sweep import exponent, flag_failure, mix, sweep_return
from jaxpricer.dynamics.state import State
from jaxpricer.support.validation import (
    FINITE,
    Numbers,
    checked,
    common_shape,
    is_traced,
    nan_unless,
    require,
)


def forward_mgf(
    model: Model,
    state: State,
    phi: Numbers,
    start: Numbers,
    end: Numbers,
    payment: Numbers = None,
    numerics: Numerics | None = None,
) -> Array:
    """E[(S(end) / S(start))^phi] under the measure of the bond that matures at `payment`.

    `phi` is real or complex, and an imaginary one gives the characteristic function. `payment`
    defaults to `end`. Array arguments broadcast.

    Raises:
        InfiniteMomentError: If the moment of order Re(phi) is infinite.
    """
    model, spot = prepare(model, state)
    phi = (jnp if is_traced(phi) else np).asarray(phi)
    parts = (phi.real, phi.imag) if np.iscomplexobj(phi) else (phi,)
    parts = tuple(float64(checked("phi", part, FINITE)) for part in parts)
    given = {"start": start, "end": end, "payment": end if payment is None else payment}
    times = {name: float64(checked(name, time, YEARS)) for name, time in given.items()}
    shapes = {name: np.shape(time) for name, time in times.items()}
    common_shape(state=np.shape(spot.variance), phi=np.shape(parts[0]), **shapes)
    start, end, payment = times.values()
    require(end >= start, "end", end, "not come before start")
    require(payment >= end, "payment", payment, "not come before end")
    value = _forward_mgf(model, spot, parts, start, end, payment, chosen(numerics))
    return raise_on_failure(value, "the moment of order phi")


@compiled(6)
def _forward_mgf(
    model: Model,
    spot: Spot,
    parts: tuple[Array, ...],
    start: Array,
    end: Array,
    payment: Array,
    numerics: Numerics,
) -> Array:
    by_regime = jnp.vectorize(
        partial(_by_regime, model, numerics=numerics), signature="(),(),(c),(),(),()->(k,n)"
    )(spot.variance, spot.rate, jnp.stack(parts, axis=-1), start, end, payment)
    *values, bonds = jnp.moveaxis(by_regime, -2, 0)
    valid = model._valid() & spot.valid() & (start >= 0) & (start <= end) & (end <= payment)
    mixed = [nan_unless(valid, mix(part, bonds, spot.probabilities)) for part in values]
    return jax.lax.complex(*mixed) if len(mixed) == 2 else mixed[0]


@reversible
def _by_regime(
    model: Model,
    variance: Array,
    rate: Array,
    phi: Array,
    start: Array,
    end: Array,
    payment: Array,
    *,
    numerics: Numerics,
) -> Array:
    """Rows over the regimes: each part of the expectation, then the bond."""
    algebra = Complexes() if len(phi) == 2 else Reals()
    # A complex solution can pass beside a pole. The lane for Re(phi) meets it, and reports it.
    lanes = jnp.stack([phi, algebra.constant(phi[0]), jnp.zeros_like(phi)], axis=-1)
    y, u, status = sweep_return(
        algebra, model, lanes, jnp.full(3, start), end - start, payment, numerics
    )
    f = algebra.multiply(algebra.exp(exponent(y, variance, rate))[:, None], u)
    bond = jnp.where(status == Status.OK, f[0, :, -1], 1)
    return jnp.concatenate([flag_failure(f[..., 0] / bond, status), bond[None]])
