"""Calling our programs from a user's own, where an array's type says how it lies on devices.

JAX checks those types, and refuses a loop whose carry starts as a plain constant, as ours and
diffrax's do. So the checks are turned off for the length of the call.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.sharding import NamedSharding, PartitionSpec

_WHOLE = PartitionSpec()


def call_across_devices(
    function: Callable[..., Any], args: tuple[Any, ...], static_argnums: tuple[int, ...]
) -> Any:
    """function(*args), also inside `jax.shard_map` or on a mesh with explicit axes."""
    traced = {i: arg for i, arg in enumerate(args) if i not in static_argnums}

    def call(traced: dict[int, Any]) -> Any:
        return function(*(dict(enumerate(args)) | traced).values())

    leaves = [leaf for leaf in jax.tree.leaves(traced) if isinstance(leaf, jax.core.Tracer)]
    if axes := frozenset().union(*map(_varying_axes, leaves)):
        return _inside_shard_map(call, traced, axes)
    for mesh in {jax.typeof(leaf).sharding.mesh for leaf in leaves}:
        if axes := mesh.explicit_axes:
            result = NamedSharding(mesh, _WHOLE)
            return jax.sharding.auto_axes(call, axes=axes, out_sharding=result)(traced)
    return function(*args)


def _inside_shard_map(call: Callable[[Any], Any], traced: Any, axes: frozenset[str]) -> Any:
    """Each device works on its own values, typed as if they were the same on all."""

    def varying(leaf: Array) -> Array:
        missing = tuple(axes - _varying_axes(leaf))
        if not hasattr(jax.lax, "pcast"):  # As in JAX 0.8.0.
            return jax.lax.pvary(leaf, missing)  # type: ignore[attr-defined]
        return jax.lax.pcast(leaf, missing, to="varying")

    def retyped(tree: Any, like: Array) -> Any:
        return jax.tree.map(partial(_RETYPE.bind, like=jax.typeof(like)), tree)

    @jax.jit
    def unchecked(traced: Any) -> Any:
        plain = jnp.zeros(())
        return retyped(call(retyped(jax.tree.map(varying, traced), plain)), varying(plain))

    return unchecked(traced)


def _varying_axes(leaf: Array) -> frozenset[str]:
    kind: Any = jax.typeof(leaf)
    return kind.manual_axis_type.varying if hasattr(kind, "manual_axis_type") else kind.vma


# The identity, whose result varies over the same axes as the type `like`. JAX's own casts will not
# do: one way they sum over the devices, and the other way their gradient does.
_RETYPE = Primitive("retype")
_RETYPE.def_abstract_eval(
    lambda x, like: like.update(
        shape=x.shape, dtype=x.dtype, weak_type=x.weak_type, sharding=x.sharding
    )
)
mlir.register_lowering(_RETYPE, lambda _, x, like: [x])
ad.deflinear2(_RETYPE, lambda cotangent, x, like: [_RETYPE.bind(cotangent, like=x.aval)])
batching.defvectorized(_RETYPE)
