"""The one way from a contract's pricing function to a public price.

A pricing function takes one model, one state and one contract, all valid, and returns an array.
It never raises: it returns inf for a moment that does not exist and NaN where it cannot reach the
tolerance. It needs to allow forward-mode derivatives only. `Formula` adds all the rest.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal, TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpricer.compilation.programs import Compiled, compiled
from jaxpricer.contracts.contract import Contract, Layout
from jaxpricer.dynamics.layout import ModelShape
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState, State
from jaxpricer.numerics.kernels import Kernels
from jaxpricer.numerics.shapes import Batch
from jaxpricer.pricing.engine.batches import StateTerms, map_over_batch
from jaxpricer.pricing.engine.checks import chosen, prepare_batch, raise_on_failure
from jaxpricer.pricing.engine.one_by_one import is_plain_batch, one_by_one
from jaxpricer.pricing.engine.plain_grad import is_under_plain_grad, price_under_grad
from jaxpricer.pricing.engine.surfaces import prepared_surface, price_valid_rows
from jaxpricer.pricing.settings import CLOSED_FORM, Numerics
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import Numbers, check_type, require_float64

PricingFunction = Callable[[Model, PricingState, Any, Numerics], Array]
GradientFunction = Callable[[Model, PricingState, Any, Numerics], tuple[Model, PricingState, Any]]
_Function = TypeVar("_Function", bound=PricingFunction)


@dataclass(frozen=True, eq=False)
class Formula:
    """A pricing function with checks, batches, compilation, reverse mode and errors around it.

    Attributes:
        quantity: What an error says is infinite or out of reach, such as "the bond price".
        one_kernel: Compile a plain call for hot loops, at a slower first call.
        gradient: For a "swept" scalar, its derivatives to the model, the state and the contract,
            shaped like them. It replaces a forward pass for each input.
        batching: How arrays of states or contracts are priced. "vectorised" maps the function over
            them at once, and "looped" one by one, for members that would share no work. "swept"
            maps over states, which share a sweep, and loops over the rest. With "surface" the
            function takes them all as rows: see `surfaces.py`.
        numerics: The default, where it is not `Numerics()`.
        to_terms: Turns a checked contract into the record that the function takes in its place.
        unresolved: The message of a `ResolutionError`, in place of the general one.
        kernels: With `one_kernel`, how much of the program each kernel holds.
        terms: With "swept", a faster way to price many states.
    """

    function: PricingFunction
    quantity: str
    one_kernel: bool = False
    gradient: GradientFunction | None = None
    batching: Literal["vectorised", "looped", "swept", "surface"] = "vectorised"
    numerics: Numerics | None = None
    to_terms: Callable[[Any], Contract] | None = None
    unresolved: str | None = None
    kernels: Kernels = "whole"
    terms: StateTerms | None = None

    def __call__(
        self,
        model: Model,
        state: State,
        contract: Contract,
        numerics: Numerics | None,
        spot: Numbers = None,
    ) -> Batch:
        """The function's result, after the axes of any batch of states, contracts and spots."""
        return self.prepared(model, state, contract, numerics, spot, wait=True)()

    def prepared(
        self,
        model: Model,
        state: State,
        contract: Contract,
        numerics: Numerics | None,
        spot: Numbers = None,
        wait: bool = False,
    ) -> Callable[[], Batch]:
        """The call, checked but not yet run. Calls that are prepared in turn compile together."""
        numerics = chosen(numerics, self.numerics)
        contract.check_spot(spot)
        require_float64()
        check_type("model", model, Model)
        check_type("state", state, State)
        if self.batching == "surface":
            of_batch = partial(self.of_batch.prepared, wait=wait)
            call = prepared_surface(of_batch, model, state, contract, numerics, spot)
        elif (
            self.to_terms is None
            and model.packed is not None
            and state.packed is not None
            and contract.packed is not None
        ):
            vector = np.concatenate((model.packed, state.packed_for(model), contract.packed))
            shapes = model.vector_shape, contract.packed_layout
            call = self._of_vector.prepared(vector, *shapes, numerics, wait=wait)
        elif self.has_slopes(state, contract) and is_under_plain_grad(model, state, contract):
            call = partial(price_under_grad, self, numerics, model, state, contract)
        else:
            call = self._prepared_batch(*prepare_batch(model, state, contract), numerics, wait)
        return lambda: raise_on_failure(call(), self.quantity, self.unresolved)

    def _prepared_batch(
        self,
        model: Model,
        states: PricingState,
        contracts: Contract,
        numerics: Numerics,
        wait: bool,
    ) -> Callable[[], Batch]:
        if self.to_terms is not None:
            contracts = self.to_terms(contracts)
        if self.batching == "vectorised" or not is_plain_batch(contracts, model, states):
            return self.of_batch.prepared(model, states, contracts, numerics, wait=wait)
        parameters = model.to_vector()

        def prepared(states: PricingState, contract: Contract) -> Callable[[], Batch]:
            if self.to_terms or np.ndim(states.variance) or (terms := contract.to_vector()) is None:
                return self.of_batch.prepared(model, states, contract, numerics, wait=wait)
            vector = np.concatenate((parameters, *states, terms))
            shapes = model.vector_shape, contract.packed_layout
            return self._of_vector.prepared(vector, *shapes, numerics, wait=wait)

        return one_by_one(prepared, states, contracts)

    def with_slopes(
        self, model: Model, state: State, contract: Contract, numerics: Numerics | None
    ) -> tuple[Batch, Float[Array, "*batch inputs"]]:
        """The value, and `gradient` as one vector. Both solvers use the closed form's gradient."""
        slopes = self._slopes.prepared(model, state, contract, chosen(numerics).in_closed_form)
        return self(model, state, contract, numerics), slopes()

    def has_slopes(self, states: State | PricingState, contract: Contract) -> bool:
        """Whether `gradient` is used. A batch of states would need a reverse pass for each."""
        has_times = any(getattr(contract, name) is not None for name in contract.list_names)
        return not (self.gradient is None or np.ndim(states.variance) or has_times)

    @cached_property
    def of_batch(self) -> Compiled[Array]:
        """The compiled function of a prepared model, states and contracts, and the numerics."""

        def of_batch(*arguments: Any) -> Array:
            if self.batching == "surface":
                return price_valid_rows(self.function, *arguments)
            return map_over_batch(self, *arguments)

        # Profiles and the compilation cache show this name.
        of_batch.__name__ = f"{self.function.__name__}_batch"
        return compiled(3)(of_batch)

    @cached_property
    def _of_vector(self) -> Compiled[Array]:
        """For a plain call, with all numbers packed into one vector."""

        def of_vector(
            vector: Array, shape: ModelShape, layout: Layout, numerics: Numerics
        ) -> Array:
            model, rest = Model.split_vector(vector, shape)
            state, rest = PricingState.split_vector(rest, shape)
            return self.function(model, state, Contract.from_vector(rest, layout), numerics)

        of_vector.__name__ = self.function.__name__
        return compiled(1, 2, 3, kernels=self.kernels if self.one_kernel else None)(of_vector)

    @cached_property
    def _slopes(self) -> "Formula":
        assert self.gradient is not None
        function = _as_vector(self.gradient)
        return Formula(function, self.quantity, self.one_kernel, batching="looped", kernels="steps")


