"""Where a dated trade stands on a day, on the model's clock."""

import dataclasses
import datetime
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Unpack

import numpy as np

from jaxpricer.contracts.gamma_swap import GammaSwap
from jaxpricer.contracts.sampling import VARIANCE_POINTS
from jaxpricer.contracts.variance_swap import VarianceSwap
from jaxpricer.dynamics.state import State
from jaxpricer.market.calendars import Schedule, schedule, sessions_a_year
from jaxpricer.market.closes import Closes, squared_moves
from jaxpricer.support.clock import TRADING_DAYS
from jaxpricer.support.errors import InputError
from jaxpricer.support.reports import first_few
from jaxpricer.support.validation import POSITIVE, as_date, check_choice, check_type, one_number
from jaxpricer.support.warning import warn_user
from jaxpricer.trades.agreement import about_model
from jaxpricer.trades.exchange import Exchange, MarketFacts, list_days, open_exchange
from jaxpricer.trades.fixings import (
    fixing_prices,
    fixing_times,
    payment_day,
    scheduled_fixings,
    undisrupted_fixings,
)
from jaxpricer.trades.trade import OBSERVATIONS_A_YEAR, Trade, payoff_of

Status = Literal["not started", "running", "awaiting payment", "paid"]

# A factor within this share of a calendar's sessions in a year is taken to be a count of them.
_SAME_YEAR = 0.05


