"""Present values of dated trades, and their Greeks in money."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import starmap
from typing import Any, Unpack

import numpy as np

from jaxpricer.contracts.sampling import VARIANCE_POINTS
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import State
from jaxpricer.market.closes import Closes
from jaxpricer.market.curves import Quotes, Yields
from jaxpricer.pricing.engine.checks import chosen, prepare_one
from jaxpricer.pricing.engine.parallel import Devices
from jaxpricer.pricing.sensitivities import input_names
from jaxpricer.pricing.settings import CLOSED_FORM, Numerics
from jaxpricer.support.errors import InputError
from jaxpricer.trades.agreement import about_models
from jaxpricer.trades.engine.book import make_book
from jaxpricer.trades.engine.pricer import price_with_risks
from jaxpricer.trades.engine.spot_risk import cash_greeks
from jaxpricer.trades.exchange import MarketFacts
from jaxpricer.trades.marks import Marks
from jaxpricer.trades.positions import ValuationDay, describe_some
from jaxpricer.trades.quoted_variance import last_expiry
from jaxpricer.trades.result import Valuation
from jaxpricer.trades.trade import Trade


def value(
    model: Model | Sequence[Model],
    state: State | Sequence[State],
    trades: Trade | Iterable[Trade],
    date: Any,
    closes: Closes | None = None,
    *,
    quotes: Quotes | None = None,
    yields: Yields | None = None,
    jump_adjustment: bool = True,
    greeks: bool = False,
    numerics: Numerics | None = None,
    devices: Devices = None,
    **market: Unpack[MarketFacts],
) -> Valuation:
    """The present value of a trade or a book, in money.

    It joins the variance that the closes have realised with the variance that is expected. That
    comes from the model, or from `quotes` if they are given. A trade that the formula cannot price
    is simulated, with a warning and a standard error.

    Args:
        model: One `Model`. With a list, the result is the first one's, and also has each trade's
            lowest and highest value over all of them.
        state: The market on `date`, or a list with one for each model.
        trades: A `Trade`, or a list of them on one underlying.
        date: The day, at whose close they are valued.
        closes: `Closes`, which are needed once a trade has started.
        quotes: `Quotes` to mark to. They give the expected variance, and the model gives only the
            shape between them.
        yields: `Yields` to discount on.
        jump_adjustment: Add to replicated strikes what the model's jumps make a swap worth over
            the log contract. The result shows that amount.
        greeks: Also find the decay and the derivative to every input, with the gaps between the
            market and the model held.
        numerics: A `Numerics`. The default solver is the closed form.
        devices: Where to run. By default, on all of `jax.devices()`.
        **market: The keywords below. `resolve`, `scenarios`, `hedge` and `explain` take them too.

    Keyword Args:
        disrupted: Scheduled days with no valid close, whether or not the calendar has them. Their
            fixing is dropped, so that the next return spans them. A first or last fixing moves to
            the next session instead.
        spot: The price now, in place of the day's close.
        day_fraction: How much of the day's session has passed. By default all of it.
        dividends: Cash for each share, by ex-date. It comes off the price that a return starts at.
        splits: New shares for each old one, such as 4 or "4:1", by ex-date.
        quoted_annualisation: The sessions that the model's quotes counted as a year.
        openings: Opening prints by date, for trades and options that settle on one.

    Returns:
        A `Valuation`.

    Raises:
        InputError: Listing every trade that cannot be valued. No total leaves one out.

    Example:
        >>> import jaxpricer as jp
        >>> trade = jp.Trade(start="2024-03-01", end="2024-12-20", strike=20, vega_notional=100_000)
        >>> closes = jp.Closes(["2024-03-01", "2024-03-04"], [100, 102])
        >>> print(f"{jp.value(*jp.paper_example(), trade, '2024-03-04', closes).total:,.0f}")
        235,393
    """
    listed = as_trades(trades)
    if isinstance(model, Sequence) or isinstance(state, Sequence):
        book_or_trade = trades if isinstance(trades, Trade) else listed
        marked = partial(value, quotes=quotes, yields=yields, jump_adjustment=jump_adjustment)
        under = partial(marked, numerics=numerics, devices=devices, **market)
        first, *others = [(*pair, book_or_trade, date, closes) for pair in _paired(model, state)]
        return _with_spread([under(*first, greeks=greeks), *starmap(under, others)], state)
    prepared, numerics = prepare_one(model, state), chosen(numerics, CLOSED_FORM)
    day = ValuationDay(date, closes, market, horizon=last_expiry(quotes))
    book = make_book(day.positions(listed), numerics, devices)
    notes = (*day.notes(), *day.warn(state))
    marks = Marks(model, state, day, quotes, yields, numerics, jump_adjustment)
    today, risks = price_with_risks(book, *prepared, marks, greeks)
    at, priced = book.at, risks.priced
    notes += tuple(today.warn())
    notes += warn_of_simulation(priced.is_simulated, priced.errors.sum(), listed)
    # The remaining strike is sqrt(VARIANCE_POINTS * squares / years), so d squares / d strike is:
    unfixed = np.maximum(today.squares - at.move**2 / at.variance_scale, 0)
    squares_per_point = 2 * np.sqrt(unfixed * (at.last - at.first) / VARIANCE_POINTS)

    columns = {
        "name": names_of(listed),
        "status": at.status,
        "observed": at.observed.astype(int),
        "remaining": at.remaining.astype(int),
        "realised_variance": at.realised_variance,
        "expected_variance": at.points_per_square * at.accrued + at.points_to_come * today.squares,
        "discount_factor": np.where(at.status == "paid", np.nan, today.marked.discounts),
        "value": priced.values,
        "vega": risks.per_square * squares_per_point + 0.0,
        **cash_greeks(risks.to_spot, at.spot),
        "method": np.where(priced.is_simulated, "simulation", "formula").astype(object),
        "standard_error": priced.errors,
    }
    if quotes is not None or yields is not None:
        columns["model_value"] = risks.model_values
    if quotes is not None and quotes.log_contract:
        columns["jump_adjustment"] = risks.jump_adjustments
    if not np.isnan(paid := np.array([trade.paid for trade in listed])).all():
        columns["paid"] = paid
    sensitivities, vegas = {}, marks.vegas(at, risks.per_square)
    if risks.gradient is not None:
        book = make_book(day.later(1).positions(listed), numerics, devices)
        _, later = price_with_risks(book, *prepared, marks, gradient=False, is_next_day=True)
        names = input_names(model.vector_shape, model.regime_names)
        sensitivities["decay"] = later.priced.values - priced.values
        sensitivities |= dict(zip(names, risks.gradient, strict=True))
    if isinstance(trades, Trade):
        columns, sensitivities, vegas = (
            {name: column.tolist()[0] for name, column in fields.items()}
            for fields in (columns, sensitivities, vegas)
        )
    return Valuation(
        day.date, **columns, greeks=sensitivities or None, notes=notes, quote_vegas=vegas or None
    )


def _paired(models: Any, states: Any) -> list[tuple[Model, State]]:
    are_lists = all(isinstance(given, list | tuple) for given in (models, states))
    if not (are_lists and len(models) == len(states) > 0):
        raise InputError("model and state must be one each, or two lists of the same length")
    return list(zip(models, states, strict=True))


def _with_spread(results: list[Valuation], states: Any) -> Valuation:
    """The first result, with the extremes of all."""
    values = np.array([result.value for result in results])
    notes = [note for result in results for note in result.notes]
    for doubt in about_models(states):
        warnings.warn(doubt, stacklevel=3)
        notes.append(doubt)
    return replace(
        results[0],
        lowest_value=values.min(axis=0),
        highest_value=values.max(axis=0),
        totals=tuple(result.total for result in results),
        notes=tuple(dict.fromkeys(notes)),
    )


def warn_of_simulation(
    is_simulated: np.ndarray, error: float, trades: list[Trade]
) -> tuple[str, ...]:
    if not is_simulated.any():
        return ()
    note = (
        f"The formula cannot price {describe_some(trades, np.flatnonzero(is_simulated))}, so "
        f"simulation stands in. The total's standard error is at most {error:,.2f}."
    )
    warnings.warn(note, stacklevel=3)
    return (note,)


def names_of(trades: list[Trade]) -> np.ndarray:
    return np.array([trade.name or f"trade {i}" for i, trade in enumerate(trades, 1)], object)


def as_trades(trades: Trade | Iterable[Trade]) -> list[Trade]:
    return list(trades) if isinstance(trades, Iterable) else [trades]
