"""Payoffs that are not linear in realised variance, from its Laplace transform."""

from jaxpricer.pricing.realised import capped_swaps, variance_options, volatility_swaps  # noqa: F401
