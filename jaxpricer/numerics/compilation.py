"""`jax.jit` with XLA settings that suit many small nested loops."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar

import jax

Result = TypeVar("Result")

# Together these cut compilation to a third and leave run time as it was.
_OPTIONS = {
    "xla_disable_hlo_passes": "while-loop-invariant-code-motion,while-loop-constant-sinking",
    "xla_cpu_use_fusion_emitters": False,
}


def compiled(*static_argnums: int) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """Like `jax.jit`. The settings apply to concrete arguments, as a nested `jit` can have none."""

    def decorate(function: Callable[..., Result]) -> Callable[..., Result]:
        nested = jax.jit(function, static_argnums=static_argnums)

        @cache
        def top_level() -> Callable[..., Any]:
            return jax.jit(function, static_argnums=static_argnums, compiler_options=_supported())

        @wraps(function)
        def call(*args: Any) -> Any:
            if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(args)):
                return nested(*args)
            with jax.core.eval_context():
                return top_level()(*args)

        return call

    return decorate


@cache
def _supported() -> dict[str, Any]:
    """XLA's settings come and go between releases."""
    options = dict(_OPTIONS)
    while True:
        try:
            jax.jit(lambda: (), compiler_options=options).lower().compile()
        except jax.errors.JaxRuntimeError:
            if not options:
                raise
            options.popitem()
        else:
            return options
