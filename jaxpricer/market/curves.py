"""Term structures through time: what quotes and yields have in common."""

import dataclasses
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from jaxpricer.support.errors import InputError
from jaxpricer.reading.cells import CALENDAR_DAYS, tenor
from jaxpricer.trades.trade import TRADING_DAYS
from jaxpricer.support.validation import Range, as_date, as_numbers, checked

MAX_VALUES = 20_000_000
MATURITY = Range(1e-6, 100.0, "be positive, and at most 100 years")


@dataclass(frozen=True, eq=False)
class Curves:
    """A value for each date and maturity, NaN where it is missing. Both axes are sorted."""

    maturities: Any
    values: Any
    dates: Any = dataclasses.field(default=None, kw_only=True)
    notes: tuple[str, ...] = dataclasses.field(default=(), kw_only=True)

    _by_date: ClassVar[tuple[str, ...]] = ("values", "dates")
    _by_maturity: ClassVar[tuple[str, ...]] = ("values", "maturities")

    def _normalise(self, **extras: np.ndarray | None) -> None:
        maturities = as_years("maturities", self.maturities)
        values = np.atleast_2d(as_numbers("values", self.values))
        if values.ndim != 2 or values.shape[1] != len(maturities):
            raise InputError(
                f"values has shape {values.shape}, but needs a column for each of "
                f"{len(maturities)} maturities"
            )
        if np.isinf(values).any() or np.isnan(values).all():
            raise InputError("values must be finite or NaN, and not all NaN")
        dates = self.dates
        if dates is not None:
            dates = np.array([as_date("a date", day) for day in np.ravel(dates)], "datetime64[D]")
            if len(dates) != len(values):
                raise InputError(f"there are {len(dates)} dates for {len(values)} rows of values")
        for name, axis in (("maturities", maturities), ("dates", dates)):
            if axis is not None and len(np.unique(axis)) < len(axis):
                raise InputError(f"{name} must all differ")
        fields = {"maturities": maturities, "values": values, "dates": dates, **extras}
        rows = np.arange(len(values)) if dates is None else np.argsort(dates)
        for name, field in fields.items():
            if field is not None:
                field = field[rows] if name in self._by_date else field
                field = field[..., np.argsort(maturities)] if name in self._by_maturity else field
                field.flags.writeable = False
            object.__setattr__(self, name, field)

    def between(self, start: Any = None, end: Any = None) -> Self:
        """The dates from `start` to `end`, both included. Either may be left open."""
        if self.dates is None:
            raise InputError("these curves have no dates to choose from")
        first = self.dates[0] if start is None else np.datetime64(as_date("start", start))
        last = self.dates[-1] if end is None else np.datetime64(as_date("end", end))
        rows = (self.dates >= first) & (self.dates <= last)
        if not rows.any():
            raise InputError(
                f"no date lies from {first} to {last}; they run from {self.dates[0]} to "
                f"{self.dates[-1]}"
            )
        fields = ((name, getattr(self, name)) for name in self._by_date)
        return dataclasses.replace(self, **{n: f[rows] for n, f in fields if f is not None})

    @property
    def tenors(self) -> list[str]:
        """The maturities as labels such as "9D", "3M" and "2Y"."""
        return [_label(years) for years in self.maturities]

    def to_frame(self, values: np.ndarray | None = None) -> pd.DataFrame:
        """Dates by tenors: the values, or another array of their shape."""
        index = None if self.dates is None else pd.DatetimeIndex(self.dates, name="date")
        return pd.DataFrame(self.values if values is None else values, index, self.tenors)


def as_years(name: str, maturities: Any) -> np.ndarray:
    """Years from numbers, or from tenors such as "3M"."""

    def years(item: Any) -> Any:
        if not isinstance(item, str):
            return item
        try:
            return tenor(item.strip()) or float(item)
        except ValueError:
            raise InputError(f"{name} holds {item!r}, which is not a tenor such as 3M") from None

    listed = [maturities] if np.ndim(maturities) == 0 else list(maturities)
    numbers = checked(name, [years(item) for item in listed], MATURITY)
    if numbers.ndim != 1:
        raise InputError(f"{name} has shape {numbers.shape}, but must be one list")
    return numbers.round(14)


def _label(years: float) -> str:
    for unit, per_year in (("Y", 1), ("M", 12), ("D", CALENDAR_DAYS), ("BD", TRADING_DAYS)):
        if abs(years * per_year - round(years * per_year)) < 1e-9:
            return f"{round(years * per_year)}{unit}"
    return f"{years:.12g}Y"
