"""The days on which a trade observes the price, as positions among an exchange's days."""

import numpy as np

from jaxpricer.market.clock import OVERNIGHT
from jaxpricer.support.errors import InputError
from jaxpricer.trades.exchange import Exchange
from jaxpricer.trades.trade import Trade

_MOST_FROM_CLOSE = 2  # As a ratio. A level that is further away is in other units.


def scheduled_fixings(trade: Trade, days: np.ndarray) -> np.ndarray:
    """As the term sheet has them. A date that is no scheduled day moves to the next."""
    start, end = trade.start.toordinal(), trade.end.toordinal()
    first, last = days.searchsorted((start, end))
    if last == len(days):
        raise InputError(f"calendar {trade.calendar} knows no session from {trade.end} on")
    if first == last:
        raise InputError(f"start {trade.start} and end {trade.end} fall on the same session")
    if trade.frequency == "daily":
        return np.arange(first, last + 1)
    if trade.frequency == "weekly":
        wanted = np.arange(start, end, 7)
    else:
        month = np.timedelta64(1, "M")
        opening, closing = np.datetime64(trade.start, "M"), np.datetime64(trade.end, "M")
        months = np.arange(opening, closing + 2 * month, month)
        firsts = months.astype("datetime64[D]").astype(int)
        # The start's day of each month, or its last day.
        monthly = np.minimum(firsts[:-1] + trade.start.day, firsts[1:])
        wanted = start + monthly - monthly[0]
    return np.unique(np.minimum(days.searchsorted(np.append(wanted, end)), last))


def undisrupted_fixings(trade: Trade, scheduled: np.ndarray, exchange: Exchange) -> np.ndarray:
    """Disrupted days are dropped, but a first or a last one moves to the next session."""
    dropped = exchange.is_disrupted[scheduled]
    if not dropped.any():
        return scheduled
    ends = [end + np.argmin(exchange.is_disrupted[end:]) for end in scheduled[[0, -1]]]
    if trade.first_level is not None:
        ends[0] = scheduled[0]
    if exchange.is_disrupted[ends[1]]:
        raise InputError(f"calendar {exchange.calendar} knows no session after the disrupted end")
    if ends[0] == ends[1]:
        raise InputError("every scheduled day but the last is disrupted")
    return np.union1d(scheduled[~dropped], ends)


def fixing_times(trade: Trade, fixings: np.ndarray, exchange: Exchange) -> np.ndarray:
    """When each is made. An agreed first level is fixed already, and an opening is no close."""
    times = fixings.astype(float)
    if trade.first_level is not None:
        times[0] = min(times[0], exchange.known_at)
    if trade.ends_at == "open":
        has_opened = exchange.now > fixings[-1] - 1
        times[-1] -= 1 if has_opened else 1 - OVERNIGHT
    return times


def fixing_prices(trade: Trade, fixings: np.ndarray, exchange: Exchange) -> np.ndarray:
    """The level of each, and NaN where it is not known."""
    prices, (first, last) = exchange.prices[fixings], fixings[[0, -1]]
    if trade.first_level is not None:
        prices[0] = trade.first_level * exchange.shares_on[first]
        _check_near("first_level", prices[0], exchange.prices[first])
    if trade.ends_at == "open":
        prices[-1] = exchange.openings[last]
        _check_near("the opening print", prices[-1], exchange.prices[last - 1])
    return prices


def _check_near(name: str, level: float, close: float) -> None:
    if abs(np.log(level / close)) > np.log(_MOST_FROM_CLOSE):
        raise InputError(f"{name} is {level:,.10g}, far from the close of {close:,.10g} beside it")


def payment_day(last_fixing: int, lag: int, exchange: Exchange) -> int:
    """`lag` sessions later. A day on which the exchange stayed shut is not one."""
    day = last_fixing + lag
    while (
        shut := np.count_nonzero(exchange.is_shut[last_fixing + 1 : day + 1])
    ) > day - last_fixing - lag:
        day = last_fixing + lag + int(shut)
    return day
