"""Checks on the way into compiled code, and errors on the way out of it."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.contracts.contract import Contract
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState, State
from jaxpricer.pricing.settings import Numerics, default_numerics
from jaxpricer.support.errors import InfiniteMomentError, InputError, ResolutionError
from jaxpricer.support.validation import (
    Numbers,
    check_type,
    common_shape,
    is_traced,
    known,
    require_float64,
)


def chosen(numerics: Numerics | None, default: Numerics | None = None) -> Numerics:
    """The user's choice, or the default."""
    if numerics is None:
        return default or default_numerics()
    check_type("numerics", numerics, Numerics)
    return numerics


def prepare_model(model: Model) -> Model:
    """The model as a compiled function should get it: checked, float64 and without names."""
    require_float64()
    check_type("model", model, Model)
    if model.packed is not None:
        return Model.split_vector(model.packed, model.vector_shape)[0]
    model.check_if_rebuilt()
    leaves = {name: jax.tree.map(float64, getattr(model, name)) for name in Model.leaf_names}
    return Model.unchecked(**leaves, regime_names=None)


def prepare(model: Model, state: State) -> tuple[Model, PricingState]:
    prepared = prepare_model(model)
    check_type("state", state, State)
    state.check_if_rebuilt()
    return prepared, PricingState(state.factors(model), float64(state.probabilities(model)))


def prepare_batch(
    model: Model, state: State, contract: Contract
) -> tuple[Model, PricingState, Contract]:
    model, prepared = prepare(model, state)
    contract.check_if_rebuilt()
    shape = common_shape(**{name: np.shape(value) for name, value in contract.numbers().items()})
    common_shape(state=np.shape(prepared.variance), contract=shape)
    return model, prepared, jax.tree.map(float64, contract.for_compiled_code())


def prepare_one(model: Model, state: State) -> tuple[Model, PricingState]:
    """For work that Python drives in chunks, which can be neither traced nor batched."""
    model, prepared = prepare(model, state)
    if is_traced(model, prepared):
        raise InputError("model or state is traced, but this function runs outside jit and grad")
    if np.ndim(prepared.variance):
        raise InputError("state is a batch, but this function takes one state")
    return model, jax.tree.map(np.asarray, prepared)


def float64(value: Numbers) -> Numbers:
    """One strong type for every input, so that JAX compiles once."""
    return (jnp if isinstance(value, jax.Array) else np).asarray(value, np.float64)


def raise_on_failure(result: Numbers, moment: str, unresolved: str | None = None) -> Array:
    """Turn the inf and NaN that compiled code returns into errors, where values are known."""
    values = known(result)
    if values is None or (
        math.isfinite(abs(values.item())) if values.ndim == 0 else np.isfinite(values).all()
    ):
        return result
    if np.isinf(values).any():
        raise InfiniteMomentError(
            f"{moment} is infinite under this model (a moment explosion). Lower sigma, rho or "
            "eta, raise kappa, or shorten the period; squared log returns are always finite"
        )
    raise ResolutionError(
        unresolved
        or f"{moment} could not be computed to the tolerance. An input is far outside the "
        "supported range, a distribution is all but degenerate, or a moment is so near explosion "
        "that it overflows"
    )
