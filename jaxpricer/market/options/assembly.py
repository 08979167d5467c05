"""From listed options, one a row, to the expiries of a `Chain`."""

from collections import Counter

import pandas as pd

from jaxpricer.market.curves import MATURITY
from jaxpricer.market.options.chain import Chain
from jaxpricer.market.options.expiry import Expiry
from jaxpricer.market.options.omissions import (
    NO_FORWARD,
    NO_PARITY,
    OLD,
    OUT_OF_BOUNDS,
    STALE,
    ZERO,
    Omissions,
    total_left_out,
)
from jaxpricer.market.options.one_date import OneDate
from jaxpricer.market.options.settlement import SET_SETTLES
from jaxpricer.market.options.timing import LONGEST_DOWNLOAD
from jaxpricer.support.errors import InputError

_STRIKE_THAT_MATTERS = 0.1


class NoUsableQuotes(InputError):
    """A table was understood, but all of its quotes were left out."""


def assemble(name: str, rows: pd.DataFrame, notes: list[str]) -> Chain:
    """`rows` are as `Listing.rows` gives them, and `name` is their source's, for messages."""
    underlyings = sorted(set(rows["underlying"]) - {""})
    for what, is_mixed in (
        (f"underlyings ({', '.join(underlyings)})", len(underlyings) > 1),
        ("tables with and without dates", rows["quoted"].isna().nunique() > 1),
        ("prices and volatilities", rows["is_vol"].nunique() > 1),
    ):
        if is_mixed:
            raise InputError(f"{name}: one chain cannot mix {what}")
    rows = rows[rows["bid"].notna() | rows["ask"].notna()]
    dates = rows["quoted"].map(lambda quoted: quoted and quoted.date())
    expiries, omissions = [], []
    for date, of_date in rows.groupby(dates, dropna=False):
        omissions.append(omitted := Omissions(None if pd.isna(date) else date))
        if len(live := _live_rows(of_date, omitted.left_out)):
            expiries += OneDate(name, notes, omitted).expiries(_at_one_time(name, live))
    counts = total_left_out(omissions)
    if not expiries:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in counts.items())
        advice = _advice(Counter(counts), underlyings)
        raise NoUsableQuotes(
            f"{name} has no usable quotes ({reasons or 'all are blank'}). {advice}"
        )
    notes += _about_the_hour(name, expiries, rows["years_in_doubt"].max())
    calendar = next(iter(rows["calendar"].dropna()), None)
    said = tuple(dict.fromkeys(notes))
    return Chain(tuple(expiries), "".join(underlyings), counts, said, calendar, tuple(omissions))


def _live_rows(rows: pd.DataFrame, left_out: Counter[str]) -> pd.DataFrame:
    """Zero bids are counted as left out, but stay for now, as Cboe's rule needs them."""
    is_expired = rows["maturity"] < MATURITY.low
    is_old = ~is_expired & rows["is_old"]
    is_live = ~is_expired & ~is_old
    is_crossed = is_live & (rows["bid"] > rows["ask"]) & (rows["ask"] > 0)
    is_zero = is_live & ~((rows["bid"] > 0) & (rows["ask"] > 0))
    faults = {"expired": is_expired, OLD: is_old, "crossed": is_crossed, ZERO: is_zero}
    left_out.update({reason: int(faulty.sum()) for reason, faulty in faults.items()})
    return rows[is_live & ~is_crossed]


def _about_the_hour(name: str, expiries: list[Expiry], years_in_doubt: float) -> list[str]:
    """A note if the hour of settlement is a guess, and another could move a strike."""
    moves = {e: 100 * e.at_the_money * years_in_doubt / (2 * e.maturity) for e in expiries}
    worst = max(moves, key=moves.__getitem__)
    if moves[worst] < _STRIKE_THAT_MATTERS:
        return []
    return [
        f"{name}: the hour of settlement is a guess ({worst.settles:%H:%M} in New York). Another "
        f"could move the strike of {worst.label} by about {moves[worst]:.1f} points. "
        f"{SET_SETTLES}, or name the index in underlying (--underlying)."
    ]


def _advice(left_out: Counter[str], underlyings: list[str]) -> str:
    if left_out[NO_PARITY]:
        return (
            "Check which are calls. If they are in coin or are volatilities, set units "
            "(--chain-units)"
        )
    if left_out[NO_FORWARD]:
        from_spot = "" if underlyings == ["VIX"] else ", or spot and rate (--spot, --rate)"
        return f"A forward needs a call and a put at one strike, or a forward column{from_spot}"
    if left_out[ZERO] + left_out[OLD] and not left_out[STALE] + left_out[OUT_OF_BOUNDS]:
        return "Download it again in trading hours"
    return "Check units (--chain-units) and date (--date)"


def _at_one_time(name: str, rows: pd.DataFrame) -> pd.DataFrame:
    """Parts of a chain that were downloaded one after another are taken as of the last."""
    if rows["quoted"].nunique() < 2:
        return rows
    first, last = rows["quoted"].min(), rows["quoted"].max()
    if last - first > LONGEST_DOWNLOAD:
        raise InputError(
            f"{name} has quotes from {first} to {last}. "
            "Keep those of one time, or set it in date (--date)"
        )
    if rows["expiry"].isna().any():
        return rows.assign(quoted=last)
    least = rows.groupby("settles")["maturity"].transform("min")
    return rows.assign(quoted=last, maturity=least)
