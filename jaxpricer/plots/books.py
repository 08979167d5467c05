"""Pictures of a book's hedge, its profit and its risk."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from jaxpricer.plots.axes import labelled_axis, legend_above, money_by_date

if TYPE_CHECKING:
    from jaxpricer.backtesting.result import Backtest
    from jaxpricer.trades.hedging.book_strip import BookStrip
    from jaxpricer.trades.hedging.result import Hedge
    from jaxpricer.trades.history.result import Replay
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


def strip(result: "BookStrip", ax: Axes | None = None) -> Axes:
    """The quantity of each option in a book's strips, against its strike.

    Args:
        result: From `jaxpricer.strip`, for a book.
        ax: Where to draw. By default, a new figure.

    Example:
        >>> import jaxpricer as jp
        >>> import pandas as pd
        >>> swap = jp.Trade(start="2024-03-01", end="2024-09-20", strike=22, vega_notional=1e5)
        >>> smile = {"expiry": swap.end, "strike": range(60, 150, 5), "iv": 0.22, "forward": 102}
        >>> chain = jp.read_chain(pd.DataFrame(smile), date=swap.start)
        >>> model, state = jp.paper_example()
        >>> ax = jp.plots.strip(jp.strip(chain, [swap], model=model, state=state))
    """
    ax = labelled_axis(ax, "strike", "quantity (money for each point)")
    for expiry, options in result.holdings.dropna(subset="strike").groupby("expiry"):
        quantities = options.groupby("strike")["quantity"].sum()
        ax.plot(quantities.index, quantities, ".", markersize=4, label=str(expiry))
    # The lowest strikes can be a thousand times the size of the rest.
    typical = result.holdings["quantity"].abs().median() or 1
    ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(typical)))
    ax.yaxis.set_major_formatter("{x:z,.0f}")
    ax.axhline(0, color="black", linewidth=0.8)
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


def replay(result: "Replay", ax: Axes | None = None, level: float = 0.99) -> Axes:
    """The book's profit on each replayed day, with its value at risk and expected shortfall.

    Args:
        result: From `jaxpricer.replay`.
        ax: Where to draw. By default, a new figure.
        level: That of the two lines.

    Example:
        >>> import jaxpricer as jp
        >>> dates = ["2024-03-01", "2024-03-04", "2024-03-05"]
        >>> history = jp.Quotes(["1M", "1Y"], [[18, 21], [24, 23], [22, 22]], dates=dates)
        >>> today = jp.MarketDay(dates[-1], *jp.paper_example(), quotes=history)
        >>> swap = jp.Trade(start=dates[-1], end="2024-12-20", strike=22, vega_notional=1e5)
        >>> ax = jp.plots.replay(jp.replay(swap, jp.Closes(dates, [100, 97, 98]), today, history))
    """
    ax = money_by_date(ax, "profit of today's book (money)")
    profits, at_risk = result.profits, result.value_at_risk(level)
    colours = ["C3" if -profit >= at_risk else "C0" for profit in profits]
    ax.vlines(profits.index, 0, profits, colours, linewidth=min(200 / len(profits) + 0.4, 6))
    losses = {"value at risk": at_risk, "expected shortfall": result.expected_shortfall(level)}
    for style, (name, loss) in zip(("--", ":"), losses.items(), strict=True):
        label = f"{100 * level:g}% {name}: {loss:z,.0f}"
        ax.axhline(-loss, color="black", linestyle=style, linewidth=1, label=label)
    legend_above(ax, *ax.get_legend_handles_labels())
    return ax


def backtest(result: "Backtest", ax: Axes | None = None) -> Axes:
    """The running total of a book's profit: alone, hedged, and with its strips, after spreads.

    Args:
        result: From `jaxpricer.backtest`.
        ax: Where to draw. By default, a new figure.

    Example:
        >>> import jaxpricer as jp
        >>> import pandas as pd
        >>> smile = {"expiry": "2024-09-20", "strike": range(50, 180, 2), "iv": 0.2, "forward": 100}
        >>> chain = jp.read_chain(pd.DataFrame(smile), date="2024-03-01")
        >>> swap = jp.Trade(start="2024-03-01", end="2024-09-20", strike=20, vega_notional=1e5)
        >>> run = jp.backtest(swap, jp.Closes([swap.start], [100]), chain, jumps=False, factors=1)
        >>> ax = jp.plots.backtest(run)
    """
    ax, days = money_by_date(ax, "profit so far, after spreads (money)"), result.days.fillna(0)
    profits = {
        "book alone": days["book_profit"],
        "with the hedge": days["left"] - days["cost"],
        "with the strips": days["strip_left"] - days["strip_cost"],
    }
    for label, profit in profits.items():
        ax.plot(days["date"], profit.cumsum(), marker=".", label=label)
    legend_above(ax, *ax.get_legend_handles_labels())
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
