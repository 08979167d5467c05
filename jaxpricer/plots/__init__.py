"""Pictures of results. Each draws on the axis it is given, or a new one, and returns it."""

from jaxpricer.plots.books import backtest, hedge, profit, replay, strip
from jaxpricer.plots.estimates import forecast, regime_history
from jaxpricer.plots.figures import formula_against_simulation, simulation_error, switching_effect
from jaxpricer.plots.fits import (
    fitted_curve,
    fitted_futures,
    fitted_smiles,
    price_range,
    regime_probabilities,
    replicated_curve,
    residuals,
)
from jaxpricer.plots.risk import greeks, scenarios
from jaxpricer.plots.smiles import smile, vix_smile

__all__ = [
    "backtest",
    "fitted_curve",
    "fitted_futures",
    "fitted_smiles",
    "forecast",
    "formula_against_simulation",
    "greeks",
    "hedge",
    "price_range",
    "profit",
    "regime_history",
    "regime_probabilities",
    "replay",
    "replicated_curve",
    "residuals",
    "scenarios",
    "simulation_error",
    "smile",
    "strip",
    "switching_effect",
    "vix_smile",
]
