"""A `Formula` inside compiled code: its derivative rules, and its way through batches."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from jaxpricer.contracts.contract import Contract
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState
from jaxpricer.numerics.autodiff import reversible, with_derivatives_of, with_known_gradient
from jaxpricer.numerics.batching import in_turn
from jaxpricer.numerics.kernels import as_one_kernel
from jaxpricer.numerics.shapes import Batch
from jaxpricer.pricing.settings import Numerics
from jaxpricer.support.validation import nan_unless

_STATE = 1  # Its place among a pricing function's arguments.
_MOST_MERGED = 10  # With more regimes, the sums are too large for `as_one_kernel`.


class StateTerms(NamedTuple):
    """A price as a cheap function of the state, and of some terms that do not depend on it.

    Attributes:
        exist: Whether a contract's price has that form.
        find: The terms, from the model, the contract and the numerics.
        price: From the terms and one state.
    """

    exist: Callable[[Any], bool]
    find: Callable[[Model, Any, Numerics], Array]
    price: Callable[[Array, PricingState], Array]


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

    if formula.batching == "vectorised":
        return reversible(price)
    if formula.batching == "looped":
        return reversible(price, wrap=in_turn)

    first = len(jax.tree.leaves(model))  # `reversible` gives `in_turn` the leaves, not the records.
    state_leaves = range(first, first + len(states))
    in_many_states = plain = reversible(price, wrap=partial(in_turn, shared=state_leaves))
    if formula.terms is not None and formula.terms.exist(contracts):
        in_many_states = partial(_by_terms, formula.terms, numerics)
    if not formula.has_slopes(states, contracts):
        return in_many_states if np.ndim(states.variance) else plain

    def in_each_state(*inputs: Any) -> Array:
        return ravel_pytree(jax.grad(in_many_states, (0, 1, 2))(*inputs))[0]

    # One state is all that is seen here, but the user may yet map over states.
    alone = as_one_kernel(price) if model.regimes <= _MOST_MERGED else price
    value = in_turn(in_many_states, {_STATE}, alone)
    slopes = with_derivatives_of(
        reversible(gradient, wrap=in_turn), in_turn(in_each_state, {_STATE}, gradient)
    )
    return with_known_gradient(value, slopes, in_many_states, cheap=_STATE)


def _by_terms(
    terms: StateTerms, numerics: Numerics, model: Model, state: PricingState, contract: Contract
) -> Array:
    """Only the terms need forward mode. So a state adds no more to a gradient than to a value."""
    find = reversible(lambda model, contract: terms.find(model, contract, numerics), wrap=in_turn)
    return terms.price(find(model, contract), state)
