"""Payoffs as the pricer sees them, with times in years from today."""

from jaxpricer.contracts.variance_swap import VarianceSwap

__all__ = ["VarianceSwap"]
