"""The key of a kept program: a hash of everything that its tracing could depend on.

That is our source, the libraries' versions, JAX's settings, the device, the function with its
static arguments, and the shapes of the rest. A program that involves anyone else's code has no
key, since that code could change unseen.
"""

import hashlib
import platform
import re
import sys
import time
from dataclasses import fields, is_dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from types import FunctionType, NoneType
from typing import Any

import jax
import numpy as np

from jaxpricer import _imported_at

_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = ("jaxlib", "diffrax", "equinox", "optimistix", "scipy")
_PLAIN = (NoneType, bool, int, float, str)
# JAX's settings for its logs and caches, which leave a program as it is.
_NO_EFFECT = re.compile(r"cache|log_|logging|dump|traceback")


class _NotOurs(Exception):
    pass


def program_key(*parts: Any) -> str | None:
    """32 hexadecimal digits for these functions, pytree structures and plain values, or None."""
    config: Any = jax.config
    device = config.jax_default_device or jax.local_devices()[0]
    if device not in jax.local_devices() or (source := _source_digest()) is None:
        return None
    try:
        described = _described(parts)
    except (_NotOurs, RecursionError):
        return None
    settings = {name: x for name, x in config.values.items() if not _NO_EFFECT.search(name)}
    hardware = device.platform, device.device_kind, jax.device_count(), platform.machine()
    whole = source, _versions(), sorted(settings.items()), hardware, described
    return hashlib.sha256(repr(whole).encode()).hexdigest()[:32]


def _described(item: Any) -> Any:
    """Nested tuples of plain values, whose `repr` is the same in every process."""
    if type(item) in _PLAIN:
        return item
    if isinstance(item, type):
        return _class_name(item)
    if isinstance(item, tuple | list):
        return _class_name(type(item)), *map(_described, item)
    if isinstance(item, jax.tree_util.PyTreeDef):
        return "tree", _described(item.node_data()), *map(_described, item.children())
    if is_dataclass(item):
        return _class_name(type(item)), *(_described(getattr(item, f.name)) for f in fields(item))
    if isinstance(item, FunctionType):
        # `functools.wraps` copies names, so only the code says whose function this is.
        code, held = item.__code__, [cell.cell_contents for cell in item.__closure__ or ()]
        if Path(code.co_filename).is_relative_to(_PACKAGE):
            file = Path(code.co_filename).relative_to(_PACKAGE).as_posix()
            place = file, code.co_qualname, code.co_firstlineno
            return place, _described(held), _described(item.__defaults__)
    raise _NotOurs


def _class_name(kind: type) -> str:
    module = kind.__module__
    is_ours = module.partition(".")[0] == "jaxpricer"
    if kind in (tuple, list, dict, NoneType) or (
        is_ours and getattr(sys.modules[module], kind.__qualname__, None) is kind
    ):
        return f"{module}.{kind.__qualname__}"
    raise _NotOurs


def _source_digest() -> str | None:
    """None if a file was edited after the import: the running code may not match the files."""
    try:
        digest, files = _read_source()
        now = time.time()
        is_edited = any(_imported_at < file.stat().st_mtime <= now for file in files)
    except OSError:
        return None
    return None if is_edited or not files else digest


@cache
def _read_source() -> tuple[str, list[Path]]:
    digest, files = hashlib.sha256(), sorted(_PACKAGE.rglob("*.py"))
    for file in files:
        digest.update(file.relative_to(_PACKAGE).as_posix().encode() + b"\0" + file.read_bytes())
    return digest.hexdigest(), files


@cache
def _versions() -> tuple[str, ...]:
    """Most are read from the installed packages' metadata, since importing them is slow."""

    def installed(name: str) -> str:
        try:
            return metadata.version(name)
        except metadata.PackageNotFoundError:
            return ""

    return sys.version, jax.__version__, np.__version__, *map(installed, _LIBRARIES)
