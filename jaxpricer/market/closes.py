"""Closing prices, and the variance that they realise."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from jaxpricer.contracts.variance_swap import RETURNS, VARIANCE_POINTS, Returns
from jaxpricer.support.errors import InputError
from jaxpricer.market import cells
from jaxpricer.market.layouts import CLOSE_HEADINGS
from jaxpricer.reading.sections import heading_key
from jaxpricer.reading.sources import Source
from jaxpricer.reading.table import ReadOptions, read_table
from jaxpricer.support.validation import POSITIVE, as_date, check_choice, checked, one_number


@dataclass(frozen=True, eq=False)
class Closes:
    """One closing price for each date, held in order of date."""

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


def read_closes(
    source: Source, column: str | None = None, **options: Unpack[ReadOptions]
) -> Closes:
    """Read closing prices from CSV, TSV, xlsx or a DataFrame.

    `column` defaults to the unadjusted close, or to the only column of numbers.
    """
    table = read_table(source, [*CLOSE_HEADINGS, *filter(None, [column])], options)
    date_column = table.date_column()
    if date_column is None:
        raise InputError(f"{table.name} has no date column")
    found = table.find(CLOSE_HEADINGS if column is None else [heading_key(column)])
    if found is None:
        others = [i for i in range(len(table.headings)) if i != date_column]
        numeric = [i for i in others if table.holds(i, cells.is_number)]
        if column is not None or len(numeric) != 1:
            raise InputError(
                f"{table.name} has no column headed {column or 'Close'!r}. Set column "
                f"(--close-column) to one of {', '.join(table.headings[i] for i in others)}"
            )
        found = numeric[0]
    prices: dict[Any, float] = {}
    for row, (day, price) in enumerate(
        zip(table.dates(date_column), table.numbers(found), strict=True)
    ):
        if price <= 0:
            raise table.fault(row, found, "is not a positive price. Leave a missing close blank")
        if price > 0 and prices.setdefault(day, price) != price:
            raise table.fault(row, found, f"differs from another close for {day}")
    return Closes(list(prices), list(prices.values()))


def realised_variance(
    prices: Sequence[float] | np.ndarray, returns: Returns = "log", annualisation: float = 252
) -> float:
    """100^2 times `annualisation` times the mean squared return of consecutive prices.

    For dated closes, `resolve` also checks them against a trade's schedule.

    >>> round(realised_variance([100, 101]), 3)
    249.503
    """
    check_choice("returns", returns, RETURNS)
    values = checked("prices", prices, POSITIVE)
    if np.ndim(values) != 1 or len(values) < 2:
        raise InputError(f"prices has shape {np.shape(values)}, but must list two or more")
    scale = VARIANCE_POINTS * one_number("annualisation", annualisation, POSITIVE)
    return float(scale * np.mean(squared_moves(values, returns)))


def squared_moves(prices: np.ndarray, returns: Returns) -> np.ndarray:
    simple = (prices[1:] - prices[:-1]) / prices[:-1]
    return (simple if returns == "simple" else np.log1p(simple)) ** 2
