"""Running many small operations as one CPU kernel.

XLA dispatches each operation of a loop by itself, which costs more than the arithmetic on a few
dozen numbers. An undocumented attribute makes it compile a whole call into one function instead.
JAX 0.11 and later merge small loops by themselves, and there nothing here has any effect.

A kernel cannot call a library, and XLA gives matrix products and large sums to one. Nor can it
exchange data between devices, or have an input that XLA's optimiser finds to be unused. XLA aborts
the process when one of these rules is broken.
"""

from collections.abc import Callable
from contextvars import ContextVar
from functools import wraps
from typing import Any, Literal, TypeVar

import jax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.flatten_util import ravel_pytree

Result = TypeVar("Result")

Kernels = Literal["whole", "steps"]
"""One kernel for a whole program, or one for each `step_kernel` in it.

LLVM's time grows steeply with the depth of loops in one function. So a large program compiles
much sooner by steps, and runs nearly as fast. For a strike's gradient, one kernel would repay its
longer first call only after some thousands of calls.
"""

_merges_steps = ContextVar("merges_steps", default=False)


def needs_kernels() -> bool:
    return jax.__version_info__ < (0, 11) and jax.default_backend() == "cpu"


def with_kernels(function: Callable[..., Result], kernels: Kernels) -> Callable[..., Result]:
    """For a program of our own, which is compiled with XLA's libraries turned off."""

    @wraps(function)
    def by_steps(*args: Any) -> Result:
        token = _merges_steps.set(True)
        try:
            return function(*args)
        finally:
            _merges_steps.reset(token)

    return _as_kernel(function) if kernels == "whole" else by_steps


def step_kernel(step: Callable[..., Result]) -> Callable[..., Result]:
    """Mark the body of an adaptive loop, for `with_kernels`. Elsewhere it is left as it is."""
    return _as_kernel(step) if _merges_steps.get() else step


def as_one_kernel(function: Callable[..., Result]) -> Callable[..., Result]:
    """One kernel even inside a user's `jit`, where the libraries cannot be turned off.

    So the function must hold no matrix product or large sum, and must not be transformed. Its
    arguments are packed into one vector, which is in use whatever the user holds constant.
    """

    @wraps(function)
    def of_one_input(*args: Any) -> Result:
        vector, unpack = ravel_pytree(args)
        return _as_kernel(lambda: function(*unpack(vector)))()

    is_safe = jax.__version_info__ >= (0, 10) and jax.device_count() == 1
    return of_one_input if is_safe and needs_kernels() else function


def _as_kernel(function: Callable[..., Result]) -> Callable[..., Result]:
    @wraps(function)
    def call(*args: Any) -> Result:
        traced, shapes = jax.make_jaxpr(lambda: function(*args), return_shape=True)()
        inputs = {i: x for i, x in enumerate(traced.consts) if isinstance(x, jax.core.Tracer)}

        def kernel(inputs: dict[int, Any]) -> list[Any]:
            values = (dict(enumerate(traced.consts)) | inputs).values()
            return jax.core.eval_jaxpr(traced.jaxpr, list(values))

        # XLA copies a constant input into the kernel, which leaves that input unused. So known
        # values stay inside, and the barrier hides those that XLA would find by itself.
        results = jax.jit(kernel)(jax.lax.optimization_barrier(inputs))
        marked = set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")
        return jax.tree.unflatten(jax.tree.structure(shapes), marked)

    return call
