"""Where a dated trade stands on a day, on the model's clock."""

import datetime
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal, NamedTuple, TypedDict, Unpack

import numpy as np

from jaxpricer.contracts.variance_swap import RETURNS, VARIANCE_POINTS, VarianceSwap
from jaxpricer.support.errors import InputError
from jaxpricer.market.calendars import sessions
from jaxpricer.market.closes import Closes, squared_moves
from jaxpricer.trades.runs import Book
from jaxpricer.trades.trade import OBSERVATIONS_A_YEAR, TRADING_DAYS, Trade
from jaxpricer.support.validation import POSITIVE, Range, as_date, check_choice, check_type, one_number

Status = Literal["not started", "running", "awaiting payment", "paid"]

_FRACTION = Range(0.0, 1.0, "lie between 0 and 1")


class MarketOptions(TypedDict, total=False):
    """What else is known on the day. Every function that takes closes takes these keywords.

    Attributes:
        disrupted: Days with no valid close. Their fixing is dropped, so that the next return
            spans them. A first or last fixing moves to the next session instead.
        spot: The price now, in place of the day's close.
        day_fraction: How much of the day's session has passed. By default all of it.
    """

    disrupted: Iterable[Any]
    spot: float | None
    day_fraction: float


@dataclass(frozen=True, slots=True)
class Position:
    """A trade on one day.

    Attributes:
        observed: The returns fixed so far.
        realised_variance: Their annualised mean square in variance points; NaN if there are none.
        accrued: Their sum of squares.
        points_per_square: What turns the final sum of squares into variance points.
        move: The log return since the last fixing.
        times: In years from now, the start and the end of each period still to come.
        payment: In years from now.
    """

    trade: Trade
    status: Status
    observed: int
    realised_variance: float
    accrued: float
    points_per_square: float
    move: float
    times: np.ndarray
    payment: float

    @property
    def remaining(self) -> int:
        """The returns still to be fixed."""
        return max(len(self.times) - 1, 0)

    @property
    def swap(self) -> VarianceSwap | None:
        """The periods still to come as the pricer's contract, apart from `move`."""
        times, returns = self.times, self.trade.returns
        if not self.remaining:
            return None
        lag = max(self.payment - times[-1], 0)
        if np.ptp(np.diff(times)) < 1e-12:
            return VarianceSwap(times[-1], self.remaining, returns, times[0], lag)
        return VarianceSwap.from_times(times, returns, lag)


def resolve(
    trade: Trade, date: Any, closes: Closes | None = None, **market: Unpack[MarketOptions]
) -> Position:
    """A trade's realised variance and remaining contract at the close of `date`.

    >>> trade = Trade(start="2020-08-27", end="2020-12-18", strike=30.4, vega_notional=1e5)
    >>> resolve(trade, "2020-08-27").swap.observations
    79
    """
    return next(iter(resolve_all([trade], date, closes, market)))


def resolve_all(
    trades: Sequence[Trade],
    date: Any,
    closes: Closes | None,
    market: MarketOptions,
    next_day: bool = False,
) -> Iterable[Position]:
    """Yield every trade's position, then raise one error that lists all those that have none.

    `next_day` moves on by one session with the price unchanged.
    """
    for key in market:
        check_choice("an option", key, MarketOptions.__annotations__)
    if closes is not None:
        check_type("closes", closes, Closes)
    today = as_date("date", date)
    spans: dict[str, tuple[datetime.date, datetime.date]] = {}
    for trade in trades:
        check_type("a trade", trade, Trade)
        first, last = spans.get(trade.calendar, (today, today))
        spans[trade.calendar] = min(first, trade.start), max(last, trade.end)
    exchanges: dict[str, _Exchange] = {}
    faults = []
    for number, trade in enumerate(trades, 1):
        try:
            if trade.calendar not in exchanges:
                days = sessions(trade.calendar, *spans[trade.calendar])
                exchanges[trade.calendar] = _exchange(days, today, closes, market, next_day)
            yield _position(trade, exchanges[trade.calendar])
        except InputError as error:
            faults.append(f"{describe(trade, number)}: {error}")
    if faults:
        raise InputError(
            "\n".join([f"{len(faults)} of {len(trades)} trades cannot be valued:", *faults])
        )


def describe(trade: Trade, number: int) -> str:
    return f"trade {number} ({trade.name})" if trade.name else f"trade {number}"


def make_book(positions: Iterable[Position]) -> tuple[Book, dict[str, np.ndarray]]:
    """The arrays that the pricer takes, and a summary of each position."""
    runs: dict[tuple[float, ...], int] = {}
    links, rows, statuses = [], [], []
    for index, at in enumerate(positions):
        links += [(index, runs.setdefault(run, len(runs))) for run in _runs(at)]
        years = at.times[-1] - at.times[0] if at.remaining else 0
        rows.append(
            (
                at.trade.exposure,
                at.trade.strike,
                at.points_per_square,
                at.accrued,
                at.observed,
                at.remaining,
                at.realised_variance,
                at.move,
                years,
            )
        )
        statuses.append(at.status)
    names = (
        "exposure",
        "strike",
        "points_per_square",
        "accrued",
        "observed",
        "remaining",
        "realised_variance",
        "move",
        "years",
    )
    summary = dict(zip(names, np.array(rows, float).reshape(-1, len(names)).T, strict=True))
    per_square = summary["exposure"] * summary["points_per_square"]
    fixed = (
        per_square * np.nan_to_num(summary["accrued"])
        - summary["exposure"] * summary["strike"] ** 2
    )
    book = Book(
        per_square,
        fixed,
        np.array(list(runs), float).reshape(-1, 6),
        np.array(links, int).reshape(-1, 2),
    )
    return book, summary | {"status": np.array(statuses, object)}


