"""The price of an option on realised variance."""

import jax.numpy as jnp

from jaxpricer.contracts.variance_option import VarianceOption
from jaxpricer.numerics.shapes import Scalar
from jaxpricer.pricing.realised.laws import MOST_LIMIT
from jaxpricer.pricing.realised.registration import Terms, prices_realised
from jaxpricer.pricing.realised.variance import RealisedVariance


@prices_realised(VarianceOption)
def variance_option_price(variance: RealisedVariance, option: Terms) -> Scalar:
    """A call pays RV - min(RV, strike), and a put strike - min(RV, strike)."""
    strike = option.strike / variance.points
    limit = jnp.minimum(strike, MOST_LIMIT * variance.mean)
    limited = variance.law(kink=limit).limited_mean(limit)
    received = jnp.where(option.sign > 0, variance.mean, strike)
    return variance.bond * variance.in_variance_points(received - limited)
