"""`jax.jit` for our own programs, with control over when and how each one compiles.

A first call traces a function, lowers it to StableHLO, and has XLA compile that. The first two
steps are Python. The third is the longest, and needs no Python, so it can go on in the background
while the caller prepares its next program.
"""

import os
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, cached_property, partial, update_wrapper
from typing import Any, Generic, TypeVar

import jax
from jax.extend.backend import register_backend_cache

from jaxpricer.compilation.exports import Keeper
from jaxpricer.compilation.options import compiler_options
from jaxpricer.numerics.kernels import Kernels, needs_kernels, with_kernels
from jaxpricer.numerics.meshes import call_across_devices
from jaxpricer.support.activity import doing
from jaxpricer.support.cache import active_cache, tolerate_cache_failures
from jaxpricer.support.cores import usable_cores

Result = TypeVar("Result")

_MOST_AT_ONCE = 4  # Compiling a large program takes a few hundred megabytes.
_compilers = threading.Semaphore(min(usable_cores(), _MOST_AT_ONCE))
_is_quick = ContextVar("is_quick", default=False)


class Compiled(Generic[Result]):
    """A function with a program for each set of static arguments and shapes. See `compiled`."""

    def __init__(
        self, function: Callable[..., Result], static: tuple[int, ...], kernels: Kernels | None
    ) -> None:
        update_wrapper(self, function)
        self._function, self._static, self._kernels = function, static, kernels
        self._nested = jax.jit(function, static_argnums=static)
        self._lowering = threading.RLock()

    def __call__(self, *args: Any) -> Result:
        return self.prepared(*args)()

    def prepared(self, *args: Any, wait: bool = True) -> Callable[[], Result]:
        """The call, compiled if need be, but not yet run.

        Without `wait` it compiles in the background, and the call waits for that.
        """
        static = {i: args[i] for i in self._static}
        leaves, tree = jax.tree.flatten([None if i in static else x for i, x in enumerate(args)])
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            tolerate_cache_failures()
            return partial(call_across_devices, self._nested, args, self._static)
        if _needs_jit(leaves):
            tolerate_cache_failures()
            return partial(jax.core.eval_context()(self._through_jit), *args)

        key = self, *static.values(), tree, *map(_kind_of, leaves), *_settings()
        if key not in (programs := _programs()):
            tolerate_cache_failures()
            with self._lowering, jax.core.eval_context():
                if key not in programs:
                    programs[key] = _Program(self._function, static, tree, leaves, self._kernels)
                    if not wait:
                        programs[key].compile_in_background()
        program = programs[key]
        if wait:
            program.executable()
        return lambda: program.executable()(*leaves)

    @cached_property
    def _through_jit(self) -> Callable[..., Result]:
        options = compiler_options()
        return jax.jit(self._function, static_argnums=self._static, compiler_options=options)


def compiled(
    *static_argnums: int, kernels: Kernels | None = None
) -> Callable[[Callable[..., Result]], Compiled[Result]]:
    """Like `jax.jit`. Inside a user's transformation it is just that, without our XLA settings.

    `kernels` spares a tiny program XLA's dispatch of each operation, and compiles more slowly.
    """
    return lambda function: Compiled(function, static_argnums, kernels)


@contextmanager
def quick_compilation(is_wanted: bool = True) -> Iterator[None]:
    """In this block, programs compile in about half the time and run several times more slowly.

    It suits a process that makes a few small calls. The results differ by rounding, so the choice
    must follow from the inputs, and never from a clock or from what the cache holds.
    """
    token = _is_quick.set(is_wanted)
    try:
        yield
    finally:
        _is_quick.reset(token)


class _Program:
    """One function, lowered for one set of static arguments and shapes."""

    def __init__(
        self,
        function: Callable[..., Any],
        static: dict[int, Any],
        tree: Any,
        leaves: Sequence[Any],
        kernels: Kernels | None,
    ) -> None:
        def of_leaves(*leaves: Any) -> Any:
            args = jax.tree.unflatten(tree, leaves)
            return function(*(static.get(i, x) for i, x in enumerate(args)))

        of_leaves.__name__ = function.__name__  # Profiles and the cache's files show this name.
        merged = with_kernels(of_leaves, kernels) if kernels and needs_kernels() else of_leaves
        identity = function, list(static.items()), tree, kernels
        cache = active_cache()
        keeper = cache and Keeper(cache, function.__name__, identity, leaves)
        options = compiler_options(bool(kernels), _is_quick.get())
        is_kept = keeper and keeper.file and os.path.isfile(keeper.file.path)
        verb = "loading" if is_kept else "compiling"
        name = function.__name__.removesuffix("_batch").replace("_", " ").strip()
        self._busy = partial(doing, verb, name)
        self._code = None
        with self._busy():
            if keeper:
                merged, self._code = keeper.kept(merged)
            self._lowered: Any = jax.jit(merged, compiler_options=options).lower(*leaves)
        self._executable: Callable[..., Any] | None = None
        self._compiling = threading.Lock()

    def executable(self) -> Callable[..., Any]:
        """Compile, or wait for the thread that is doing so."""
        with self._compiling:
            if self._executable is None:
                with self._busy():
                    self._executable, self._lowered = self._lowered.compile(), None
                if self._code:
                    self._code.seal()
            return self._executable

    def compile_in_background(self) -> None:
        def compile_in_turn() -> None:
            # The call that needs the program tries again, and so reports XLA's error.
            with _compilers, suppress(jax.errors.JaxRuntimeError):
                if threading.main_thread().is_alive():  # Or else the process is ending.
                    self.executable()

        threading.Thread(target=compile_in_turn).start()


@cache
def _programs() -> dict[Hashable, _Program]:
    """All that this process has lowered, until `jax.clear_caches` is called."""
    return {}


register_backend_cache(_programs, "jaxpricer's programs")


def _needs_jit(leaves: Sequence[Any]) -> bool:
    """Whether the user has placed the work on devices, or is debugging. Only `jit` follows that."""
    config: Any = jax.config
    if config.jax_disable_jit or config.jax_debug_nans:
        return True
    is_placed = any(isinstance(leaf, jax.Array) and leaf.committed for leaf in leaves)
    return is_placed or not jax.sharding.get_abstract_mesh().empty


def _kind_of(leaf: Any) -> object:
    if hasattr(leaf, "dtype"):
        return leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)
    return type(leaf)


def _settings() -> tuple[Hashable, ...]:
    """Those that change a program's numbers or its device."""
    config: Any = jax.config
    of_jax = config.jax_enable_x64, config.jax_threefry_partitionable, config.jax_default_device
    return _is_quick.get(), *of_jax
