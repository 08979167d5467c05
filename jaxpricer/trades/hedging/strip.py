"""The static hedge of a variance swap: a strip of listed options, and a position in the forward."""

import datetime
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any, Unpack

import numpy as np
import pandas as pd

from jaxpricer.contracts.sampling import VARIANCE_POINTS
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import State
from jaxpricer.market.closes import Closes
from jaxpricer.market.options.chain import Chain
from jaxpricer.market.options.expiry import Expiry
from jaxpricer.support.clock import CALENDAR_DAYS
from jaxpricer.support.errors import InputError
from jaxpricer.support.reports import Report, ReportTable
from jaxpricer.support.validation import POSITIVE, Numbers, as_date, check_type, one_number
from jaxpricer.trades.exchange import MarketFacts
from jaxpricer.trades.hedging.book_strip import strip_of_book
from jaxpricer.trades.hedging.log_contract import log_payoff, unit_strip
from jaxpricer.trades.listed.position import Listed
from jaxpricer.trades.payoffs import PAYOFFS
from jaxpricer.trades.positions import resolve
from jaxpricer.trades.trade import Trade, payoff_of

_MOST_LISTED = 6
_AS_BOOK = "Give model and state, to size strips by its vegas"
_MORNING = "These options settle at the opening, so they do not cover the last session."
_AMERICAN = "Prices are as listed. The strike leaves out their premiums for early exercise."


@dataclass(frozen=True, repr=False, eq=False)
class Strip(Report):
    """What `strip` returns: the options that replicate a variance swap, and their cost.

    Buy them to hedge a short swap, or sell them for a long.

    Attributes:
        expiry: Its label, such as "2023-06-16".
        positions: A table of each option's instrument, strike, quantity, bid and ask. The quantity
            is the money gained for each point in the option's price.
        forward: That of the expiry.
        boundary: The strike at which puts give way to calls.
        money_per_square: What the swap pays for one unit in its sum of squared log returns.
        strike: The swap's fair strike at the mids, in volatility points on calendar time.
        notes: What the strip does not cover.
        frequency: That of the swap's fixings, at each of which the forwards are reset.

    Example:
        >>> import jaxpricer as jp
        >>> import pandas as pd
        >>> table = pd.DataFrame({"strike": range(60, 150, 2), "iv": 0.2, "forward": 100})
        >>> jp.strip(jp.read_chain(table, maturity="3M")).covers
        (60.0, 148.0)
    """

    expiry: str
    positions: pd.DataFrame
    forward: float
    boundary: float
    money_per_square: float
    strike: float
    notes: tuple[str, ...] = ()
    frequency: str = "daily"

    @property
    def cost_at_bid(self) -> float:
        """What selling the options brings, in money."""
        return float(self.positions["quantity"] @ self.positions["bid"])

    @property
    def cost_at_ask(self) -> float:
        """What buying the options costs, in money."""
        return float(self.positions["quantity"] @ self.positions["ask"])

    @property
    def cost_at_mid(self) -> float:
        """What the options are worth at their mids, in money."""
        return (self.cost_at_bid + self.cost_at_ask) / 2

    @property
    def covers(self) -> tuple[float, float]:
        """The lowest and highest strike. Beyond them, the strip pays less than the swap."""
        return float(self.positions["strike"].min()), float(self.positions["strike"].max())

    def forwards(self, forward: Numbers) -> Numbers:
        """The forwards to hold beside the options, from a fixing at this forward until the next."""
        return 2 * self.money_per_square * (1 / forward - 1 / self.boundary)

    def report_tables(self) -> list[ReportTable]:
        rows = [
            (kind, f"{strike:g}", *map(_number, numbers))
            for kind, strike, *numbers in self.positions.to_numpy()
        ]
        low, high = self.covers
        reset = (
            "close" if self.frequency == "daily" else f"{self.frequency} fixing, and not between"
        )
        notes = [
            "Buy these against a short swap, or sell them against a long one. A quantity is money "
            "for each point in the option's price.",
            f"Cost: {self.cost_at_mid:,.0f} at mid, {self.cost_at_ask:,.0f} at the asks and "
            f"{self.cost_at_bid:,.0f} at the bids. The mids give a strike of {self.strike:.2f}.",
            f"It covers prices from {low:g} to {high:g}, or {low / self.forward:.0%} to "
            f"{high / self.forward:.0%} of the forward.",
            f"With the options, hold {2 * self.money_per_square:,.0f} x (1 / F - 1 / "
            f"{self.boundary:g}) forwards, where F is the forward at each {reset}.",
            *self.notes,
        ]
        headings = ("option", "strike", "quantity", "bid", "ask")
        return [ReportTable(f"The strip for {self.expiry}", headings, "lrrrr", rows, notes)]


