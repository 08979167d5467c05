"""The fair strike of a variance swap: equation (44) of the paper."""

from jaxpricer.contracts.contract import Swap
from jaxpricer.contracts.sampling import VARIANCE_POINTS
from jaxpricer.contracts.variance_swap import VarianceSwap
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState, State
from jaxpricer.numerics.shapes import Batch, Scalar
from jaxpricer.pricing.engine.formula import evaluate, prices
from jaxpricer.pricing.periods import observed_periods, squared_returns
from jaxpricer.pricing.settings import Numerics
from jaxpricer.pricing.strike_gradient import strike_gradient
from jaxpricer.pricing.sweep import mix
from jaxpricer.support.validation import check_type

SECOND_MOMENT = "the second moment of a return"


def fair_strike(model: Model, state: State, swap: Swap, numerics: Numerics | None = None) -> Batch:
    """The strike at which a swap is worth nothing today. For a plain `VarianceSwap`,

        K = 100^2 / (maturity - start) * sum_j E[return_j^2]

    The expectation is under the measure of the bond that matures when the swap pays. A batch of
    states or swaps gives an array of strikes. They are in variance points, or for a
    `VolatilitySwap` in volatility points.

    A cap or a square root is priced to about 0.03 volatility points, 0.05 with a second factor or a
    high sigma, or 1e-4 if sampling is continuous. It needs 12 observations or more, and `numerics`
    defaults to the closed form.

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


@prices(VarianceSwap, SECOND_MOMENT, one_kernel=True, gradient=strike_gradient)
def variance_strike(
    model: Model, state: PricingState, swap: VarianceSwap, numerics: Numerics
) -> Scalar:
    periods, _, years = observed_periods(swap)
    squares, bonds = squared_returns(model, state.factors, periods, swap.returns, numerics)
    return VARIANCE_POINTS / years * mix(squares, bonds, state.probabilities)
