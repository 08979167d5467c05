"""Pictures of a calibration."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from jaxpricer.plots.axes import labelled_axis, legend_above, plain

if TYPE_CHECKING:
    from jaxpricer.fitting.result import Fit

_MOST_LINES = 10


def fitted_curve(fit: "Fit", ax: Axes | None = None, date: Any = None) -> Axes:
    """Market against model strikes on one date, by default the last."""
    ax = labelled_axis(ax, "maturity (years)", "strike (volatility points)")
    row = fit.row_of(date)
    quoted = ~np.isnan(fit.quotes.values[row])
    maturities = fit.quotes.maturities[quoted]
    ax.plot(maturities, fit.fitted[row, quoted], "-x", label="model")
    ax.plot(maturities, fit.quotes.values[row, quoted], "o", fillstyle="none", label="market")
    ax.legend(title=None if fit.quotes.dates is None else str(fit.quotes.dates[row]))
    return ax


def residuals(fit: "Fit", ax: Axes | None = None) -> Axes:
    """Model less market: by tenor for one date, and through time for a history."""
    ax = labelled_axis(ax, "tenor", "model less market (volatility points)")
    ax.axhline(0, color="black", linewidth=0.8)
    if len(fit.residuals) == 1:
        ax.bar(fit.quotes.tenors, fit.residuals[0])
        return ax
    lines = ax.plot(_time_axis(fit, ax), fit.residuals, ".", markersize=2)
    if len(lines) <= _MOST_LINES:
        legend_above(ax, lines, fit.quotes.tenors, markerscale=4)
    return ax


def regime_probabilities(fit: "Fit", ax: Axes | None = None) -> Axes:
    """The fitted probability of each regime, through time for a history."""
    ax = labelled_axis(ax, "", "probability")
    levels = zip(fit.model.regime_labels, fit.model.theta, strict=True)
    labels = [f"{plain(label)}\ntheta = {theta:.3g}" for label, theta in levels]
    chances = fit.states.regime
    if len(chances) == 1:
        ax.bar(labels, chances[0])
    else:
        legend_above(
            ax, ax.stackplot(_time_axis(fit, ax), chances.T, step="mid", linewidth=0), labels
        )
        ax.margins(x=0)
    ax.set_ylim(0, 1)
    return ax


def _time_axis(fit: "Fit", ax: Axes) -> np.ndarray:
    if fit.quotes.dates is None:
        ax.set_xlabel("curve number")
        return np.arange(len(fit.fitted))
    locator = AutoDateLocator(maxticks=9)
    ax.xaxis.set(
        major_locator=locator, major_formatter=ConciseDateFormatter(locator), label_text="date"
    )
    return fit.quotes.dates
