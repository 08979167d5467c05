"""What every plot shares."""

from typing import Any

from matplotlib.axes import Axes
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


def plain(text: str) -> str:
    """Matplotlib reads text between dollar signs as mathematics."""
    return text.replace("$", r"\$")


def panels(figure: Figure, count: int) -> list[Axes]:
    """Size a figure for this many axes, up to three in a row, and add them."""
    columns = min(count, 3)
    rows = -(-count // columns)
    figure.set_size_inches(4 * columns + 1, 3 * rows + 0.5)
    return [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
