"""A strike on log returns, as a quadratic in the state.

A squared log return is f''(0), and f is exp(d v + e r) u[regime]. Once the bond f(0) is divided
out, that is a quadratic in v, any w, and r. A few states fix its terms, and these serve all others.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpricer.contracts.sampling import VARIANCE_POINTS
from jaxpricer.contracts.variance_swap import VarianceSwap
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState
from jaxpricer.numerics.algebra import transform, weighted_sum
from jaxpricer.numerics.shapes import Scalar
from jaxpricer.pricing.engine.batches import StateTerms
from jaxpricer.pricing.periods import observed_periods, squared_returns
from jaxpricer.pricing.settings import Numerics
from jaxpricer.pricing.sweep import mix
from jaxpricer.support.validation import Numbers

_Terms = Float[Array, "monomials_and_bond regimes"]


def _terms(model: Model, swap: VarianceSwap, numerics: Numerics) -> _Terms:
    """A row for each of `_monomials`, and last the bond, which weighs the regimes."""
    periods, _, years = observed_periods(swap)
    # The origin, a 1 in each factor, and the midpoints between those.
    count = model.vector_shape.factors
    corners = np.eye(count + 1)[:, 1:]
    nodes = np.mean(corners[np.array(np.triu_indices(count + 1))], axis=0)
    found = jax.vmap(lambda x: squared_returns(model, x, periods, "log", numerics))(nodes)
    to_terms = np.linalg.inv([_monomials(node) for node in nodes]).round()  # Whole numbers.
    return jnp.vstack([VARIANCE_POINTS / years * transform(to_terms.T, found[:, 0]), found[0, 1]])


def _strike(terms: _Terms, state: PricingState) -> Scalar:
    by_regime = weighted_sum(_monomials(state.factors), terms[:-1])
    return mix(by_regime, terms[-1], state.probabilities)


def _monomials(factors: Numbers) -> list[Numbers]:
    """1, each factor, and each product of two."""
    values = [1.0, *factors]
    return [x * y for i, x in enumerate(values) for y in values[i:]]


QUADRATIC: StateTerms = StateTerms(lambda swap: swap.returns == "log", _terms, _strike)
