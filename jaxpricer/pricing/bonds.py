"""Zero-coupon bonds, and what follows from them: equations (8) to (15) of the paper."""

from collections.abc import Iterator
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpricer.contracts.contract import YEARS, Contract
from jaxpricer.dynamics.model import Model, balanced_generator
from jaxpricer.dynamics.state import PricingState, State
from jaxpricer.numerics.algebra import Reals
from jaxpricer.numerics.shapes import Batch, Generator, Scalar
from jaxpricer.pricing.engine.formula import evaluate, prices
from jaxpricer.pricing.settings import Numerics
from jaxpricer.pricing.sweep import flag_failure, sweep
from jaxpricer.support.validation import Numbers, Rule

_ANY_STATE = State(variance=0.0, rate=0.0)


def bond_price(
    model: Model, state: State, maturity: Numbers, numerics: Numerics | None = None
) -> Batch:
    """The price of a zero-coupon bond that pays 1, which is E[exp(-int r)].

    Args:
        model: The risk-neutral parameters.
        state: Today's market.
        maturity: In years, or an array of them.
        numerics: A `Numerics`. The default solver is diffrax.

    Example:
        >>> import jaxpricer as jp
        >>> print(f"{jp.bond_price(*jp.paper_example(), maturity=1.0):.6f}")
        0.949387
    """
    return evaluate(model, state, _Bond(maturity), numerics)


def zero_yield(
    model: Model, state: State, maturity: Numbers, numerics: Numerics | None = None
) -> Batch:
    """The continuously compounded yield of a zero-coupon bond, as a decimal.

    Args:
        model: The risk-neutral parameters.
        state: Today's market.
        maturity: In years, or an array of them. Zero gives the short rate.
        numerics: A `Numerics`. The default solver is diffrax.

    Example:
        >>> import jaxpricer as jp
        >>> print(f"{jp.zero_yield(*jp.paper_example(), maturity=1.0):.3%}")
        5.194%
    """
    price, maturity = bond_price(model, state, maturity, numerics), jnp.asarray(maturity)
    # Below this the logarithm is mostly rounding, and the yield is the short rate to 1e-8.
    instant = maturity < 1e-8
    return jnp.where(instant, state.rate * price, -jnp.log(price) / jnp.where(instant, 1, maturity))


def forward_generator(
    model: Model, time: Numbers, payment: Numbers, numerics: Numerics | None = None
) -> Float[Array, "*batch regimes regimes"]:
    """The rates of switching under a forward measure, as in the paper's equation (15).

    Each rate from regime i to j is the model's, times the bond's price in j over its price in i.

    Args:
        model: The risk-neutral parameters.
        time: When the rates apply, in years from today.
        payment: The maturity of the bond that defines the measure, in years from today.
        numerics: A `Numerics`. The default solver is diffrax.

    Returns:
        Yearly rates, laid out as `Model.generator` is.

    Example:
        >>> import jaxpricer as jp
        >>> model, _ = jp.paper_example()
        >>> print(jp.forward_generator(model, time=0, payment=1)[0].round(3))
        [-0.996  0.1    0.895]
    """
    return evaluate(model, _ANY_STATE, _ForwardGenerator(time, payment), numerics)


def bond_curve(
    model: Model, maturities: Float[Array, " maturities"], numerics: Numerics
) -> Float[Array, "maturities e_and_regimes"]:
    """Rows (e, *u), with the bond exp(e r) u[regime], from one sweep over rising maturities.

    Differentiable in forward mode.
    """
    gaps = jnp.diff(maturities, prepend=0)[:, None]
    phis = np.zeros((len(gaps), 1, 1))
    y, u, status = sweep(Reals(), model, phis, gaps, numerics, every_leg=True)
    return flag_failure(jnp.concatenate([y[:, 0, -1], u[:, 0, :, 0]], axis=1), status[:, None])


@dataclass(frozen=True, eq=False)
class _Bond(Contract):
    maturity: Numbers

    def rules(self) -> Iterator[Rule]:
        yield YEARS.applied_to("maturity", self.maturity)


@prices(_Bond, "the bond price")
def _bond_price(model: Model, state: PricingState, bond: _Bond, numerics: Numerics) -> Scalar:
    (row,) = bond_curve(model, bond.maturity[None], numerics)
    return jnp.exp(row[0] * state.rate) * jnp.sum(state.probabilities * row[1:])


@dataclass(frozen=True, eq=False)
class _ForwardGenerator(Contract):
    time: Numbers
    payment: Numbers

    def rules(self) -> Iterator[Rule]:
        yield YEARS.applied_to("time", self.time)
        yield YEARS.applied_to("payment", self.payment)
        yield Rule(self.payment >= self.time, "payment", self.payment, "not come before time")


@prices(_ForwardGenerator, "the forward generator")
def _forward_generator(
    model: Model, _: PricingState, dates: _ForwardGenerator, numerics: Numerics
) -> Generator:
    u = bond_curve(model, (dates.payment - dates.time)[None], numerics)[0, 1:]
    return balanced_generator(model.generator * u / u[:, None])
