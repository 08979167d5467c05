"""A user's own contract, as docs/development.md taught it at commit 10252fe."""

from dataclasses import dataclass

import jax.numpy as jnp

from jaxpricer.contracts.contract import YEARS, Swap
from jaxpricer.numerics.algebra import Reals
from jaxpricer.pricing.formula import prices
from jaxpricer.pricing.sweep import exponent, flag_failure, sweep
from jaxpricer.support.validation import Numbers


@dataclass(frozen=True, eq=False)
class SquareSwap(Swap):
    maturity: Numbers

    def rules(self):
        yield YEARS.applied_to("maturity", self.maturity)


@prices(SquareSwap, "the second moment of the price")
def square_strike(model, state, swap, numerics):
    phis = jnp.array([[[2.0, 0.0]]])  # One leg, with a lane for S^2 and a lane for the bond.
    y, u, status = sweep(Reals(), model, phis, jnp.full((1, 2), swap.maturity), numerics)
    square, bond = state.probabilities @ (jnp.exp(exponent(y, state.variance, state.rate)) * u[0])
    return flag_failure(square / bond, status)
