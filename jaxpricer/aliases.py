"""Earlier module paths, which programs import and pickles hold."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "jaxpricer.errors": "jaxpricer.support.errors",
    "jaxpricer.example": "jaxpricer.dynamics.example",
    "jaxpricer.fitting.markets": "jaxpricer.fitting.options.markets",
    "jaxpricer.fitting.parameters": "jaxpricer.fitting.coordinates",
    "jaxpricer.fitting.selection": "jaxpricer.fitting.options.selection",
    "jaxpricer.fitting.surface": "jaxpricer.fitting.instruments",
    "jaxpricer.market.book_file": "jaxpricer.trades.files.book_file",
    "jaxpricer.market.cells": "jaxpricer.reading.cells",
    "jaxpricer.market.headings": "jaxpricer.market.tables.headings",
    "jaxpricer.market.joining": "jaxpricer.market.tables.joining",
    "jaxpricer.market.layouts": "jaxpricer.market.tables.layouts",
    "jaxpricer.market.maturities": "jaxpricer.market.tables.maturities",
    "jaxpricer.market.meaning": "jaxpricer.market.tables.meaning",
    "jaxpricer.market.options.clock": "jaxpricer.market.options.timestamps",
    "jaxpricer.market.positions": "jaxpricer.trades.positions",
    "jaxpricer.market.selection": "jaxpricer.market.tables.value_columns",
    "jaxpricer.market.shocks": "jaxpricer.trades.scenarios",
    "jaxpricer.market.table": "jaxpricer.reading.table",
    "jaxpricer.market.valuation": "jaxpricer.trades.valuation",
    "jaxpricer.market.vocabulary": "jaxpricer.market.tables.vocabulary",
    "jaxpricer.model": "jaxpricer.dynamics.model",
    "jaxpricer.model_file": "jaxpricer.dynamics.model_file",
    "jaxpricer.pricing.batches": "jaxpricer.pricing.engine.batches",
    "jaxpricer.pricing.dispatch": "jaxpricer.pricing.engine.checks",
    "jaxpricer.pricing.europeans": "jaxpricer.pricing.options.europeans",
    "jaxpricer.pricing.formula": "jaxpricer.pricing.engine.formula",
    "jaxpricer.pricing.inversion": "jaxpricer.pricing.options.inversion",
    "jaxpricer.pricing.montecarlo": "jaxpricer.simulation.montecarlo",
    "jaxpricer.pricing.parallel": "jaxpricer.pricing.engine.parallel",
    "jaxpricer.pricing.payoff": "jaxpricer.pricing.options.payoff",
    "jaxpricer.pricing.plain_grad": "jaxpricer.pricing.engine.plain_grad",
    "jaxpricer.pricing.realised.formula": "jaxpricer.pricing.realised.registration",
    "jaxpricer.pricing.smiles": "jaxpricer.pricing.options.smiles",
    "jaxpricer.pricing.surfaces": "jaxpricer.pricing.engine.surfaces",
    "jaxpricer.pricing.vix": "jaxpricer.pricing.options.vix",
    "jaxpricer.state": "jaxpricer.dynamics.state",
    "jaxpricer.trade": "jaxpricer.trades.trade",
    "jaxpricer.trades.book": "jaxpricer.trades.engine.book",
    "jaxpricer.trades.book_checks": "jaxpricer.trades.files.checks",
    "jaxpricer.trades.book_file": "jaxpricer.trades.files.book_file",
    "jaxpricer.trades.book_headings": "jaxpricer.trades.files.headings",
    "jaxpricer.trades.book_kinds": "jaxpricer.trades.files.kinds",
    "jaxpricer.trades.nonlinear": "jaxpricer.trades.engine.nonlinear",
    "jaxpricer.trades.pricer": "jaxpricer.trades.engine.pricer",
    "jaxpricer.trades.runs": "jaxpricer.trades.engine.runs",
    "jaxpricer.trades.spot_risk": "jaxpricer.trades.engine.spot_risk",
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
