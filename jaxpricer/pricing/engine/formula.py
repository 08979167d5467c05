"""The one way from a contract's pricing function to a public price.

A pricing function takes one model, one state and one contract, all valid, and returns an array.
It never raises: it returns inf for a moment that does not exist and NaN where it cannot reach the
tolerance. It needs to allow forward-mode derivatives only. `Formula` adds all the rest.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.contracts.contract import Contract, Layout
from jaxpricer.dynamics.model import Model, ModelShape
from jaxpricer.dynamics.state import PricingState, State
from jaxpricer.numerics.compilation import compiled
from jaxpricer.pricing.engine.batches import map_over_batch
from jaxpricer.pricing.engine.checks import chosen, prepare_batch, raise_on_failure
from jaxpricer.pricing.engine.plain_grad import is_under_plain_grad, price_under_grad
from jaxpricer.pricing.engine.surfaces import SurfaceFormula
from jaxpricer.pricing.settings import Numerics
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import (
    Numbers,
    check_type,
    require_float64,
)

PricingFunction = Callable[[Model, PricingState, Any, Numerics], Array]
GradientFunction = Callable[[Model, PricingState, Any, Numerics], tuple[Model, PricingState, Any]]
_Function = TypeVar("_Function", bound=PricingFunction)


class Formula:
    """A pricing function with checks, batches, compilation, reverse mode and errors around it.

    Args:
        quantity: What an error says is infinite or out of reach, such as "the bond price".
        one_kernel: Compile a plain call for hot loops, at a slower first call.
        gradient: For a scalar function, its derivatives to the model, the state and the contract,
            shaped like them. It replaces a forward pass for each input.
        is_looped: Price a batch one by one, where its members would share no work.

    Attributes:
        slopes: If there is a gradient, its formula, in the order of the packed inputs.
    """

    def __init__(
        self,
        function: PricingFunction,
        quantity: str,
        one_kernel: bool = False,
        gradient: GradientFunction | None = None,
        is_looped: bool = False,
    ) -> None:
        self.function, self.quantity, self.gradient = function, quantity, gradient
        self.is_looped = is_looped
        self.slopes = gradient and Formula(_as_vector(gradient), quantity, one_kernel, None, True)

        def of_vector(
            vector: Array, shape: ModelShape, layout: Layout, numerics: Numerics
        ) -> Array:
            (model, rest), regimes = Model.split_vector(vector, shape), shape.regimes
            state = PricingState(rest[0], rest[1], rest[2 : 2 + regimes])
            contract = Contract.from_vector(rest[2 + regimes :], layout)
            return function(model, state, contract, numerics)

        def of_batch(*arguments: Any) -> Array:
            return map_over_batch(self, *arguments)

        # Profiles and the compilation cache show these names.
        of_vector.__name__, of_batch.__name__ = function.__name__, f"{function.__name__}_batch"
        self.of_batch = compiled(3)(of_batch)
        self._of_vector = compiled(1, 2, 3, one_kernel=one_kernel)(of_vector)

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
            if self.has_slopes(state, contract) and is_under_plain_grad(model, state, contract):
                return price_under_grad(self, numerics, model, state, contract)
            result = self.of_batch(*prepare_batch(model, state, contract), numerics)
        else:
            vector = np.concatenate((model.packed, state.packed_for(model), contract.packed))
            result = self._of_vector(vector, model.vector_shape, contract.packed_layout, numerics)
        return raise_on_failure(result, self.quantity)

    def with_slopes(
        self, model: Model, state: State, contract: Contract, numerics: Numerics | None
    ) -> tuple[Array, Array]:
        """The value, and the slopes that both solvers share."""
        assert self.slopes is not None
        value = self(model, state, contract, numerics)
        return value, self.slopes(model, state, contract, chosen(numerics).in_closed_form)

    def has_slopes(self, states: State | PricingState, contract: Contract) -> bool:
        """A batch of states shares a forward pass, but each would need its own reverse one."""
        has_times = any(getattr(contract, name) is not None for name in contract.list_names)
        return not (self.slopes is None or np.ndim(states.variance) or has_times)


_Test = Callable[[Any], bool] | None
_FORMULAS: dict[type, list[tuple[Formula | SurfaceFormula, _Test]]] = {}


def register(kind: type[Contract], formula: Formula | SurfaceFormula, when: _Test = None) -> None:
    """A formula for only the contracts that meet a test comes before one for all of a kind."""
    formulas = _FORMULAS.setdefault(kind, [])
    formulas.insert(0, (formula, when))
    formulas.sort(key=lambda entry: entry[1] is None)


def prices(
    kind: type[Contract],
    quantity: str,
    one_kernel: bool = False,
    gradient: GradientFunction | None = None,
) -> Callable[[_Function], _Function]:
    """Make the decorated function the formula of a kind of contract. See `Formula`."""

    def decorate(function: _Function) -> _Function:
        register(kind, Formula(function, quantity, one_kernel, gradient))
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


def _as_vector(gradient: GradientFunction) -> PricingFunction:
    def slopes(model: Model, state: PricingState, contract: Contract, numerics: Numerics) -> Array:
        to_model, to_state, to_contract = gradient(model, state, contract, numerics)
        return jnp.hstack([to_model.to_vector(), *to_state, *to_contract.numbers().values()])

    slopes.__name__ = gradient.__name__
    return slopes
