"""What every plot shares."""

from typing import Any

from matplotlib.axes import Axes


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
