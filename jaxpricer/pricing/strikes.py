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
from jaxpricer.pricing.strike_terms import QUADRATIC
from jaxpricer.pricing.sweep import mix
from jaxpricer.support.validation import check_type

SECOND_MOMENT = "the second moment of a return"


def fair_strike(model: Model, state: State, swap: Swap, numerics: Numerics | None = None) -> Batch:
    """The strike at which a swap is worth nothing today.

    For a plain `VarianceSwap` that is::

        K = 100^2 / (maturity - start) * sum_j E[return_j^2]

    The expectation is under the measure of the bond that matures when the swap pays. `jax.jit`,
    `jax.vmap` and `jax.grad` all work on this function.

    A cap or a volatility swap needs 12 observations or more, and is less exact than `rtol`. The
    manual's page on realised variance gives its accuracy.

    Args:
        model: The risk-neutral parameters.
        state: Today's market, or a batch of them.
        swap: A `VarianceSwap`, `VolatilitySwap` or `GammaSwap`, or a batch of one kind.
        numerics: A `Numerics`. The default solver is diffrax, or for a cap or a volatility swap the
            closed form.

    Returns:
        Variance points, or for a `VolatilitySwap` volatility points. A batch gives an array.

    Raises:
        InputError: For invalid input. Under `jit` or `vmap` that entry is NaN instead.
        InfiniteMomentError: If a simple return has no second moment. The entry is then inf.
        ResolutionError: If the tolerance cannot be met. The entry is then NaN.

    Example:
        >>> import jaxpricer as jp
        >>> model, state = jp.paper_example()
        >>> strike = jp.fair_strike(model, state, jp.VarianceSwap(maturity=1, observations=52))
        >>> print(f"{strike:.4f} variance points, or a volatility of {strike**0.5:.2f}%")
        496.4002 variance points, or a volatility of 22.28%
    """
    check_type("swap", swap, Swap)
    return evaluate(model, state, swap, numerics)


@prices(
    VarianceSwap,
    SECOND_MOMENT,
    one_kernel=True,
    gradient=strike_gradient,
    batching="swept",
    terms=QUADRATIC,
)
def variance_strike(
    model: Model, state: PricingState, swap: VarianceSwap, numerics: Numerics
) -> Scalar:
    periods, _, years = observed_periods(swap)
    squares, bonds = squared_returns(model, state.factors, periods, swap.returns, numerics)
    return VARIANCE_POINTS / years * mix(squares, bonds, state.probabilities)
