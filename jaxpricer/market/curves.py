"""Term structures through time: quoted strikes, and yields."""

import dataclasses
import datetime
from collections.abc import Mapping
from dataclasses import InitVar, dataclass
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd

from jaxpricer.contracts.sampling import RETURNS, Returns
from jaxpricer.contracts.variance_swap import VarianceSwap
from jaxpricer.market.naming import is_named
from jaxpricer.reading.cells import tenor
from jaxpricer.support.clock import CALENDAR_DAYS, TRADING_DAYS
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import (
    Range,
    as_date,
    as_numbers,
    check_choice,
    check_type,
    checked,
    one_number,
    require,
    spread_to,
    untraced,
)

MAX_VALUES = 20_000_000
MATURITY = Range(1e-6, 100.0, "be positive, and at most 100 years")
VOL_POINTS = Range(0.5, 1000.0, "be in volatility points, from 0.5 to 1000")
_BY_QUOTE = ("spreads", "tail_shares", "expiries", "forwards")  # Shaped like the values.

StrikeUnits = Literal["vol_points", "vol", "variance_points", "variance"]

# A value to this power, times this scale, is volatility points.
STRIKE_UNITS = {
    "vol_points": (1, 1),
    "vol": (1, 100),
    "variance_points": (0.5, 1),
    "variance": (0.5, 100),
}

YieldKind = Literal["par", "zero"]
YieldUnits = Literal["percent", "decimal", "basis_points"]

YIELD_KINDS = {"par": "semi-annual par yields", "zero": "continuously compounded zero rates"}
PERCENT_IN = {"percent": 1, "decimal": 100, "basis_points": 0.01}


@dataclass(frozen=True, eq=False)
class Curves:
    """A value for each date and maturity, NaN where it is missing. Both axes are sorted."""

    maturities: Any
    values: Any
    dates: Any = dataclasses.field(default=None, kw_only=True)
    notes: tuple[str, ...] = dataclasses.field(default=(), kw_only=True)

    fields_by_date: ClassVar[tuple[str, ...]] = ("values", "dates")
    fields_by_maturity: ClassVar[tuple[str, ...]] = ("values", "maturities")

    def check_and_sort(self, **extras: np.ndarray | None) -> None:
        """For the constructor only: validate the fields and `extras`, and store them in order."""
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
        columns = np.argsort(maturities)
        for name, field in fields.items():
            if field is not None:
                field = field[rows] if name in self.fields_by_date else field
                field = field[..., columns] if name in self.fields_by_maturity else field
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
        return self._with_rows(rows)

    def _with_rows(self, rows: Any) -> Self:
        fields = ((name, getattr(self, name)) for name in self.fields_by_date)
        return dataclasses.replace(self, **{n: f[rows] for n, f in fields if f is not None})

    def row_for(self, date: datetime.date, name: str = "curves") -> int:
        """The row of that date, or else of the last date before it, or else the first row."""
        rows = np.flatnonzero(~np.isnan(self.values).all(axis=1))
        if self.dates is None:
            if len(rows) > 1:
                raise InputError(f"{name} has {len(rows)} curves, and no dates to choose one by")
            return rows[0]
        return rows[max(int(np.sum(self.dates[rows] <= np.datetime64(date))) - 1, 0)]

    def as_of(self, date: datetime.date) -> Self:
        """Only the curve that a valuation on that date uses. An undated one takes that date."""
        one = self._with_rows([self.row_for(date)])
        return dataclasses.replace(one, dates=[date]) if one.dates is None else one

    @property
    def tenors(self) -> list[str]:
        """The maturities as labels such as "9D", "3M" and "2Y"."""
        return [_label(years) for years in self.maturities]

    def to_frame(self, values: np.ndarray | None = None) -> pd.DataFrame:
        """Dates by tenors: the values, or another array of their shape."""
        index = None if self.dates is None else pd.DatetimeIndex(self.dates, name="date")
        return pd.DataFrame(self.values if values is None else values, index, self.tenors)


