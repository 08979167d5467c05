"""A plain call on a batch of contracts that share no work.

A program for the whole batch would compile anew for each length. So the program for one contract
runs once for each, on all cores.
"""

from collections.abc import Callable
from itertools import chain

import jax
import numpy as np
from jax import Array

from jaxpricer.contracts.contract import Contract
from jaxpricer.dynamics.state import PricingState
from jaxpricer.pricing.engine.parallel import on_threads
from jaxpricer.support.padding import in_blocks

Call = Callable[[], Array]

_IN_BLOCK = 8  # Contracts that a thread takes at once.


def is_plain_batch(contract: Contract, *others: object) -> bool:
    """Whether there is an array of contracts, and no input is traced or placed on a device."""
    shape = np.broadcast_shapes(*map(np.shape, contract.numbers().values()))
    is_plain = all(map(_is_plain, jax.tree.leaves((contract, others))))
    return is_plain and bool(shape) and 0 not in shape


def one_by_one(
    prepare: Callable[[PricingState, Contract], Call], states: PricingState, contracts: Contract
) -> Call:
    """`prepare` gives the call for one contract, in the states that it is paired with."""
    numbers = contracts.numbers()
    own_shape = np.broadcast_shapes(*map(np.shape, numbers.values()))
    shape = np.broadcast_shapes(states.variance.shape, own_shape)
    own_shape = (1,) * (len(shape) - len(own_shape)) + own_shape
    terms = np.stack(np.broadcast_arrays(*numbers.values()), axis=-1).reshape(-1, len(numbers))
    states = PricingState(*(np.broadcast_to(x, (*shape, x.shape[-1])) for x in states))
    # Along these axes one contract meets many states, which stay together to share its sweep.
    is_shared = np.less(own_shape, shape)
    places = [
        tuple(slice(None) if shared else i for i, shared in zip(index, is_shared, strict=True))
        for index in np.ndindex(own_shape)
    ]

    def prepared(row: int) -> Call:
        contract = contracts.with_leaves(**dict(zip(numbers, terms[row], strict=True)))
        return prepare(states.take(places[row]), contract)

    def run_block(calls: list[Call]) -> list[np.ndarray]:
        return [np.asarray(call()) for call in calls]

    first = prepared(0)  # This starts the compiler.

    def run() -> Array:
        found = run_block([first])  # The wait for it stays where Ctrl-C can end it.
        others = in_blocks(np.arange(1, len(places)), _IN_BLOCK)
        blocks = (list(map(prepared, rows)) for rows in others)
        results = np.empty(shape + found[0].shape[is_shared.sum() :])
        for place, result in zip(places, chain(found, *on_threads(run_block, blocks)), strict=True):
            results[place] = result
        return jax.device_put(results)

    return run


def _is_plain(leaf: object) -> bool:
    return not isinstance(leaf, jax.core.Tracer) and not getattr(leaf, "committed", False)
