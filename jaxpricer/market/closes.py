"""Closing prices, and the variance that they realise."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from jaxpricer.contracts.sampling import RETURNS, VARIANCE_POINTS, Returns
from jaxpricer.market.tables.value_columns import (
    CLOSE_HEADINGS,
    chosen_columns,
    closing_columns,
    price_fields,
)
from jaxpricer.reading import cells
from jaxpricer.reading.sections import heading_key
from jaxpricer.reading.sources import Source
from jaxpricer.reading.table import ReadOptions, Table, read_table
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import POSITIVE, as_date, check_choice, checked, one_number

# A log return and its reverse are suspect past so many deviations of the closes around them. They
# never are below the least size, and always are above the other.
_MOST_DEVIATIONS, _AROUND = 5, 10
_LEAST_SPIKE, _ANY_SPIKE = 0.03, 0.15

_TICKER_HEADINGS = ("ticker", "symbol", "underlying")
_NOT_PRICES = {"change", "chg", "return", "returns", "ret", "pct", "percent", "log", "ln", "yield"}


@dataclass(frozen=True, eq=False)
class Closes:
    """The underlying's closing prices, from which running trades get their realised variance.

    `read_closes` reads them from a file.

    Args:
        dates: In any order. They are held sorted.
        prices: One for each date.

    Example:
        >>> import jaxpricer as jp
        >>> jp.Closes(["2024-03-04", "2024-03-01"], [102.0, 100.0]).prices
        array([100., 102.])
    """

    dates: Any
    prices: Any

    def __post_init__(self) -> None:
        dates = np.array([as_date("a date", day) for day in self.dates], "datetime64[D]")
        prices = np.atleast_1d(checked("prices", self.prices, POSITIVE))
        if prices.shape != dates.shape or len(np.unique(dates)) < len(dates):
            raise InputError(
                f"there are {prices.size} prices for {len(np.unique(dates))} different dates"
            )
        if not len(dates):
            raise InputError("there are no closing prices")
        order = np.argsort(dates)
        object.__setattr__(self, "dates", dates[order])
        object.__setattr__(self, "prices", prices[order])

    def on(self, dates: np.ndarray) -> np.ndarray:
        """The close on each date, NaN where there is none."""
        nearest = np.minimum(self.dates.searchsorted(dates), len(self.dates) - 1)
        return np.where(self.dates[nearest] == dates, self.prices[nearest], np.nan)

    def reversed_moves(self) -> np.ndarray:
        """The positions of closes far above both neighbours, or far below, for the days around."""
        returns = np.diff(np.log(self.prices))
        there_and_back = np.minimum(abs(returns[:-1]), abs(returns[1:]))
        found = []
        for i in np.flatnonzero((returns[:-1] * returns[1:] < 0) & (there_and_back > _LEAST_SPIKE)):
            around = np.append(returns[max(i - _AROUND, 0) : i], returns[i + 2 : i + 2 + _AROUND])
            usual = np.sqrt(np.mean(around**2)) if len(around) >= _AROUND // 2 else np.inf
            if there_and_back[i] > min(_MOST_DEVIATIONS * usual, _ANY_SPIKE):
                found.append(i + 1)
        return np.array(found, int)


def read_closes(
    source: Source, column: str | None = None, **options: Unpack[ReadOptions]
) -> Closes:
    """Read a table of dates and closing prices into `Closes`.

    Args:
        source: A CSV, TSV or xlsx file, or a DataFrame.
        column: A heading, or a ticker in a stacked one. By default the unadjusted close, or the
            only column of numbers.
        **options: As in `read_quotes`.

    Example:
        >>> import jaxpricer as jp
        >>> import pandas as pd
        >>> table = pd.DataFrame({"Date": ["2024-03-01", "2024-03-04"], "Close": [100.0, 102.0]})
        >>> jp.read_closes(table).prices
        array([100., 102.])
    """
    table = read_table(source, [*CLOSE_HEADINGS, *map(str, filter(None, [column]))], options)
    date_column = table.date_column()
    if date_column is None:
        raise InputError(f"{table.name} has no date column")
    found = _price_column(table, date_column, column)
    prices: dict[Any, float] = {}
    for row, (day, price) in enumerate(
        zip(table.dates(date_column), table.numbers(found), strict=True)
    ):
        if price <= 0:
            raise table.fault(row, found, "is not a positive price. Leave a missing close blank")
        if price > 0 and prices.setdefault(day, price) != price:
            raise table.fault(row, found, f"differs from another close for {day}")
    return Closes(list(prices), list(prices.values()))


def _price_column(table: Table, date_column: int, name: str | None) -> int:
    others = [j for j in range(len(table.columns)) if j != date_column]
    for j in others:
        texts = set(filter(None, table.texts(j)))
        if heading_key(table.headings[j]) in _TICKER_HEADINGS and len(texts) > 1:
            raise InputError(f"{table.name} mixes values of {table.headings[j]!r}. Keep one's rows")
    if name is not None:
        found = chosen_columns(table, name, others)
    else:
        found = closing_columns(table, others) or [
            j for j in others if table.holds(j, cells.is_number) or cells.UNSAVED in table.texts(j)
        ]
    advice = f"Set column (--close-column) to one of {table.list_labels(found or others)}"
    if not found:
        raise InputError(f"{table.name} has no column headed {name or 'Close'!r}. {advice}")
    if len(found) > 1:
        raise InputError(f"{table.name} has several columns that could be the close. {advice}")
    label = table.columns[found[0]].label
    # A total return index has prices.
    words = cells.words(label).replace("total return", "").split()
    is_no_price = "%" in label or _NOT_PRICES.intersection(words)
    if name is None and (is_no_price or "other" in price_fields(table, found[0])):
        raise InputError(f"{table.name}: {label!r} may not hold closing prices. {advice}")
    return found[0]


def realised_variance(
    prices: Sequence[float] | np.ndarray, returns: Returns = "log", annualisation: float = 252
) -> float:
    """The annualised mean squared return of consecutive prices, in variance points.

    For dated closes, `resolve` also checks them against a trade's schedule.

    Args:
        prices: In order of time.
        returns: "log" or "simple".
        annualisation: The returns in a year.

    Example:
        >>> import jaxpricer as jp
        >>> print(f"{jp.realised_variance([100, 101, 99.5]):.1f}")
        406.8
    """
    check_choice("returns", returns, RETURNS)
    values = checked("prices", prices, POSITIVE)
    if np.ndim(values) != 1 or len(values) < 2:
        raise InputError(f"prices has shape {np.shape(values)}, but must list two or more")
    scale = VARIANCE_POINTS * one_number("annualisation", annualisation, POSITIVE)
    return float(scale * np.mean(squared_moves(values[:-1], values[1:], returns)))


def squared_moves(before: np.ndarray, after: np.ndarray, returns: Returns) -> np.ndarray:
    simple = (after - before) / before
    return (simple if returns == "simple" else np.log1p(simple)) ** 2
