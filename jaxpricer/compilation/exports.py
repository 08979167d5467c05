"""Reading a traced program back from the cache, so that a later process traces nothing.

JAX's own cache finds machine code by a hash of the lowered program, so it needs the whole trace.
Lowering a program from `jax.export` takes a small part of that time, and needs no diffrax.
"""

import hashlib
import re
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax

from jaxpricer.compilation.entries import MachineCode, ProgramFile
from jaxpricer.compilation.keys import program_key
from jaxpricer.support.cache import Cache

_Record = TypeVar("_Record", bound=type)


def exportable(record: _Record) -> _Record:
    """Let a kept program return this named tuple. Arrays and plain tuples need no such mark."""
    name = f"{record.__module__}.{record.__name__}"
    jax.export.register_namedtuple_serialization(record, serialized_name=name)
    return record


class Keeper:
    """The cache's files for the program that `identity` describes, at the shapes of `leaves`.

    Attributes:
        file: Where the traced program is kept. None if it holds the user's own code.
    """

    def __init__(self, cache: Cache, name: str, identity: Any, leaves: Sequence[Any]) -> None:
        self._cache, self._leaves = cache, leaves
        self._name = "_".join(re.findall(r"[a-zA-Z0-9]+", name))
        self._types = [(x.shape, str(x.dtype), x.weak_type) for x in map(jax.typeof, leaves)]
        key = program_key(identity, self._types)
        self.file = None if key is None else ProgramFile(cache, self._name, key)

    def kept(self, function: Callable[..., Any]) -> tuple[Callable[..., Any], MachineCode | None]:
        """The function as the cache holds it, and its machine code if that can be checked.

        The first process runs the exported form too, so that its machine code serves later ones.
        """
        digest, stand_in = _digest(repr(self._types)), function
        if found := self._traced(function):
            digest, stand_in = found[0], jax.export.deserialize(bytearray(found[1])).call
        code = MachineCode(self._cache, self._name, digest)

        def call(*leaves: Any) -> Any:
            return stand_in(*leaves)

        call.__name__ = code.name  # JAX names the machine code's file after it.
        return (call, code) if code.remove_unsealed() else (function, None)

    def _traced(self, function: Callable[..., Any]) -> tuple[str, bytes] | None:
        """The digest and the program from the cache, after putting them there if need be."""
        if self.file is None:
            return None
        if (found := self.file.read()) is None and (found := _exported(function, self._leaves)):
            self.file.write(*found)
        return found


def _exported(function: Callable[..., Any], leaves: Sequence[Any]) -> tuple[str, bytes] | None:
    """The program's digest, and the program."""
    jitted = jax.jit(function)
    jitted.trace(*leaves)  # Outside the `try`, which would hide the function's own errors.
    try:
        exported = jax.export.export(jitted)(*leaves)
        program = bytes(exported.serialize())
    except (ValueError, NotImplementedError):  # JAX cannot export every operation or result.
        return None
    # Unlike the exported bytes, this text holds no line numbers, which even a comment can move.
    text = jax.jit(exported.call).lower(*leaves).as_text()
    return _digest(text), program


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]
