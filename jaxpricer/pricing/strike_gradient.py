"""The derivatives of a variance swap's strike to all of its inputs, from one adjoint sweep."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxpricer.contracts.sampling import VARIANCE_POINTS
from jaxpricer.contracts.variance_swap import VarianceSwap
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState
from jaxpricer.numerics.adjoint import Legs, sweep_gradient
from jaxpricer.numerics.affine import SolverStatus
from jaxpricer.numerics.shapes import ByFactor, ByLane, ByRegime, Scalar
from jaxpricer.numerics.summation import NODES, PartialSum
from jaxpricer.pricing.periods import (
    IDENTITY,
    algebra_for,
    moments,
    observed_periods,
    probes,
    sum_over,
)
from jaxpricer.pricing.settings import Numerics
from jaxpricer.pricing.sweep import at_payment, equations, legs_of_return, method_for
from jaxpricer.support.validation import nan_unless

_Inputs = tuple[Model, PricingState, VarianceSwap]


def strike_gradient(
    model: Model, state: PricingState, swap: VarianceSwap, numerics: Numerics
) -> _Inputs:
    """The derivatives, in records shaped like the inputs.

    Each panel of dates gives the gradient of its own part of the strike, and `sum_over` adds them.
    The Riccati equations are taken in closed form, which the other solver matches to 1e-12.
    """
    method = method_for(algebra_for(swap.returns), model, numerics.in_closed_form)
    algebra, inputs = method.algebra, (model, state, swap)

    def terms(index: ByLane, weights: ByLane, _: None) -> PartialSum:
        def legs_of(inputs: _Inputs) -> Legs:
            periods = observed_periods(inputs[2])[0]
            phis, lengths = legs_of_return(algebra, IDENTITY, *periods.at(index), periods.payment)
            return jax.vmap(lambda phi: equations(algebra, inputs[0], phi))(phis), lengths

        def part_of_strike(inputs: _Inputs, y: ByFactor, u: ByRegime) -> Scalar:
            _, (factors, chances), swap = inputs
            by_date = jax.vmap(lambda y, u: moments(algebra, y, u, factors, 0.0), -1, -1)
            f = jnp.sum(by_date(y, u) * chances[:, None], axis=1)
            return VARIANCE_POINTS / observed_periods(swap)[2] * jnp.sum(weights * 2 * f[2] / f[0])

        start = at_payment(algebra, model, NODES)
        gradient, (y, u, status) = sweep_gradient(method, start, legs_of, part_of_strike, inputs)
        return PartialSum(gradient, probes(algebra, y, u, 0.0), status)

    zero: Any = jax.tree.map(jnp.zeros_like, inputs)
    gradient, status = sum_over(observed_periods(swap)[0], terms, zero, None, model, numerics)
    return jax.tree.map(lambda slope: nan_unless(status == SolverStatus.OK, slope), gradient)
