"""`read_chain`: from option tables to a `Chain`."""

import datetime
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, Unpack, get_args

import numpy as np
import pandas as pd

from jaxpricer.market.calendars import calendar_name
from jaxpricer.market.curves import MATURITY, as_years
from jaxpricer.market.options import clock
from jaxpricer.market.options.chain import Chain
from jaxpricer.market.options.columns import HEADINGS, ColumnNames, find_columns
from jaxpricer.market.options.expiry import Expiry, screen
from jaxpricer.market.options.listing import Field, Listing, Units
from jaxpricer.market.options.parity import consistent_pairs, implied_forward, implied_rates
from jaxpricer.reading.sources import Source, listed
from jaxpricer.reading.table import ReadOptions, read_table
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import POSITIVE, Range, as_date, check_choice, checked, spread_to

MAX_STRIKES = 10_000
"""In one expiry."""

_RATE = Range(-0.15, 0.99, "be a decimal, such as 0.045")
_NO_FORWARD = "with no forward"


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
    **options: Unpack[ReadOptions],
) -> Chain:
    """Read listed options from CSV, xlsx or a DataFrame. Several sources are joined.

    Each expiry's forward and discount come from the table, or else from put-call parity.

    Args:
        units: "vol" or "vol_points" where bid and ask are implied volatilities.
        date: The day of the quotes, with a New York time if they are not from the close. From a
            table with a date column, it picks that day.
        field: "last" reads the day's last trades, and "iv" the file's own implied volatilities.
        columns: Such as {"strike": "K", "call_bid": 2}, by heading or number from 1; or the
            fields in order, for a table without headings.
        maturity: Years or a tenor, for a table of one expiry that does not state it.
        rate: A continuously compounded decimal, in place of the discounts that parity implies.
        spot: With `rate` and `dividend_yield`, gives forwards where parity cannot. These three and
            `maturity` take one value, or one for each source.
        underlying: Picks one from a table of several.
        calendar: The exchange whose last session a stamp on a closed day means. By default New
            York's for a file with option symbols, and else weekdays.
        **options: `dayfirst`, `yearfirst`, `decimal`, `encoding` and `sheet`.
    """
    check_choice("field", field, get_args(Field))
    if units is not None:
        check_choice("units", units, get_args(Units))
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
    frames, notes, names = [], [], []
    for i, one in enumerate(sources):
        table = read_table(one, HEADINGS, options)
        own = {name: float(values[i]) for name, values in given.items()}
        listing = Listing(
            table, find_columns(table, columns), units, field, stamp, calendar, underlying, own
        )
        frames.append(_on_the_date(listing.rows(), listing))
        notes += [*table.notes, *listing.notes]
        names.append(table.name)
    return _build(", ".join(names), pd.concat(frames, ignore_index=True), field, notes)


def _as_stamp(date: Any) -> datetime.datetime | None:
    if date is None:
        return None
    text = str(date).strip()
    return clock.with_time(
        as_date("date", text[:10] if ":" in text else date), text[10:].lstrip("T")
    )


def _on_the_date(rows: pd.DataFrame, listing: Listing) -> pd.DataFrame:
    if listing.stamp is None or "date" not in listing.columns:
        return rows
    days = np.array([moment.date() for moment in rows["quoted"]])
    if listing.stamp.date() not in days:
        raise InputError(
            f"{listing.table.name} has no quotes on {listing.stamp.date()}; its dates run from "
            f"{days.min()} to {days.max()}"
        )
    return rows[days == listing.stamp.date()]


def _build(name: str, rows: pd.DataFrame, field: Field, notes: list[str]) -> Chain:
    underlyings = sorted(set(rows["underlying"]) - {""})
    for what, is_mixed in (
        (f"underlyings ({', '.join(underlyings)})", len(underlyings) > 1),
        ("tables with and without dates", rows["quoted"].isna().nunique() > 1),
        ("prices and volatilities", rows["is_vol"].nunique() > 1),
    ):
        if is_mixed:
            raise InputError(f"{name}: one chain cannot mix {what}")
    rows = rows[rows["bid"].notna() | rows["ask"].notna()]
    is_expired = rows["maturity"] < MATURITY.low
    is_crossed = ~is_expired & (rows["bid"] > rows["ask"]) & (rows["ask"] > 0)
    is_zero = ~is_expired & ~((rows["bid"] > 0) & (rows["ask"] > 0))
    faults = {"expired": is_expired, "crossed": is_crossed, "zero": is_zero}
    left_out = Counter({reason: int(faulty.sum()) for reason, faulty in faults.items()})

    # Zero bids stay for now, as Cboe's rule counts them.
    rows = rows[~is_expired & ~is_crossed].assign(date=rows["quoted"].map(lambda q: q and q.date()))
    expiries = [
        expiry
        for _, of_date in rows.groupby("date", dropna=False)
        for expiry in _expiries(name, of_date, left_out, notes)
    ]
    counts = {reason: count for reason, count in left_out.items() if count}
    if not expiries:
        advice = "Check units (--chain-units) and date (--date)"
        if left_out[_NO_FORWARD]:
            advice = (
                "A forward needs calls and puts at the same strikes, a forward column, or spot and "
                "rate (--spot, --rate)"
            )
        elif left_out["zero"] and not left_out["stale"] + left_out["outside the arbitrage bounds"]:
            others = " or ".join(other for other in get_args(Field) if other != field)
            advice = f"Download it again in trading hours, or set field (--field) to {others}"
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in counts.items())
        raise InputError(f"{name} has no usable quotes ({reasons or 'all are blank'}). {advice}")
    return Chain(tuple(expiries), "".join(underlyings), counts, tuple(dict.fromkeys(notes)))


