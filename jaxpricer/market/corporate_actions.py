"""Dividends and splits, by ex-date."""

import datetime
import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Unpack

from jaxpricer.market.tables.value_columns import closing_columns
from jaxpricer.reading import cells
from jaxpricer.reading.sources import Source
from jaxpricer.reading.table import ReadOptions, Table, read_table
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import NON_NEGATIVE, as_date, one_number

_EX_DATE_HEADINGS = (
    *("ex date", "ex dividend date", "ex div date"),
    *("ex eff date", "split date", "date"),
)
_DIVIDEND_HEADINGS = ("dividends", "dividend", "dividend amount", "cash amount", "amount")
_SPLIT_HEADINGS = ("stock splits", "stock split", "splits", "split", "split ratio", "ratio")
_RATIO = re.compile(r"(\d+(?:\.\d+)?) ?(?::|/|-?for-?) ?(\d+(?:\.\d+)?)", re.IGNORECASE)

# A real crash can move a price by 3:2, so only a move very near that ratio looks like a split. Any
# move by a factor of 1.8 or more does.
_THREE_FOR_TWO, _CLOSELY, _SUSPECT = math.log(1.5), 0.04, math.log(1.8)


def read_dividends(
    source: Source, column: str | None = None, **options: Unpack[ReadOptions]
) -> dict[datetime.date, float]:
    """Read cash dividends by ex-date, for the `dividends` of `jaxpricer.value`.

    Args:
        source: A CSV, TSV or xlsx file, or a DataFrame. Dividends of one date add up.
        column: The heading of the amounts, which are money for each share.
        **options: As in `read_quotes`.

    Example:
        >>> import jaxpricer as jp
        >>> import pandas as pd
        >>> jp.read_dividends(pd.DataFrame({"ex date": ["2020-02-07"], "dividend": [0.77]}))
        {datetime.date(2020, 2, 7): 0.77}
    """
    dividends: dict[datetime.date, float] = {}
    for day, amount in _read_events(source, _DIVIDEND_HEADINGS, column, Table.number, options):
        dividends[day] = dividends.get(day, 0.0) + amount
    return dividends


def read_splits(
    source: Source, column: str | None = None, **options: Unpack[ReadOptions]
) -> dict[datetime.date, float]:
    """Read stock splits by ex-date, for the `splits` of `jaxpricer.value`.

    Args:
        source: A CSV, TSV or xlsx file, or a DataFrame.
        column: The heading of the new shares for each old one, written as 4 or 4:1.
        **options: As in `read_quotes`.

    Example:
        >>> import jaxpricer as jp
        >>> import pandas as pd
        >>> jp.read_splits(pd.DataFrame({"ex date": ["2020-08-31"], "split": ["4:1"]}))
        {datetime.date(2020, 8, 31): 4.0}
    """

    def ratio(table: Table, row: int, column: int) -> float:
        return _written_ratio(table.text(row, column)) or table.number(row, column)

    splits: dict[datetime.date, float] = {}
    for day, shares in _read_events(source, _SPLIT_HEADINGS, column, ratio, options):
        splits[day] = splits.get(day, 1.0) * shares
    return splits


def by_ex_date(name: str, events: Any) -> dict[datetime.date, float]:
    """A user's mapping or Series, checked. A zero means none, as in Yahoo's histories."""
    if events is None:
        return {}
    if not hasattr(events, "items"):
        raise InputError(f"{name} is a {type(events).__name__}, but must map ex-dates to numbers")
    checked: dict[datetime.date, float] = {}
    for key, value in events.items():
        day = as_date(f"a date in {name}", key)
        if isinstance(value, str):
            with suppress(ValueError):
                value = (name == "splits" and _written_ratio(value)) or float(value)
        if day in checked:
            raise InputError(f"{name} has two entries for {day}")
        if amount := one_number(f"{name}[{day}]", value, NON_NEGATIVE):
            checked[day] = amount
    return checked


def looks_like_split(log_return: Any) -> Any:
    """Whether a return is what a split of 3:2 or more, or the reverse of one, would leave."""
    return (abs(log_return) >= _SUSPECT) | (abs(abs(log_return) - _THREE_FOR_TWO) <= _CLOSELY)


def _written_ratio(text: str) -> float | None:
    found = _RATIO.fullmatch(text.strip())
    return float(found[1]) / float(found[2]) if found and float(found[2]) else None


def _read_events(
    source: Source,
    headings: Sequence[str],
    name: str | None,
    read: Callable[[Table, int, int], float],
    options: ReadOptions,
) -> list[tuple[datetime.date, float]]:
    table = read_table(source, [*headings, *_EX_DATE_HEADINGS, *filter(None, [name])], options)
    dates = table.find(_EX_DATE_HEADINGS)
    if dates is None and not table.headings[0] and table.holds(0, cells.date_fields):
        dates = 0
    if dates is None:
        raise InputError(f"{table.name} has no column headed 'ex date' or 'date'")
    others = [j for j in range(len(table.columns)) if j != dates]
    if name is not None:
        found = table.named(name)
    elif (named := table.find(headings)) is not None:
        # A bracket may hold a unit such as cents or percent, unless it is a currency.
        bracket = re.search(r"[(\[](.*)[)\]]", table.columns[named].label)
        found = [named] if not bracket or cells.currency(bracket[1]) == bracket[1] else []
    else:
        found = [j for j in others if not table.headings[j]]
    if len(found) != 1:
        raise InputError(
            f"{table.name} has no column headed just {name or headings[0]!r}. "
            "Set column (--dividend-column, --split-column) to one of "
            f"{table.list_labels(others)}"
        )
    # A history of prices leaves its days without an event blank.
    events, is_history = [], bool(closing_columns(table, others))
    for row in range(len(table.rows)):
        if (amount := read(table, row, found[0])) < 0:
            raise table.fault(row, found[0], "is negative")
        if math.isnan(amount) and not is_history:
            raise table.fault(row, found[0], "is missing. Write 0 for none")
        if amount > 0:
            if (event := (table.date(row, dates), amount)) in events:
                raise table.fault(row, found[0], "repeats an earlier row. Keep one, or add them up")
            events.append(event)
    return events
