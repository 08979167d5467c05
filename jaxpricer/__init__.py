"""Differentiable pricing of variance swaps under the regime-switching Heston-CIR model.

Names load on first use, so importing the package costs neither JAX, pandas nor matplotlib.
"""

import os as _os
import sys as _sys
import typing as _typing
from importlib import import_module as _import_module

__version__ = "0.1.0"

_MODULES = {
    "contracts": ("VarianceSwap",),
    "errors": ("InfiniteMomentError", "InputError", "ResolutionError"),
    "example": ("paper_example",),
    "model": ("Model",),
    "model_file": ("load_model", "save_model"),
    "state": ("State",),
    "market.closes": ("Closes", "read_closes", "realised_variance"),
    "market.quotes": ("Quotes", "read_quotes"),
    "market.yields": ("Yields", "read_yields"),
    "fitting.calibration": ("calibrate",),
    "fitting.result": ("Fit",),
    "pricing.bonds": ("bond_price", "forward_generator", "zero_yield"),
    "pricing.montecarlo": ("Paths", "SimulatedStrike", "simulate_paths", "simulate_strike"),
    "pricing.sensitivities": ("Greeks", "greeks"),
    "pricing.settings": ("Numerics",),
    "pricing.strikes": ("fair_strike",),
    "pricing.transforms": ("forward_mgf",),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name):
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxpricer' has no attribute {name!r}")
    value = globals()[name] = getattr(_import_module(f"jaxpricer.{_HOMES[name]}"), name)
    return value


if "JAX_ENABLE_X64" not in _os.environ:
    if "jax" in _sys.modules:
        _sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        _os.environ["JAX_ENABLE_X64"] = "1"
