"""The one way from a contract's pricing function to a public price.

A pricing function takes one model, one state and one contract, all valid, and returns an array.
It never raises: it returns inf for a moment that does not exist and NaN where it cannot reach the
tolerance. It needs to allow forward-mode derivatives only. `Formula` adds all the rest.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.contracts.contract import Contract, Layout
from jaxpricer.dynamics.model import Model, ModelShape
from jaxpricer.dynamics.state import State
from jaxpricer.numerics.autodiff import reversible
from jaxpricer.numerics.compilation import compiled
from jaxpricer.pricing.dispatch import (
    PricingState,
    chosen,
    float64,
    prepare,
    raise_on_failure,
)
from jaxpricer.pricing.settings import Numerics
from jaxpricer.pricing.surfaces import SurfaceFormula
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import (
    Numbers,
    check_type,
    common_shape,
    nan_unless,
    require_float64,
)

PricingFunction = Callable[[Model, PricingState, Any, Numerics], Array]
_Function = TypeVar("_Function", bound=PricingFunction)


class Formula:
    """A pricing function with checks, batches, compilation, reverse mode and errors around it.

    Args:
        quantity: What an error says is infinite or out of reach, such as "the bond price".
        one_kernel: Compile a plain closed-form call for hot loops, at a slower first call.
    """

    in_turn = False

    def __init__(self, function: PricingFunction, quantity: str, one_kernel: bool = False) -> None:
        self.function, self.quantity = function, quantity

        def of_vector(
            vector: Array, shape: ModelShape, layout: Layout, numerics: Numerics
        ) -> Array:
            (model, rest), regimes = Model.split_vector(vector, shape), shape.regimes
            state = PricingState(rest[0], rest[1], rest[2 : 2 + regimes])
            contract = Contract.from_vector(rest[2 + regimes :], layout)
            return function(model, state, contract, numerics)

        def of_batch(*arguments: Any) -> Array:
            return _map_over_batch(function, self.in_turn, *arguments)

        # Profiles and the compilation cache show these names.
        of_vector.__name__, of_batch.__name__ = function.__name__, f"{function.__name__}_batch"
        self.of_batch = compiled(3)(of_batch)
        self._of_vector = {
            "diffrax": compiled(1, 2, 3)(of_vector),
            "closed_form": compiled(1, 2, 3, one_kernel=one_kernel)(of_vector),
        }

    def __call__(
        self,
        model: Model,
        state: State,
        contract: Contract,
        numerics: Numerics | None,
        spot: Numbers = None,
    ) -> Array:
        """The function's result, after the axes of any batch of states and contracts."""
        numerics = chosen(numerics)
        contract.check_spot(spot)
        require_float64()
        check_type("model", model, Model)
        check_type("state", state, State)
        if model.packed is None or state.packed is None or contract.packed is None:
            result = self.of_batch(*prepare_batch(model, state, contract), numerics)
        else:
            vector = np.concatenate((model.packed, state.packed_for(model), contract.packed))
            of_vector = self._of_vector[numerics.riccati]
            result = of_vector(vector, model.vector_shape, contract.packed_layout, numerics)
        return raise_on_failure(result, self.quantity)


_Test = Callable[[Any], bool] | None
_FORMULAS: dict[type, list[tuple[Formula | SurfaceFormula, _Test]]] = {}


def register(kind: type[Contract], formula: Formula | SurfaceFormula, when: _Test = None) -> None:
    """A formula for only the contracts that meet a test comes before one for all of a kind."""
    formulas = _FORMULAS.setdefault(kind, [])
    formulas.insert(0, (formula, when))
    formulas.sort(key=lambda entry: entry[1] is None)


def prices(
    kind: type[Contract], quantity: str, one_kernel: bool = False
) -> Callable[[_Function], _Function]:
    """Make the decorated function the formula of a kind of contract. See `Formula`."""

    def decorate(function: _Function) -> _Function:
        register(kind, Formula(function, quantity, one_kernel))
        return function

    return decorate


def prices_surface(*kinds: type[Contract], quantity: str) -> Callable[[_Function], _Function]:
    """As `prices`, for a function of a whole surface. See `SurfaceFormula`."""

    def decorate(function: _Function) -> _Function:
        formula = SurfaceFormula(function, quantity)
        for kind in kinds:
            register(kind, formula)
        return function

    return decorate


def formula_of(contract: Contract) -> Formula | SurfaceFormula:
    for kind in type(contract).__mro__:
        for formula, when in _FORMULAS.get(kind, ()):
            if when is None or when(contract):
                return formula
    raise InputError(f"a {type(contract).__name__} is not a contract that can be priced")


def evaluate(
    model: Model, state: State, contract: Contract, numerics: Numerics | None, spot: Numbers = None
) -> Array:
    """Run a contract's formula."""
    return formula_of(contract)(model, state, contract, numerics, spot)


def prepare_batch(
    model: Model, state: State, contract: Contract
) -> tuple[Model, PricingState, Contract]:
    model, prepared = prepare(model, state)
    contract.check_if_rebuilt()
    shape = common_shape(**{name: np.shape(value) for name, value in contract.numbers().items()})
    common_shape(state=np.shape(prepared.variance), contract=shape)
    return model, prepared, jax.tree.map(float64, contract.for_compiled_code())


def _map_over_batch(
    function: PricingFunction,
    in_turn: bool,
    model: Model,
    states: PricingState,
    contracts: Contract,
    numerics: Numerics,
) -> Array:
    """Work that does not depend on a batch's axis runs once for it, so states share a sweep."""
    numbers, result_shapes = contracts.numbers(), []

    def one(variance: Array, rate: Array, probabilities: Array, *terms: Array) -> Array:
        state = PricingState(variance, rate, probabilities)
        contract = contracts.with_leaves(**dict(zip(numbers, terms, strict=True)))
        result = reversible(lambda m, s, c: function(m, s, c, numerics))(model, state, contract)
        result_shapes.append(result.shape)
        is_spoilt = jnp.isnan(jnp.hstack(jax.tree.leaves(contract))).any()
        return nan_unless(model.is_valid() & state.is_valid() & ~is_spoilt, result).ravel()

    if in_turn:
        results = _vectorize_in_turn(one, states, list(numbers.values()))
    else:
        signature = f"(),(),(n){',()' * len(numbers)}->(k)"
        results = jnp.vectorize(one, signature=signature)(*states, *numbers.values())
    return results.reshape(results.shape[:-1] + result_shapes[0])


def _vectorize_in_turn(
    one: Callable[..., Array], states: PricingState, terms: list[Array]
) -> Array:
    variance, rate, *terms = jnp.broadcast_arrays(states.variance, states.rate, *terms)
    regimes = states.probabilities.shape[-1]
    chances = jnp.broadcast_to(states.probabilities, (*variance.shape, regimes))
    rows = (variance.ravel(), rate.ravel(), chances.reshape(-1, regimes), *map(jnp.ravel, terms))
    results = jax.lax.map(lambda row: one(*row), rows)
    return results.reshape(*variance.shape, results.shape[-1])