@dataclass(frozen=True, eq=False)
class Quotes(Curves):
    """Strikes of variance swaps that start on their quote's date: one curve, or a history of them.

    `calibrate` fits them, and `value` marks to them. `read_quotes` reads them from a file, and
    `Chain.variance_quotes` replicates them from options.

    Args:
        maturities: Years, or tenors such as "3M".
        values: One row for each date, in `units`. NaN is missing. They are held in volatility
            points.
        units: A volatility of 20% is 20 in "vol_points", 0.2 in "vol", 400 in "variance_points"
            and 0.04 in "variance".
        dates: One for each row. A single curve needs none.
        notes: What a reader inferred. A fit's report repeats them.
        returns: "log" or "simple".
        observations: Returns in each swap. By default 252 a year.
        spreads: Ask less bid, in volatility points. A fit then weighs each quote by 1 / spread^2.
        labels: The regime on each date, for `calibrate(assignment="labels")`.
        log_contract: They are replicated from options, as Cboe's indices are. With jumps that
            differs from a swap, and a fit then prices the log contract.
        tail_shares: For replicated strikes, the share of each variance from beyond the quotes.
        expiries: For replicated strikes, the day on which each one ends, or NaT. Their maturities
            are calendar time, so marks need these to put each variance on a trade's own clock.
        forwards: For replicated strikes, each expiry's. Marks check the day's close against them.
        calendar: Their exchange, if it is known. Marks check the trades' against it.

    Example:
        >>> import jaxpricer as jp
        >>> jp.Quotes(["1M", "1Y"], [0.09, 0.04], units="variance").values
        array([[30., 20.]])
    """

    units: InitVar[StrikeUnits] = "vol_points"
    returns: Returns = dataclasses.field(default="log", kw_only=True)
    observations: Any = dataclasses.field(default=None, kw_only=True)
    spreads: Any = dataclasses.field(default=None, kw_only=True)
    labels: Any = dataclasses.field(default=None, kw_only=True)
    log_contract: bool = dataclasses.field(default=False, kw_only=True)
    tail_shares: Any = dataclasses.field(default=None, kw_only=True)
    expiries: Any = dataclasses.field(default=None, kw_only=True)
    forwards: Any = dataclasses.field(default=None, kw_only=True)
    calendar: str | None = dataclasses.field(default=None, kw_only=True)

    fields_by_date = (*Curves.fields_by_date, "labels", *_BY_QUOTE)
    fields_by_maturity = (*Curves.fields_by_maturity, "observations", *_BY_QUOTE)

    @untraced("the numbers of Quotes", "For derivatives of a fit, use fit.quote_sensitivities")
    def __post_init__(self, units: StrikeUnits) -> None:
        check_choice("units", units, STRIKE_UNITS)
        check_choice("returns", self.returns, RETURNS)
        values = np.atleast_2d(as_numbers("values", self.values))
        require(~(values <= 0), "values", values, "be positive")
        if np.isnan(values).all(axis=-1).any():
            raise InputError("values has a row with no quote in it; leave that date out")
        object.__setattr__(self, "values", as_vol_points(values, units))
        years = as_years("maturities", self.maturities)
        daily = np.maximum(np.round(TRADING_DAYS * years), 1)
        counts = daily if self.observations is None else self.observations
        swaps = VarianceSwap(years, spread_to("observations", counts, years.shape))
        spreads, tails, forwards = (
            None if (given := getattr(self, name)) is None else spread_to(name, given, values.shape)
            for name in ("spreads", "tail_shares", "forwards")
        )
        if spreads is not None:
            require((spreads > 0) | np.isnan(values), "spreads", spreads, "be positive")
        labels = None if self.labels is None else np.array(self.labels, ndmin=1)
        if labels is not None and labels.shape != values.shape[:1]:
            raise InputError(f"there are {labels.size} labels for {len(values)} dates")
        if self.log_contract and self.returns != "log":
            raise InputError("returns is 'simple', but the log contract has log returns")
        self.check_and_sort(
            observations=swaps.observations,
            spreads=spreads,
            labels=labels,
            tail_shares=tails,
            forwards=forwards,
            expiries=None if self.expiries is None else _as_expiries(self.expiries, values),
        )

    def without(self, *names: Any) -> Self:
        """The same quotes, less those at these expiry dates or tenors.

        Example:
            >>> import jaxpricer as jp
            >>> jp.Quotes(["1M", "3M", "1Y"], [18, 45, 21]).without("3M").tenors
            ['1M', '1Y']
        """
        values = self.values.copy()
        for name in names:
            values[self.is_at(name)] = np.nan
        rows, columns = (~np.isnan(values).all(axis) for axis in (1, 0))
        listed = ", ".join(map(str, names))
        if not rows.any():
            raise InputError(f"without {listed}, no quote is left")
        fields: dict[str, Any] = vars(self) | {
            "values": values,
            "notes": (*self.notes, f"Left out: {listed}."),
        }
        for name, field in fields.items():
            if field is not None and name in self.fields_by_date:
                fields[name] = field = field[rows]
            if field is not None and name in self.fields_by_maturity:
                fields[name] = field[..., columns]
        return type(self)(**fields)

    def override(self, strikes: Mapping[Any, float]) -> Self:
        """The same quotes, with your own strikes at some expiry dates or tenors.

        Args:
            strikes: In volatility points. In a history, each applies on every date.

        Example:
            >>> import jaxpricer as jp
            >>> jp.Quotes(["1M", "3M", "1Y"], [18, 45, 21]).override({"3M": 19.5}).values
            array([[18. , 19.5, 21. ]])
        """
        check_type("strikes", strikes, Mapping)
        values, tails = self.values.copy(), self.tail_shares
        for name, strike in strikes.items():
            values[self.is_at(name)] = one_number(f"the strike at {name}", strike, VOL_POINTS)
            tails = None if tails is None else np.where(self.is_at(name), 0, tails)
        given = ", ".join(f"{strike:g} at {name}" for name, strike in strikes.items())
        notes = (*self.notes, f"Overridden: {given}.")
        return dataclasses.replace(self, values=values, tail_shares=tails, notes=notes)

    def is_at(self, name: Any) -> np.ndarray:
        """Which of `values` are at this expiry date or tenor. It is an error if none is."""
        maturities = np.where(np.isnan(self.values), np.nan, self.maturities)
        if self.expiries is None:
            no_days = np.full(maturities.shape, "NaT", "datetime64[D]")
            return is_named(name, no_days, maturities, self.tenors)
        days = np.where(np.isnan(self.values), np.datetime64("NaT", "D"), self.expiries)
        return is_named(name, days, maturities, days[~np.isnat(days)].astype(str).tolist())


