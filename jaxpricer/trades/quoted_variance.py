"""One day's quotes as total variances on the trades' clocks, beside the model's own.

A quote with a tenor lies that many years ahead for every trade. A replicated one ends on a listed
expiry, and its maturity counts calendar days. Its total variance is what the options pay for, so
that total is kept, and is placed at the expiry's session.
"""

import datetime
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxpricer.contracts.sampling import VARIANCE_POINTS
from jaxpricer.contracts.variance_swap import VarianceSwap
from jaxpricer.market.clock import ordinals
from jaxpricer.market.curves import Quotes
from jaxpricer.support.errors import InputError
from jaxpricer.trades.engine.book import Standings
from jaxpricer.trades.exchange import Exchange
from jaxpricer.trades.never_falling import never_falling, stated_errors
from jaxpricer.trades.positions import ValuationDay


class Nodes(NamedTuple):
    """The quotes that some trades are marked to, in order of time.

    Attributes:
        trades: Their positions in the book, and `columns` the quotes' among all maturities.
        labels: Each quote's tenor or expiry.
        times: In years of those trades' clock.
        quoted: The market's total variance up to each, and `own` the model's.
        errors: How far each quote's strike may be out, as a share of it.
        totals: What is marked to: `quoted`, moved where it falls.
        session: The years in one session if the quotes end on dates, and zero if they have tenors.
    """

    trades: np.ndarray
    columns: np.ndarray
    labels: np.ndarray
    times: np.ndarray
    quoted: np.ndarray
    own: np.ndarray
    errors: np.ndarray
    totals: np.ndarray
    session: float

    def shares(self, at: Standings, sessions_later: int = 0) -> np.ndarray:
        """Trades by quotes: how much of each total falls in the trade's remaining period."""
        later = sessions_later * self.session
        return self.shares_between(at.first[self.trades] + later, at.last[self.trades] + later)

    def shares_between(self, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        """Totals are linear in time between quotes, and proportional to it beyond the last."""
        shares = np.zeros((len(first), len(self.times)))
        for share, unit in zip(shares.T, np.eye(len(self.times)), strict=True):
            for sign, times in ((1, last), (-1, first)):
                inside = np.interp(times, [0, *self.times], [0, *unit])
                share += sign * inside * np.maximum(times / self.times[-1], 1)
        return np.where(np.abs(shares) < 1e-12, 0, shares)  # The rest is rounding.

    def scaled(self, factors: np.ndarray) -> "Nodes":
        """With each strike times the factor in its column. There may be a row for each case."""
        quoted = self.quoted * factors[..., self.columns] ** 2
        totals = np.apply_along_axis(never_falling, -1, quoted, self.times, self.errors)
        return self._replace(quoted=quoted, totals=totals)

    def scales(self, at: Standings) -> np.ndarray:
        """What turns a quoted total into the model's squared returns, for each trade.

        A total up to a date holds whatever number a trade's quotes are annualised by.
        """
        return 1 / at.variance_scale[self.trades] if self.session else np.ones(len(self.trades))


def last_expiry(quotes: Quotes | None) -> datetime.date | None:
    expiries = getattr(quotes, "expiries", None)
    return None if expiries is None else np.nanmax(expiries).item()


def place_quotes(
    quotes: Quotes, row: int, day: ValuationDay, strike: Callable[[VarianceSwap], np.ndarray]
) -> Iterator[Nodes]:
    """For the trades that `day` has placed, and last for any listed positions.

    `strike` prices a quote's contract under the model.
    """
    quoted = np.flatnonzero(~np.isnan(quotes.values[row]))
    totals = quotes.values[row] ** 2 * quotes.maturities / VARIANCE_POINTS
    labels = np.array(quotes.tenors if quotes.expiries is None else quotes.expiries[row], str)

    def nodes(
        trades: np.ndarray, columns: np.ndarray, swaps: VarianceSwap, left: Any, session: float
    ) -> Nodes:
        times, errors = np.asarray(swaps.maturity), stated_errors(quotes, row)[columns]
        given, own = left * totals[columns], strike(swaps) * times / VARIANCE_POINTS
        marked = never_falling(given, times, errors)
        return Nodes(trades, columns, labels[columns], times, given, own, errors, marked, session)

    if quotes.expiries is None:
        swaps = VarianceSwap(quotes.maturities[quoted], quotes.observations[quoted], quotes.returns)
        yield nodes(np.arange(len(day.exchange_of_trade)), quoted, swaps, left=1, session=0)
        return
    dates = day.date if quotes.dates is None else quotes.dates[row].item(), day.date
    keys = np.array(list(map(id, day.exchange_of_trade)))
    for clock in day.exchanges:
        kept, ends, left = _expiries_ahead(clock, quotes.expiries[row, quoted], dates)
        if not len(kept):
            raise InputError(f"the quotes have no expiry after {day.date}")
        # The model's side is sampled daily too, so that a daily swap gets just the quoted total.
        swaps = VarianceSwap(clock.years_until(ends), np.ceil(ends - clock.now), quotes.returns)
        yield nodes(np.flatnonzero(keys == id(clock)), quoted[kept], swaps, left, clock.session)


def _expiries_ahead(
    clock: Exchange, expiries: np.ndarray, dates: tuple[datetime.date, datetime.date]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The expiries that count, their positions, and the share of each one's sessions still left.

    `dates` are the quotes' and today. Of several expiries in one session, the last on that very day
    counts: an afternoon's, not a morning's.
    """
    days, ends = ordinals(expiries), clock.close_of(expiries)
    then, today = clock.close_of(dates)
    is_ahead = (ends > clock.now) & (days <= clock.days[-1]) & ((ends > then) | (then == today))
    order = np.lexsort((-np.arange(len(days)), days))
    order = order[is_ahead[order]]
    ends, firsts = np.unique(ends[order], return_index=True)
    quoted_at = clock.known_at if then == today else then
    return order[firsts], ends, (ends - clock.now) / (ends - quoted_at)
