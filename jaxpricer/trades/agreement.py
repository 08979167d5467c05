"""Checks that a book, its closes, the model and the quotes belong together."""

import datetime
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from jaxpricer.dynamics.state import State
from jaxpricer.market.calendars import schedule
from jaxpricer.support.clock import CALENDAR_DAYS

_DOUBTFUL_GAP = 0.01  # Between the price and the nearest forward, beyond what carry explains.
_MOST_CARRY = 0.1  # A year.
_OLDEST_MODEL = 30  # Days.


def gap_to_forward(spot: float, forward: float, years: float) -> tuple[float, str]:
    """How far apart they are beyond what carry explains, and the two in words."""
    facts = f"the chain's nearest forward is {forward:,.2f}, but the book's price is {spot:,.2f}"
    return abs(np.log(forward / spot)) - _MOST_CARRY * years, facts


def about_price(spot: float, forward: float, years: float) -> Iterator[str]:
    gap, facts = gap_to_forward(spot, forward, years)
    if gap > _DOUBTFUL_GAP:
        yield (
            f"{facts[0].upper()}{facts[1:]}. Check that day's close, or set spot (--spot) to the "
            "price when the chain was quoted."
        )


def about_calendars(
    of_quotes: str | None, of_trades: Iterable[str], date: datetime.date
) -> Iterator[str]:
    """Two calendars agree if they have the same sessions in the coming year."""

    def year_ahead(calendar: str) -> list[datetime.date]:
        end = date + datetime.timedelta(CALENDAR_DAYS)
        return [day for day in schedule(calendar, date, end).sessions.tolist() if date < day <= end]

    for calendar in dict.fromkeys(of_trades):
        if of_quotes and of_quotes != calendar and year_ahead(of_quotes) != year_ahead(calendar):
            yield (
                f"The quotes are on calendar {of_quotes}, but some trades are on {calendar}. If "
                "they are of one market, give both its calendar (--calendar, and in the book)."
            )


def about_model(state: State, date: datetime.date) -> Iterator[str]:
    if state.date and (age := (date - state.date).days) > _OLDEST_MODEL:
        yield (
            f"The model was fitted on {state.date}, {age:,} days before {date}. Its variance and "
            "regime are that day's, so fit it again."
        )


def about_models(states: Sequence[State]) -> Iterator[str]:
    if len(dates := sorted({str(state.date) for state in states if state.date})) > 1:
        yield (
            f"The models were fitted on different days ({', '.join(dates)}), so the range of "
            "values holds the market's move too."
        )