@dataclass(frozen=True, eq=False)
class Yields(Curves):
    """Yield curves: one, or a history of them.

    `calibrate` fits the short rate to them, and `value` discounts on them. `read_yields` reads them
    from a file.

    Args:
        maturities: Years, or tenors such as "3M".
        values: One row for each date, in `units`. NaN is missing. They are held in percent.
        units: "percent", "decimal" or "basis_points".
        dates: One for each row. A single curve needs none.
        notes: What a reader inferred.
        kind: "par" for semi-annual bond-equivalent par yields, as the US Treasury publishes, or
            "zero" for continuously compounded zero rates.

    Example:
        >>> import jaxpricer as jp
        >>> jp.Yields(["3M", "2Y"], [450, 425], units="basis_points").values
        array([[4.5 , 4.25]])
    """

    units: InitVar[YieldUnits] = "percent"
    kind: YieldKind = dataclasses.field(default="par", kw_only=True)

    @untraced("the numbers of Yields")
    def __post_init__(self, units: YieldUnits) -> None:
        check_choice("units", units, PERCENT_IN)
        check_choice("kind", self.kind, YIELD_KINDS)
        object.__setattr__(self, "values", as_numbers("values", self.values) * PERCENT_IN[units])
        self.check_and_sort()


def _as_expiries(given: Any, values: np.ndarray) -> np.ndarray:
    days = np.asarray(given)
    if days.dtype.kind != "M":
        listed = [
            None if pd.isna(day) else as_date("an expiry", day) for day in days.ravel().tolist()
        ]
        days = np.array(listed, "datetime64[D]").reshape(days.shape)
    if days.shape not in (values.shape, values.shape[1:]):
        raise InputError(f"expiries has shape {days.shape}, but must fit {values.shape}")
    days = np.broadcast_to(days.astype("datetime64[D]"), values.shape)
    if (np.isnat(days) & ~np.isnan(values)).any():
        raise InputError("expiries must have a day for every quote")
    return days


def as_vol_points(values: np.ndarray, units: str) -> np.ndarray:
    power, scale = STRIKE_UNITS[units]
    return scale * values**power


def as_years(name: str, maturities: Any, sessions_a_year: float = TRADING_DAYS) -> np.ndarray:
    """Years from numbers, or from tenors such as "3M"."""

    def years(item: Any) -> Any:
        if not isinstance(item, str):
            return item
        try:
            return tenor(item.strip(), sessions_a_year) or float(item)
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
