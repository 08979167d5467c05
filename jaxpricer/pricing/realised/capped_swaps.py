"""The fair strike of a capped variance swap."""

from jaxpricer.contracts.variance_swap import VarianceSwap
from jaxpricer.numerics.laplace import Law
from jaxpricer.numerics.shapes import Scalar
from jaxpricer.pricing.realised.caps import fair_under_cap
from jaxpricer.pricing.realised.registration import Terms, prices_realised
from jaxpricer.pricing.realised.variance import RealisedVariance


@prices_realised(VarianceSwap, when=lambda swap: swap.cap is not None)
def capped_strike(variance: RealisedVariance, swap: Terms) -> Scalar:
    """K = E[min(RV, cap^2 K)]."""
    return variance.in_variance_points(fair_under_cap(variance, swap.cap, Law.limited_mean))
