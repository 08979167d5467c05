"""One expiry's rows, arranged by strike."""

from collections import Counter

import numpy as np
import pandas as pd

from jaxpricer.market.options.fields import SET_COLUMNS
from jaxpricer.market.options.parity import consistent_pairs
from jaxpricer.support.errors import InputError

MAX_STRIKES = 10_000
"""In one expiry."""

_MOST_APART = 0.05  # As a share of the cheapest straddle.


def of_one_root(group: pd.DataFrame, left_out: Counter[str]) -> pd.DataFrame:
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


def by_strike(name: str, group: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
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


def untraded_are_old(name: str, group: pd.DataFrame) -> bool:
    """Whether single prices with no volume are from another day, as parity shows.

    They may instead be an exchange's settlement prices, which are as good as any.
    """
    if not group["is_cleaned"].all() or group["is_vol"].any() or group["is_traded"].nunique() < 2:
        return False
    traded, others = (by_strike(name, group[group["is_traded"] == flag]) for flag in (True, False))
    fresh, old = (consistent_pairs(strikes, *sides) for strikes, sides in (traded, others))
    if len(fresh.strikes) < 2 or not len(old.strikes):
        return False
    misses = old.gaps - np.polyval(np.polyfit(fresh.strikes, fresh.gaps, 1), old.strikes)
    straddles = traded[1][:, 1].sum(axis=0)[np.isin(traded[0], fresh.strikes)]
    return bool(np.median(np.abs(misses)) > _MOST_APART * straddles.min())
