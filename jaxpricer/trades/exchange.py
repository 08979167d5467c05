"""One calendar's days and prices, as they are known on the day of a valuation."""

import datetime
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np

from jaxpricer.market.calendars import Schedule
from jaxpricer.market.clock import Clock, ordinals
from jaxpricer.market.closes import Closes
from jaxpricer.market.corporate_actions import by_ex_date, looks_like_split
from jaxpricer.support.errors import InputError
from jaxpricer.support.reports import first_few
from jaxpricer.support.validation import POSITIVE, Range, as_date, one_number

FRACTION = Range(0.0, 1.0, "lie between 0 and 1")
_MOST_LISTED = 5


class MarketFacts(TypedDict, total=False):
    """What else is known on the day. The docstring of `value` describes each keyword."""

    disrupted: Iterable[Any]
    spot: float | None
    day_fraction: float
    dividends: Mapping[Any, Any] | None
    splits: Mapping[Any, Any] | None
    quoted_annualisation: float | None
    openings: Mapping[Any, Any] | None
    vix_openings: Mapping[Any, Any] | None


@dataclass
class Exchange(Clock):
    """Arrays over the scheduled days. Money is for one share as it was before any split.

    Attributes:
        prices: Closes, NaN where there are none, and `spot` after today.
        openings: Opening prints, likewise.
        paid: The running total of dividends.
        is_shut: Scheduled days that were no session.
        is_disrupted: Those, and the sessions that the user has marked.
        spot_paid: `paid` at the time of `spot`.
        shares: What one share has become by now, and `shares_on` by each day.
        known_at: When the prices end. It is before `now` if the exchange looks ahead.
        is_used: The days whose prices some trade depends on. Trades mark them.
    """

    prices: np.ndarray
    openings: np.ndarray
    paid: np.ndarray
    is_shut: np.ndarray
    is_disrupted: np.ndarray
    spot: float
    spot_paid: float
    shares: float
    shares_on: np.ndarray
    known_at: float
    is_used: np.ndarray

    @property
    def price(self) -> float:
        """`spot`, for a share as it trades now."""
        return float(self.spot / self.shares)

    def return_ends(self, fixings: np.ndarray, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The prices that each return starts and ends at, with dividends taken off the first."""
        if not self.paid[-1]:
            return prices[:-1], prices[1:]
        return prices[:-1] - np.diff(self.paid[fixings]), prices[1:]

    def doubts_about_splits(self) -> Iterator[str]:
        """Name the returns that trades have used and that look like a split."""
        used = np.flatnonzero(self.is_used & ~self.is_disrupted & ~np.isnan(self.prices))
        before, after = self.return_ends(used, self.prices[used])
        suspects = np.flatnonzero(looks_like_split(np.log(after / before)))
        # Skip a move across days that no trade covers, since it is not a return of any trade.
        for i in [i for i in suspects if self.is_used[used[i] : used[i + 1]].all()][:_MOST_LISTED]:
            yield (
                f"The return of {after[i] / before[i] - 1:+.1%} on {self.dates(used)[i + 1]} looks "
                "like a split that is not adjusted for, or is adjusted for twice. Check splits "
                "(--splits)."
            )

    def doubts_about_reversals(self, closes: Closes) -> Iterator[str]:
        """Name the closes that trades have used and that look mistyped."""
        used, suspects = self.days[self.is_used & ~self.is_disrupted], closes.reversed_moves()
        for i in suspects[_is_among(ordinals(closes.dates[suspects]), used)][:_MOST_LISTED]:
            before, own, after = closes.prices[i - 1 : i + 2]
            yield (
                f"The close of {closes.dates[i]} is {own:,.10g}, between {before:,.10g} and "
                f"{after:,.10g}. A move that large which the next close reverses is often mistyped."
            )

    def doubts_about_days(
        self, closes: Closes, first: datetime.date, last: datetime.date
    ) -> Iterator[str]:
        """Name the closes between these dates that fall on no session."""
        is_within = (closes.dates >= np.datetime64(first)) & (closes.dates <= np.datetime64(last))
        # A close that repeats the last one only fills a gap in the file, so ignoring it loses
        # nothing.
        is_new = np.diff(closes.prices, prepend=np.nan) != 0
        is_off = ~_is_among(ordinals(closes.dates), self.days[~self.is_shut])
        if len(off := closes.dates[is_within & is_new & is_off]):
            yield (
                f"The closes of {list_days(off)} are not used, as calendar {self.calendar} has no "
                "session then. Check the trades' calendar."
            )


def open_exchange(
    schedule: Schedule,
    closures: np.ndarray,
    today: datetime.date,
    closes: Closes | None,
    facts: MarketFacts,
    sessions_later: float,
) -> Exchange:
    """The exchange for trades to which `closures` came as a surprise.

    `sessions_later` looks that far ahead, with the price unchanged.
    """
    marked = np.array([as_date("a disrupted day", day) for day in facts["disrupted"]], "M8[D]")
    days, extra = schedule.sessions, np.unique(np.append(closures, marked))
    extra = extra[~_is_among(extra, days)]
    if len(extra):
        days = np.insert(days, days.searchsorted(extra), extra)
    is_shut, is_disrupted = np.zeros((2, len(days)), bool)
    is_shut[days.searchsorted(extra)] = True
    is_disrupted[days.searchsorted(np.append(extra, marked))] = True
    last = int(np.searchsorted(days, np.datetime64(today), "right")) - 1
    is_today = last >= 0 and days[last] == np.datetime64(today)

    shares, paid = _corporate_actions(days, last, facts)
    prices = np.full(len(days), np.nan) if closes is None else closes.on(days) * shares
    if (given := facts.get("spot")) is not None:
        spot, spot_day = one_number("spot", given, POSITIVE) * shares[last], last
    else:
        spot_day = np.flatnonzero(~is_disrupted[: last + 1]).max(initial=0)
        spot = prices[spot_day]
    fraction = one_number("day_fraction", facts.get("day_fraction", 1), FRACTION)
    if fraction < 1 and (given is None or not is_today):
        raise InputError(
            f"day_fraction is {fraction:g}, which needs spot and a date that is a session"
        )
    if given is not None and is_today:
        prices[last] = spot
    openings = _openings(days, facts) * shares
    prices[last + 1 :] = openings[last + 1 :] = spot
    paid[last + 1 :] = paid[spot_day]
    return Exchange(
        calendar=schedule.calendar,
        days=ordinals(days),
        prices=prices,
        openings=openings,
        paid=paid,
        is_shut=is_shut,
        is_disrupted=is_disrupted,
        now=last - 1 + round(fraction + sessions_later, 12),
        spot=spot,
        spot_paid=paid[spot_day],
        shares=shares[last],
        shares_on=shares,
        known_at=last - 1 + round(fraction, 12),
        is_used=np.zeros(len(days), bool),
    )


def list_days(days: Any) -> str:
    return first_few(days, _MOST_LISTED, "later days")


def _is_among(values: np.ndarray, rising: np.ndarray) -> np.ndarray:
    """`np.isin`, without its sorting of every session for each valuation."""
    return rising.searchsorted(values, "right") > rising.searchsorted(values)


def _openings(days: np.ndarray, facts: MarketFacts) -> np.ndarray:
    levels = by_ex_date("openings", facts.get("openings"))
    return Closes(levels, [*levels.values()]).on(days) if levels else np.full(len(days), np.nan)


def _corporate_actions(
    days: np.ndarray, last: int, facts: MarketFacts
) -> tuple[np.ndarray, np.ndarray]:
    """By day, the shares that one has become and the dividends paid on them, as known at `last`."""
    ratios, amounts = np.ones(len(days)), np.zeros(len(days))
    if facts.get("splits") is None and facts.get("dividends") is None:
        return ratios, amounts
    for day, ratio in by_ex_date("splits", facts.get("splits")).items():
        if (position := days.searchsorted(np.datetime64(day))) <= last:
            ratios[position] *= ratio
    for day, amount in by_ex_date("dividends", facts.get("dividends")).items():
        if (position := days.searchsorted(np.datetime64(day))) <= last:
            amounts[position] += amount
    shares = np.cumprod(ratios)
    return shares, np.cumsum(amounts * shares)
