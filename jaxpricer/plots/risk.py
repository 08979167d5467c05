"""Pictures of Greeks and scenarios."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.ticker import StrMethodFormatter

from jaxpricer.dynamics.layout import field_of
from jaxpricer.dynamics.parameters import UNITS
from jaxpricer.plots.axes import labelled_axis, plain
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import check_choice

if TYPE_CHECKING:
    from jaxpricer.pricing.sensitivities import Greeks
    from jaxpricer.trades.scenarios import Scenarios
    from jaxpricer.trades.shocks import Axis

_MOST_TICKS = 10


def greeks(result: "Greeks", field: str, ax: Axes | None = None) -> Axes:
    """Bars of the Greeks to a field that has an entry for each regime, or each switch.

    Args:
        result: From `jaxpricer.greeks`.
        field: "theta", "beta", "generator" or "jumps.intensity".
        ax: Where to draw. By default, a new figure.

    Example:
        >>> import jaxpricer as jp
        >>> greeks = jp.greeks(*jp.paper_example(), jp.VarianceSwap(maturity=1, observations=12))
        >>> ax = jp.plots.greeks(greeks, "generator")
    """
    fields = ["theta", "beta", "generator"] + (["jumps.intensity"] if result.jumps else [])
    check_choice("field", field, fields)
    measure = "variance points" if result.price is None else "price"
    ax = labelled_axis(ax, f"{measure} per unit of {UNITS[field]}", "")
    slopes = result.to_frame()["derivative"].filter(regex=rf"^{field}\[")
    ax.barh([plain(name) for name in slopes.index], slopes)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.invert_yaxis()
    return ax


def scenarios(
    result: "Scenarios",
    ax: Axes | None = None,
    x: str | None = None,
    y: str | None = None,
    at: Mapping[str, Any] | None = None,
) -> Axes:
    """A heat map of a book's change in value over two shocks.

    Args:
        result: From `jaxpricer.scenarios`.
        ax: Where to draw. By default, a new figure.
        x, y: The shocks' names. By default the first two.
        at: The point on each other shock, by name. By default its first.

    Example:
        >>> import jaxpricer as jp
        >>> trade = jp.Trade(start="2024-03-01", end="2024-12-20", strike=22, vega_notional=1e5)
        >>> levels = {"variance": [0.03, 0.05, 0.07], "regime": [0, 1, 2]}
        >>> grid = jp.scenarios(*jp.paper_example(), trade, "2024-03-01", levels=levels)
        >>> ax = jp.plots.scenarios(grid)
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

    ax = labelled_axis(ax, _describe(axes[x]), _describe(axes[y]))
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


def _nearest(axis: "Axis", point: Any) -> int:
    if point is None:
        return 0
    if isinstance(axis.points[0], str):
        check_choice(axis.name, point, axis.points)
        return list(axis.points).index(point)
    return int(np.argmin(np.abs(axis.points - point)))


def _describe(axis: "Axis") -> str:
    if axis.name == "regime":
        return "regime"
    if axis.kind == "factor":
        return f"factor on {plain(axis.name)}"
    if axis.is_of_quotes:
        unit = "volatility points"
    else:
        unit = "price" if axis.name == "spot" else UNITS[field_of(axis.name)]
    unit = unit.removesuffix(f" {axis.name}")
    return f"{'shift in ' if axis.kind == 'shift' else ''}{plain(axis.name)} ({unit})"


def _tick(point: Any) -> str:
    return plain(point) if isinstance(point, str) else f"{round(point, 12):z.3g}"