ContractTest = Callable[[Any], bool] | None
_FORMULAS: dict[type, list[tuple[Formula, ContractTest]]] = {}


def prices(
    kind: type[Contract], quantity: str, *settings: Any, when: ContractTest = None, **named: Any
) -> Callable[[_Function], _Function]:
    """Make the decorated function the formula of a kind of contract. `Formula` has the settings.

    With `when`, it prices only the contracts that meet that test, and comes before a general one.
    """

    def decorate(function: _Function) -> _Function:
        formulas = _FORMULAS.setdefault(kind, [])
        formulas.insert(0, (Formula(function, quantity, *settings, **named), when))
        formulas.sort(key=lambda entry: entry[1] is None)
        return function

    return decorate


def prices_surface(*kinds: type[Contract], quantity: str) -> Callable[[_Function], _Function]:
    """As `prices`, for a function of a whole surface. The kinds share its compiled programs."""

    def decorate(function: _Function) -> _Function:
        formula = Formula(function, quantity, batching="surface", numerics=CLOSED_FORM)
        _FORMULAS.update({kind: [(formula, None)] for kind in kinds})
        return function

    return decorate


def formula_of(contract: Contract) -> Formula:
    for kind in type(contract).__mro__:
        for formula, when in _FORMULAS.get(kind, ()):
            if when is None or when(contract):
                return formula
    raise InputError(f"a {type(contract).__name__} is not a contract that can be priced")


def evaluate(
    model: Model, state: State, contract: Contract, numerics: Numerics | None, spot: Numbers = None
) -> Batch:
    """Run a contract's formula."""
    return formula_of(contract)(model, state, contract, numerics, spot)


def _as_vector(gradient: GradientFunction) -> PricingFunction:
    def slopes(model: Model, state: PricingState, contract: Contract, numerics: Numerics) -> Array:
        to_model, to_state, to_contract = gradient(model, state, contract, numerics)
        return jnp.hstack([to_model.to_vector(), *to_state, *to_contract.numbers().values()])

    slopes.__name__ = gradient.__name__
    return slopes
