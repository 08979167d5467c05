"""The days on which a trade observes the price, as positions among an exchange's days."""

import numpy as np

from jaxpricer.support.errors import InputError
from jaxpricer.trades.exchange import Exchange
from jaxpricer.trades.trade import Trade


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


def undisrupted_fixings(scheduled: np.ndarray, exchange: Exchange) -> np.ndarray:
    """Disrupted days are dropped, but a first or a last one moves to the next session."""
    dropped = exchange.is_disrupted[scheduled]
    if not dropped.any():
        return scheduled
    ends = [end + np.argmin(exchange.is_disrupted[end:]) for end in scheduled[[0, -1]]]
    if exchange.is_disrupted[ends[1]]:
        raise InputError(f"calendar {exchange.calendar} knows no session after the disrupted end")
    if ends[0] == ends[1]:
        raise InputError("every scheduled day but the last is disrupted")
    return np.union1d(scheduled[~dropped], ends)


def payment_day(last_fixing: int, lag: int, exchange: Exchange) -> int:
    """`lag` sessions later. A day on which the exchange stayed shut is not one."""
    day = last_fixing + lag
    while (
        shut := np.count_nonzero(exchange.is_shut[last_fixing + 1 : day + 1])
    ) > day - last_fixing - lag:
        day = last_fixing + lag + int(shut)
    return day
