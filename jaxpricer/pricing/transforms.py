"""The moment-generating function of future log returns: f in the paper's (40)."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from jaxpricer.compilation.programs import compiled
from jaxpricer.contracts.contract import YEARS
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState, State
from jaxpricer.numerics.affine import SolverStatus
from jaxpricer.numerics.algebra import Reals
from jaxpricer.numerics.autodiff import reversible
from jaxpricer.pricing.engine.checks import chosen, prepare, raise_on_failure
from jaxpricer.pricing.settings import Numerics
from jaxpricer.pricing.sweep import exponent, flag_failure, mix, sweep
from jaxpricer.support.errors import InputError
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
    start: Numbers = None,
    end: Numbers = None,
    payment: Numbers = None,
    numerics: Numerics | None = None,
    *,
    times: Numbers = None,
) -> Inexact[Array, "*batch"]:
    """The moment E[(S(end) / S(start))^phi] of a future return, or of several. Arrays broadcast.

    It is the paper's f(phi), from which its strike is built. Use it to price other payoffs. With
    `times`, it is the mean of the product of (S(times[k + 1]) / S(times[k]))^phi[k].

    Args:
        model: The risk-neutral parameters.
        state: Today's market.
        phi: Real or complex. An imaginary one gives the characteristic function. With `times`, its
            last axis has one for each period.
        start, end: The return's period, in years from today.
        payment: The expectation is under the measure of the bond that matures then. By default it
            is the last time.
        numerics: A `Numerics`. The default solver is diffrax.
        times: In place of `start` and `end`, the bounds of consecutive periods, on the last axis.

    Raises:
        InfiniteMomentError: If the moment of order Re(phi) is infinite.

    Example:
        >>> import jaxpricer as jp
        >>> model, state = jp.paper_example()
        >>> print(f"{jp.forward_mgf(model, state, phi=2.0, start=0.5, end=1.0):.4f}")
        1.0805
        >>> print(f"{jp.forward_mgf(model, state, phi=[1j, 2.0], times=[0.0, 0.5, 1.0]):.4f}")
        1.0670+0.0137j
    """
    model, states = prepare(model, state)
    phi = _checked_phi(phi)
    if times is None:
        phi, times = phi[..., None], _one_period(start, end)
    elif start is not None or end is not None:
        raise InputError("times is given, so start and end must be left out")
    else:
        times = _several_periods(times, np.shape(phi))
    last = times[..., -1]
    payment = last if payment is None else checked("payment", payment, YEARS)
    shapes = {"phi": phi.shape[:-1], "times": last.shape, "payment": np.shape(payment)}
    common_shape(state=np.shape(states.variance), **shapes)
    require(payment >= last, "payment", payment, "not come before the end")
    moments = _moments(model, states, phi, times, payment + np.zeros(()), chosen(numerics))
    return raise_on_failure(moments, "the moment of order phi")


def _checked_phi(phi: Numbers) -> Numbers:
    xp = jnp if is_traced(phi) else np
    if not xp.iscomplexobj(xp.asarray(phi) if is_traced(phi) else phi):
        return xp.asarray(checked("phi", phi, FINITE))
    phi = xp.asarray(phi, complex)
    FINITE.check("phi", phi.real)
    FINITE.check("the imaginary part of phi", phi.imag)
    return phi


def _one_period(start: Numbers, end: Numbers) -> Numbers:
    if start is None or end is None:
        raise InputError("give both start and end, or give times")
    start, end = checked("start", start, YEARS), checked("end", end, YEARS)
    common_shape(start=np.shape(start), end=np.shape(end))
    require(end >= start, "end", end, "not come before start")
    xp = jnp if is_traced(start, end) else np
    return xp.stack(xp.broadcast_arrays(start, end), axis=-1)


def _several_periods(times: Numbers, phi_shape: tuple[int, ...]) -> Numbers:
    times = checked("times", times, YEARS)
    if not phi_shape or np.shape(times)[-1:] != (phi_shape[-1] + 1,):
        raise InputError(
            f"times has shape {np.shape(times)} and phi {phi_shape}, but along the last axis there "
            "must be one more time than phis"
        )
    earlier = times[..., :-1]
    require(earlier <= times[..., 1:], "times", earlier, "not come after the next time")
    return times


@compiled(5)
def _moments(
    model: Model, states: PricingState, phi: Array, times: Array, payment: Array, numerics: Numerics
) -> Inexact[Array, "*batch"]:
    is_complex = jnp.iscomplexobj(phi)
    moment = reversible(partial(_moment, numerics))

    def one(factors: Array, chances: Array, phi: Array, times: Array, payment: Array) -> Array:
        state, lengths = PricingState(factors, chances), jnp.diff(times, prepend=0, append=payment)
        is_valid = model.is_valid() & state.is_valid() & YEARS.holds(payment)
        is_valid &= jnp.all(lengths >= 0) & jnp.all(jnp.isfinite(phi))
        parts = jnp.stack([phi.real, phi.imag] if is_complex else [phi])
        return nan_unless(is_valid, moment(model, state, parts, lengths))

    parts = jnp.vectorize(one, signature="(f),(n),(p),(t),()->(c)")(*states, phi, times, payment)
    return jax.lax.complex(parts[..., 0], parts[..., 1]) if is_complex else parts[..., 0]


def _moment(
    numerics: Numerics,
    model: Model,
    state: PricingState,
    parts: Float[Array, "parts periods"],
    lengths: Float[Array, " legs"],
) -> Float[Array, " parts"]:
    """In and out, a number has one part if it is real, and two if it is complex."""
    # Phi is zero before the first period and after the last, and in the bond's lane.
    phi = jnp.pad(parts[0] if len(parts) == 1 else jax.lax.complex(*parts), 1)
    lanes = jnp.stack([phi, jnp.zeros_like(phi)], axis=-1)[::-1, None]
    y, u, status = sweep(Reals(), model, lanes, jnp.tile(lengths[::-1, None], 2), numerics)
    moments, bonds = (jnp.exp(exponent(y, *state.factors)) * u[0]).T
    bonds = jnp.where(status == SolverStatus.OK, bonds.real, 1)
    moments = jnp.stack([moments.real, moments.imag][: len(parts)])
    return mix(flag_failure(moments / bonds, status), bonds, state.probabilities)
