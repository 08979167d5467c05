"""From listed options, one a row, to the expiries of a `Chain`."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxpricer.market.curves import MATURITY
from jaxpricer.market.options.american import Converted, Quoted, without_early_exercise
from jaxpricer.market.options.chain import Chain
from jaxpricer.market.options.expiry import OUT_OF_BOUNDS, Expiry, screen
from jaxpricer.market.options.fields import SET_COLUMNS
from jaxpricer.market.options.parity import (
    Pairs,
    consistent_pairs,
    implied_forward,
    implied_rates,
    obeys_parity,
)
from jaxpricer.market.options.settlement import SET_SETTLES
from jaxpricer.market.options.symbols import is_european, is_us_ticker
from jaxpricer.market.options.timing import LONGEST_DOWNLOAD
from jaxpricer.support.errors import InputError

MAX_STRIKES = 10_000
"""In one expiry."""

_STRIKE_THAT_MATTERS = 0.1
_OLD = "last traded on an earlier day"
_NO_FORWARD, _NO_PARITY = "with no forward", "against put-call parity"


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
    is_expired = rows["maturity"] < MATURITY.low
    is_old = ~is_expired & rows["is_old"]
    is_live = ~is_expired & ~is_old
    is_crossed = is_live & (rows["bid"] > rows["ask"]) & (rows["ask"] > 0)
    is_zero = is_live & ~((rows["bid"] > 0) & (rows["ask"] > 0))
    faults = {"expired": is_expired, _OLD: is_old, "crossed": is_crossed, "zero": is_zero}
    left_out = Counter({reason: int(faulty.sum()) for reason, faulty in faults.items()})

    # Zero bids stay for now, as Cboe's rule counts them.
    rows = rows.assign(date=rows["quoted"].map(lambda q: q and q.date()))[is_live & ~is_crossed]
    expiries = [
        expiry
        for _, of_date in rows.groupby("date", dropna=False)
        for expiry in _expiries(name, of_date, left_out, notes)
    ]
    counts = {reason: count for reason, count in left_out.items() if count}
    if not expiries:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in counts.items())
        advice = _advice(left_out, underlyings)
        raise NoUsableQuotes(
            f"{name} has no usable quotes ({reasons or 'all are blank'}). {advice}"
        )
    notes += _about_the_hour(name, expiries, rows["years_in_doubt"].max())
    calendar = next(iter(rows["calendar"].dropna()), None)
    return Chain(
        tuple(expiries), "".join(underlyings), counts, tuple(dict.fromkeys(notes)), calendar
    )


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
    if left_out[_NO_PARITY]:
        return (
            "Check which are calls. If they are in coin or are volatilities, set units "
            "(--chain-units)"
        )
    if left_out[_NO_FORWARD]:
        from_spot = "" if underlyings == ["VIX"] else ", or spot and rate (--spot, --rate)"
        return f"A forward needs a call and a put at one strike, or a forward column{from_spot}"
    if left_out["zero"] + left_out[_OLD] and not left_out["stale"] + left_out[OUT_OF_BOUNDS]:
        return "Download it again in trading hours"
    return "Check units (--chain-units) and date (--date)"


def _expiries(
    name: str, rows: pd.DataFrame, left_out: Counter[str], notes: list[str]
) -> Iterator[Expiry]:
    """The expiries of one quote date that have a usable quote."""
    if rows["quoted"].nunique() > 1:
        rows = _at_one_time(name, rows)
    groups = [_of_one_root(group, left_out) for _, group in rows.groupby("maturity")]
    quotes = [_by_strike(name, group) for group in groups]
    maturities = np.array([group["maturity"].iloc[0] for group in groups])
    is_vol = rows["is_vol"].any()
    # Implied volatilities are taken as those of European options already.
    converted = None if is_vol else _as_european(name, rows, groups, quotes, notes)
    listed = [sides if converted else None for _, sides in quotes]
    if converted:
        quotes = [(strikes, new) for (strikes, _), new in zip(quotes, converted.sides, strict=True)]
    pairs = [consistent_pairs(strikes, *sides * (not is_vol)) for strikes, sides in quotes]
    rates = converted.rates if converted else implied_rates(pairs, maturities)
    for group, (strikes, sides), its_pairs, maturity, rate, american in zip(
        groups, quotes, pairs, maturities, rates, listed, strict=True
    ):
        first = group.iloc[0]
        forward, discount, assumed = _forward_and_discount(group, sides, its_pairs, rate)
        notes += [f"{name}: {assumption}" for assumption in assumed]
        if not (obeys_parity(its_pairs) and forward > 0):
            reason = _NO_FORWARD if obeys_parity(its_pairs) else _NO_PARITY
            left_out[reason] += int(((group["bid"] > 0) & (group["ask"] > 0)).sum())
            continue
        market = (float(maturity), forward, discount)
        screened = screen(strikes, sides, bool(is_vol), first["is_cleaned"], *market, left_out)
        when = first["quoted"], first["expiry"], bool(first["is_morning"])
        expiry = Expiry(*when, *market, strikes, *screened, first["settles"], american)
        if expiry.usable.any():
            yield expiry


def _as_european(
    name: str,
    rows: pd.DataFrame,
    groups: list[pd.DataFrame],
    quotes: list[tuple[np.ndarray, np.ndarray]],
    notes: list[str],
) -> Converted | None:
    """The quotes without their early-exercise premiums, or None if they have none."""
    stated, underlying = rows["exercise"].mode()[0], rows["underlying"].iloc[0]
    if stated == "european" or (not stated and is_european(underlying)):
        return None
    is_likely = bool(stated) or is_us_ticker(underlying)
    expiries = [Quoted(*own, group) for own, group in zip(quotes, groups, strict=True)]
    converted = without_early_exercise(expiries, is_likely, is_certain=bool(stated))
    if converted or is_likely:
        style = "European, as they obey parity"
        if converted:
            style = "American, less their early-exercise premiums"
        advice = "" if stated else " If that is wrong, set exercise (--exercise)."
        notes.append(f"{name}: the options are taken as {style}.{advice}")
    return converted


def _at_one_time(name: str, rows: pd.DataFrame) -> pd.DataFrame:
    """Parts of a chain that were downloaded one after another are taken as of the last."""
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


def _forward_and_discount(
    group: pd.DataFrame, sides: np.ndarray, pairs: Pairs, implied_rate: float
) -> tuple[float, float, list[str]]:
    """What the table states comes before what parity implies. The list names any assumptions."""
    maturity, is_vol, assumed = group["maturity"].iloc[0], group["is_vol"].any(), []
    stated = group[["forward", "discount", "rate", "spot", "dividend_yield"]].median()
    known = _first_known(
        stated["discount"], *np.exp(-maturity * np.array([stated["rate"], implied_rate]))
    )
    discount = _first_known(known, 1.0)
    forward = _first_known(stated["forward"], implied_forward(pairs, discount))
    if np.isnan(known) and forward > 0 and not is_vol:
        assumed.append("no discount shows, so it is taken as 1. Set rate to change it.")
    # If there are calls and puts but their parity fails, the quotes are bad. Falling back on the
    # spot would hide that.
    if np.isnan(forward) and (is_vol or not (sides[:, 0] > 0).any(axis=1).all()):
        forward = (
            stated["spot"] * np.exp(-np.nan_to_num(stated["dividend_yield"]) * maturity) / known
        )
        if forward > 0 and np.isnan(stated["dividend_yield"]):
            assumed.append("forwards assume no dividends. Set dividend_yield to change that.")
    return forward, discount, assumed


def _first_known(*values: float) -> float:
    return next((float(value) for value in values if not np.isnan(value)), np.nan)


def _of_one_root(group: pd.DataFrame, left_out: Counter[str]) -> pd.DataFrame:
    """Where roots that settle at the same moment list an option twice, the fuller root is kept.

    Before 2010 one expiry's strikes were shared out among roots, and those all stay.
    """
    is_twice = group.duplicated(["strike", "sign"], keep=False)
    if group["root"].nunique() == 1 or not is_twice.any():
        return group
    sizes = (group["bid"] > 0).groupby(group["root"]).sum()
    rank = group["root"].map(sizes.rank(method="first", ascending=False))
    is_first = rank == rank.groupby([group["strike"], group["sign"]]).transform("min")
    is_kept = is_first & (is_first.groupby(group["root"]).transform("mean") > 0.5)
    left_out["listed twice"] += int((~is_kept).sum())
    return group[is_kept]


def _by_strike(name: str, group: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The strikes, and the calls' and the puts' bids and asks at each."""
    group = group.drop_duplicates(["strike", "sign", "bid", "ask"])
    when = group["expiry"].iloc[0] or f"{group['maturity'].iloc[0]:.4g} years"
    for strike in group["strike"][group.duplicated(["strike", "sign"])]:
        raise InputError(
            f"{name} has two different quotes for the strike {strike:g} at {when}. If a column "
            f"tells them apart, {SET_COLUMNS} to take it as the date, underlying, symbol or "
            "settlement (AM or PM). Otherwise keep one"
        )
    strikes, places = np.unique(group["strike"], return_inverse=True)
    if len(strikes) > MAX_STRIKES:
        raise InputError(f"{name} has more than the limit of {MAX_STRIKES:,} strikes at {when}")
    sides = np.full((2, 2, len(strikes)), np.nan)
    for side, other_sign in zip(sides, (-1, 1), strict=True):
        is_own = (group["sign"] != other_sign).to_numpy()
        side[:, places[is_own]] = group[["bid", "ask"]].fillna(0).to_numpy()[is_own].T
    return strikes, sides
