"""Prices and their derivatives, as pure JAX functions of a model, a state and a contract.

The paper's method, in reading order. docs/paper_to_code.md maps it to the paper's symbols.

    sweep             the Riccati equations and the chain, from payment back to today
    bonds             the sweep with no return in it
    transforms        the sweep over one return or several: the paper's f(phi)
    periods           the sum of squared returns over all dates
    strikes           the fair strike, as in the paper's (44); `gamma_swaps` weights its squares
    strike_gradient   all of its derivatives from one reverse pass
    strike_terms      the strike as a quadratic in the state, for many states
    sensitivities     `greeks`, for any contract
    settings          the choice of solver and tolerance

`options/` and `realised/` price what the paper does not. `engine/` checks, batches and compiles.
"""

# Importing a module registers its formulas, so that `greeks` knows every public contract.
from jaxpricer.pricing import gamma_swaps, options, realised, strikes  # noqa: F401
