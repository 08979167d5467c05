"""Pictures of a book's hedge."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from jaxpricer.plots.axes import labelled_axis, legend_above

if TYPE_CHECKING:
    from jaxpricer.trades.hedging.result import Hedge


def hedge(result: "Hedge", ax: Axes | None = None) -> Axes:
    """Bars of the risk from each source, before and after the hedge."""
    ax = _money_axis(ax, "standard deviation of one day's profit (money)")
    totals = {"before": result.risk_before, "after": result.risk_after}
    labels = [*result.risk_by_source.index.str.replace("_", " "), "all together"]
    for offset, (name, total) in zip((-0.2, 0.2), totals.items(), strict=True):
        risks = [*result.risk_by_source[name], total]
        bars = ax.barh(np.arange(len(labels)) + offset, risks, 0.4, label=f"{name} the hedge")
        ax.bar_label(bars, fmt="{:,.0f}", padding=3, fontsize="small")
    ax.set_yticks(range(len(labels)), labels)
    legend_above(ax, *ax.get_legend_handles_labels())
    return ax


def _money_axis(ax: Axes | None, label: str) -> Axes:
    """For labelled bars that run from the top down."""
    ax = labelled_axis(ax, label, "")
    ax.grid(False, axis="y")
    ax.xaxis.set(major_formatter=StrMethodFormatter("{x:z,.0f}"), major_locator=MaxNLocator(5))
    ax.margins(x=0.2)
    ax.invert_yaxis()
    return ax
