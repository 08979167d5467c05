"""The few listed instruments that best offset one day's profit on a book."""

import warnings
from typing import Any, Unpack, cast

import numpy as np
import pandas as pd

from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import State
from jaxpricer.market.calendars import sessions_a_year
from jaxpricer.market.closes import Closes
from jaxpricer.market.options.chain import Chain
from jaxpricer.market.options.futures import VixFutures
from jaxpricer.pricing.engine.checks import chosen, prepare_one
from jaxpricer.pricing.engine.parallel import Devices
from jaxpricer.pricing.settings import CLOSED_FORM, Numerics
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import whole_number
from jaxpricer.trades.agreement import about_calendars
from jaxpricer.trades.exchange import MarketFacts
from jaxpricer.trades.figures import warn_of_simulation
from jaxpricer.trades.hedging.book_values import values_after
from jaxpricer.trades.hedging.choice import choose
from jaxpricer.trades.hedging.instruments import (
    LEAST_SESSIONS,
    index_at,
    liquid_options,
    listed_futures,
    prepared_prices,
)
from jaxpricer.trades.hedging.market import (
    agreed_spot,
    doubts_about_prices,
    row_of,
    usable_expiries,
)
from jaxpricer.trades.hedging.outcomes import one_day
from jaxpricer.trades.hedging.result import POSITIONS, Hedge
from jaxpricer.trades.placed import Entries, as_entries
from jaxpricer.trades.positions import ValuationDay
from jaxpricer.trades.trade import Trade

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
    numerics: Numerics | None = None,
    devices: Devices = None,
    **market: Unpack[MarketFacts],
) -> Hedge:
    """The index and a few listed instruments that minimise the variance of one day's profit.

    The day is the session after `date`, under the model. The price moves and may jump, each
    variance and the rate move, and the regime may switch. Each instrument is charged half of its
    spread. Use a model that was fitted to the same chain.

    Args:
        model, state, trades, date, closes: As in `jaxpricer.value`, with one model.
        options: A `Chain` on the book's underlying, with quotes of `date`.
        vix_futures: `VixFutures` that the hedge may use too.
        most: The most options and futures to hold. The index is not counted.
        numerics, devices: As in `jaxpricer.value`.
        **market: Likewise.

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
    prepared, start = prepare_one(model, state)
    most, trades = (
        whole_number("most", most, 0, _MOST_INSTRUMENTS),
        cast(list[Trade], as_entries(trades)),
    )
    day = ValuationDay(date, closes, market)
    today = list(day.positions(trades))
    live = [position for position in today if position.remaining]
    if not live:
        raise InputError(f"no trade has a fixing after {day.date}, so there is nothing to hedge")
    session = 1 / sessions_a_year(live[0].trade.calendar)

    expiries, notes = usable_expiries(options, day.date, session)
    spot, doubts = agreed_spot(live[0].spot, expiries[0], model.dividend_yield)
    doubts += about_calendars(expiries[0].calendar or options.calendar, day.calendars, day.date)
    ends = np.array([position.times[-1] for position in live])
    listed = [index_at(spot), *liquid_options(expiries, ends)]
    if vix_futures is not None:
        futures = listed_futures(vix_futures, row_of(vix_futures, day.date), day.date, expiries)
        listed += [future for future in futures if future.years >= LEAST_SESSIONS * session]
    candidates = pd.DataFrame(listed)
    notes += [*day.notes(), *day.warn(state)]
    # Even a small chance of a crisis regime can carry most of the risk.
    if np.count_nonzero(start.probabilities) > 1:
        notes.append("Today's regime is uncertain, so its risk includes learning which it is.")

    outcomes = one_day(prepared, start, session)
    tomorrow = list(day.later(1).positions(trades))
    numerics = chosen(numerics, CLOSED_FORM)
    of_instruments = prepared_prices(model, outcomes, spot, candidates)
    book = values_after(prepared, outcomes, today, tomorrow, numerics, devices)
    notes += warn_of_simulation(book.is_simulated, book.errors.max(), trades)
    prices = of_instruments()

    by_source = outcomes.deviations(np.column_stack([book.values, prices]))
    rows, half_spreads = np.vstack(list(by_source.values())), candidates["half_spread"].to_numpy()
    quantities = choose(rows[:, 0], rows[:, 1:], half_spreads, most)
    held = candidates.assign(quantity=quantities, cost=np.abs(quantities) * half_spreads)
    doubts += doubts_about_prices(held, outcomes.mean(prices))
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    held = held[(quantities != 0) | (held["instrument"] == "index")].reset_index(drop=True)
    risks = _risks(model, by_source, quantities)
    return Hedge(day.date, held[[*POSITIONS, "price", "is_morning"]], risks, (*notes, *doubts))


def _risks(model: Model, by_source: dict[str, np.ndarray], quantities: np.ndarray) -> pd.DataFrame:
    """`Hedge.risk_by_source`, without the sources that the model lacks."""
    lacks = {"jumps": model.jumps is None, "regime": model.regimes == 1, "rate": model.eta == 0}
    risks = {
        source: [np.linalg.norm(rows[:, 0]), np.linalg.norm(rows @ np.append(1, quantities))]
        for source, rows in by_source.items()
        if not lacks.get(source)
    }
    return pd.DataFrame.from_dict(risks, "index", columns=["before", "after"]).rename_axis("source")