def _expiries(
    name: str, rows: pd.DataFrame, left_out: Counter[str], notes: list[str]
) -> Iterator[Expiry]:
    """Those of one date that have a usable quote."""
    if rows["quoted"].nunique() > 1:
        raise InputError(
            f"{name} has quotes from several times on {rows['date'].iloc[0]}. Keep those of one"
        )
    groups = [_of_one_root(group, left_out) for _, group in rows.groupby("maturity")]
    quotes = [_by_strike(name, group) for group in groups]
    maturities, is_vol = (
        np.array([group["maturity"].iloc[0] for group in groups]),
        rows["is_vol"].any(),
    )
    pairs = [consistent_pairs(strikes, *sides * (not is_vol)) for strikes, sides in quotes]
    rates = implied_rates(pairs, maturities)
    for group, (strikes, sides), its_pairs, maturity, rate in zip(
        groups, quotes, pairs, maturities, rates, strict=True
    ):
        first = group.iloc[0]
        stated = group[["forward", "discount", "rate", "spot", "dividend_yield"]].median()
        discount = _first_known(
            stated["discount"], np.exp(-stated["rate"] * maturity), np.exp(-rate * maturity)
        )
        carried = (
            stated["spot"] * np.exp(-np.nan_to_num(stated["dividend_yield"]) * maturity) / discount
        )
        if np.isnan(discount) and not is_vol and (len(its_pairs.strikes) or stated["forward"] > 0):
            notes.append(f"{name}: no discount shows, so it is taken as 1. Set rate to change it.")
        discount = _first_known(discount, 1.0)
        forward = _first_known(stated["forward"], implied_forward(its_pairs, discount))
        # Beside calls and puts whose parity fails, a spot would hide that the quotes are bad.
        if np.isnan(forward) and (is_vol or not (sides[:, 0] > 0).any(axis=1).all()):
            forward = carried
            if forward > 0 and np.isnan(stated["dividend_yield"]):
                notes.append(
                    f"{name}: forwards assume no dividends. Set dividend_yield to change that."
                )
        if not forward > 0:
            left_out[_NO_FORWARD] += int(((group["bid"] > 0) & (group["ask"] > 0)).sum())
            continue
        market = (float(maturity), forward, discount)
        screened = screen(strikes, sides, bool(is_vol), first["is_cleaned"], *market, left_out)
        expiry = Expiry(
            first["quoted"], first["expiry"], bool(first["is_morning"]), *market, strikes, *screened
        )
        if expiry.usable.any():
            yield expiry


def _first_known(*values: float) -> float:
    return next((float(value) for value in values if not np.isnan(value)), np.nan)


def _of_one_root(group: pd.DataFrame, left_out: Counter[str]) -> pd.DataFrame:
    """Two roots that settle at the same moment list the same options twice. The fuller is kept."""
    if group["root"].nunique() == 1 or not group.duplicated(["strike", "sign"]).any():
        return group
    is_kept = group["root"] == (group["bid"] > 0).groupby(group["root"]).sum().idxmax()
    left_out["listed twice"] += int((~is_kept).sum())
    return group[is_kept]


def _by_strike(name: str, group: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The strikes, and the calls' and the puts' bids and asks at each."""
    group = group.drop_duplicates(["strike", "sign", "bid", "ask"])
    when = group["expiry"].iloc[0] or f"{group['maturity'].iloc[0]:.4g} years"
    for strike in group["strike"][group.duplicated(["strike", "sign"])]:
        raise InputError(
            f"{name} has two different quotes for the strike {strike:g} at {when}. Keep one, or "
            "add a column of symbols, or of AM and PM headed settlement"
        )
    strikes, places = np.unique(group["strike"], return_inverse=True)
    if len(strikes) > MAX_STRIKES:
        raise InputError(f"{name} has more than the limit of {MAX_STRIKES:,} strikes at {when}")
    sides = np.full((2, 2, len(strikes)), np.nan)
    for side, other_sign in zip(sides, (-1, 1), strict=True):
        is_own = (group["sign"] != other_sign).to_numpy()
        side[:, places[is_own]] = group[["bid", "ask"]].fillna(0).to_numpy()[is_own].T
    return strikes, sides
