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
from jaxpricer.support.cache import active_cache

_Record = TypeVar("_Record", bound=type)


def exportable(record: _Record) -> _Record:
    """Let a kept program return this named tuple. Arrays and plain tuples need no such mark."""
    name = f"{record.__module__}.{record.__name__}"
    jax.export.register_namedtuple_serialization(record, serialized_name=name)
    return record


def file_for(name: str, identity: Any, leaves: Sequence[Any]) -> ProgramFile | None:
    """Where the program that `identity` describes is kept, if it can be."""
    if (cache := active_cache()) is None:
        return None
    types = [(x.shape, str(x.dtype), x.weak_type) for x in map(jax.typeof, leaves)]
    if (key := program_key(identity, types)) is None:
        return None
    return ProgramFile(cache, "_".join(re.findall(r"[a-zA-Z0-9]+", name)), key)


def kept(
    file: ProgramFile, function: Callable[..., Any], leaves: Sequence[Any]
) -> tuple[Callable[..., Any], MachineCode] | None:
    """The function as the cache holds it, after putting it there if need be; and its machine code.

    The first process runs the exported form too, so that its machine code serves the later ones.
    """
    if (found := file.read()) is None:
        if (found := _exported(function, leaves)) is None:
            return None
        file.write(*found)
    digest, program = found
    exported, code = jax.export.deserialize(bytearray(program)), MachineCode(file, digest)

    def call(*leaves: Any) -> Any:
        return exported.call(*leaves)

    call.__name__ = code.name  # JAX names the machine code's file after it.
    return (call, code) if code.remove_unsealed() else None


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
    return hashlib.sha256(text.encode()).hexdigest()[:32], program