def strip(
    chain: Chain,
    swap: Any = None,
    *,
    vega_notional: float | None = None,
    variance_notional: float | None = None,
    model: Model | None = None,
    state: State | None = None,
    closes: Closes | None = None,
    held: Listed | Iterable[Listed] = (),
    jump_adjustment: bool = True,
    **market: Unpack[MarketFacts],
) -> Any:
    """The static hedge of a variance swap: every out-of-the-money option that expires with it.

    For one plain swap it needs no model. Each quantity is about the spacing of the strikes over the
    strike squared. With a model it takes a whole book of any trades. The book is marked to the
    chain, and each expiry's strip is sized to cancel its vega to that expiry.

    Args:
        chain: Of one date. `Chain.between` picks one.
        swap: A `Trade`, which gives the expiry and the size. Or an expiry, as a date, a label from
            `Chain.summary` or years, for a new swap that is annualised on calendar time. A chain
            of one expiry needs none. With `model`, it is a book.
        vega_notional, variance_notional: With an expiry, one of them is the size, as in `Trade`.
            By default the variance notional is one.
        model, state, closes, jump_adjustment: For a book, as in `jaxpricer.value`.
        held: For a book, the `Listed` positions of the hedge so far.
        **market: Likewise.

    Returns:
        A `Strip`, or for a book a `BookStrip`.

    Raises:
        InputError: If the expiry is not listed or has too few quotes, or no strip replicates the
            trade.

    Example:
        >>> import jaxpricer as jp
        >>> import pandas as pd
        >>> table = pd.DataFrame({"strike": range(60, 150, 2), "iv": 0.2, "forward": 100})
        >>> print(f"{jp.strip(jp.read_chain(table, maturity='3M'), vega_notional=1e5).strike:.1f}")
        20.1
    """
    check_type("chain", chain, Chain)
    if len(chain.dates) > 1:
        raise InputError(f"the chain has {len(chain.dates)} dates. Pick one with chain.between")
    sizes = {"vega_notional": vega_notional, "variance_notional": variance_notional}
    given = {name: one_number(name, n, POSITIVE) for name, n in sizes.items() if n is not None}
    is_book = isinstance(swap, list | tuple | Listed) or model is not None
    if len(given) + (is_book or isinstance(swap, Trade)) > 1:
        raise InputError("give only one of a trade, vega_notional and variance_notional")
    if is_book or held or state:
        if model is None or state is None:
            raise InputError("a book's strips are sized by its vegas, which need model and state")
        return strip_of_book(chain, swap, model, state, closes, held, jump_adjustment, market)
    expiry = _find_expiry(chain, swap.end if isinstance(swap, Trade) else swap)
    positions, boundary, worth = unit_strip(expiry)

    total = worth / expiry.discount - log_payoff(expiry.forward, boundary)
    strike = float(np.sqrt(VARIANCE_POINTS * total / expiry.maturity))
    money = VARIANCE_POINTS / expiry.maturity * given.get("variance_notional", 1)
    if isinstance(swap, Trade):
        money = _money_per_square(swap, expiry.date)
    elif "vega_notional" in given:
        money *= given["vega_notional"] / (2 * strike)
    positions["quantity"] *= money
    notes = (_MORNING,) * expiry.is_morning + (_AMERICAN,) * (expiry.american is not None)
    frequency = swap.frequency if isinstance(swap, Trade) else "daily"
    return Strip(expiry.label, positions, expiry.forward, boundary, money, strike, notes, frequency)


def _money_per_square(trade: Trade, date: datetime.date | None) -> float:
    if payoff_of(trade) != PAYOFFS["variance"]:
        what = f"kind {trade.kind!r}" if trade.cap is None else "a cap"
        raise InputError(f"the trade has {what}, which no strip replicates. {_AS_BOOK}")
    if date is not None and trade.start > date:
        raise InputError(
            f"the trade starts on {trade.start}, after the chain's date {date}. A forward start "
            f"needs one strip bought and one sold. {_AS_BOOK}"
        )
    return abs(trade.exposure) * resolve(trade, trade.start).points_per_square


def _find_expiry(chain: Chain, wanted: Any) -> Expiry:
    """Of a morning's and an afternoon's on one day, a date means the afternoon's."""
    found = [e for e in chain.expiries if isinstance(wanted, str) and e.label == wanted]
    if wanted is None and len(chain.expiries) == 1:
        found = list(chain.expiries)
    elif isinstance(wanted, Real):
        nearest = min(chain.expiries, key=lambda e: abs(e.maturity - float(wanted)))
        found = [nearest] if abs(nearest.maturity - float(wanted)) < 0.5 / CALENDAR_DAYS else []
    elif wanted is not None and not found:
        with suppress(InputError):
            wanted = as_date("the expiry", wanted)
        found = [e for e in chain.expiries if e.last_day == wanted]
    if found:
        return found[-1]
    listed = list(chain.expiries)
    if isinstance(wanted, datetime.date):
        listed.sort(key=lambda e: abs((e.last_day or wanted) - wanted))
    labels = [e.label for e in sorted(listed[:_MOST_LISTED], key=lambda e: e.maturity)]
    problem = "no expiry is given" if wanted is None else f"no options expire on {wanted}"
    raise InputError(f"{problem}. The chain's expiries include {', '.join(labels)}")


def _number(number: float) -> str:
    return f"{number:,.2f}" if number >= 0.05 else f"{number:.2g}"
