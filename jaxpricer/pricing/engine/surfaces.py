"""The way in for options, whose strikes and expiries share their work.

A surface's pricing function takes all options as rows in order of maturity, each with its own
state, and returns a value for each row. This file sorts and pads the rows, and restores the order.
"""

from collections.abc import Callable
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpricer.contracts.contract import Contract
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState, State
from jaxpricer.numerics.autodiff import reversible
from jaxpricer.numerics.batching import in_turn
from jaxpricer.numerics.shapes import Batch
from jaxpricer.pricing.engine.checks import prepare
from jaxpricer.pricing.settings import Numerics
from jaxpricer.support.padding import block_size, padded_size
from jaxpricer.support.validation import (
    POSITIVE,
    Numbers,
    checked,
    common_shape,
    is_traced,
    nan_unless,
)

_BLOCK_SIZES = (128, 2048, 16_384)


class OptionRows(NamedTuple):
    """The sign is 1 for a call, -1 for a put and 0 for a future. The spot is 1 if there is none."""

    maturity: Numbers
    strike: Numbers
    sign: Numbers
    spot: Numbers


SurfaceFunction = Callable[[Model, PricingState, OptionRows, Numerics], Float[Array, "rows ..."]]


def prepared_surface(
    of_rows: Callable[..., Callable[[], Array]],
    model: Model,
    state: State,
    contract: Contract,
    numerics: Numerics,
    spot: Numbers,
) -> Callable[[], Batch]:
    """`of_rows` prepares the call for one block. The result has the states' and options' axes."""
    model, states = prepare(model, state)
    rows = _rows_of(contract, spot)
    shape = common_shape(
        state=np.shape(states.variance),
        contract=np.broadcast_shapes(*map(np.shape, rows[:3])),
        spot=np.shape(rows.spot),
    )
    # Rows with one maturity and one state must be neighbours. The last key sorts first.
    keys = [rows.maturity]
    if np.ndim(states.variance):
        keys[:0] = [states.factors[..., i] for i in range(states.factors.shape[-1])]
    sorter = jnp if is_traced(keys) else np
    order = sorter.lexsort([sorter.broadcast_to(key, shape).ravel() for key in keys])
    count, size = len(order), block_size(len(order), _BLOCK_SIZES)
    # Padding goes first, at maturity zero, where it costs nothing.
    padding = padded_size(count, _BLOCK_SIZES) - count
    padded = sorter.pad(order, (padding, 0), mode="edge" if count else "constant")

    def by_row(field: Numbers, *axes: int) -> Numbers:
        xp = jnp if is_traced(field, padded) else np
        field = xp.broadcast_to(xp.asarray(field, float), (*shape, *axes))
        return field.reshape(-1, *axes)[padded] if count else np.ones((size, *axes))

    states = PricingState(*(by_row(field, field.shape[-1]) for field in states))
    rows = OptionRows(*map(by_row, rows))
    rows = rows._replace(maturity=rows.maturity * (np.arange(len(padded)) >= padding))
    blocks = (itemgetter(slice(at, at + size)) for at in range(0, len(padded), size))
    calls = [of_rows(model, *jax.tree.map(block, (states, rows)), numerics) for block in blocks]

    def run() -> Batch:
        pieces = [call() for call in calls]
        xp = jnp if is_traced(pieces) else np
        results = xp.concatenate(pieces)[padding + sorter.argsort(order)]
        results = results.reshape(shape + results.shape[1:])
        return results if xp is jnp else jax.device_put(results)

    return run


def _rows_of(contract: Contract, spot: Numbers) -> OptionRows:
    contract.check_if_rebuilt()
    terms = contract.for_compiled_code().numbers()
    spot = 1.0 if spot is None else checked("spot", spot, POSITIVE)
    maturity, strike = terms["maturity"], terms.get("strike", 0.0)
    if is_traced(maturity):  # NaN cannot be sorted, so an invalid row's strike carries it.
        is_valid = ~jnp.isnan(maturity)
        maturity, strike = jnp.where(is_valid, maturity, 0), nan_unless(is_valid, strike)
    return OptionRows(maturity, strike, getattr(contract, "signs", 0.0), spot)


def price_valid_rows(
    function: SurfaceFunction,
    model: Model,
    states: PricingState,
    rows: OptionRows,
    numerics: Numerics,
) -> Float[Array, "rows ..."]:
    """A row that breaks a rule is NaN, and must not hold up or spoil the others."""
    valid = states.is_valid() & POSITIVE.holds(rows.spot) & ~jnp.isnan(rows.strike)
    valid &= model.is_valid()

    def mended(field: Array) -> Array:
        """With a harmless 1 in each invalid row."""
        return jnp.where(valid, field.T, 1).T

    states = PricingState(*map(mended, states))
    rows = rows._replace(strike=mended(rows.strike), spot=mended(rows.spot))
    price = reversible(lambda m, s, r: function(m, s, r, numerics), shared=1, wrap=in_turn)
    result = price(model, states, rows)
    return nan_unless(valid, result.T).T