@dataclass(frozen=True)
class Position:
    """What `resolve` returns: a trade on one day.

    Attributes:
        trade: The term sheet.
        status: "not started", "running", "awaiting payment" or "paid".
        observed: The returns fixed so far.
        realised_variance: Their annualised mean square in variance points; NaN if there are none.
        accrued: Their sum of squares.
        points_per_square: What turns the final sum of squares into variance points.
        move: The log return since the last fixing.
        times: In years from now, the start and the end of each period still to come.
        payment: In years from now.
        disrupted: The scheduled days of its term that count, but have no close.
        variance_scale: The calendar's sessions in a year, over the number that quotes are
            annualised by. The model's squared returns are multiplied by it.
        spot: The price now, or NaN if it is not known.
        weight: For a gamma swap, that price over the first fixing. Its `accrued` is weighted too.

    Example:
        >>> import jaxpricer as jp
        >>> trade = jp.Trade(start="2024-03-01", end="2024-03-08", strike=20, vega_notional=1e5)
        >>> closes = jp.Closes(["2024-03-01", "2024-03-04"], [100, 102])
        >>> position = jp.resolve(trade, "2024-03-04", closes)
        >>> position.status, position.observed, position.remaining
        ('running', 1, 4)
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
    disrupted: tuple[datetime.date, ...] = ()
    variance_scale: float = 1.0
    spot: float = math.nan
    weight: float = 1.0

    def __setstate__(self, fields: dict[str, Any] | list[Any]) -> None:
        # Pickles from release 0.1.0 hold a list.
        names = (field.name for field in dataclasses.fields(self))
        vars(self).update(fields if isinstance(fields, dict) else zip(names, fields, strict=False))

    @property
    def expected_observations(self) -> int:
        """The number of returns that the final sum of squares is divided by."""
        return round(_yearly_points(self.trade) / self.points_per_square)

    @property
    def remaining(self) -> int:
        """The returns still to be fixed."""
        return max(len(self.times) - 1, 0)

    @property
    def swap(self) -> VarianceSwap | GammaSwap | None:
        """The periods still to come as a variance or gamma swap, apart from `move` and any cap."""
        times, returns = self.times, self.trade.returns
        if not self.remaining:
            return None
        lag = max(self.payment - times[-1], 0)
        kind = GammaSwap if payoff_of(self.trade).is_weighted else VarianceSwap
        if np.ptp(np.diff(times)) < 1e-12:
            return kind(times[-1], self.remaining, returns, times[0], lag)
        return kind.from_times(times, returns, lag)

    def moved(self, log_return: float) -> "Position":
        """After the price moves by this much, with no time passing.

        The move enters the current return, so only a running trade has a use for it.
        """
        growth = math.exp(log_return)
        if self.status != "running":
            return dataclasses.replace(self, spot=self.spot * growth)
        weight = self.weight * (growth if payoff_of(self.trade).is_weighted else 1)
        return dataclasses.replace(
            self, move=self.move + log_return, spot=self.spot * growth, weight=weight
        )


def resolve(
    trade: Trade, date: Any, closes: Closes | None = None, **market: Unpack[MarketFacts]
) -> Position:
    """Where a trade stands on one day: what it has realised, and what is still to come.

    It needs no model.

    Args:
        trade: The term sheet.
        date: The day, at whose close the trade is seen.
        closes: `Closes`, which are needed once the trade has started.
        **market: As in `jaxpricer.value`.

    Returns:
        A `Position`.

    Example:
        >>> import jaxpricer as jp
        >>> trade = jp.Trade(start="2020-08-27", end="2020-12-18", strike=30.4, vega_notional=1e5)
        >>> jp.resolve(trade, "2020-08-27").swap.observations
        79
    """
    day = ValuationDay(date, closes, market)
    (position,) = day.positions([trade])
    day.warn()
    return position


class ValuationDay:
    """A date and what is known on it, which place any number of trades."""

    def __init__(
        self,
        date: Any,
        closes: Closes | None,
        facts: MarketFacts,
        sessions_later: float = 0,
        horizon: datetime.date | None = None,
    ) -> None:
        """`sessions_later` looks that far ahead, with the price unchanged.

        `horizon` is a day that the calendars must reach, even if no trade does.
        """
        for key in facts:
            check_choice("an option", key, MarketFacts.__annotations__)
        if closes is not None:
            check_type("closes", closes, Closes)
        marked = facts.get("disrupted", ())
        is_one = isinstance(marked, str | datetime.date | np.datetime64)
        self.date, self.closes, self.sessions_later = as_date("date", date), closes, sessions_later
        self.facts: MarketFacts = facts | {"disrupted": [marked] if is_one else list(marked)}
        if (quoted := facts.get("quoted_annualisation")) is not None:
            quoted = one_number("quoted_annualisation", quoted, POSITIVE)
        self.quoted_annualisation = quoted
        # By calendar, the earliest start and the latest end of any trade.
        self._terms: dict[str, tuple[datetime.date, datetime.date]] = {}
        self._exchanges: dict[tuple[Any, ...], Exchange] = {}
        self._horizon = max(horizon or self.date, self.date)
        self.exchange_of_trade: list[Exchange] = []
        self.exchange_of_listed: Exchange | None = None
        self._disrupted: dict[str, set[datetime.date]] = {}
        self._scales: dict[str, set[float]] = {}

    def later(self, sessions: float) -> "ValuationDay":
        """The same day's knowledge, so many sessions ahead."""
        return ValuationDay(self.date, self.closes, self.facts, sessions, self._horizon)

    def positions(self, trades: Sequence[Trade]) -> Iterator[Position]:
        """Yield each trade's position, then raise one error that lists all that have none."""
        for trade in trades:
            check_type("a trade", trade, Trade)
            first, last = self._terms.get(trade.calendar, (trade.start, trade.end))
            self._terms[trade.calendar] = min(first, trade.start), max(last, trade.end)
        schedules: dict[str, tuple[Schedule, list[tuple[Any, Any]]]] = {}
        faults = []
        for number, trade in enumerate(trades, 1):
            try:
                if trade.calendar not in schedules:
                    schedules[trade.calendar] = _schedule_and_closures(
                        trade.calendar, (*self._terms[trade.calendar], self._horizon), self.date
                    )
                yield self._position(trade, *schedules[trade.calendar])
            except InputError as error:
                faults.append(f"{describe(trade, number)}: {error}")
        if faults:
            raise InputError(
                "\n".join([f"{len(faults)} of {len(trades)} trades cannot be valued:", *faults])
            )

    def open_for_listed(self, calendar: str, expiries: Sequence[datetime.date]) -> Exchange:
        """The exchange on which listed positions count their sessions and settle."""
        days, closures = _schedule_and_closures(calendar, (*expiries, self._horizon), self.date)
        days.check_covers(min([self.date, *expiries]), max([self.date, *expiries]))
        surprises = np.array([day for day, known in closures if known >= self.date], "M8[D]")
        self.exchange_of_listed = open_exchange(
            days, surprises, self.date, self.closes, self.facts, self.sessions_later
        )
        return self.exchange_of_listed

    def notes(self) -> list[str]:
        """The conventions that shaped the positions so far."""
        notes = [
            f"On {calendar}, scheduled days with no close count as disrupted: "
            f"{list_days(sorted(days))}. They stay in the expected number of observations."
            for calendar, days in self._disrupted.items()
        ]
        for calendar, scales in self._scales.items():
            year = sessions_a_year(calendar)
            counts = " or ".join(f"{year / scale:g}" for scale in sorted(scales))
            notes.append(
                f"A year on {calendar} has {year} sessions. Quotes are taken as annualised by "
                f"{counts}. Set quoted_annualisation (--quoted-annualisation) if they are not."
            )
        return notes

    @property
    def calendars(self) -> list[str]:
        """Those of the trades that have been placed."""
        return list(self._terms)

    @property
    def exchanges(self) -> list[Exchange]:
        """Of the trades that have been placed, and last that of any listed positions."""
        opened = filter(None, (*self._exchanges.values(), self.exchange_of_listed))
        return list(opened)

    @property
    def session(self) -> float:
        """The years in one session of the book's first calendar."""
        return self.exchanges[0].session

    def warn(self, state: State | None = None) -> list[str]:
        """Warn of an old state, and of what looks wrong in the closes that have been used."""
        found = [] if state is None else list(about_model(state, self.date))
        for (calendar, *_), exchange in self._exchanges.items():
            if self.closes is not None:
                first, last = self._terms[calendar]
                found += exchange.doubts_about_days(self.closes, first, min(last, self.date))
                found += exchange.doubts_about_splits()
                found += exchange.doubts_about_reversals(self.closes)
        return warn_user(found)

    def _position(self, trade: Trade, days: Schedule, closures: list[tuple[Any, Any]]) -> Position:
        days.check_covers(min(trade.start, self.date), max(trade.end, self.date))
        # A closure that was known before the trade started was never among its scheduled days. In
        # the wait before the start, what counts is whether it is known today.
        foreseen = [
            day
            for day, announced in closures
            if announced < (trade.start if trade.start <= day else min(trade.start, self.date))
        ]
        if (key := (trade.calendar, *foreseen)) not in self._exchanges:
            surprises = np.array([day for day, _ in closures if day not in foreseen], "M8[D]")
            self._exchanges[key] = open_exchange(
                days, surprises, self.date, self.closes, self.facts, self.sessions_later
            )
        year = sessions_a_year(trade.calendar)
        scale = year / (self.quoted_annualisation or _annualisation_of_quotes(trade, year))
        unforeseen = days.unforeseen_sessions(trade.start)
        position = _position(trade, self._exchanges[key], scale, unforeseen)
        self.exchange_of_trade.append(self._exchanges[key])
        if position.disrupted:
            self._disrupted.setdefault(trade.calendar, set()).update(position.disrupted)
        if year != TRADING_DAYS and self.quoted_annualisation is None:
            self._scales.setdefault(trade.calendar, set()).add(scale)
        return position


