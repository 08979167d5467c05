"""Pictures of a book's hedge and of its profit."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from jaxpricer.plots.axes import labelled_axis, legend_above

if TYPE_CHECKING:
    from jaxpricer.trades.hedging.result import Hedge
    from jaxpricer.trades.profit.result import Profit

_MOST_QUOTES = 6  # The smaller ones share a bar.


def hedge(result: "Hedge", ax: Axes | None = None) -> Axes:
    """Bars of one day's risk from each source, before and after a hedge.

    Args:
        result: From `jaxpricer.hedge`.
        ax: Where to draw. By default, a new figure.

    Example:
        >>> import jaxpricer as jp
        >>> import pandas as pd
        >>> smile = {"days": 203, "strike": range(60, 150, 5), "iv": 0.22, "forward": 102}
        >>> chain = jp.read_chain(pd.DataFrame(smile), date="2024-03-01")
        >>> swap = jp.Trade(start="2024-03-01", end="2024-09-20", strike=22, vega_notional=1e5)
        >>> ax = jp.plots.hedge(jp.hedge(*jp.paper_example(), swap, swap.start, options=chain))
    """
    ax = _money_axis(ax, "standard deviation of one day's profit under the model (money)")
    totals = {"before": result.risk_before, "after": result.risk_after}
    labels = [*result.risk_by_source.index.str.replace("_", " "), "all together"]
    for offset, (name, total) in zip((-0.2, 0.2), totals.items(), strict=True):
        risks = [*result.risk_by_source[name], total]
        bars = ax.barh(np.arange(len(labels)) + offset, risks, 0.4, label=f"{name} the hedge")
        ax.bar_label(bars, fmt="{:,.0f}", padding=3, fontsize="small")
    ax.set_yticks(range(len(labels)), labels)
    legend_above(ax, *ax.get_legend_handles_labels())
    return ax


def profit(result: "Profit", ax: Axes | None = None) -> Axes:
    """A waterfall of a book's profit: each cause's bar starts where the one before it ends.

    Args:
        result: From `jaxpricer.explain`.
        ax: Where to draw. By default, a new figure.

    Example:
        >>> import jaxpricer as jp
        >>> trade = jp.Trade(start="2024-03-01", end="2024-12-20", strike=22, vega_notional=1e5)
        >>> closes = jp.Closes(["2024-03-01", "2024-03-04"], [100, 97])
        >>> before, after = (jp.MarketDay(date, *jp.paper_example()) for date in closes.dates)
        >>> ax = jp.plots.profit(jp.explain(trade, closes, before, after))
    """
    ax = _money_axis(ax, f"profit from {result.date_before} to {result.date_after} (money)")
    ax.use_sticky_edges = False  # Bars would otherwise leave no margin for their labels.
    amounts = _with_few_quotes({c: part for c, part in result.by_cause.items() if round(part)})
    widths = np.array([*amounts.values(), result.total])
    starts = np.append(np.cumsum(widths[:-1]) - widths[:-1], 0)
    colours = [*np.where(widths[:-1] > 0, "C0", "C3"), "dimgray"]
    bars = ax.barh([*amounts, "total"], widths, left=starts, color=colours)
    ax.bar_label(bars, [f"{width:+z,.0f}" for width in widths], padding=3, fontsize="small")
    ax.axvline(0, color="black", linewidth=0.8)
    return ax


def _with_few_quotes(amounts: dict[str, float]) -> dict[str, float]:
    quotes = [cause for cause in amounts if cause.startswith("quote[")]
    small = sorted(quotes, key=lambda cause: abs(amounts[cause]))[:-_MOST_QUOTES]
    shown: dict[str, float] = {}
    for cause, amount in amounts.items():
        if cause not in small:
            shown[cause] = amount
        if small and cause == quotes[-1]:
            shown["other quotes"] = sum(amounts[quote] for quote in small)
    return shown


def _money_axis(ax: Axes | None, label: str) -> Axes:
    """For labelled bars that run from the top down."""
    ax = labelled_axis(ax, label, "")
    ax.grid(False, axis="y")
    ax.xaxis.set(major_formatter=StrMethodFormatter("{x:z,.0f}"), major_locator=MaxNLocator(5))
    ax.margins(x=0.2)
    ax.invert_yaxis()
    return ax
