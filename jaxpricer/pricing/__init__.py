"""Prices and their derivatives, as pure JAX functions of a model, a state and a contract."""

# Importing a module registers its formulas, so that `greeks` knows every public contract.
from jaxpricer.pricing import gamma_swaps, options, realised, strikes  # noqa: F401
