"""`backtest`: a book and its hedge, through a run of real days."""

import datetime
import os
import warnings
from collections.abc import Callable, Iterable
from typing import Any, Unpack

from jaxpricer.backtesting.desk import Desk, EndOfDay
from jaxpricer.backtesting.result import Backtest, BacktestInterrupted, table_of
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import State
from jaxpricer.market.closes import Closes
from jaxpricer.market.options.chain import Chain
from jaxpricer.market.options.chain_file import read_chain
from jaxpricer.market.options.folders import chain_files
from jaxpricer.market.options.futures import VixFutures
from jaxpricer.support.activity import doing
from jaxpricer.support.errors import InfiniteMomentError, InputError, ResolutionError
from jaxpricer.support.files import PathLike
from jaxpricer.support.validation import check_type
from jaxpricer.support.warning import warn_user
from jaxpricer.trades.exchange import MarketFacts
from jaxpricer.trades.hedging.instruments import Limits
from jaxpricer.trades.hedging.one_day import checked_most
from jaxpricer.trades.placed import Entries, as_entries
from jaxpricer.trades.positions import ValuationDay

Chains = Chain | PathLike | Iterable[Chain | PathLike]

_USUAL_MODEL = {"regimes": 1, "jumps": True, "factors": 2}
_MOST_REASONS = 3  # In the error for a run with no good day.


def backtest(
    trades: Entries,
    closes: Closes,
    chains: Chains,
    most: int = 10,
    *,
    regimes: int | None = None,
    jumps: bool | None = None,
    factors: int | None = None,
    initial: Model | None = None,
    initial_state: State | None = None,
    vix_futures: VixFutures | None = None,
    max_quantity: float | None = None,
    min_expiry: Any = None,
    max_expiry: Any = None,
    jump_adjustment: bool = True,
    read: Callable[[Any], Chain] | None = None,
    progress: Callable[[Backtest, int], None] | None = None,
    **market: Unpack[MarketFacts],
) -> Backtest:
    """Hedge a book on each day of a run of chains, and see what was really left.

    Each day it refits from the last fit, marks the book to the chain, explains the profit, and
    changes the hedge. The book's strips are run beside it. Nothing from a later day is used. A day
    that cannot be read, fitted or valued is skipped with a warning, and the hedge is held over it.

    Args:
        trades: The book, which is held throughout.
        closes: `Closes` that cover the trades and the days.
        chains: A folder of files, a file, a `Chain` on many dates, or a list of any of these.
        most, vix_futures, max_quantity, min_expiry, max_expiry: As in `jaxpricer.hedge`.
        regimes, jumps, factors: The kind of model. By default one regime, jumps and two factors.
        initial, initial_state: A fit from before the first day, to start from.
        jump_adjustment: As in `jaxpricer.value`.
        read: Reads one file, in place of `read_chain` with no options.
        progress: Called after each day with the run so far, and the number of days to go.
        **market: As in `jaxpricer.value`, without `spot` and `day_fraction`.

    Returns:
        A `Backtest`.

    Raises:
        BacktestInterrupted: On Ctrl-C. It is a `KeyboardInterrupt` that holds the days done.

    Example:
        >>> import jaxpricer as jp
        >>> import pandas as pd
        >>> closes = jp.Closes(["2024-03-01", "2024-03-04"], [100, 98])
        >>> smile = pd.DataFrame({"expiry": "2024-09-20", "strike": range(50, 180, 2)})
        >>> chains = [
        ...     jp.read_chain(smile.assign(iv=iv, forward=price), date=date)
        ...     for date, price, iv in zip(closes.dates, closes.prices, [0.20, 0.22])
        ... ]
        >>> swap = jp.Trade(start="2024-03-01", end="2024-09-20", strike=20, vega_notional=1e5)
        >>> jp.backtest(swap, closes, chains, jumps=False, factors=1).share_left < 0.1
        True
    """
    check_type("closes", closes, Closes)
    Limits.of(datetime.date.min, max_quantity, min_expiry, max_expiry)  # Fail before the long work.
    if {"spot", "day_fraction"} & set(market):
        raise InputError("spot and day_fraction belong to one day, but a backtest runs over closes")
    kind = {"regimes": regimes, "jumps": jumps, "factors": factors}
    first_fit = ({} if initial else _USUAL_MODEL) | {k: v for k, v in kind.items() if v is not None}
    limits = {"max_quantity": max_quantity, "min_expiry": min_expiry, "max_expiry": max_expiry}
    desk = Desk(
        book=as_entries(trades),
        closes=closes,
        vix_futures=vix_futures,
        first_fit=first_fit | {"initial": initial, "initial_state": initial_state},
        limits=limits | {"most": checked_most(most)},
        jump_adjustment=jump_adjustment,
        facts=ValuationDay(closes.dates[0], closes, market).facts,
    )
    if not desk.book:
        raise InputError("the book is empty")
    run = _Run(desk)
    days = run.by_date(chains, read or read_chain)
    try:
        for number, (date, chain) in enumerate(days.items(), 1):
            run.add(chain, date)
            if progress and run.done:
                progress(run.result(), len(days) - number)
    except KeyboardInterrupt:
        if not run.done:
            raise
        raise BacktestInterrupted(run.result()) from None
    if not run.done:
        reasons = [f"{name}: {reason}" for name, reason in run.skipped.items()]
        raise InputError("\n".join(["no day could be run.", *reasons[:_MOST_REASONS]]))
    return run.result()


