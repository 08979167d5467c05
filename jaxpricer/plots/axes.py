"""What every plot shares."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure


def labelled_axis(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(layout="constrained")
    ax.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
    ax.grid(alpha=0.3)
    return ax


def legend_above(ax: Axes, handles: Any, labels: list[str], **style: Any) -> None:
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


def time_axis(dates: np.ndarray | None, count: int, ax: Axes) -> np.ndarray:
    """Label an axis with dates, or with numbers for curves that have none, and give those."""
    if dates is None:
        ax.set_xlabel("curve number")
        return np.arange(count)
    locator = AutoDateLocator(maxticks=9)
    ax.xaxis.set(
        major_locator=locator, major_formatter=ConciseDateFormatter(locator), label_text="date"
    )
    return dates


def money_by_date(ax: Axes | None, ylabel: str) -> Axes:
    ax = labelled_axis(ax, "", ylabel)
    time_axis(np.zeros(0), 0, ax)
    ax.yaxis.set_major_formatter("{x:z,.0f}")
    ax.axhline(0, color="black", linewidth=0.8)
    return ax


def plain(text: str) -> str:
    """Matplotlib reads text between dollar signs as mathematics."""
    return text.replace("$", r"\$")


def panels(figure: Figure, count: int) -> list[Axes]:
    """Size a figure for this many axes, up to three in a row, and add them."""
    columns = min(count, 3)
    rows = -(-count // columns)
    figure.set_size_inches(4 * columns + 1, 3 * rows + 0.5)
    return [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
