"""Earlier module paths, which programs import and pickles hold."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# Modules that went down into a new folder under their own names.
_MOVED_DOWN = {
    "fitting.options": "markets selection",
    "market.tables": "headings joining layouts maturities meaning vocabulary",
    "pricing.engine": "batches formula parallel plain_grad surfaces",
    "pricing.options": "europeans inversion payoff smiles vix",
    "trades.engine": "book nonlinear pricer runs spot_risk",
    "trades.files": "book_file",
}
MOVED = {
    f"jaxpricer.{folder.partition('.')[0]}.{name}": f"jaxpricer.{folder}.{name}"
    for folder, names in _MOVED_DOWN.items()
    for name in names.split()
} | {
    "jaxpricer.errors": "jaxpricer.support.errors",
    "jaxpricer.example": "jaxpricer.dynamics.example",
    "jaxpricer.fitting.parameters": "jaxpricer.fitting.coordinates",
    "jaxpricer.fitting.surface": "jaxpricer.fitting.instruments",
    "jaxpricer.fitting.tails": "jaxpricer.pricing.doubts",
    "jaxpricer.market.book_file": "jaxpricer.trades.files.book_file",
    "jaxpricer.market.cells": "jaxpricer.reading.cells",
    "jaxpricer.market.options.clock": "jaxpricer.market.options.timestamps",
    "jaxpricer.market.options.trading_time": "jaxpricer.market.clock",
    "jaxpricer.market.positions": "jaxpricer.trades.positions",
    "jaxpricer.market.selection": "jaxpricer.market.tables.value_columns",
    "jaxpricer.market.shocks": "jaxpricer.trades.scenarios",
    "jaxpricer.market.table": "jaxpricer.reading.table",
    "jaxpricer.market.valuation": "jaxpricer.trades.valuation",
    "jaxpricer.model": "jaxpricer.dynamics.model",
    "jaxpricer.model_file": "jaxpricer.dynamics.model_file",
    "jaxpricer.numerics.compilation": "jaxpricer.compilation.programs",
    "jaxpricer.pricing.dispatch": "jaxpricer.pricing.engine.checks",
    "jaxpricer.pricing.montecarlo": "jaxpricer.simulation.montecarlo",
    "jaxpricer.pricing.realised.formula": "jaxpricer.pricing.realised.registration",
    "jaxpricer.state": "jaxpricer.dynamics.state",
    "jaxpricer.trade": "jaxpricer.trades.trade",
    "jaxpricer.trades.book_checks": "jaxpricer.trades.files.checks",
    "jaxpricer.trades.book_headings": "jaxpricer.trades.files.headings",
    "jaxpricer.trades.book_kinds": "jaxpricer.trades.files.kinds",
    "jaxpricer.trades.engine.floors": "jaxpricer.trades.engine.linear",
    "jaxpricer.trades.engine.shocked": "jaxpricer.trades.engine.pricer",
    "jaxpricer.trades.hedging.book_values": "jaxpricer.trades.next_close",
    "jaxpricer.trades.hedging.market": "jaxpricer.trades.listed.market",
    "jaxpricer.trades.profit.market_day": "jaxpricer.trades.market_day",
    "jaxpricer.trades.profit.revaluation": "jaxpricer.trades.placed",
}

RENAMED = {"jaxpricer.fitting.markets": {"Rows": "MarketQuotes"}}
"""By earlier path, the classes that pickles hold under an earlier name."""


class Aliases:
    """An import hook that gives the module now at `MOVED[path]` for an earlier path."""

    def find_spec(self, path: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(path, self) if path in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        moved = import_module(MOVED[module.__name__])
        for earlier, name in RENAMED.get(module.__name__, {}).items():
            setattr(moved, earlier, getattr(moved, name))
        # An import returns whatever it finds here once the module has run.
        sys.modules[module.__name__] = moved
