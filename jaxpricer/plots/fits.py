"""Pictures of a calibration, and of the chain that it starts from."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from jaxpricer.contracts.variance_swap import VarianceSwap
from jaxpricer.dynamics.model import as_log_contract
from jaxpricer.plots.axes import labelled_axis, legend_above, panels, plain, time_axis
from jaxpricer.pricing.options.prices import vix_future
from jaxpricer.pricing.strikes import fair_strike
from jaxpricer.support.clock import CALENDAR_DAYS
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import as_date, check_choice

if TYPE_CHECKING:
    import pandas as pd

    from jaxpricer.fitting.result import Fit, PriceRange
    from jaxpricer.market.options.chain import Chain

MOST_SMILES = 9

_MOST_LINES, _CURVE_POINTS = 10, 60


def fitted_curve(fit: "Fit", ax: Axes | None = None, date: Any = None) -> Axes:
    """A fit's strikes on one date: the market's as circles, and the model's as a curve.

    Args:
        fit: A fit to quotes, or to index options.
        ax: Where to draw. By default, a new figure.
        date: By default the last that has any strikes.

    Example:
        >>> import jaxpricer as jp
        >>> quotes = jp.Quotes(["1M", "6M", "1Y", "2Y"], [16.2, 20.6, 21.8, 23.4])
        >>> ax = jp.plots.fitted_curve(jp.calibrate(quotes, regimes=1))
    """
    quotes = _strikes_of(fit)
    day = None if quotes.dates is None else quotes.dates[-1]
    if date is not None:
        fit.row_of(date)
        day = as_date("date", date)
    market = (quotes if day is None else quotes.between(day, day)).values[-1]
    quoted = ~np.isnan(market)
    years = quotes.maturities[quoted]
    grid = _curve_points(years)
    # Each point is sampled as often as the quotes beside it.
    rate = np.interp(grid, years, np.minimum(quotes.observations[quoted] / years, 1e6))
    times = grid
    if not fit.has_own_quotes:
        times = _on_model_clock(grid, _rows_of(fit, "replicated", day)[0])
    swaps = VarianceSwap(times, np.maximum(np.round(rate * grid), 1), quotes.returns)
    model = as_log_contract(fit.model) if quotes.log_contract else fit.model
    strikes = fair_strike(model, fit.state_on(day), swaps, fit.optimum[0].numerics)
    curve = np.sqrt(strikes * times / grid)

    ax = labelled_axis(ax, "maturity (years)", "strike (volatility points)")
    ax.plot(grid, curve, label="model")
    ax.plot(years, market[quoted], "o", fillstyle="none", label="market")
    ax.legend(title=None if day is None else str(day))
    return ax


def fitted_futures(fit: "Fit", ax: Axes | None = None, date: Any = None) -> Axes:
    """A fit's VIX futures on one date: the market's as circles, and the model's as a curve.

    Args:
        fit: A fit to VIX futures or VIX options.
        ax: Where to draw. By default, a new figure.
        date: By default the last that has any futures.

    Example:
        >>> import jaxpricer as jp
        >>> futures = jp.VixFutures(["1M", "2M", "3M", "6M"], [17.0, 18.1, 18.9, 20.2])
        >>> ax = jp.plots.fitted_futures(jp.calibrate(vix_futures=futures, regimes=1, starts=1))
    """
    rows, day = _rows_of(fit, "vix_futures", date)
    grid = np.linspace(0, rows["maturity"].max(), _CURVE_POINTS)
    ax = labelled_axis(ax, "maturity (years)", "VIX future (index points)")
    curve = vix_future(fit.model, fit.state_on(day), _on_model_clock(grid, rows))
    ax.plot(grid, curve, label="model")
    ax.plot(rows["maturity"], rows["quoted"], "o", fillstyle="none", label="market")
    ax.legend(title=None if day is None else str(day))
    return ax


def fitted_smiles(
    fit: "Fit", axes: Sequence[Axes] | None = None, date: Any = None, market: str = "options"
) -> Sequence[Axes]:
    """The model's implied volatilities against the market's, by expiry.

    Each dot is a quote's mid, with a bar from its bid to its ask.

    Args:
        fit: A fit to options.
        axes: Each gets one expiry, and they are spread evenly over those that were fitted. By
            default, a new figure with up to nine.
        date: By default the last that has any options.
        market: "options" or "vix_options".

    Example:
        >>> import jaxpricer as jp
        >>> import pandas as pd
        >>> smile = {"strike": [80, 90, 100, 110, 120], "iv": [0.26, 0.23, 0.2, 0.18, 0.17]}
        >>> chain = jp.read_chain(pd.DataFrame(smile).assign(forward=100), maturity="6M")
        >>> axes = jp.plots.fitted_smiles(jp.calibrate(options=chain, regimes=1, starts=1))
    """
    check_choice("market", market, ("options", "vix_options"))
    rows, _ = _rows_of(fit, market, date)
    years = np.unique(rows["maturity"])
    if axes is None:
        from matplotlib import pyplot

        axes = panels(pyplot.figure(layout="constrained"), min(len(years), MOST_SMILES))
    shown = years[np.unique(np.linspace(0, len(years) - 1, len(axes)).round().astype(int))]
    for ax, maturity in zip(axes, shown, strict=False):
        smile = rows[rows["maturity"] == maturity]
        labelled_axis(ax, "strike", "implied volatility (points)")
        ax.set_title(f"{CALENDAR_DAYS * maturity:.0f} days", fontsize="medium")
        ax.vlines(smile["strike"], smile["bid"], smile["ask"], "C1", linewidth=1)
        # The dots are wider than the model's line, so that a close fit does not hide them.
        ax.plot(smile["strike"], smile["quoted"], "o", color="C1", markersize=3.5, label="market")
        ax.plot(smile["strike"], smile["fitted"], linewidth=1.2, label="model")
    axes[0].legend()
    return axes


def price_range(span: "PriceRange", ax: Axes | None = None) -> Axes:
    """Each price of a range against the least error of a fit that gives it.

    A flat floor means that the quotes cannot tell those prices apart. A strike is drawn in
    volatility points.

    Args:
        span: From `jaxpricer.Fit.price_range`.
        ax: Where to draw. By default, a new figure.

    Example:
        >>> import jaxpricer as jp
        >>> fit = jp.calibrate(jp.Quotes(["1M", "6M", "1Y", "2Y"], [16.2, 20.6, 21.8, 23.4]), 1)
        >>> ax = jp.plots.price_range(fit.price_range(jp.VarianceSwap(5, 1260, "log")))
    """
    power = 0.5 if span.unit == VarianceSwap.unit else 1
    label = "price" if span.unit is None else "strike (volatility points)"
    ax = labelled_axis(ax, label, "least error of a fit")
    ax.plot(span.profile["price"] ** power, span.profile["error"], ".-")
    ax.plot(span.value**power, span.error, "o", label="best fit")
    limit = f"{100 * span.worse:g}% more error"
    ax.axhline((1 + span.worse) * span.error, color="C3", linestyle="--", label=limit)
    ax.axvspan(span.low**power, span.high**power, alpha=0.1, label="range")
    ax.legend(loc="center")
    return ax


def replicated_curve(chain: "Chain", ax: Axes | None = None) -> Axes:
    """The strike that each expiry replicates, with its bid, its ask and the part from the tails.

    Args:
        chain: Its last date is drawn.
        ax: Where to draw. By default, a new figure.

    Example:
        >>> import jaxpricer as jp
        >>> import pandas as pd
        >>> smile = pd.DataFrame({"strike": range(76, 130, 2), "forward": 100})
        >>> levels = {30: 0.16, 91: 0.19, 182: 0.21}
        >>> table = pd.concat(smile.assign(days=days, iv=iv) for days, iv in levels.items())
        >>> ax = jp.plots.replicated_curve(jp.read_chain(table))
    """
    last = chain.between(chain.dates[-1]) if len(chain.dates) > 1 else chain
    found = last.summary().dropna(subset="strike")
    if found.empty:
        raise InputError("this chain has no replicated strikes to draw")
    years, strikes, tails = found["maturity"], found["strike"], found["tail_share"]
    ax = labelled_axis(ax, "maturity (years)", "strike (volatility points)")
    ax.plot(years, strikes, "o", markersize=4, label="replicated")
    quoted = strikes * np.sqrt(1 - tails)
    ax.vlines(years, quoted, strikes, "C1", label="from beyond the quoted strikes")
    ax.fill_between(years, found["bid"], found["ask"], alpha=0.2, label="bid to ask")
    ax.legend(title=None if last.dates[0] is None else str(last.dates[0]))
    return ax


def _strikes_of(fit: "Fit") -> Any:
    if fit.quotes is None:
        raise InputError("this fit has no strikes to draw")
    return fit.quotes


def _rows_of(fit: "Fit", market: str, date: Any) -> tuple["pd.DataFrame", Any]:
    rows, day = fit.option_quotes[fit.option_quotes["market"] == market], None
    if fit.dates is not None and len(rows):
        latest = np.datetime64(rows["date"].max(), "D")
        day = latest if date is None else fit.dates[fit.row_of(date)]
        rows = rows[rows["date"] == day]
    if not len(rows):
        when = "" if day is None else f" on {day}"
        raise InputError(f"this fit has no {market} to draw{when}")
    return rows, day


def _on_model_clock(maturities: np.ndarray, rows: "pd.DataFrame") -> np.ndarray:
    """The model's time for each calendar time, linear between those of the fitted rows."""
    return np.interp(maturities, [0, *rows["maturity"]], [0, *rows["years"]])


