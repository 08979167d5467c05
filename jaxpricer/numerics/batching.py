"""Under `vmap`, adaptive loops all run as long as the slowest one. A loop is then far faster."""

from collections.abc import Callable, Container
from typing import Any

import jax
from jax import Array


def in_turn(
    function: Callable[..., Array],
    shared: Container[int] = (),
    alone: Callable[..., Array] | None = None,
) -> Callable[..., Array]:
    """The same function, but `vmap` of it is a compiled loop. It cannot be differentiated.

    Args:
        shared: The positions of arguments whose members share their work, as states share a sweep.
            If no other argument is mapped, the function stays vectorised.
        alone: A faster version of the function, used unless the work is vectorised in that way.
    """
    looped = jax.custom_batching.custom_vmap(alone or function)

    @looped.def_vmap
    def rule(_: int, is_batch: list[Any], *args: Any) -> tuple[Array, bool]:
        leaves, structure = jax.tree.flatten(args)
        flags = jax.tree.leaves(is_batch)
        if all(i in shared for i, own in enumerate(is_batch) if any(jax.tree.leaves(own))):
            axes = jax.tree.unflatten(structure, [0 if flag else None for flag in flags])
            return in_turn(jax.vmap(function, axes), shared)(*args), True

        def of_row(row: list[Array | None]) -> Array:
            merged = [whole if one is None else one for one, whole in zip(row, leaves, strict=True)]
            return looped(*jax.tree.unflatten(structure, merged))

        rows = [leaf if flag else None for leaf, flag in zip(leaves, flags, strict=True)]
        return jax.lax.map(of_row, rows), True

    return looped
