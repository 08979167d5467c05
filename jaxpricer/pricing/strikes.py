"""The fair strike of a variance swap."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxpricer.contracts.contract import Swap
from jaxpricer.contracts.variance_swap import VARIANCE_POINTS, VarianceSwap
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import State
from jaxpricer.pricing.dispatch import PricingState
from jaxpricer.pricing.formula import evaluate, prices
from jaxpricer.pricing.periods import EvenPeriods, UnevenPeriods, squared_returns
from jaxpricer.pricing.settings import Numerics
from jaxpricer.pricing.sweep import mix
from jaxpricer.support.validation import check_type

SECOND_MOMENT = "the second moment of a return"

# Nothing cancels as periods shrink, so this many of them are the continuous limit to rounding.
_CONTINUOUS = 1e15


def fair_strike(model: Model, state: State, swap: Swap, numerics: Numerics | None = None) -> Array:
    """The strike, in variance points, at which the swap is worth nothing today.

        K = 100^2 / (maturity - start) * sum_j E[return_j^2]

    The expectation is under the measure of the bond that matures when the swap pays. A batch of
    states or swaps gives an array of strikes.

    Raises:
        InputError: For invalid input. Under `jit` or `vmap` that lane is NaN instead.
        InfiniteMomentError: If a simple return has no second moment. The lane is inf.
        ResolutionError: If the tolerance cannot be met. The lane is NaN.

    >>> import jaxpricer as jp
    >>> model, state = jp.paper_example()
    >>> round(float(fair_strike(model, state, jp.VarianceSwap(maturity=1, observations=52))), 4)
    496.4002
    """
    check_type("swap", swap, Swap)
    return evaluate(model, state, swap, numerics)


@prices(VarianceSwap, SECOND_MOMENT, one_kernel=True)
def variance_strike(
    model: Model, state: PricingState, swap: VarianceSwap, numerics: Numerics
) -> Array:
    periods, years = observed_periods(swap)
    squares, bonds = squared_returns(
        model, state.variance, state.rate, periods, swap.returns, numerics
    )
    return VARIANCE_POINTS / years * mix(squares, bonds, state.probabilities)


def observed_periods(swap: VarianceSwap) -> tuple[EvenPeriods | UnevenPeriods, Array]:
    """A swap's periods, and their total length. An uneven swap moves with its times alone."""
    number = jax.lax.stop_gradient(jnp.minimum(swap.observations, _CONTINUOUS))
    if swap.times is None:
        years = swap.maturity - swap.start
        return EvenPeriods(swap.start, years / number, number, swap.payment), years
    first, last = swap.times[0], swap.times[-1]
    return UnevenPeriods(swap.times, number, last + swap.settlement_lag), last - first
