"""`jax.jit` with XLA settings that suit many small nested loops."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar

import jax

from jaxpricer.numerics.kernels import Kernels, needs_kernels, with_kernels
from jaxpricer.numerics.meshes import call_across_devices

Result = TypeVar("Result")

# These shorten compilation and leave run time as it was.
_QUICK = (
    ("xla_disable_hlo_passes", "while-loop-invariant-code-motion,while-loop-constant-sinking"),
    ("xla_cpu_use_fusion_emitters", False),
)
_NO_LIBRARY = ("xla_cpu_experimental_ynn_fusion_type", "")  # One kernel cannot hold its fusions.
_LOW_LEVEL = ("xla_backend_optimization_level", 1)  # Tiny loops run faster than at a higher one.


def compiled(
    *static_argnums: int, kernels: Kernels | None = None
) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """Like `jax.jit`. The settings apply to concrete arguments, as a nested `jit` can have none.

    `kernels` spares a tiny program XLA's dispatch of each operation, and compiles more slowly.
    """

    def decorate(function: Callable[..., Result]) -> Callable[..., Result]:
        nested = jax.jit(function, static_argnums=static_argnums)

        @cache
        def top_level() -> Callable[..., Any]:
            merge, is_tiny = bool(kernels) and needs_kernels(), bool(kernels)
            return jax.jit(
                with_kernels(function, kernels) if kernels and merge else function,
                static_argnums=static_argnums,
                compiler_options=dict(
                    filter(_is_supported, _QUICK + merge * (_NO_LIBRARY,) + is_tiny * (_LOW_LEVEL,))
                ),
            )

        @wraps(function)
        def call(*args: Any) -> Any:
            if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(args)):
                return call_across_devices(nested, args, static_argnums)
            with jax.core.eval_context():
                return top_level()(*args)

        return call

    return decorate


@cache
def _is_supported(option: tuple[str, Any]) -> bool:
    """XLA's settings come and go between releases."""
    try:
        jax.jit(lambda: (), compiler_options=dict([option])).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True
