"""The paper's figures."""

from typing import TYPE_CHECKING

from matplotlib.axes import Axes

from jaxpricer.plots.axes import labelled_axis

if TYPE_CHECKING:
    import pandas as pd

_OBSERVATIONS, _STRIKE = "observations in one year", "fair strike (variance points)"


def formula_against_simulation(figure_1: "pd.DataFrame", ax: Axes | None = None) -> Axes:
    """The paper's Figure 1: the strike by the formula and by Monte Carlo.

    Args:
        figure_1: From `jaxpricer.paper.figure_1`.
        ax: Where to draw. By default, a new figure.

    Example:
        >>> import jaxpricer as jp
        >>> ax = jp.plots.formula_against_simulation(jp.paper.figure_1([26, 52], paths=10_000))
    """
    ax = labelled_axis(ax, _OBSERVATIONS, _STRIKE)
    ax.plot(figure_1["formula"], label="formula")
    bars, label = 2 * figure_1["standard_error"], "Monte Carlo ± 2 standard errors"
    ax.errorbar(figure_1.index, figure_1["simulation"], bars, fmt=".", label=label)
    ax.legend()
    return ax


def simulation_error(figure_1: "pd.DataFrame", ax: Axes | None = None) -> Axes:
    """The gaps between Monte Carlo and the formula, which are too small to see in Figure 1.

    Args:
        figure_1: From `jaxpricer.paper.figure_1`.
        ax: Where to draw. By default, a new figure.

    Example:
        >>> import jaxpricer as jp
        >>> ax = jp.plots.simulation_error(jp.paper.figure_1([26, 52], paths=10_000))
    """
    ax = labelled_axis(ax, _OBSERVATIONS, "Monte Carlo less formula (%)")
    percent = figure_1.div(figure_1["formula"], axis=0) * 100
    ax.axhline(0, label="formula")
    gaps, bars = percent["simulation"] - 100, 2 * percent["standard_error"]
    ax.errorbar(percent.index, gaps, bars, fmt=".", color="C1", label="± 2 standard errors")
    ax.legend()
    return ax


def switching_effect(figure_2: "pd.DataFrame", ax: Axes | None = None) -> Axes:
    """The paper's Figure 2: the strike with and without switching.

    Args:
        figure_2: From `jaxpricer.paper.figure_2`.
        ax: Where to draw. By default, a new figure.

    Example:
        >>> import jaxpricer as jp
        >>> ax = jp.plots.switching_effect(jp.paper.figure_2())
    """
    ax = labelled_axis(ax, _OBSERVATIONS, _STRIKE)
    for name, style in zip(figure_2, ("-", "--"), strict=True):
        ax.plot(figure_2[name], style, label=str(name))
    ax.legend()
    return ax
