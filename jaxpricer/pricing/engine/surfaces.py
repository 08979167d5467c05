"""The way in for options, whose strikes and expiries share their work.

As `formula.py`, but a pricing function takes a whole surface as rows in order of maturity, each
with its own state, and returns a value for each row.
"""

from collections.abc import Callable
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.contracts.contract import Contract
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState, State
from jaxpricer.numerics.autodiff import reversible
from jaxpricer.numerics.compilation import compiled
from jaxpricer.pricing.engine.checks import chosen, prepare, raise_on_failure
from jaxpricer.pricing.settings import CLOSED_FORM, Numerics
from jaxpricer.support.validation import (
    POSITIVE,
    Numbers,
    checked,
    common_shape,
    is_traced,
    nan_unless,
)

# Surfaces are padded to these sizes, and longer ones cut, so that a new one does not compile anew.
_TIERS = (128, 2048, 16_384)


class OptionRows(NamedTuple):
    """The sign is 1 for a call, -1 for a put and 0 for a future. The spot is 1 if there is none."""

    maturity: Numbers
    strike: Numbers
    sign: Numbers
    spot: Numbers


SurfaceFunction = Callable[[Model, PricingState, OptionRows, Numerics], Array]


class SurfaceFormula:
    """A surface's pricing function with checks, sorting, padding, compilation and errors."""

    def __init__(self, function: SurfaceFunction, quantity: str) -> None:
        self.function, self.quantity = function, quantity

        def of_rows(*arguments: Any) -> Array:
            return _price_valid_rows(function, *arguments)

        of_rows.__name__ = function.__name__
        self._of_rows = compiled(3)(of_rows)

    def __call__(
        self,
        model: Model,
        state: State,
        contract: Contract,
        numerics: Numerics | None,
        spot: Numbers = None,
    ) -> Array:
        """The function's result, after the axes of the states, the contract and the spot."""
        numerics = CLOSED_FORM if numerics is None else chosen(numerics)
        model, states = prepare(model, state)
        rows = _rows_of(contract, spot)
        shape = common_shape(
            state=np.shape(states.variance),
            contract=np.broadcast_shapes(*map(np.shape, rows[:3])),
            spot=np.shape(rows.spot),
        )
        # Rows with one maturity and one state must be neighbours.
        keys = [*states[:2]] * bool(np.ndim(states.variance)) + [rows.maturity]
        sorter = jnp if is_traced(keys) else np
        order = sorter.lexsort([sorter.broadcast_to(key, shape).ravel() for key in keys])
        count, size = len(order), next((size for size in _TIERS if size >= len(order)), _TIERS[-1])
        # Padding goes first, at maturity zero, where it costs nothing.
        padding = -count % size if count else size
        padded = sorter.pad(order, (padding, 0), mode="edge" if count else "constant")

        def by_row(field: Numbers, *axes: int) -> Numbers:
            xp = jnp if is_traced(field, padded) else np
            field = xp.broadcast_to(xp.asarray(field, float), (*shape, *axes))
            return field.reshape(-1, *axes)[padded] if count else np.ones((size, *axes))

        variance, rate, chances = states
        states = PricingState(by_row(variance), by_row(rate), by_row(chances, model.regimes))
        rows = OptionRows(*map(by_row, rows))
        rows = rows._replace(maturity=rows.maturity * (np.arange(len(padded)) >= padding))
        pieces = [
            self._of_rows(
                model, *jax.tree.map(itemgetter(slice(at, at + size)), (states, rows)), numerics
            )
            for at in range(0, len(padded), size)
        ]
        xp = jnp if is_traced(pieces) else np
        results = xp.concatenate(pieces)[padding + sorter.argsort(order)]
        results = raise_on_failure(results.reshape(shape + results.shape[1:]), self.quantity)
        return results if xp is jnp else jax.device_put(results)


def _rows_of(contract: Contract, spot: Numbers) -> OptionRows:
    contract.check_spot(spot)
    contract.check_if_rebuilt()
    terms = contract.for_compiled_code().numbers()
    spot = 1.0 if spot is None else checked("spot", spot, POSITIVE)
    maturity, strike = terms["maturity"], terms.get("strike", 0.0)
    if is_traced(maturity):  # Where it is invalid it cannot be sorted, so the strike is spoilt.
        is_valid = ~jnp.isnan(maturity)
        maturity, strike = jnp.where(is_valid, maturity, 0), nan_unless(is_valid, strike)
    return OptionRows(maturity, strike, getattr(contract, "signs", 0.0), spot)


def _price_valid_rows(
    function: SurfaceFunction,
    model: Model,
    states: PricingState,
    rows: OptionRows,
    numerics: Numerics,
) -> Array:
    """A row that breaks a rule is NaN, and must not hold up or spoil the others."""
    valid = states.is_valid() & POSITIVE.holds(rows.spot) & ~jnp.isnan(rows.strike)
    valid &= model.is_valid()

    def mended(field: Array) -> Array:
        return jnp.where(valid, field.T, 1).T

    states = PricingState(*map(mended, states))
    rows = rows._replace(strike=mended(rows.strike), spot=mended(rows.spot))
    result = reversible(lambda m, s, r: function(m, s, r, numerics), shared=1)(model, states, rows)
    return nan_unless(valid, result.T).T
