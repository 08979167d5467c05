"""The few listed instruments that best offset one day's profit on a book."""

import datetime
import warnings
from collections.abc import Iterable, Iterator
from typing import Any, Unpack

import numpy as np
import pandas as pd

from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import State
from jaxpricer.market.calendars import sessions_a_year
from jaxpricer.market.closes import Closes
from jaxpricer.market.curves import Quotes, Yields
from jaxpricer.market.options.chain import Chain
from jaxpricer.market.options.futures import VixFutures
from jaxpricer.pricing.engine.checks import chosen, prepare_one
from jaxpricer.pricing.engine.parallel import Devices
from jaxpricer.pricing.settings import CLOSED_FORM, Numerics
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import as_date, check_type, whole_number
from jaxpricer.support.warning import warn_user
from jaxpricer.trades.agreement import about_calendars
from jaxpricer.trades.exchange import MarketFacts
from jaxpricer.trades.figures import warn_of_simulation
from jaxpricer.trades.hedging.choice import Problem, choose
from jaxpricer.trades.hedging.exposures import exposures
from jaxpricer.trades.hedging.instruments import (
    Limits,
    lasts,
    liquid_options,
    prudent_half_spreads,
    quoted_futures,
)
from jaxpricer.trades.hedging.orders import by_contract, holdings_and_orders
from jaxpricer.trades.hedging.result import RISK_IS_A_FORECAST, Hedge
from jaxpricer.trades.listed.book import ListedBook
from jaxpricer.trades.listed.market import chain_on
from jaxpricer.trades.listed.position import Listed
from jaxpricer.trades.listed.surface import Surface
from jaxpricer.trades.market_day import MarketDay
from jaxpricer.trades.next_close import NextClose
from jaxpricer.trades.placed import Entries, Entry, Method, PlacedBook, as_entries
from jaxpricer.trades.positions import ValuationDay
from jaxpricer.trades.quoted_variance import last_expiry
from jaxpricer.trades.trade import Trade

_MOST_MISPRICED = 0.25  # As a share of the options' worth.
_MOST_INSTRUMENTS = 100


def hedge(
    model: Model,
    state: State,
    trades: Entries,
    date: Any,
    closes: Closes | None = None,
    *,
    options: Chain,
    vix_futures: VixFutures | None = None,
    most: int = 10,
    held: Listed | Iterable[Listed] = (),
    quotes: Quotes | None = None,
    yields: Yields | None = None,
    max_quantity: float | None = None,
    min_expiry: Any = None,
    max_expiry: Any = None,
    jump_adjustment: bool = True,
    numerics: Numerics | None = None,
    devices: Devices = None,
    **market: Unpack[MarketFacts],
) -> Hedge:
    """The index and a few listed instruments to hold against a book, and the orders to get there.

    It minimises the standard deviation of the profit by the next close, plus the spreads that the
    orders pay. That risk counts the model's day, moves in each expiry's smile, and large surprises
    in the price and the quotes. Use a model that was fitted to the same chain.

    Args:
        model, state, trades, date, closes: As in `jaxpricer.value`, with one model. Any listed
            positions among the trades are hedged, and are not traded.
        options: A `Chain` on the book's underlying, with quotes of `date`.
        vix_futures: `VixFutures` that the hedge may use too.
        most: The most options and futures to hold. The index is not counted.
        held: The `Listed` positions of the hedge so far, such as the last one's `held`.
        quotes: `Quotes` that the book is marked to. By default the chain's replicated strikes.
        max_quantity: The largest size of any one option or future.
        min_expiry, max_expiry: The range of their expiries, as dates or as tenors such as "1M".
            One that is held outside it is sold. By default a new one has two weeks or more left.
        yields, jump_adjustment, numerics, devices: As in `jaxpricer.value`.
        **market: Likewise. With `day_fraction`, the next close is that day's.

    Returns:
        A `Hedge`.

    Raises:
        InputError: If the chain is of another date or underlying, or has too few usable options.

    Example:
        >>> import jaxpricer as jp
        >>> import pandas as pd
        >>> table = pd.DataFrame({"strike": range(60, 150, 5), "iv": 0.22, "forward": 102})
        >>> chain = jp.read_chain(table.assign(expiry="2024-09-20"), date="2024-03-01")
        >>> swap = jp.Trade(start="2024-03-01", end="2024-09-20", strike=22, vega_notional=1e5)
        >>> hedge = jp.hedge(*jp.paper_example(), swap, "2024-03-01", options=chain, most=3)
        >>> hedge.risk_after < hedge.risk_before / 5
        True
    """
    _, start = prepare_one(model, state)
    most, date = checked_most(most), as_date("date", date)
    entries, limits = as_entries(trades), Limits.of(date, max_quantity, min_expiry, max_expiry)
    check_type("options", options, Chain)
    chain = chain_on(options, date, "hedge")
    curves: dict[str, Any] = {"options": chain, "vix_futures": vix_futures, "yields": yields}
    today = MarketDay(date, model, state, quotes=quotes or _replicated(chain), **curves)
    surface = Surface(chain, date)
    contracts = by_contract(held, surface)
    ends = [end for entry in entries for end in _ends_of(entry) if end > date]
    for candidate in _candidates(today, surface, ends or [date], limits):
        contracts.setdefault(candidate, 0.0)

    day = ValuationDay(date, closes, market, horizon=last_expiry(today.quotes))
    method = Method(jump_adjustment, chosen(numerics, CLOSED_FORM), devices)
    book = PlacedBook([*entries, *contracts], day, today, method)
    listed, old = book.listed, np.array(list(contracts.values()))
    own, offered = slice(-len(old)), slice(-len(old), None)  # The book's, and the hedge's.
    has_risk = any(at.remaining for at in book.positions) or listed.is_live[own].any()
    if not (has_risk or old.any()):
        raise InputError(f"no trade has a fixing after {date}, so there is nothing to hedge")
    notes = [*_notes(chain, surface, start.probabilities), *day.notes(), *day.warn(state)]
    notes += listed.warn(listed.is_live & (np.append(listed.quantities[own], old) != 0))
    notes += book.marked.warn() if quotes or yields else []

    later = NextClose(book)
    found = exposures(book, later, surface)
    notes += warn_of_simulation(found.is_simulated, found.error, book.trades)
    in_book = np.append(1, listed.quantities)
    rows = np.vstack([*found.by_source.values(), found.surprises])
    charges = prudent_half_spreads(listed)[offered]
    largest = _largest(listed, offered, old, limits, day.session) if has_risk else 0 * old
    new = choose(Problem(rows @ in_book, rows[:, offered], old, charges, largest), most)

    hedged = in_book + np.pad(new, (len(in_book) - len(new), 0))
    risks = pd.DataFrame(
        [
            np.linalg.norm(rows @ np.c_[in_book, hedged], axis=0)
            for rows in found.by_source.values()
        ],
        pd.Index(list(found.by_source), name="source"),
        ["before", "after"],
    )
    doubts = [*about_calendars(surface.timed[0].calendar or chain.calendar, day.calendars, date)]
    doubts += _doubts_about_prices(listed, hedged[1:] - in_book[1:], found.model_prices)
    notes += warn_user(doubt for doubt in doubts if doubt not in notes)
    holdings, orders = holdings_and_orders(listed, offered, old, new)
    return Hedge(date, holdings, risks, tuple(dict.fromkeys(notes)), orders)


