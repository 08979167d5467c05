"""Pictures of results. Each draws on the axis it is given, or a new one, and returns it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import StrMethodFormatter

from jaxpricer.dynamics.parameters import UNITS, field_of
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import check_choice

if TYPE_CHECKING:
    import pandas as pd

    from jaxpricer.fitting.result import Fit
    from jaxpricer.pricing.sensitivities import Greeks
    from jaxpricer.trades.scenarios import Axis, Scenarios

__all__ = [
    "fitted_curve",
    "formula_against_simulation",
    "greeks",
    "regime_probabilities",
    "residuals",
    "scenarios",
    "simulation_error",
    "switching_effect",
]

_OBSERVATIONS, _STRIKE = "observations in one year", "fair strike (variance points)"
_MOST_LINES, _MOST_TICKS = 10, 10


def formula_against_simulation(figure_1: "pd.DataFrame", ax: Axes | None = None) -> Axes:
    """The paper's Figure 1, from `paper.figure_1`."""
    ax = _axis(ax, _OBSERVATIONS, _STRIKE)
    ax.plot(figure_1["formula"], label="formula")
    bars = 2 * figure_1["standard_error"]
    ax.errorbar(
        figure_1.index,
        figure_1["simulation"],
        bars,
        fmt=".",
        label="Monte Carlo ± 2 standard errors",
    )
    ax.legend()
    return ax


def simulation_error(figure_1: "pd.DataFrame", ax: Axes | None = None) -> Axes:
    """The gaps in Figure 1, which are too small to see there."""
    ax = _axis(ax, _OBSERVATIONS, "Monte Carlo less formula (%)")
    percent = figure_1.div(figure_1["formula"], axis=0) * 100
    ax.axhline(0, label="formula")
    bars = 2 * percent["standard_error"]
    ax.errorbar(
        percent.index,
        percent["simulation"] - 100,
        bars,
        fmt=".",
        color="C1",
        label="± 2 standard errors",
    )
    ax.legend()
    return ax


def switching_effect(figure_2: "pd.DataFrame", ax: Axes | None = None) -> Axes:
    """The paper's Figure 2, from `paper.figure_2`."""
    ax = _axis(ax, _OBSERVATIONS, _STRIKE)
    for name, style in zip(figure_2, ("-", "--"), strict=True):
        ax.plot(figure_2[name], style, label=str(name))
    ax.legend()
    return ax


def greeks(result: "Greeks", field: str, ax: Axes | None = None) -> Axes:
    """Bars of the Greeks to one field: "theta", "beta" or "generator"."""
    check_choice("field", field, ("theta", "beta", "generator"))
    ax = _axis(ax, f"variance points per unit of {UNITS[field]}", "")
    slopes = result.to_frame()["derivative"].filter(regex=rf"^{field}\[")
    ax.barh([_plain(name) for name in slopes.index], slopes)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.invert_yaxis()
    return ax


def fitted_curve(fit: "Fit", ax: Axes | None = None, date: Any = None) -> Axes:
    """Market against model strikes on one date, by default the last."""
    ax = _axis(ax, "maturity (years)", "strike (volatility points)")
    row = fit.row_of(date)
    quoted = ~np.isnan(fit.quotes.values[row])
    maturities = fit.quotes.maturities[quoted]
    ax.plot(maturities, fit.fitted[row, quoted], "-x", label="model")
    ax.plot(maturities, fit.quotes.values[row, quoted], "o", fillstyle="none", label="market")
    ax.legend(title=None if fit.quotes.dates is None else str(fit.quotes.dates[row]))
    return ax


def residuals(fit: "Fit", ax: Axes | None = None) -> Axes:
    """Model less market: by tenor for one date, and through time for a history."""
    ax = _axis(ax, "tenor", "model less market (volatility points)")
    ax.axhline(0, color="black", linewidth=0.8)
    if len(fit.residuals) == 1:
        ax.bar(fit.quotes.tenors, fit.residuals[0])
        return ax
    lines = ax.plot(_time_axis(fit, ax), fit.residuals, ".", markersize=2)
    if len(lines) <= _MOST_LINES:
        _legend_above(ax, lines, fit.quotes.tenors, markerscale=4)
    return ax