def _runs(at: Position) -> list[tuple[float, ...]]:
    kind = RETURNS.index(at.trade.returns)
    if not at.remaining:
        # A period of no length, for the sake of its discount factor.
        return [] if at.status == "paid" else [(0, 0, 1, at.payment, 0, kind)]
    lengths = (at.times[1:] - at.times[:-1]).round(13)
    ends_run = lengths[1:] != lengths[:-1]
    if at.move:  # It belongs to the first period alone.
        ends_run[:1] = True
    cuts = [0, *(end + 1 for end in ends_run.nonzero()[0].tolist()), at.remaining]
    return [
        (at.times[first], lengths[first], last - first, at.payment, at.move * (first == 0), kind)
        for first, last in pairwise(cuts)
    ]


class _Exchange(NamedTuple):
    days: np.ndarray  # Sessions, as proleptic ordinals.
    prices: np.ndarray
    is_disrupted: np.ndarray
    now: float  # In sessions: a whole number at a close.
    spot: float
    is_next_day: bool


def _exchange(
    days: np.ndarray,
    today: datetime.date,
    closes: Closes | None,
    market: MarketOptions,
    next_day: bool,
) -> _Exchange:
    listed = market.get("disrupted", ())
    listed = [listed] if isinstance(listed, str | datetime.date) else listed
    is_disrupted = np.isin(
        days, np.array([as_date("a disrupted day", day) for day in listed], days.dtype)
    )
    prices = np.full(len(days), np.nan) if closes is None else closes.on(days)
    last = int(np.searchsorted(days, np.datetime64(today), "right")) - 1
    if (given := market.get("spot")) is not None:
        spot = one_number("spot", given, POSITIVE)
    else:
        spot = prices[np.flatnonzero(~is_disrupted[: last + 1])[-1]]
    fraction = one_number("day_fraction", market.get("day_fraction", 1), _FRACTION)
    if fraction < 1 and (given is None or days[last] != np.datetime64(today)):
        raise InputError(
            f"day_fraction is {fraction:g}, which needs spot and a date that is a session"
        )
    if given is not None and days[last] == np.datetime64(today):
        prices[last] = spot
    prices[last + 1 :] = spot
    ordinals = days.astype(int) + datetime.date(1970, 1, 1).toordinal()
    return _Exchange(ordinals, prices, is_disrupted, last - 1 + fraction + next_day, spot, next_day)


def _position(trade: Trade, exchange: _Exchange) -> Position:
    schedule, now = _schedule(trade, exchange.days), exchange.now
    expected = trade.expected_observations or len(schedule) - 1
    fixings = _undisrupted(schedule, exchange.is_disrupted)
    done = int(fixings.searchsorted(now, "right"))
    payment = fixings[-1] + trade.settlement_lag - now
    status: Status = "running" if done else "not started"
    if done == len(fixings):
        status = "paid" if payment < -exchange.is_next_day else "awaiting payment"

    accrued = move = 0.0
    # Until time has passed since the first fixing, its level does not matter.
    if now - exchange.is_next_day > fixings[0]:
        prices = exchange.prices[fixings[:done]]
        accrued = float(squared_moves(prices, trade.returns).sum())
        if status == "running" and now > fixings[done - 1]:
            move = math.log(exchange.spot / prices[-1])
        if status != "paid" and math.isnan(accrued + move):
            raise _missing_closes(exchange, fixings[:done])
    observed = max(done - 1, 0)
    yearly = VARIANCE_POINTS * (trade.annualisation or OBSERVATIONS_A_YEAR[trade.frequency])
    return Position(
        trade=trade,
        status=status,
        observed=observed,
        realised_variance=yearly * accrued / observed if observed else math.nan,
        accrued=accrued,
        points_per_square=yearly / expected,
        move=move,
        times=np.maximum(fixings[observed:] - now, 0) / TRADING_DAYS,
        payment=max(payment, 0) / TRADING_DAYS,
    )


def _schedule(trade: Trade, days: np.ndarray) -> np.ndarray:
    """The scheduled fixings, as positions among the sessions."""
    start, end = trade.start.toordinal(), trade.end.toordinal()
    first, last = days.searchsorted((start, end))
    if last >= len(days) - 1:
        raise InputError(f"calendar {trade.calendar} has no session after {trade.end}")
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
        wanted = (
            np.minimum(firsts[:-1] + trade.start.day, firsts[1:])
            - firsts[0]
            - trade.start.day
            + start
        )
    return np.unique(np.minimum(days.searchsorted(np.append(wanted, end)), last))


def _undisrupted(schedule: np.ndarray, is_disrupted: np.ndarray) -> np.ndarray:
    dropped = is_disrupted[schedule]
    if not dropped.any():
        return schedule
    ends = [end + np.argmin(is_disrupted[end:]) for end in schedule[[0, -1]]]
    if ends[0] == ends[1]:
        raise InputError("every scheduled day but the last is disrupted")
    return np.union1d(schedule[~dropped], ends)


def _missing_closes(exchange: _Exchange, fixings: np.ndarray) -> InputError:
    missing = fixings[np.isnan(exchange.prices[fixings])]
    if not len(missing):
        today = datetime.date.fromordinal(exchange.days[math.ceil(exchange.now)])
        return InputError(
            f"no close for {today}, to find the move since the last fixing. Add it, or set spot"
        )
    shown = ", ".join(str(datetime.date.fromordinal(day)) for day in exchange.days[missing[:5]])
    more = f" and {len(missing) - 5} later days" if len(missing) > 5 else ""
    return InputError(f"no close for {shown}{more}. Add it, or mark the day as disrupted")