def checked_most(most: int) -> int:
    return whole_number("most", most, 0, _MOST_INSTRUMENTS)


def _replicated(chain: Chain) -> Quotes | None:
    """The user has not asked for these marks, so is not warned of them."""
    with warnings.catch_warnings(action="ignore"):
        return chain.variance_quotes() if any(chain.replicated) else None


def _ends_of(entry: Entry) -> list[datetime.date]:
    """The days that its exposure to variance runs between."""
    if isinstance(entry, Trade):
        return [entry.start, entry.end]
    return [entry.expiry] if entry.expiry else []


def _candidates(
    market: MarketDay, surface: Surface, ends: list[datetime.date], limits: Limits
) -> Iterator[Listed]:
    session = 1 / sessions_a_year(surface.timed[0].calendar)
    yield from liquid_options(surface, ends, limits, session)
    if market.vix_futures is not None:
        futures = quoted_futures(market.vix_futures, market.date)
        yield from (future for future in futures if future.expiry > market.date)


def _largest(
    listed: ListedBook, rows: slice, held: np.ndarray, limits: Limits, session: float
) -> np.ndarray:
    """The size that each position may have. The first is the index."""
    is_allowed = [not one.expiry or limits.allow(one.expiry) for one in listed.positions[rows]]
    largest = np.where(lasts(listed.at.years[rows], session) & is_allowed, limits.quantity, 0)
    has_no_quote = np.isin(listed.at.method[rows], ("smile", "model"))
    largest = np.where(has_no_quote, np.minimum(largest, np.abs(held)), largest)
    return np.append(np.inf, largest[1:])


def _notes(chain: Chain, surface: Surface, probabilities: np.ndarray) -> Iterator[str]:
    yield RISK_IS_A_FORECAST
    if chain.dates == [None]:
        yield f"The chain has no date, and is taken to be of {surface.date}."
    yield surface.note.partition(". ")[0].rstrip(".") + "."
    # Even a small chance of a crisis regime can carry most of the risk.
    if np.count_nonzero(probabilities) > 1:
        yield "Today's regime is uncertain, so its risk includes learning which it is."


def _doubts_about_prices(
    listed: ListedBook, quantities: np.ndarray, model_prices: np.ndarray
) -> Iterator[str]:
    """A model that misprices the options will misjudge how they move too."""
    sizes, prices = np.abs(quantities) * (listed.signs != 0), np.nan_to_num(listed.at.price)
    missed, worth = sizes @ np.abs(model_prices - prices), sizes @ prices
    if missed > _MOST_MISPRICED * worth + sizes @ listed.at.half_spread:
        yield (
            f"The model's prices of the hedge's options are {missed / worth:.0%} from their mids, "
            "so it may misjudge their risk. Fit it to this chain."
        )
