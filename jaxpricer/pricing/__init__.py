"""Prices and their derivatives, as pure JAX functions of a model, a state and a contract."""
