"""Differentiable pricing of variance swaps under the regime-switching Heston-CIR model.

Names load on first use, so importing the package loads neither JAX, pandas nor matplotlib.
"""

import os as _os
import sys as _sys
import time as _time
from importlib import import_module as _import_module

import lazy_loader as _lazy_loader

import jaxpricer.aliases as _aliases

__version__ = "0.2.0"
_imported_at = _time.time()  # The cache must know if the source is edited after this.

_load, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    path = f"{__name__}.{name}"
    return _import_module(path) if path in _aliases.MOVED else _load(name)


def _enable_float64() -> None:
    if "JAX_ENABLE_X64" in _os.environ:
        return
    if "jax" in _sys.modules:
        _sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        # JAX reads this when it is imported. Unsetting it below Python keeps it from subprocesses.
        _os.environ["JAX_ENABLE_X64"] = "1"
        _os.unsetenv("JAX_ENABLE_X64")


_sys.meta_path.append(_aliases.Aliases())
_enable_float64()
