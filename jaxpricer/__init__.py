"""Differentiable pricing of variance swaps under the regime-switching Heston-CIR model.

Names load on first use, so importing the package loads neither JAX, pandas nor matplotlib.
"""

import importlib as _importlib
import os as _os
import sys as _sys
import typing as _typing

__version__ = "0.1.0"

if _typing.TYPE_CHECKING:
    from jaxpricer import paper, plots
    from jaxpricer.contracts.variance_swap import VarianceSwap
    from jaxpricer.support.errors import InfiniteMomentError, InputError, ResolutionError
    from jaxpricer.dynamics.example import paper_example
    from jaxpricer.fitting.calibration import calibrate
    from jaxpricer.fitting.result import Fit
    from jaxpricer.trades.book_file import read_book
    from jaxpricer.market.closes import Closes, read_closes, realised_variance
    from jaxpricer.trades.positions import Position, resolve
    from jaxpricer.market.quotes import Quotes, read_quotes
    from jaxpricer.trades.scenarios import Scenarios, scenarios
    from jaxpricer.trades.valuation import Valuation, value
    from jaxpricer.market.yields import Yields, read_yields
    from jaxpricer.dynamics.model import Model
    from jaxpricer.dynamics.model_file import load_model, save_model
    from jaxpricer.pricing.bonds import bond_price, forward_generator, zero_yield
    from jaxpricer.simulation.montecarlo import Paths, SimulatedStrike, simulate_paths, simulate_strike
    from jaxpricer.pricing.sensitivities import Greeks, greeks
    from jaxpricer.pricing.settings import Numerics
    from jaxpricer.pricing.strikes import fair_strike
    from jaxpricer.pricing.transforms import forward_mgf
    from jaxpricer.dynamics.state import State
    from jaxpricer.trades.trade import Trade

__all__ = [
    "Closes",
    "Fit",
    "Greeks",
    "InfiniteMomentError",
    "InputError",
    "Model",
    "Numerics",
    "Paths",
    "Position",
    "Quotes",
    "ResolutionError",
    "Scenarios",
    "SimulatedStrike",
    "State",
    "Trade",
    "Valuation",
    "VarianceSwap",
    "Yields",
    "bond_price",
    "calibrate",
    "fair_strike",
    "forward_generator",
    "forward_mgf",
    "greeks",
    "load_model",
    "paper",
    "paper_example",
    "plots",
    "read_book",
    "read_closes",
    "read_quotes",
    "read_yields",
    "realised_variance",
    "resolve",
    "save_model",
    "scenarios",
    "simulate_paths",
    "simulate_strike",
    "value",
    "zero_yield",
]

_HOMES = {
    "contracts.variance_swap": ("VarianceSwap",),
    "support.errors": ("InfiniteMomentError", "InputError", "ResolutionError"),
    "dynamics.example": ("paper_example",),
    "fitting.calibration": ("calibrate",),
    "fitting.result": ("Fit",),
    "trades.book_file": ("read_book",),
    "market.closes": ("Closes", "read_closes", "realised_variance"),
    "trades.positions": ("Position", "resolve"),
    "market.quotes": ("Quotes", "read_quotes"),
    "trades.scenarios": ("Scenarios", "scenarios"),
    "trades.valuation": ("Valuation", "value"),
    "market.yields": ("Yields", "read_yields"),
    "dynamics.model": ("Model",),
    "dynamics.model_file": ("load_model", "save_model"),
    "pricing.bonds": ("bond_price", "forward_generator", "zero_yield"),
    "simulation.montecarlo": ("Paths", "SimulatedStrike", "simulate_paths", "simulate_strike"),
    "pricing.sensitivities": ("Greeks", "greeks"),
    "pricing.settings": ("Numerics",),
    "pricing.strikes": ("fair_strike",),
    "pricing.transforms": ("forward_mgf",),
    "dynamics.state": ("State",),
    "trades.trade": ("Trade",),
}


def _load(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'jaxpricer' has no attribute {name!r}")
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(_importlib.import_module(f"jaxpricer.{home}"), name)
            return globals()[name]
    return _importlib.import_module(f"jaxpricer.{name}")


def __dir__() -> list[str]:
    return __all__


def _enable_float64() -> None:
    if "JAX_ENABLE_X64" in _os.environ:
        return
    if "jax" in _sys.modules:
        _sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        # JAX reads this when it is imported. Unsetting it below Python keeps it from subprocesses.
        _os.environ["JAX_ENABLE_X64"] = "1"
        _os.unsetenv("JAX_ENABLE_X64")


if not _typing.TYPE_CHECKING:  # A type checker that saw this would accept any misspelt name.
    __getattr__ = _load
_enable_float64()