class _Run:
    def __init__(self, desk: Desk) -> None:
        self._desk = desk
        self.done: list[EndOfDay] = []
        self.skipped: dict[str, str] = {}
        self._doubts: dict[datetime.date, tuple[str, ...]] = {}

    def by_date(self, chains: Chains, read: Callable[[Any], Chain]) -> dict[datetime.date, Chain]:
        """A file's name need not give its date, so all are read before the first day is run."""
        days: dict[datetime.date, Chain] = {}
        for name, source in _sources(chains):
            try:
                with doing("reading", name):
                    chain = source if isinstance(source, Chain) else read(source)
            except InputError as error:
                self._skip(name, str(error))
                continue
            for date in chain.dates:
                if date is None:
                    self._skip(name, "it has no date")
                elif date in days:
                    self._skip(f"{date} in {name}", "an earlier chain has that date")
                else:
                    days[date] = chain.between(date, date) if len(chain.dates) > 1 else chain
        return dict(sorted(days.items()))

    def add(self, chain: Chain, date: datetime.date) -> None:
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", UserWarning)
                end = self._desk.day(chain, date, self.done[-1] if self.done else None)
        except (InputError, InfiniteMomentError, ResolutionError) as error:
            self._skip(str(date), str(error))
        else:
            self._doubts[date] = tuple(dict.fromkeys(str(one.message) for one in caught))
            self.done.append(end)

    def _skip(self, name: str, reason: str) -> None:
        self.skipped[name] = reason
        warn_user([f"The backtest skips {name}: {reason}"])

    def result(self) -> Backtest:
        hedges = {end.market.date: end.hedge for end in self.done if end.hedge}
        doubts = {date: doubts for date, doubts in self._doubts.items() if doubts}
        return Backtest(
            table_of([end.row for end in self.done]), hedges, dict(self.skipped), doubts
        )


def _sources(chains: Any) -> list[tuple[str, Any]]:
    """Each chain or file, with a name for messages."""
    is_one = isinstance(chains, Chain | str | os.PathLike) or not isinstance(chains, Iterable)
    found: list[tuple[str, Any]] = []
    for number, source in enumerate([chains] if is_one else chains, 1):
        if isinstance(source, Chain):
            found.append((f"chain {number}", source))
        elif isinstance(source, str | os.PathLike):
            found += [(str(path), path) for path in chain_files([source])]
        else:
            raise InputError(
                f"chains holds a {type(source).__name__}, but must hold chains or paths"
            )
    return found
