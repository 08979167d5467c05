"""The fair strike of a volatility swap."""

import jax.numpy as jnp

from jaxpricer.contracts.volatility_swap import VolatilitySwap
from jaxpricer.numerics.shapes import Scalar
from jaxpricer.pricing.realised.caps import fair_under_cap
from jaxpricer.pricing.realised.registration import Terms, prices_realised
from jaxpricer.pricing.realised.variance import RealisedVariance


@prices_realised(VolatilitySwap)
def volatility_strike(variance: RealisedVariance, swap: Terms) -> Scalar:
    """K = E[sqrt(RV)], or with a cap, K = E[min(sqrt(RV), cap K)]."""
    if swap.cap is None:
        return variance.in_volatility_points(variance.law(with_roots=True).mean_root())
    squares = fair_under_cap(
        variance, swap.cap, lambda law, x: law.mean_root(limit=x) ** 2, with_roots=True
    )
    return variance.in_volatility_points(jnp.sqrt(squares))
