"""`jax.jit` with XLA settings that suit many small nested loops."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar

import jax
from jax import Array
from jax.experimental.xla_metadata import set_xla_metadata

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
    *static_argnums: int, one_kernel: bool = False
) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """Like `jax.jit`. The settings apply to concrete arguments, as a nested `jit` can have none.

    `one_kernel` spares a tiny program XLA's dispatch of each operation, and compiles more slowly.
    """

    def decorate(function: Callable[..., Result]) -> Callable[..., Result]:
        nested = jax.jit(function, static_argnums=static_argnums)

        @cache
        def top_level() -> Callable[..., Any]:
            merge = one_kernel and _needs_merging()
            return jax.jit(
                _merged(nested) if merge else function,
                static_argnums=static_argnums,
                compiler_options=dict(
                    filter(
                        _is_supported, _QUICK + merge * (_NO_LIBRARY,) + one_kernel * (_LOW_LEVEL,)
                    )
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


def as_one_kernel(function: Callable[..., Array]) -> Callable[..., Array]:
    """Compile a function to one kernel even inside a user's own `jit`.

    It must hold no matrix product or large sum. XLA would give those to a library, which such a
    kernel cannot call. Nor can it exchange data between devices, so with several it is not used.
    """
    is_safe = jax.__version_info__ >= (0, 10) and jax.device_count() == 1
    return _merged(jax.jit(function)) if is_safe and _needs_merging() else function


def _needs_merging() -> bool:
    """Later releases merge small loops by themselves."""
    return jax.__version_info__ < (0, 11) and jax.default_backend() == "cpu"


def _merged(jitted: Callable[..., Result]) -> Callable[..., Result]:
    def kernel(*args: Any) -> Any:
        return set_xla_metadata(jitted(*args), xla_cpu_small_call="true", inlineable="false")

    kernel.__name__ = jitted.__name__
    return kernel


@cache
def _is_supported(option: tuple[str, Any]) -> bool:
    """XLA's settings come and go between releases."""
    try:
        jax.jit(lambda: (), compiler_options=dict([option])).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True
