"""A `Formula` inside compiled code: its derivative rules, and its way through batches."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from jaxpricer.contracts.contract import Contract
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState
from jaxpricer.numerics.autodiff import reversible, with_known_gradient
from jaxpricer.numerics.batching import in_turn
from jaxpricer.numerics.kernels import as_one_kernel
from jaxpricer.numerics.shapes import Batch
from jaxpricer.pricing.settings import Numerics
from jaxpricer.support.validation import nan_unless

_STATE = 1  # Its place among a pricing function's arguments.
_MOST_MERGED = 10  # With more regimes, the sums are too large for `as_one_kernel`.


def map_over_batch(
    formula: Any, model: Model, states: PricingState, contracts: Contract, numerics: Numerics
) -> Batch:
    """Price every pair of a state and a contract. An invalid pair is NaN.

    Work that does not depend on an axis of the batch runs only once, so states share a sweep.
    """
    numbers, result_shapes = contracts.numbers(), []
    function = _with_rules(formula, model, states, contracts, numerics)

    def one(factors: Array, probabilities: Array, *terms: Array) -> Array:
        state = PricingState(factors, probabilities)
        contract = contracts.with_leaves(**dict(zip(numbers, terms, strict=True)))
        result = function(model, state, contract)
        result_shapes.append(result.shape)
        is_spoilt = jnp.isnan(jnp.hstack(jax.tree.leaves(contract))).any()
        return nan_unless(model.is_valid() & state.is_valid() & ~is_spoilt, result).ravel()

    signature = f"(f),(n){',()' * len(numbers)}->(k)"
    results = jnp.vectorize(one, signature=signature)(*states, *numbers.values())
    return results.reshape(results.shape[:-1] + result_shapes[0])


def _with_rules(
    formula: Any, model: Model, states: PricingState, contracts: Contract, numerics: Numerics
) -> Callable[..., Array]:
    """The pricing function, with reverse mode and with its own way through `vmap`."""

    def price(*inputs: Any) -> Array:
        return formula.function(*inputs, numerics)

    def gradient(*inputs: Any) -> Array:
        return ravel_pytree(formula.gradient(*inputs, numerics))[0]

    def looped(function: Callable[..., Array]) -> Callable[..., Array]:
        return reversible(function, wrap=partial(in_turn, shared=None))

    if formula.gradient is None:
        return looped(price) if formula.batching == "looped" else reversible(price)
    if not formula.has_slopes(states, contracts):
        return reversible(price)
    value = in_turn(price, _STATE, as_one_kernel(price) if model.regimes <= _MOST_MERGED else None)
    return with_known_gradient(value, looped(gradient), reversible(price), cheap=_STATE)
