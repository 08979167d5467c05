"""A short way for `jax.grad` without `jit`, where the inputs' values are still known.

JAX would otherwise check, convert and transpose each traced number as an operation of its own.
`make bench SECTIONS=greeks` times the gradient with and without this file.
"""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.contracts.contract import Contract
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState, State
from jaxpricer.pricing.engine.checks import prepare_batch
from jaxpricer.pricing.settings import Numerics
from jaxpricer.support.validation import Numbers


def is_under_plain_grad(model: Model, state: State, contract: Contract) -> bool:
    """Whether there is one contract, some inputs are traced, and all their values are known."""
    traced = list(filter(_is_tracer, jax.tree.leaves((model, state, contract))))
    is_one = not any(map(np.ndim, contract.numbers().values()))
    return is_one and bool(traced) and all(leaf.to_concrete_value() is not None for leaf in traced)


def price_under_grad(formula: Any, numerics: Numerics, *records: Any) -> Array:
    """The price by a `Formula` that has slopes, of a model, a state and a contract."""
    flattened = [jax.tree.flatten(record) for record in records]
    leaves = [leaf for own, _ in flattened for leaf in own]
    moving = [i for i, leaf in enumerate(leaves) if _is_tracer(leaf)]

    def rebuilt(values: Iterator[Numbers]) -> Iterator[Any]:
        # A record with nothing traced has already been checked and packed.
        for record, (own, structure) in zip(records, flattened, strict=True):
            new = [next(values) if _is_tracer(leaf) else leaf for leaf in own]
            yield jax.tree.unflatten(structure, new) if any(map(_is_tracer, own)) else record

    @jax.custom_jvp
    def price(*values: Array) -> Array:
        return formula.of_batch(*prepare_batch(*rebuilt(iter(values))), numerics)

    @price.defjvp
    def rule(primals: Any, tangents: Any) -> tuple[Array, Array]:
        # Under a higher derivative the slopes must stay traced.
        xp = jnp if any(map(_is_tracer, primals)) else np
        model, state, contract = rebuilt(map(xp.asarray, primals))
        value, vector = formula.with_slopes(model, state, contract, numerics)
        slopes = _by_leaf(xp.asarray(vector), model, state)
        return value, _inner_product(
            xp.concatenate([xp.ravel(slopes[i]) for i in moving]), tangents
        )

    return price(*(leaves[i] for i in moving))


def _by_leaf(slopes: Numbers, model: Model, state: State) -> list[Numbers]:
    """From the order of the packed inputs to that of the records' leaves."""
    to_model, rest = Model.split_vector(slopes, model.vector_shape)
    (to_factors, to_chances), to_contract = PricingState.split_vector(rest, model.vector_shape)
    by_field = dict(zip(model.vector_shape.factor_names, to_factors, strict=True))
    if np.ndim(state.regime):
        by_field["regime"] = to_chances / state.regime.sum()
    to_state = [by_field.get(field.name, 0.0) for (field,), _ in jax.tree.leaves_with_path(state)]
    return [*jax.tree.leaves(to_model), *to_state, *to_contract]


def _is_tracer(leaf: object) -> bool:
    return isinstance(leaf, jax.core.Tracer)


@jax.jit
def _inner_product(slopes: Array, moves: list[Array]) -> Array:
    return jnp.sum(slopes * jnp.concatenate([jnp.ravel(move) for move in moves]))
