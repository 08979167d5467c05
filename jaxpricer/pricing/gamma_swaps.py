"""The fair strike of a gamma swap."""

from jaxpricer.contracts.gamma_swap import GammaSwap
from jaxpricer.contracts.sampling import VARIANCE_POINTS
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState
from jaxpricer.numerics.shapes import Scalar
from jaxpricer.pricing.engine.formula import prices
from jaxpricer.pricing.periods import observed_periods, squared_returns
from jaxpricer.pricing.settings import Numerics
from jaxpricer.pricing.sweep import mix


@prices(GammaSwap, "the weighted second moment of a return", batching="swept")
def gamma_strike(model: Model, state: PricingState, swap: GammaSwap, numerics: Numerics) -> Scalar:
    """K = 100^2 / (maturity - start) * sum_j E[S[j] / S[0] * return_j^2]."""
    periods, start, years = observed_periods(swap)
    squares, bonds = squared_returns(
        model, state.factors, periods, swap.returns, numerics, weighted_from=start
    )
    return VARIANCE_POINTS / years * mix(squares, bonds, state.probabilities)
