"""Which of a date's three numbers is the day, the month and the year."""

import datetime
import re
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Literal

from jaxpricer.reading.cells import DateFields

Order = Literal["dmy", "mdy", "ymd"]

DATE_PATTERN = re.compile(r"\b(dd?|mm?|yy|yyyy)[-/. ]?(dd?|mm?m?)[-/. ]?(dd?|yy|yyyy)\b", re.I)
"""A date's form as a heading may spell it, such as dd/mm/yy."""

_TYPOS = 0.1  # The share of dates that may be impossible in an order that is still considered.


def as_date(fields: DateFields, order: Order) -> datetime.date | None:
    """None if there is no such day. Two-digit years run from 1969 to 2068."""
    year, month, day = fields[:3]
    if order == "ymd" and fields.year_could_lead:
        year, month, day = month, day, year
    elif order == "dmy" and not fields.order_known:
        month, day = day, month
    try:
        return datetime.date(year + (year < 100) * (2000 if year < 69 else 1900), month, day)
    except ValueError:
        return None


def stated_order(headings: Iterable[str]) -> Order | None:
    """The order that headings such as "Date (dd/mm/yy)" agree on."""
    spelt = (DATE_PATTERN.findall(heading.lower()) for heading in headings)
    orders = {"".join(part[0] for part in parts) for found in spelt for parts in found}
    known: tuple[Order, ...] = ("dmy", "mdy", "ymd")
    return next((order for order in known if orders == {order}), None)


def day_or_month_first(dates: Sequence[DateFields], all_dotted: bool) -> Order | None:
    """A field over 12 is a day. Without one, dates written with dots put the day first."""
    lean = sum((date.first > 12) - (date.second > 12) for date in dates)
    return "dmy" if lean > 0 or (lean == 0 and all_dotted) else "mdy" if lean < 0 else None


def year_could_lead(dates: Sequence[DateFields]) -> bool:
    """Whether these could be yy/mm/dd, and would then be other days."""
    possible = [as_date(date, "ymd") for date in dates if date.year_could_lead]
    is_other = any(date.first != date.year for date in dates)
    return is_other and len(possible) == len(dates) and possible.count(None) <= _TYPOS * len(dates)


def series_puts_day_first(dates: Sequence[DateFields]) -> bool:
    """Whether a column is a run of dates as dd/mm/yy, and is not one as yy/mm/dd."""
    distinct = list(dict.fromkeys(dates))
    by_day, by_year = [as_date(d, "dmy") for d in distinct], [as_date(d, "ymd") for d in distinct]
    if len(distinct) < 2 or None in by_day:
        return False
    if _is_sorted(by_day) != _is_sorted(by_year):
        return _is_sorted(by_day)
    # If not, reading them in the other order would give one date a year, always on the same day.
    is_one_month = len({(date.second, date.year) for date in distinct}) == 1
    is_past = all(day and day <= datetime.date.today() for day in by_day)
    return (is_one_month and is_past) or _calendar_puts_day_first(distinct)


def spans_put_day_first(spans: Sequence[tuple[DateFields, DateFields]]) -> bool:
    """Whether more spans end after they start as dd/mm/yy than as yy/mm/dd."""

    def backward(order: Order) -> int:
        days = ((as_date(start, order), as_date(end, order)) for start, end in spans)
        return sum(not (start and end and start < end) for start, end in days)

    if backward("dmy") <= _TYPOS * len(spans) and backward("ymd") > 2 * backward("dmy"):
        return True
    return _calendar_puts_day_first(list({date for span in spans for date in span}))


def _calendar_puts_day_first(dates: Sequence[DateFields]) -> bool:
    """A wrong reading puts two dates in seven on a weekend, where markets seldom have any."""

    def weekends(order: Order) -> int:
        return sum(day is None or day.weekday() >= 5 for day in (as_date(d, order) for d in dates))

    return weekends("dmy") == 0 and weekends("ymd") >= 3


def _is_sorted(days: Sequence[datetime.date | None]) -> bool:
    """Rising or falling."""
    return None not in days and len({a < b for a, b in pairwise(filter(None, days))}) == 1
