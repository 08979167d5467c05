"""`jax.jit` with XLA settings that suit many small nested loops."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar

import jax
from jax.experimental.xla_metadata import set_xla_metadata

Result = TypeVar("Result")

# These shorten compilation and leave run time as it was.
_QUICK = (
    ("xla_disable_hlo_passes", "while-loop-invariant-code-motion,while-loop-constant-sinking"),
    ("xla_cpu_use_fusion_emitters", False),
)
# One kernel cannot hold a library's fusion, and gains nothing from LLVM's higher levels.
_ONE_KERNEL = (("xla_cpu_experimental_ynn_fusion_type", ""), ("xla_backend_optimization_level", 1))


def compiled(
    *static_argnums: int, one_kernel: bool = False
) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """Like `jax.jit`. The settings apply to concrete arguments, as a nested `jit` can have none.

    `one_kernel` spares a tiny program XLA's dispatch of each operation, and compiles more slowly.
    """

    def decorate(function: Callable[..., Result]) -> Callable[..., Result]:
        nested = jax.jit(function, static_argnums=static_argnums)

        def as_one_kernel(*args: Any) -> Any:
            return set_xla_metadata(nested(*args), xla_cpu_small_call="true", inlineable="false")

        @cache
        def top_level() -> Callable[..., Any]:
            # Later releases merge small loops by themselves.
            merge = one_kernel and jax.__version_info__ < (0, 11) and jax.default_backend() == "cpu"
            return jax.jit(
                as_one_kernel if merge else function,
                static_argnums=static_argnums,
                compiler_options=dict(filter(_is_supported, _QUICK + merge * _ONE_KERNEL)),
            )

        @wraps(function)
        def call(*args: Any) -> Any:
            if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(args)):
                return nested(*args)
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
