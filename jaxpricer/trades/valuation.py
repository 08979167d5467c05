"""Present values of a book, and their Greeks in money."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import starmap
from typing import Any, Unpack

import numpy as np

from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import State
from jaxpricer.market.closes import Closes
from jaxpricer.market.curves import Quotes, Yields
from jaxpricer.market.options.chain import Chain
from jaxpricer.market.options.futures import VixFutures
from jaxpricer.pricing.engine.checks import chosen, prepare_one
from jaxpricer.pricing.engine.parallel import Devices
from jaxpricer.pricing.settings import CLOSED_FORM, Numerics
from jaxpricer.support.errors import InputError
from jaxpricer.support.warning import warn_user
from jaxpricer.trades.agreement import about_models
from jaxpricer.trades.exchange import MarketFacts
from jaxpricer.trades.figures import listed_figures, trade_figures
from jaxpricer.trades.market_day import MarketDay
from jaxpricer.trades.placed import Entries, Entry, Method, PlacedBook, as_entries
from jaxpricer.trades.positions import ValuationDay
from jaxpricer.trades.quoted_variance import last_expiry
from jaxpricer.trades.result import Valuation


def value(
    model: Model | Sequence[Model],
    state: State | Sequence[State],
    trades: Entries,
    date: Any,
    closes: Closes | None = None,
    *,
    quotes: Quotes | None = None,
    yields: Yields | None = None,
    options: Chain | None = None,
    vix_futures: VixFutures | None = None,
    jump_adjustment: bool = True,
    greeks: bool = False,
    numerics: Numerics | None = None,
    devices: Devices = None,
    **market: Unpack[MarketFacts],
) -> Valuation:
    """The present value of a trade or a book, in money.

    It joins the variance that the closes have realised with the variance that is expected. That
    comes from the model, or from `quotes` if they are given. A trade that the formula cannot price
    is simulated, with a warning and a standard error. Listed positions are marked to `options`.

    Args:
        model: One `Model`. With a list, the result is the first one's, and also has each trade's
            lowest and highest value over all of them.
        state: The market on `date`, or a list with one for each model.
        trades: A `Trade` or a `Listed`, or a list of them on one underlying.
        date: The day, at whose close they are valued.
        closes: `Closes`, which are needed once a trade has started.
        quotes: `Quotes` to mark to. They give the expected variance, and the model gives only the
            shape between them.
        yields: `Yields` to discount on.
        options: A `Chain` with quotes of `date`. Listed options are marked at its mids, or else
            from its smiles, and futures at its forwards.
        vix_futures: `VixFutures` to mark those to.
        jump_adjustment: Add to replicated strikes what the model's jumps make a swap worth over
            the log contract. The result shows that amount.
        greeks: Also find the decay and the derivative to every input, with the gaps between the
            market and the model held.
        numerics: A `Numerics`. The default solver is the closed form.
        devices: Where to run. By default, on all of `jax.devices()`.
        **market: The keywords below. Every function of a book takes them.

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
        vix_openings: The VIX's special opening quotations by date, which its futures settle at.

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
    entries = as_entries(trades)
    curves: dict[str, Any] = {"quotes": quotes, "yields": yields}
    curves |= {"options": options, "vix_futures": vix_futures}
    if isinstance(model, Sequence) or isinstance(state, Sequence):
        book_or_trade = trades if isinstance(trades, Entry) else entries
        marked = partial(value, **curves, jump_adjustment=jump_adjustment)
        under = partial(marked, numerics=numerics, devices=devices, **market)
        first, *others = [(*pair, book_or_trade, date, closes) for pair in _paired(model, state)]
        return _with_spread([under(*first, greeks=greeks), *starmap(under, others)], state)
    prepare_one(model, state)
    today = MarketDay(date, model, state, **curves)
    day = ValuationDay(date, closes, market, horizon=last_expiry(quotes))
    method = Method(jump_adjustment, chosen(numerics, CLOSED_FORM), devices)
    book = PlacedBook(entries, day, today, method)
    notes = book.warn()
    found = valuation_of(book, greeks, notes)
    return _of_one(found) if isinstance(trades, Entry) else found


def valuation_of(book: PlacedBook, greeks: bool, notes: list[str]) -> Valuation:
    marks = book.method.marks(book.day, book.market)
    of_trades, of_listed = trade_figures(book, marks, greeks), listed_figures(book, marks, greeks)
    columns, sensitivities, vegas = (
        {name: book.joined(column, others.get(name, 0)) for name, column in own.items()}
        for own, others in zip(of_trades[:3], of_listed[:3], strict=True)
    )
    if not np.isnan(paid := np.array([entry.paid for entry in book.entries])).all():
        columns["paid"] = paid
    if book.listed.positions:
        columns["price"] = book.joined(np.full(len(book.trades), np.nan), book.listed.at.price)
    return Valuation(
        book.day.date,
        book.names(),
        **columns,
        greeks=sensitivities or None,
        notes=tuple(dict.fromkeys([*notes, *of_trades.notes, *of_listed.notes])),
        quote_vegas=vegas or None,
    )


def _of_one(found: Valuation) -> Valuation:
    """With a number in place of each array of one entry."""

    def single(field: Any) -> Any:
        if isinstance(field, dict):
            return {name: single(column) for name, column in field.items()}
        return field.tolist()[0] if isinstance(field, np.ndarray) else field

    return Valuation(**single(vars(found)))


def _paired(models: Any, states: Any) -> list[tuple[Model, State]]:
    are_lists = all(isinstance(given, list | tuple) for given in (models, states))
    if not (are_lists and len(models) == len(states) > 0):
        raise InputError("model and state must be one each, or two lists of the same length")
    return list(zip(models, states, strict=True))


def _with_spread(results: list[Valuation], states: Any) -> Valuation:
    """The first result, with the extremes of all."""
    values = np.array([result.value for result in results])
    notes = [note for result in results for note in result.notes]
    notes += warn_user(about_models(states))
    return replace(
        results[0],
        lowest_value=values.min(axis=0),
        highest_value=values.max(axis=0),
        totals=tuple(result.total for result in results),
        notes=tuple(dict.fromkeys(notes)),
    )
