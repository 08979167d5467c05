"""Independent chunks of work, spread over cores, devices and machines."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import nullcontext
from contextvars import copy_context
from functools import cache
from itertools import chain, islice
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxpricer.compilation.programs import Compiled, compiled, quick_compilation
from jaxpricer.support.cores import usable_cores
from jaxpricer.support.errors import InputError

Devices = Sequence[Any] | None
Progress = Callable[[int, int], None]
"""Called with the work done so far and the total."""

_AXIS = "chunks"
_MOST_THREADS = 16
_this_thread = threading.local()


def map_chunks(
    kernel: Callable[..., Array],
    static: tuple[Any, ...],
    chunks: Iterable[Any],
    devices: Devices,
    is_light: bool = False,
) -> Iterator[np.ndarray]:
    """Yield kernel(chunk, *static) for each chunk, in order, holding only a few at a time.

    Chunks are pytrees of NumPy arrays with one shape. On one device their program starts to compile
    at once, before any result is asked for. A result depends on its chunk alone, and so not on the
    devices. Under `jax.distributed`, every process must make the same call. Only a kernel that
    `is_light`, at some tens of milliseconds a chunk, follows `quick_compilation`. A heavier one
    would lose more on each later run than it saved on the first.
    """
    devices = tuple(jax.devices() if devices is None else devices)
    if not devices:
        raise InputError("devices is empty, but must hold at least one of jax.devices()")
    if len(devices) == 1:
        return _on_one_device(kernel, static, iter(chunks), devices[0], is_light)
    return _on_mesh(kernel, static, iter(chunks), Mesh(np.array(devices), (_AXIS,)))


def on_threads(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    """`map` over the cores, for compiled programs so small that XLA keeps each on one.

    Only a few items are taken ahead of the results. Inside another such call it is a plain `map`,
    since the outer one already has the cores.
    """
    items, workers = iter(items), min(usable_cores(), _MOST_THREADS)
    first_few = list(islice(items, workers))
    if len(first_few) < 2 or hasattr(_this_thread, "is_worker"):
        yield from map(function, chain(first_few, items))
        return

    def run(item: Any) -> Any:
        _this_thread.is_worker = True
        # JAX's context managers hold for one thread only, and the caller's may have set float64.
        with jax.enable_x64(True):
            return function(item)

    pool, running = ThreadPoolExecutor(workers), deque[Future[Any]]()
    try:
        for item in chain(first_few, items):
            # The caller's context says how to compile.
            running.append(pool.submit(copy_context().run, run, item))
            if len(running) > 2 * workers:
                yield running.popleft().result()
        yield from (future.result() for future in running)
    finally:
        pool.shutdown(cancel_futures=True)


@cache
def _compiled(kernel: Callable[..., Array]) -> Compiled[Array]:
    def run(static: tuple[Any, ...], chunk: Any) -> Array:
        return kernel(chunk, *static)

    run.__name__ = kernel.__name__
    return compiled(0)(run)


@compiled(0, 1, 2)
def _run_sharded(
    kernel: Callable[..., Array], static: tuple[Any, ...], mesh: Mesh, chunks: Any
) -> Array:
    def on_device(block: Any) -> Array:
        return kernel(jax.tree.map(lambda leaf: leaf[0], block), *static)[None]

    spec = PartitionSpec(_AXIS)
    return jax.shard_map(on_device, mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False)(
        chunks
    )


def _on_one_device(
    kernel: Callable[..., Array],
    static: tuple[Any, ...],
    chunks: Iterator[Any],
    device: Any,
    is_light: bool,
) -> Iterator[np.ndarray]:
    def prepared(chunk: Any, wait: bool = True) -> Callable[[], Array]:
        effort = nullcontext() if is_light else quick_compilation(is_wanted=False)
        with jax.default_device(device), jax.enable_x64(True), effort:
            return _compiled(kernel).prepared(static, chunk, wait=wait)

    def run(call: Callable[[], Array]) -> np.ndarray:
        with jax.default_device(device), jax.enable_x64(True):
            return np.asarray(call())

    if (first := next(chunks, None)) is None:
        return iter(())
    prepared(first, wait=False)
    # The wait for it stays on the caller's thread, where Ctrl-C can end it.
    return on_threads(run, map(prepared, chain([first], chunks)))


def _on_mesh(
    kernel: Callable[..., Array], static: tuple[Any, ...], chunks: Iterator[Any], mesh: Mesh
) -> Iterator[np.ndarray]:
    from jax.experimental.multihost_utils import process_allgather

    def shard(*leaves: np.ndarray) -> Array:
        stacked = np.stack(leaves)
        sharding = NamedSharding(mesh, PartitionSpec(_AXIS))
        return jax.make_array_from_callback(stacked.shape, sharding, stacked.__getitem__)

    while group := list(islice(chunks, mesh.size)):
        padded = group + group[:1] * (mesh.size - len(group))
        results = _run_sharded(kernel, static, mesh, jax.tree.map(shard, *padded))
        if not results.is_fully_addressable:
            results = process_allgather(results, tiled=True)
        yield from np.asarray(results)[: len(group)]
