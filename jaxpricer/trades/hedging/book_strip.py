"""Strips for a whole book: one for each expiry that it has a vega to, and the index."""

import datetime
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import State
from jaxpricer.market.closes import Closes
from jaxpricer.market.options.chain import Chain
from jaxpricer.market.options.expiry import Expiry
from jaxpricer.pricing.settings import CLOSED_FORM
from jaxpricer.support.errors import InputError
from jaxpricer.support.reports import Report, ReportTable
from jaxpricer.trades.exchange import MarketFacts
from jaxpricer.trades.hedging.log_contract import unit_strip
from jaxpricer.trades.hedging.orders import Rebalanced, by_contract, holdings_and_orders
from jaxpricer.trades.listed.position import Listed
from jaxpricer.trades.listed.surface import Surface
from jaxpricer.trades.market_day import MarketDay
from jaxpricer.trades.placed import Entries, Method, PlacedBook, as_entries
from jaxpricer.trades.positions import ValuationDay
from jaxpricer.trades.result import Valuation
from jaxpricer.trades.valuation import value

_LEAST_VEGA = 1e-4  # As a share of the book's largest. A smaller one gets no strip.


@dataclass(frozen=True, repr=False, eq=False)
class BookStrip(Report, Rebalanced):
    """What `strip` returns for a book: the options and the index to hold, and the orders.

    The quantities are signed, so they are to be held as they stand.

    Attributes:
        date: The day of the chain.
        holdings: `positions`, with each one's mid `price`, and whether it settles in the morning.
        orders: What to trade to get from what was held to `holdings`, with the same columns.
        vegas: By expiry, the book's gain for one volatility point, which its strip cancels.
        notes: The conventions that were applied, and any warnings.

    Example:
        >>> import jaxpricer as jp
        >>> import pandas as pd
        >>> swap = jp.Trade(start="2024-03-01", end="2024-09-20", strike=22, vega_notional=1e5)
        >>> smile = {"expiry": swap.end, "strike": range(60, 150, 5), "iv": 0.22, "forward": 102}
        >>> chain = jp.read_chain(pd.DataFrame(smile), date=swap.start)
        >>> model, state = jp.paper_example()
        >>> list(jp.strip(chain, [swap], model=model, state=state).vegas)
        ['2024-09-20']
    """

    date: datetime.date
    holdings: pd.DataFrame
    orders: pd.DataFrame
    vegas: dict[str, float]
    notes: tuple[str, ...] = ()

    def report_tables(self) -> list[ReportTable]:
        rows = [(expiry, f"{vega:z,.0f}") for expiry, vega in self.vegas.items()]
        vegas = ReportTable(
            "The vegas that they cancel", ("expiry", "vega"), "lr", rows, self.notes
        )
        return [*self._tables(f"Strips on {self.date}"), vegas]


def strip_of_book(
    chain: Chain,
    trades: Entries,
    model: Model,
    state: State,
    closes: Closes | None,
    held: Listed | Iterable[Listed],
    jump_adjustment: bool,
    facts: MarketFacts,
) -> BookStrip:
    if (date := chain.dates[0]) is None:
        raise InputError("the chain has no date, which a book needs. Set date (--date)")
    today = MarketDay(date, model, state, quotes=chain.variance_quotes(), options=chain)
    day, entries = ValuationDay(date, closes, facts), as_entries(trades)
    marked = value(
        model,
        state,
        entries,
        date,
        closes,
        quotes=today.quotes,
        options=chain,
        jump_adjustment=jump_adjustment,
        **day.facts,
    )
    return strips_against(marked, today, day, held)


def strips_against(
    marked: Valuation, market: MarketDay, day: ValuationDay, held: Listed | Iterable[Listed]
) -> BookStrip:
    """`marked` is the book on that day, marked to the replicated strikes of the market's chain."""
    chain = market.options
    assert chain is not None
    vegas = {label: float(np.sum(vega)) for label, vega in (marked.quote_vegas or {}).items()}
    largest = max(
        (np.abs(vega).max(initial=0) for vega in (marked.quote_vegas or {}).values()), default=0
    )
    vegas = {label: vega for label, vega in vegas.items() if abs(vega) > _LEAST_VEGA * largest}
    # As in the marks, the later of two expiries on one day counts.
    found = zip(chain.expiries, chain.replicated, strict=True)
    quoted = {str(expiry.last_day): (expiry, one.strike) for expiry, one in found if one}
    contracts = by_contract(held, Surface(chain, market.date))
    strips = {label: _one_strip(quoted[label][0], contracts) for label in vegas}
    for strip in strips.values():
        contracts |= {contract: 0.0 for contract in strip if contract not in contracts}

    book = PlacedBook(contracts, day, market, Method(True, CLOSED_FORM, None)).listed
    per_factor, quantities = book.to_factor(), np.zeros(len(contracts))
    for label, strip in strips.items():
        sizes = np.array([strip.get(contract, 0.0) for contract in contracts])
        quantities -= sizes * vegas[label] * quoted[label][1] / (sizes @ per_factor)
    quantities[0] = -(np.sum(marked.cash_delta) + quantities @ book.to_spot()[0]) / book.spot
    old = np.array(list(contracts.values()))
    tables = holdings_and_orders(book, slice(None), old, quantities + 0.0)
    return BookStrip(market.date, *tables, vegas, marked.notes)


def _one_strip(expiry: Expiry, held: dict[Listed, float]) -> dict[Listed, float]:
    """An option that has gone into the money is kept. It differs from its twin only in delta."""
    strip: dict[Listed, float] = {}
    for kind, strike, size, *_ in unit_strip(expiry)[0].itertuples(index=False):
        terms = {"expiry": expiry.last_day, "strike": strike, "is_morning": expiry.is_morning}
        option = Listed(instrument=kind, quantity=0, **terms)
        twin = replace(option, instrument="put" if kind == "call" else "call")
        option = twin if held.get(twin) and not held.get(option) else option
        strip[option] = strip.get(option, 0) + size
    return strip
