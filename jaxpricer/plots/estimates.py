"""Pictures of an estimate through time."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from jaxpricer.market.by_date import first_present
from jaxpricer.plots.axes import labelled_axis, legend_above, plain, time_axis
from jaxpricer.support.errors import InputError

if TYPE_CHECKING:
    from jaxpricer.estimation.result import Estimate


def regime_history(found: "Estimate", axes: Sequence[Axes] | None = None) -> list[Axes]:
    """The history's shortest and longest strikes, and under them the chance of each regime.

    Args:
        found: An `Estimate`.
        axes: Three to draw on: for the strikes, the smoothed chances and the filtered ones. By
            default, a new figure.

    Example:
        >>> import jaxpricer as jp
        >>> import numpy as np
        >>> days = np.busday_offset("2023-01-02", np.arange(100))
        >>> moves = np.random.default_rng(0).normal(0, 0.4, (100, 1)).cumsum(axis=0)
        >>> quotes = jp.Quotes(["1M", "1Y"], [18, 21] + moves * [1, 0.4], dates=days)  # Synthetic.
        >>> axes = jp.plots.regime_history(jp.estimate(quotes, regimes=1, starts=1))
    """
    if axes is None:
        from matplotlib import pyplot

        _, axes = pyplot.subplots(
            3, figsize=(9, 6.5), height_ratios=(2, 1, 1), layout="constrained"
        )
    if len(axes) != 3:
        raise InputError(f"there are {len(axes)} axes, but the picture needs 3")
    values, dates = found.quotes.values, found.quotes.dates
    top = labelled_axis(axes[0], "", "strike (volatility points)")
    top.plot(dates, first_present(values), color="0.6", linewidth=0.7, label="shortest")
    top.plot(dates, first_present(values[:, ::-1]), color="black", linewidth=0.9, label="longest")
    top.legend(loc="upper left")

    regimes = list(found.model.regime_labels)
    for ax, name in zip(axes[1:], ("smoothed", "filtered"), strict=True):
        chances = getattr(found, name).to_numpy()[:, -len(regimes) :]
        bands = ax.stackplot(dates, chances.T, step="mid", linewidth=0)
        ax.set(ylim=(0, 1), ylabel=f"{name} probability")
    levels = zip(regimes, found.regimes["volatility"], strict=True)
    legend_above(
        axes[1], bands, [f"{plain(name)}\ntheta at {level:.0f} points" for name, level in levels]
    )
    for ax in axes:
        time_axis(dates, len(dates), ax)
        ax.set(xlim=(dates[0], dates[-1]), xlabel="")
    return list(axes)


def forecast(found: "Estimate", ax: Axes | None = None) -> Axes:
    """Each date's longest strike, and the forecast of the variance that its swap will realise.

    Args:
        found: An `Estimate`.
        ax: Where to draw. By default, a new figure.

    Example:
        >>> import jaxpricer as jp
        >>> import numpy as np
        >>> days = np.busday_offset("2023-01-02", np.arange(100))
        >>> moves = np.random.default_rng(0).normal(0, 0.4, (100, 1)).cumsum(axis=0)
        >>> quotes = jp.Quotes(["1M", "1Y"], [18, 21] + moves * [1, 0.4], dates=days)  # Synthetic.
        >>> ax = jp.plots.forecast(jp.estimate(quotes, regimes=1, starts=1))
    """
    quotes = found.quotes
    strikes = first_present(quotes.values[:, ::-1])
    forecasts = np.sqrt(strikes**2 - first_present(found.strike_premia.to_numpy()[:, ::-1]))
    ax = labelled_axis(ax, "", "volatility points")
    dates = time_axis(quotes.dates, len(strikes), ax)
    ax.plot(dates, strikes, color="black", linewidth=0.9, label="longest strike")
    ax.plot(dates, forecasts, linewidth=0.9, label="forecast")
    ax.fill_between(dates, forecasts, strikes, color="C1", alpha=0.3, linewidth=0, label="premium")
    ax.margins(x=0)
    legend_above(ax, *ax.get_legend_handles_labels())
    return ax