def regime_probabilities(fit: "Fit", ax: Axes | None = None) -> Axes:
    """The fitted probability of each regime, through time for a history."""
    ax = _axis(ax, "", "probability")
    levels = zip(fit.model.regime_labels, fit.model.theta, strict=True)
    labels = [f"{_plain(label)}\ntheta = {theta:.3g}" for label, theta in levels]
    chances = fit.states.regime
    if len(chances) == 1:
        ax.bar(labels, chances[0])
    else:
        _legend_above(
            ax, ax.stackplot(_time_axis(fit, ax), chances.T, step="mid", linewidth=0), labels
        )
        ax.margins(x=0)
    ax.set_ylim(0, 1)
    return ax


def scenarios(
    result: "Scenarios",
    ax: Axes | None = None,
    x: str | None = None,
    y: str | None = None,
    at: Mapping[str, Any] | None = None,
) -> Axes:
    """A heat map of the change in value over two axes, by default the first two.

    `at` picks the point on each other axis, by default its first.
    """
    axes = {axis.name: axis for axis in result.axes}
    for name in (*filter(None, (x, y)), *(at or {})):
        check_choice("an axis", name, axes)
    spare = [name for name in axes if name not in (x, y, *(at or {}))]
    if len(spare) < (x is None) + (y is None) or (x is not None and x == y):
        raise InputError("a heat map needs two different axes")
    x = x or spare.pop(0)
    y = y or spare.pop(0)
    picked = {
        name: _nearest(axes[name], (at or {}).get(name)) for name in axes if name not in (x, y)
    }
    change = result.totals[tuple(picked.get(name, slice(None)) for name in axes)] - result.base
    change = change.T if list(axes).index(x) < list(axes).index(y) else change

    ax = _axis(ax, _describe(axes[x]), _describe(axes[y]))
    ax.grid(False)
    image = ax.imshow(change, "RdBu", CenteredNorm(), aspect="auto", origin="lower")
    ax.figure.colorbar(
        image, ax=ax, label="change in value (money)", format=StrMethodFormatter("{x:,.0f}")
    )
    for side, points in ((ax.xaxis, axes[x].points), (ax.yaxis, axes[y].points)):
        shown = range(0, len(points), -(-len(points) // _MOST_TICKS))
        side.set_ticks(shown, [_tick(points[i]) for i in shown])
    held = (f"{_describe(axes[name])}: {_tick(axes[name].points[i])}" for name, i in picked.items())
    ax.set_title(", ".join(held), fontsize="medium", wrap=True)
    return ax


def _axis(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(layout="constrained")
    ax.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
    ax.grid(alpha=0.3)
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


def _legend_above(ax: Axes, handles: Any, labels: list[str], **style: Any) -> None:
    ax.legend(
        handles,
        labels,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=min(len(labels), 6),
        frameon=False,
        columnspacing=1,
        handletextpad=0.3,
        **style,
    )


def _nearest(axis: "Axis", point: Any) -> int:
    if point is None:
        return 0
    if axis.name == "regime":
        check_choice("regime", point, axis.points)
        return list(axis.points).index(point)
    return int(np.argmin(np.abs(axis.points - point)))


def _describe(axis: "Axis") -> str:
    if axis.name == "regime":
        return "regime"
    if axis.kind == "factor":
        return f"factor on {_plain(axis.name)}"
    unit = UNITS[field_of(axis.name)].removesuffix(f" {axis.name}")
    return f"{'shift in ' * (axis.kind == 'shift')}{_plain(axis.name)} ({unit})"


def _tick(point: Any) -> str:
    return _plain(point) if isinstance(point, str) else f"{round(point, 12):z.3g}"


def _plain(text: str) -> str:
    """Matplotlib reads text between dollar signs as mathematics."""
    return text.replace("$", r"\$")
