"""`replay`: today's book, revalued after each past day's moves."""

from collections.abc import Iterator
from typing import Unpack

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from jaxpricer.market.closes import Closes
from jaxpricer.pricing.engine.checks import chosen
from jaxpricer.pricing.engine.parallel import Devices
from jaxpricer.pricing.settings import CLOSED_FORM, Numerics
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import check_type, whole_number
from jaxpricer.support.warning import warn_user
from jaxpricer.trades.engine.parts import Priced
from jaxpricer.trades.exchange import MarketFacts
from jaxpricer.trades.figures import warn_of_simulation
from jaxpricer.trades.history.past_days import History, PastDays
from jaxpricer.trades.history.result import Replay
from jaxpricer.trades.market_day import MarketDay, valuation_day
from jaxpricer.trades.next_close import NextClose
from jaxpricer.trades.placed import Entries, Method, PlacedBook

# A trade is repriced at these places in the range of its volatility to come. They are Chebyshev's.
_PLACES = (1 - np.cos(np.linspace(0, np.pi, 9))) / 2
_SHOWN_TENOR = np.array([0.25])


def replay(
    trades: Entries,
    closes: Closes,
    today: MarketDay,
    history: History,
    *,
    days: int | None = None,
    jump_adjustment: bool = True,
    numerics: Numerics | None = None,
    devices: Devices = None,
    **market: Unpack[MarketFacts],
) -> Replay:
    """The book's profit by the next close, if the market moves as it did on each past day.

    A past day gives the price its return, and each quote the relative change of the quote that had
    as long to run. The book is then revalued in full, with the model and its state unchanged.

    Args:
        trades: A `Trade` or a `Listed`, or a list of them.
        closes: `Closes`, for the running trades and for the days of the history.
        today: A `MarketDay` with `quotes`.
        history: `Quotes` on many dates, a `Chain` on many dates, or a list of either. Every date
            is used, even one after today.
        days: Use only the last so many days up to today.
        jump_adjustment, numerics, devices: As in `jaxpricer.value`.
        **market: Likewise, but `spot` and `day_fraction` belong to `today`.

    Returns:
        A `Replay`, in money.

    Example:
        >>> import jaxpricer as jp
        >>> dates = ["2024-03-01", "2024-03-04", "2024-03-05"]
        >>> history = jp.Quotes(["1M", "1Y"], [[18, 21], [24, 23], [22, 22]], dates=dates)
        >>> closes = jp.Closes(dates, [100, 97, 98])
        >>> today = jp.MarketDay(dates[-1], *jp.paper_example(), quotes=history)
        >>> swap = jp.Trade(start=dates[-1], end="2024-12-20", strike=22, vega_notional=1e5)
        >>> jp.replay(swap, closes, today, history).profits.round(-3).tolist()
        [244000.0, -94000.0]
    """
    check_type("today", today, MarketDay)
    check_type("closes", closes, Closes)
    days = None if days is None else whole_number("days", days, 1, 10**6)
    if today.quotes is None:
        raise InputError("today has no quotes to move. Give some, such as chain.variance_quotes()")
    method = Method(jump_adjustment, chosen(numerics, CLOSED_FORM), devices)
    book = PlacedBook(trades, valuation_day(today, closes, market), today, method)
    if not book.entries:
        raise InputError("the book is empty")
    calendar = book.day.exchanges[0].calendar
    past = PastDays(history, closes, calendar, book.day.facts, days, today.date)
    later = NextClose(book)
    notes = [*book.warn(), *book.marked.warn(), *warn_user([*past.doubts, *_doubts(book, past)])]

    factors = np.ones((len(past.dates), len(today.quotes.maturities)))
    for nodes in later.marked.marks.nodes:
        # An expiry comes a session nearer, while a tenor stays as far ahead.
        factors[:, nodes.columns] = past.ratios(nodes.times + nodes.session, nodes.times)
    opening, closing = book.marked.values(), _trade_values(later, past.moves, factors)
    is_simulated, error = opening.is_simulated | closing.is_simulated, closing.errors.sum()
    notes += warn_of_simulation(is_simulated, error + opening.errors.sum(), book.trades)
    base = float(opening.values.sum() + book.listed.values().sum())
    totals = closing.values + book.listed.values(later.listed_prices(past.moves, factors)).sum(
        axis=1
    )

    columns = {
        "return": np.expm1(past.moves),
        "quote_change": past.ratios(_SHOWN_TENOR, _SHOWN_TENOR)[:, 0] - 1,
        "profit": totals - base,
    }
    table = pd.DataFrame(columns, pd.DatetimeIndex(past.dates, name="date"))
    return Replay(today.date, base, table, tuple(dict.fromkeys([*notes, *_notes(book, past)])))


def _trade_values(later: NextClose, moves: np.ndarray, factors: np.ndarray) -> Priced:
    """The total on each day, and each trade's error.

    A trade sees the quotes only through its variance to come. So it is repriced at a few levels of
    that, and a spline joins them as another joins the moves.
    """
    own = later.marked.outlook.squares
    volatilities = np.sqrt(own + later.gaps(factors))
    lowest, spans = volatilities.min(axis=0), np.ptp(volatilities, axis=0)
    gaps = (lowest + np.outer(_PLACES, spans)) ** 2 - own
    states = later.marked.outlook.states.as_batch().take([0] * len(_PLACES))
    places = (volatilities - lowest) / np.maximum(spans, 1e-300)
    to_shares = CubicSpline(_PLACES, np.eye(len(_PLACES)))

    totals, errors, is_simulated = (
        np.zeros(len(moves)),
        np.zeros(len(own)),
        np.zeros(len(own), bool),
    )
    typical = np.sqrt(np.mean(moves**2))
    for row, trade in enumerate(later.revalued(states, gaps, moves, typical, is_fine=True)):
        totals += np.sum((to_shares(places[:, row]) @ trade.values) * trade.shares(moves), axis=1)
        errors[row], is_simulated[row] = trade.error, trade.is_simulated
    return Priced(totals, errors, is_simulated)


def _doubts(book: PlacedBook, past: PastDays) -> Iterator[str]:
    longest = np.max([*book.marked.book.at.last, *book.listed.at.years])
    if longest > 1.25 * past.reach:
        yield (
            f"The history's quotes end at about {past.reach:.3g} years, and the book at "
            f"{longest:.3g}. Longer quotes take the last one's relative change, "
            "which overstates theirs."
        )


def _notes(book: PlacedBook, past: PastDays) -> Iterator[str]:
    if book.listed.smiles:
        yield ("Each smile keeps its shape. Real ones bend too, so a hedged book's risk is larger.")
    if later := np.count_nonzero(past.dates > np.datetime64(book.day.date)):
        yield f"{later:,} of the days come after today. To leave them out, set days (--days)."
    if book.market.day_fraction < 1:
        yield "Each whole day's move is applied to what is left of today's session."