def _curve_points(years: np.ndarray) -> np.ndarray:
    """From half of the first maturity to the last, closer together where the curve bends most."""
    return np.linspace(np.sqrt(years[0] / 2), np.sqrt(years[-1]), _CURVE_POINTS) ** 2


def residuals(fit: "Fit", ax: Axes | None = None) -> Axes:
    """The model's strikes less the market's: by tenor for one date, and by date for a history.

    Args:
        fit: A fit to quotes, or to index options.
        ax: Where to draw. By default, a new figure.

    Example:
        >>> import jaxpricer as jp
        >>> quotes = jp.Quotes(["1M", "6M", "1Y", "2Y"], [16.2, 20.6, 21.8, 23.4])
        >>> ax = jp.plots.residuals(jp.calibrate(quotes, regimes=1))
    """
    quotes = _strikes_of(fit)
    ax = labelled_axis(ax, "tenor", "model less market (volatility points)")
    ax.axhline(0, color="black", linewidth=0.8)
    if len(fit.residuals) == 1 and (len(quotes.tenors) > _MOST_LINES or not fit.has_own_quotes):
        ax.set_xlabel("maturity (years)")
        ax.stem(quotes.maturities, fit.residuals[0], basefmt=" ")
        return ax
    if len(fit.residuals) == 1:
        ax.bar(quotes.tenors, fit.residuals[0])
        return ax
    times = time_axis(quotes.dates, len(fit.residuals), ax)
    lines = ax.plot(times, fit.residuals, ".", markersize=2)
    if len(lines) <= _MOST_LINES:
        legend_above(ax, lines, fit.quotes.tenors, markerscale=4)
    return ax


def regime_probabilities(fit: "Fit", ax: Axes | None = None) -> Axes:
    """The fitted probability of each regime, through time for a history.

    Args:
        fit: Any fit.
        ax: Where to draw. By default, a new figure.

    Example:
        >>> import jaxpricer as jp
        >>> quotes = jp.Quotes(["1M", "6M", "1Y", "2Y"], [22.4, 22.9, 23.0, 22.9])
        >>> fit = jp.calibrate(quotes, initial=jp.paper_example()[0], free=())
        >>> ax = jp.plots.regime_probabilities(fit)
    """
    ax = labelled_axis(ax, "", "probability")
    levels = zip(fit.model.regime_labels, fit.model.theta, strict=True)
    labels = [f"{plain(label)}\ntheta = {theta:.3g}" for label, theta in levels]
    chances = fit.states.regime
    if len(chances) == 1:
        ax.bar(labels, chances[0])
    else:
        times = time_axis(fit.dates, len(chances), ax)
        legend_above(ax, ax.stackplot(times, chances.T, step="mid", linewidth=0), labels)
        ax.margins(x=0)
    ax.set_ylim(0, 1)
    return ax
