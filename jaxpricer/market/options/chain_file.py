"""`read_chain`: from option tables to a `Chain`."""

from collections.abc import Callable, Sequence
from typing import Any, Unpack, get_args

import pandas as pd

from jaxpricer.market.calendars import calendar_name
from jaxpricer.market.curves import MATURITY, as_years
from jaxpricer.market.options.american import Exercise
from jaxpricer.market.options.assembly import NoUsableQuotes, assemble
from jaxpricer.market.options.chain import Chain
from jaxpricer.market.options.columns import HEADINGS, ColumnNames
from jaxpricer.market.options.fields import Fields
from jaxpricer.market.options.listing import Field, Listing, Units
from jaxpricer.market.options.settlement import checked_hour
from jaxpricer.market.options.timestamps import Stamp, with_time
from jaxpricer.reading.sources import Source, listed
from jaxpricer.reading.table import ReadOptions, read_table
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import POSITIVE, Range, as_date, check_choice, checked, spread_to

_RATE = Range(-0.15, 0.99, "be a decimal, such as 0.045")


def read_chain(
    source: Source | Sequence[Source],
    units: Units | None = None,
    *,
    date: Any = None,
    field: Field = "quotes",
    columns: ColumnNames = None,
    maturity: Any = None,
    rate: Any = None,
    spot: Any = None,
    dividend_yield: Any = None,
    underlying: str | None = None,
    calendar: str | None = None,
    settles: str | None = None,
    exercise: Exercise | None = None,
    **options: Unpack[ReadOptions],
) -> Chain:
    """Read listed options into a `Chain`, leaving out quotes that are zero, crossed or stale.

    It takes the downloads of Cboe and other vendors as they come, and plain tables of prices or
    implied volatilities. Each expiry's forward and discount come from the table, or else from
    put-call parity.

    Args:
        source: A CSV or xlsx file, or a DataFrame. A list of them is joined.
        units: "vol" or "vol_points" where bid and ask are implied volatilities, and "coin" where
            they are shares of the underlying.
        date: The day of the quotes, with a time if they are not from the close. That is in New
            York, unless a zone such as Europe/Berlin follows. From a table with a date column, it
            picks that day and time.
        field: "last" reads the day's last trades, and "iv" the file's own implied volatilities.
        columns: Such as `{"strike": "K", "call_bid": 2}`, by heading or number from 1; or the
            fields in order, for a table without headings.
        maturity: Years or a tenor, for a table of one expiry that does not state it.
        rate: A continuously compounded decimal, in place of the discounts that parity implies.
        spot, dividend_yield: With `rate`, they give forwards where parity cannot. These three and
            `maturity` take one value, or one for each source.
        underlying: Picks one from a table of several, or names that of a table that does not.
        calendar: The exchange whose sessions and closes stand in for times that are not stated.
            By default New York's for a file with US symbols, and else weekdays and 16:00.
        settles: The hour of settlement: "AM" for the calendar's opening, "PM" for its close, or a
            time such as "12:00 Europe/Berlin". By default the table or the underlying tells.
        exercise: "american" takes the premiums for early exercise out of the prices, and
            "european" does not. By default a column, the underlying or put-call parity tells.
        **options: As in `read_quotes`.

    Example:
        >>> import jaxpricer as jp
        >>> import pandas as pd
        >>> table = pd.DataFrame(
        ...     {"strike": [90, 100, 110], "call": [11.5, 4.5, 1.2], "put": [0.61, 3.51, 10.11]}
        ... )
        >>> print(f"{jp.read_chain(table, maturity='3M').expiries[0].forward:.2f}")
        101.00
    """
    check_choice("field", field, get_args(Field))
    if units is not None:
        check_choice("units", units, get_args(Units))
    if exercise is not None:
        check_choice("exercise", exercise, get_args(Exercise))
    sources = [one for one, _ in listed(source, None)]
    years = None if maturity is None else as_years("maturity", maturity)
    given = {
        name: spread_to(name, checked(name, value, allowed), (len(sources),))
        for name, value, allowed in (
            ("years", years, MATURITY),
            ("rate", rate, _RATE),
            ("spot", spot, POSITIVE),
            ("dividend_yield", dividend_yield, _RATE),
        )
        if value is not None
    }
    stamp, calendar = _as_stamp(date), calendar and calendar_name(calendar)
    settles = None if settles is None else checked_hour(settles, calendar)
    tables = [read_table(one, HEADINGS, options) for one in sources]

    def read(field: Field) -> Chain:
        frames, notes = [], []
        for i, table in enumerate(tables):
            fields = Fields(table, columns, {name: float(x[i]) for name, x in given.items()})
            frames.append(
                Listing(fields, units, field, stamp, settles, calendar, underlying, exercise).rows()
            )
            notes += [*table.notes, *fields.notes]
        names = ", ".join(table.name for table in tables)
        return assemble(names, pd.concat(frames, ignore_index=True), notes)

    try:
        return read(field)
    except NoUsableQuotes as error:
        others = [other for other in get_args(Field) if other != field and _works(read, other)]
        advice = f". Or set field (--field) to {' or '.join(others)}" if others else ""
        raise InputError(f"{error}{advice}") from None


def _works(read: Callable[[Field], Chain], field: Field) -> bool:
    try:
        return any(read(field).replicated)
    except InputError:
        return False


def _as_stamp(date: Any) -> Stamp | None:
    if date is None:
        return None
    text = str(date).strip()
    day = as_date("date", text[:10] if ":" in text else date)
    return with_time(day, text[10:], midnight_counts=isinstance(date, str))
