"""What each past day did to the price and to the quotes."""

import datetime
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxpricer.market.calendars import schedule
from jaxpricer.market.clock import years_between
from jaxpricer.market.closes import Closes
from jaxpricer.market.corporate_actions import by_ex_date, looks_like_split
from jaxpricer.market.curves import Quotes
from jaxpricer.market.options.chain import Chain
from jaxpricer.support.errors import InputError
from jaxpricer.support.reports import first_few
from jaxpricer.support.validation import as_date
from jaxpricer.trades.exchange import MarketFacts

History = Quotes | Chain | Sequence[Quotes | Chain]


class _Curve(NamedTuple):
    """One date's total variances, at rising times on the model's clock."""

    times: np.ndarray
    totals: np.ndarray

    def strikes(self, times: np.ndarray) -> np.ndarray:
        """Total variance is linear in time between quotes. Outside them the strike is held."""
        inside = np.clip(times, self.times[0], self.times[-1])
        return np.sqrt(np.interp(inside, self.times, self.totals) / inside)


class PastDays:
    """Each date of a history that follows the one before it by one session.

    Attributes:
        moves: The log return up to each of `dates`.
        reach: The years that the quotes cover on a typical date.
        doubts: What the user should be warned of.
    """

    def __init__(
        self,
        history: History,
        closes: Closes,
        calendar: str,
        facts: MarketFacts,
        days: int | None,
        today: datetime.date,
    ) -> None:
        """With `days`, it takes the last so many up to today."""
        curves = _curves(history, calendar)
        dates = np.array(sorted(curves), "M8[D]")
        if days is not None:
            dates = dates[dates <= np.datetime64(today)]
        if len(dates) < 2:
            raise InputError(
                f"history has {len(dates)} dates to use, but a replay needs two or more"
            )
        sessions = schedule(calendar, dates[0], dates[-1]).sessions
        has_gap = sessions.searchsorted(dates[1:]) > sessions.searchsorted(dates[:-1], "right")
        moves = _log_returns(closes, dates, facts)
        kept = np.flatnonzero(~has_gap & ~np.isnan(moves))[-(days or len(dates)) :]
        if not len(kept):
            raise InputError(
                "history has no two consecutive sessions that both have a close. It runs from "
                f"{dates[0]} to {dates[-1]}, and the closes from {closes.dates[0]} to "
                f"{closes.dates[-1]}"
            )
        self.dates, self.moves = dates[1:][kept], moves[kept]
        pairs = list(pairwise(curves[date] for date in dates.tolist()))
        self._pairs = [pairs[i] for i in kept]
        self.reach = float(np.median([after.times[-1] for _, after in self._pairs]))

        is_within = np.arange(len(moves)) >= (kept[0] if len(kept) == days else 0)
        reasons = {
            "the history lacks the session before": has_gap,
            "a close is missing": np.isnan(moves) & ~has_gap,
        }
        self.doubts = [
            f"The replay leaves out {first_few(left_out)}, as {reason}."
            for reason, is_out in reasons.items()
            if len(left_out := dates[1:][is_out & is_within].tolist())
        ]
        if len(odd := self.dates[looks_like_split(self.moves)].tolist()):
            self.doubts.append(
                f"The replayed return of {first_few(odd)} looks like a split. Check "
                "splits (--splits)."
            )

    def ratios(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """For each date, its strikes at the times `after` over the day before's at `before`."""
        return np.array([new.strikes(after) / old.strikes(before) for old, new in self._pairs])


def _log_returns(closes: Closes, dates: np.ndarray, facts: MarketFacts) -> np.ndarray:
    """With the price that each starts at adjusted as for a trade."""
    prices, disrupted = (
        closes.on(dates),
        [as_date("a disrupted day", d) for d in facts["disrupted"]],
    )
    prices[np.isin(dates, np.array(disrupted, "M8[D]"))] = np.nan
    splits, dividends = (
        by_ex_date("splits", facts.get("splits")),
        by_ex_date("dividends", facts.get("dividends")),
    )
    starts = [
        price / splits.get(day, 1) - dividends.get(day, 0)
        for price, day in zip(prices[:-1], dates[1:].tolist(), strict=True)
    ]
    return np.log(prices[1:] / starts)


def _curves(history: History, calendar: str) -> dict[datetime.date, _Curve]:
    curves: dict[datetime.date, _Curve] = {}
    for part in history if isinstance(history, list | tuple) else [history]:
        if not isinstance(part, Quotes | Chain):
            raise InputError(
                f"history holds a {type(part).__name__}, but must hold Quotes or chains"
            )
        quotes = part.variance_quotes() if isinstance(part, Chain) else part
        for date, curve in _by_date(quotes, calendar):
            if curves.setdefault(date, curve) is not curve:
                raise InputError(f"history has {date} twice")
    return curves


def _by_date(quotes: Quotes, calendar: str) -> Iterator[tuple[datetime.date, _Curve]]:
    if quotes.dates is None:
        raise InputError("history has quotes with no dates")
    times = np.where(np.isnan(quotes.values), 0, quotes.maturities)
    if quotes.expiries is not None:
        rows, columns = times.nonzero()
        times[rows, columns] = years_between(
            calendar, quotes.dates[rows], quotes.expiries[rows, columns]
        )
    totals = quotes.values**2 * quotes.maturities
    for date, own_times, own_totals in zip(quotes.dates.tolist(), times, totals, strict=True):
        used = np.flatnonzero(own_times)
        used = used[np.diff(own_times[used], append=np.inf) > 0]  # The last on each day counts.
        if len(used):
            yield date, _Curve(own_times[used], own_totals[used])