def describe(trade: Trade, number: int) -> str:
    return f"trade {number} ({trade.name})" if trade.name else f"trade {number}"


def describe_some(trades: Sequence[Trade], rows: np.ndarray) -> str:
    """The first few of these rows of a book."""
    return first_few([describe(trades[row], row + 1) for row in rows])


def _schedule_and_closures(
    calendar: str, term: Sequence[datetime.date], today: datetime.date
) -> tuple[Schedule, list[tuple[Any, Any]]]:
    """A calendar over these dates, and (day, announced) for each closure from the first on."""
    dates = (*term, today)
    days = schedule(calendar, min(dates), max(dates))
    if unknown := days.unforeseen_sessions(today):
        days = days._replace(sessions=np.setdiff1d(days.sessions, np.array(unknown, "M8[D]")))
    closures = zip(days.closures.tolist(), days.announced.tolist(), strict=True)
    return days, [(day, announced) for day, announced in closures if day >= min(dates)]


def _annualisation_of_quotes(trade: Trade, year: int) -> float:
    """The number that this market's quotes are annualised by.

    It is 252 where a year has about that many sessions. Elsewhere a daily trade's own factor is
    taken to be the market's, if it is 252 or near the calendar's sessions in a year.
    """
    own = trade.annualisation or OBSERVATIONS_A_YEAR[trade.frequency]
    counts_a_year = own == TRADING_DAYS or abs(own / year - 1) <= _SAME_YEAR
    return own if year != TRADING_DAYS and trade.frequency == "daily" and counts_a_year else year


