"""The moment-generating function of a future log return: f in the paper's (40)."""

from collections.abc import Iterator
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Inexact

from jaxpricer.contracts.contract import YEARS, Contract
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState, State
from jaxpricer.numerics.affine import SolverStatus
from jaxpricer.numerics.algebra import Complexes, Reals
from jaxpricer.numerics.shapes import Floats
from jaxpricer.pricing.engine.formula import evaluate, prices
from jaxpricer.pricing.settings import Numerics
from jaxpricer.pricing.sweep import exponent, flag_failure, legs_of_return, mix, sweep
from jaxpricer.support.validation import FINITE, Numbers, Rule, is_traced


def forward_mgf(
    model: Model,
    state: State,
    phi: Numbers,
    start: Numbers,
    end: Numbers,
    payment: Numbers = None,
    numerics: Numerics | None = None,
) -> Inexact[Array, "*batch"]:
    """The moment E[(S(end) / S(start))^phi] of a future return. Arrays broadcast.

    It is the paper's f(phi), from which its strike is built. Use it to price other payoffs.

    Args:
        model: The risk-neutral parameters.
        state: Today's market.
        phi: Real or complex. An imaginary one gives the characteristic function.
        start, end: The return's period, in years from today.
        payment: The expectation is under the measure of the bond that matures then. By default it
            is `end`.
        numerics: A `Numerics`. The default solver is diffrax.

    Raises:
        InfiniteMomentError: If the moment of order Re(phi) is infinite.

    Example:
        >>> import jaxpricer as jp
        >>> print(f"{jp.forward_mgf(*jp.paper_example(), phi=2.0, start=0.5, end=1.0):.4f}")
        1.0805
    """
    phi = (jnp if is_traced(phi) else np).asarray(phi)
    real, imaginary = (phi.real, phi.imag) if np.iscomplexobj(phi) else (phi, None)
    moment = _Moment(real, start, end, end if payment is None else payment, imaginary)
    parts = evaluate(model, state, moment, numerics)
    return parts if imaginary is None else jax.lax.complex(parts[..., 0], parts[..., 1])


@dataclass(frozen=True, eq=False)
class _Moment(Contract):
    phi: Numbers
    start: Numbers
    end: Numbers
    payment: Numbers
    imaginary_part: Numbers = None

    def rules(self) -> Iterator[Rule]:
        for name, value in self.numbers().items():
            yield (FINITE if name in ("phi", "imaginary_part") else YEARS).applied_to(name, value)
        yield Rule(self.end >= self.start, "end", self.end, "not come before start")
        yield Rule(self.payment >= self.end, "payment", self.payment, "not come before end")


@prices(_Moment, "the moment of order phi")
def _forward_mgf(model: Model, state: PricingState, moment: _Moment, numerics: Numerics) -> Floats:
    """One number for a real phi, and the real and imaginary parts for a complex one."""
    is_real = moment.imaginary_part is None
    algebra = Reals() if is_real else Complexes()
    phi = jnp.stack([moment.phi] if is_real else [moment.phi, moment.imaginary_part])
    # A complex solution can pass beside a pole. The lane for Re(phi) meets it, and reports it.
    # The lane for zero is the bond.
    lanes = jnp.stack([phi, algebra.constant(phi[0]), jnp.zeros_like(phi)], axis=-1)
    starts, length = jnp.full(3, moment.start), moment.end - moment.start
    legs = legs_of_return(algebra, lanes, starts, length, moment.payment)
    y, u, status = sweep(algebra, model, *legs, numerics)
    f = algebra.multiply(algebra.exp(exponent(y, *state.factors))[:, None], u)
    bonds = jnp.where(status == SolverStatus.OK, f[0, :, -1], 1)
    parts = mix(flag_failure(f[..., 0] / bonds, status), bonds, state.probabilities)
    return parts[0] if is_real else parts
