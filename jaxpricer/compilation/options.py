"""XLA settings that suit many small nested loops."""

from functools import cache
from typing import Any

import jax

from jaxpricer.numerics.kernels import needs_kernels

# These shorten compilation and leave run time as it was.
_ALWAYS = {
    "xla_disable_hlo_passes": "while-loop-invariant-code-motion,while-loop-constant-sinking",
    "xla_cpu_use_fusion_emitters": False,
}
_NO_LIBRARY = {"xla_cpu_experimental_ynn_fusion_type": ""}  # A kernel cannot call one.
_LLVM_LEVEL = "xla_backend_optimization_level"


def compiler_options(is_tiny: bool = False, is_quick: bool = False) -> dict[str, Any]:
    """`is_tiny` is for loops over a few dozen numbers. `is_quick` skips LLVM's optimisation."""
    options = dict(_ALWAYS)
    if is_tiny:
        options[_LLVM_LEVEL] = 1  # Tiny loops run faster than at a higher one.
        options |= _NO_LIBRARY if needs_kernels() else {}
    if is_quick:
        options[_LLVM_LEVEL] = 0
    return {name: value for name, value in options.items() if name in _supported()}


@cache
def _supported() -> set[str]:
    """XLA's settings come and go between releases."""
    options = _ALWAYS | _NO_LIBRARY | {_LLVM_LEVEL: 1}
    if _accepts(options):
        return set(options)
    return {name for name, value in options.items() if _accepts({name: value})}


def _accepts(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: (), compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True