def _yearly_points(trade: Trade) -> float:
    return VARIANCE_POINTS * (trade.annualisation or OBSERVATIONS_A_YEAR[trade.frequency])


def _position(
    trade: Trade, exchange: Exchange, variance_scale: float, unforeseen: list[datetime.date]
) -> Position:
    scheduled, now = scheduled_fixings(trade, exchange.days), exchange.now
    expected = len(scheduled) - 1
    if unforeseen and trade.frequency == "daily":  # They are observed, but were never expected.
        expected -= len(set(unforeseen).intersection(exchange.dates(scheduled[1:-1])))
    fixings = undisrupted_fixings(trade, scheduled, exchange)
    times = fixing_times(trade, fixings, exchange)
    done = int(times.searchsorted(now, "right"))
    payment = payment_day(int(fixings[-1]), trade.settlement_lag, exchange)
    status: Status = "running" if done else "not started"
    if done == len(fixings):
        status = "paid" if payment < exchange.known_at else "awaiting payment"

    accrued, move, weight = 0.0, 0.0, 1.0
    # Until time has passed since the first close, its level does not matter.
    if exchange.known_at > fixings[0] or trade.first_level is not None:
        prices = fixing_prices(trade, fixings, exchange)[:done]
        accrued, move = _returns_so_far(trade, exchange, fixings[:done], prices, status)
        if payoff_of(trade).is_weighted and status == "running":
            weight = float(exchange.spot / prices[0])
    observed, yearly = max(done - 1, 0), _yearly_points(trade)
    disrupted = () if fixings is scheduled else scheduled[exchange.is_disrupted[scheduled]]
    return Position(
        trade=trade,
        status=status,
        observed=observed,
        realised_variance=yearly * accrued / observed if observed else math.nan,
        accrued=accrued,
        points_per_square=yearly / (trade.expected_observations or expected),
        move=move,
        times=exchange.years_until(times[observed:]),
        payment=float(exchange.years_until(payment)),
        disrupted=tuple(exchange.dates(disrupted)) if len(disrupted) else (),
        variance_scale=variance_scale,
        spot=exchange.price,
        weight=weight,
    )


def _returns_so_far(
    trade: Trade, exchange: Exchange, fixed: np.ndarray, prices: np.ndarray, status: Status
) -> tuple[float, float]:
    """The sum of the squared returns between these fixings, and the log return since the last."""
    before, after = exchange.return_ends(fixed, prices)
    last, move = fixed[-1], 0.0
    since = prices[-1] - (exchange.spot_paid - exchange.paid[last])
    is_from_level = trade.first_level is not None and len(fixed) == 1
    is_between = status == "running" and (exchange.now > last or is_from_level)
    if exchange.paid[-1] and ((before <= 0).any() or (is_between and since <= 0)):
        raise InputError("a dividend is as large as the price. Give it for one share, in money")
    squares = squared_moves(before, after, trade.returns)
    if payoff_of(trade).is_weighted:
        squares = squares * after / prices[0]
    accrued = float(squares.sum())
    if is_between:
        move = math.log(exchange.spot / since)
    if status != "paid" and math.isnan(accrued + move):
        raise missing_closes(trade, exchange)
    exchange.is_used[fixed[0] : (math.ceil(exchange.now) if is_between else last) + 1] = True
    return accrued, move


def missing_closes(trade: Trade, exchange: Exchange) -> InputError:
    """The error for a trade whose returns so far are not all known."""
    fixings = undisrupted_fixings(trade, scheduled_fixings(trade, exchange.days), exchange)
    is_due = fixing_times(trade, fixings, exchange) <= exchange.now
    is_missing = is_due & np.isnan(fixing_prices(trade, fixings, exchange))
    missing = exchange.dates(fixings[is_missing])
    if trade.ends_at == "open" and is_missing[-1]:
        return InputError(f"no opening print for {missing[-1]}. Add it to openings (--openings)")
    if not missing:
        (today,) = exchange.dates([math.ceil(exchange.now)])
        return InputError(
            f"no close for {today}, to find the move since the last fixing. Add it, or set spot"
        )
    return InputError(f"no close for {list_days(missing)}. Add it, or mark the day as disrupted")
