"""A loop around a user's payoff."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax

from jaxpricer.support.validation import is_traced

_Carry = TypeVar("_Carry")


def repeat(count: int, step: Callable[[Any, _Carry], _Carry], carry: _Carry) -> _Carry:
    """`jax.lax.fori_loop` from zero, but in Python if the carry is not traced.

    A compiled loop holds the payoff, which is a new function at each call, so it would compile
    every time. A loop in Python reuses the programs inside it.
    """
    for index in range(count):
        if is_traced(carry):
            return jax.lax.fori_loop(index, count, step, carry)
        # Waiting keeps the results of many steps from piling up in memory.
        carry = jax.block_until_ready(step(index, carry))
    return carry
