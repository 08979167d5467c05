"""VIX futures settlements."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from jaxpricer.market.curves import Curves
from jaxpricer.market.options import hours
from jaxpricer.reading import cells
from jaxpricer.reading.sources import Source, listed
from jaxpricer.reading.table import ReadOptions, Table, read_table
from jaxpricer.support.clock import DEFAULT_CALENDAR
from jaxpricer.support.errors import InputError
from jaxpricer.support.reports import first_few
from jaxpricer.support.validation import as_date, as_numbers, require

_EXPIRIES = (
    *("expiration date", "expiry date", "expiration", "expiry", "maturity date", "maturity"),
    *("final settlement date", "futures", "future", "contract", "contract month", "symbol"),
)
_PRICES = ("settle", "settlement", "settlement price", "settle price", "price", "close", "last")
_MONTH_CODES = "FGHJKMNQUVXZ"
_RESCALED = datetime.date(2007, 3, 26)  # Until then a future was quoted at ten times the index.
_PLAUSIBLE = (5, 200)
_PLACEHOLDER = 1.0  # Cboe's files hold this on a few days where a settlement is missing.


@dataclass(frozen=True, eq=False)
class VixFutures(Curves):
    """Prices of VIX futures, for `calibrate` and `hedge`. `read_vix_futures` builds them.

    Args:
        maturities: Calendar years to each settlement.
        values: One row for each date, in index points. NaN is missing.
        dates: One for each row. A single curve needs none.
        notes: What a reader inferred.

    Example:
        >>> import jaxpricer as jp
        >>> jp.VixFutures([30 / 365, 58 / 365], [18.2, 19.5]).values
        array([[18.2, 19.5]])
    """

    def __post_init__(self) -> None:
        values = as_numbers("values", self.values)
        require(~(np.asarray(values) <= 0), "values", values, "be positive")
        self.check_and_sort()


def read_vix_futures(
    source: Source | Sequence[Source],
    *,
    date: Any = None,
    column: str | None = None,
    **options: Unpack[ReadOptions],
) -> VixFutures:
    """Read the settlements of VIX futures, one a row, into `VixFutures`.

    A contract is named by its expiry date, or as "Z (Dec 08)" or "VXZ08" for the monthly one.
    Zero means no settlement, and so does Cboe's placeholder of 1.00.

    Args:
        source: A CSV or xlsx file, or a DataFrame. A list of them, such as Cboe's file for each
            contract, is joined.
        date: The day of the prices, for a table with no date column. Otherwise it picks that day.
        column: The heading of the prices. By default the settlement, or else the close.
        **options: As in `read_quotes`.

    Example:
        >>> import jaxpricer as jp
        >>> import pandas as pd
        >>> table = pd.DataFrame({"futures": ["H (Mar 24)", "J (Apr 24)"], "settle": [14.1, 15.0]})
        >>> futures = jp.read_vix_futures(table, date="2024-03-01")
        >>> (365 * futures.maturities).round()  # Days to each settlement.
        array([19., 47.])
    """
    tables = [read_table(one, (*_EXPIRIES, *_PRICES), options) for one, _ in listed(source, None)]
    names = first_few([table.name for table in tables], most=3, more="more files")
    day = None if date is None else as_date("date", date)
    parts = [part for table in tables if len(part := _rows(table, day, column))]
    if not parts:
        raise InputError(f"{names} has no row whose product is VX, the VIX future")
    rows = pd.concat(parts, ignore_index=True)
    rows = rows if day is None else rows[rows["date"] == day]
    is_expired, is_zero = rows["expiry"] <= rows["date"], ~(rows["price"] > 0)
    counts = f"{is_expired.sum():,} expired and {(is_zero & ~is_expired).sum():,} zero"
    is_placeholder = (rows["price"] == _PLACEHOLDER) & ~is_expired
    if is_placeholder.any():
        counts += f", and {is_placeholder.sum():,} placeholder (1.00)"
    is_usable = ~(is_expired | is_zero | is_placeholder)
    rows = rows[is_usable].drop_duplicates(["date", "expiry", "price"])
    is_copy = _repeats_a_monthly(rows)
    rows = rows[~is_copy]
    if rows.empty:
        when = f" on {day}" if day else ""
        raise InputError(f"{names} has no usable settlements{when} ({counts})")
    for clash in rows[rows.duplicated(["date", "expiry"])].itertuples():
        raise InputError(
            f"{names} has two prices on {clash.date} for the future of {clash.expiry}. A month's "
            "name means its monthly future, so give weekly ones their expiry dates"
        )
    rows["years"] = list(map(_years_until, rows["date"], rows["expiry"]))
    grid = rows.pivot(index="date", columns="years", values="price")
    notes: tuple[str, ...] = (
        *(note for t in tables for note in t.notes),
        f"{names}: {counts} settlements are left out.",
    )
    if is_copy.any():
        notes += (
            f"{names}: weekly futures that only repeat a monthly one's price are left out as "
            f"untraded ({is_copy.sum():,} in all).",
        )
    return VixFutures(grid.columns.to_numpy(), grid.to_numpy(), dates=list(grid.index), notes=notes)


def _repeats_a_monthly(rows: pd.DataFrame) -> np.ndarray:
    """Cboe settles a weekly future that has not traded at the price of a monthly one."""
    monthlies = {day for day in set(rows["expiry"]) if day == monthly_expiry(day.year, day.month)}
    is_monthly = rows["expiry"].isin(monthlies)
    has_twin = is_monthly.groupby([rows["date"], rows["price"]]).transform("any")
    return (has_twin & ~is_monthly & ~rows["is_traded"].astype(bool)).to_numpy(bool)


def _years_until(date: datetime.date, expiry: datetime.date) -> float:
    """From the close to the morning of settlement."""
    settles = datetime.datetime.combine(expiry, hours.OPEN)
    return hours.years_between(hours.close_of(date, DEFAULT_CALENDAR), settles, is_elapsed=False)


def _rows(table: Table, day: datetime.date | None, column: str | None) -> pd.DataFrame:
    if table.find(["strike"]) is not None:
        raise InputError(f"{table.name} has strikes, so it holds options. Read it as a chain")
    contracts, prices = table.find(_EXPIRIES), table.find(_PRICES if column is None else ())
    if column is not None and len(table.named(column)) == 1:
        (prices,) = table.named(column)
    if contracts is None or prices is None:
        lacking = (
            "expiry dates or futures"
            if contracts is None
            else "prices. Set column (--future-column) to one"
        )
        labels = table.list_labels(range(len(table.columns)))
        raise InputError(f"{table.name} has no column of {lacking}; it has {labels}")
    dated = table.date_column(under_any_heading=day is None)
    if dated in (None, contracts) and day is None:
        raise InputError(f"{table.name} has no date column. Set date (--date)")
    dates: Any = (
        [day] * len(table.rows) if dated in (None, contracts) else table.dates(dated or 0).tolist()
    )
    product = table.find(["product"])
    kept = [
        i for i in range(len(dates)) if product is None or table.text(i, product).upper() == "VX"
    ]
    rows, volumes = [], table.find(["total volume", "volume"])
    table = _without_stars(table, prices)
    for i in kept:
        price = table.number(i, prices)
        price /= 10 if dates[i] < _RESCALED and price > 80 else 1
        if price not in (0, _PLACEHOLDER) and (price < _PLAUSIBLE[0] or price > _PLAUSIBLE[1]):
            raise table.fault(i, prices, "is not the price of a VIX future, in index points")
        is_traded = volumes is not None and bool(re.search("[1-9]", table.rows[i].cells[volumes]))
        rows.append((dates[i], _expiry(table, i, contracts, dates[i]), price, is_traded))
    return pd.DataFrame(rows, columns=["date", "expiry", "price", "is_traded"])


def _without_stars(table: Table, column: int) -> Table:
    """Cboe stars a settlement to point to a footnote. The price holds all the same."""
    rows = [
        row._replace(cells=[t.strip("* ") if j == column else t for j, t in enumerate(row.cells)])
        for row in table.rows
    ]
    return replace(table, rows=rows)


def _expiry(table: Table, row: int, column: int, date: datetime.date) -> datetime.date:
    text = table.text(row, column).upper()
    found = re.fullmatch(
        rf"(?:VX/?|UX)?([{_MONTH_CODES}]) ?(?:\([A-Z]{{3}} )?(\d|\d\d|\d{{4}})\)?", text
    )
    if found is None:
        if not (cells.date_fields(text) or text.isdigit()):
            raise table.fault(
                row, column, "is neither an expiry date nor a month such as Z (Dec 08)"
            )
        return table.date(row, column)
    # Take the first year that ends in those digits, starting from the year before the quote.
    year = date.year - 1 + (int(found[2]) - date.year + 1) % 10 ** len(found[2])
    return monthly_expiry(year, _MONTH_CODES.index(found[1]) + 1)


def monthly_expiry(year: int, month: int) -> datetime.date:
    """Thirty days before the next month's index options expire, or the session before that.

    >>> str(monthly_expiry(2008, 12)), str(monthly_expiry(2022, 3))
    ('2008-12-17', '2022-03-15')
    """
    fifteenth = datetime.date(year + month // 12, month % 12 + 1, 15)
    friday = fifteenth + datetime.timedelta((4 - fifteenth.weekday()) % 7)
    options_expire = hours.last_session(friday, DEFAULT_CALENDAR)
    return hours.last_session(options_expire - datetime.timedelta(30), DEFAULT_CALENDAR)
