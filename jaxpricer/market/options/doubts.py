"""Checks of a chain's results against the chain itself. Each gives warnings for the user."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from jaxpricer.market.options.cboe_index import index_between
from jaxpricer.market.options.expiry import Expiry
from jaxpricer.market.options.replication import Replicated
from jaxpricer.support.reports import first_few

_MOST_OVER_THE_MONEY = 2  # On ten real SPX chains, no strike was 1.7 times that volatility.
_MOST_FROM_TAILS = 0.25
_MOST_OFF_PARITY = 0.1  # Beyond the spreads, as a share of the straddle at the money.
_MOST_INDEX_GAP = 0.05  # As a share of the index.
_SHORT = 0.1  # Years. Within it, one event can move a strike far, and a discount says little.
_MOST_SPIKE, _LOWEST_RATE = 0.1, -0.02
_MOST_NAMED = 4


def about_strikes(found: Sequence[tuple[Expiry, Replicated]]) -> Iterator[str]:
    """For expiries in order of date and maturity."""
    has_dates = len({expiry.date for expiry, _ in found}) > 1

    def listed(expiries: list[Expiry]) -> str:
        names = [f"{e.label} (on {e.date})" if has_dates else e.label for e in expiries]
        return first_few(names, _MOST_NAMED)

    if high := [e for e, r in found if r.strike > _MOST_OVER_THE_MONEY * 100 * e.at_the_money]:
        yield (
            f"At {listed(high)}, the strike is over {_MOST_OVER_THE_MONEY} times the volatility at "
            "the money. Far quotes may be stale, or of another underlying."
        )
    if thin := {e: s for e, r in found if (s := r.low_tail + r.high_tail) > _MOST_FROM_TAILS}:
        yield (
            f"At {listed(list(thin))}, the listed strikes miss up to {max(thin.values()):.0%} of "
            "the variance. That part is extrapolated into the tails."
        )
    if off := [expiry for expiry, _ in found if _off_parity(expiry) > _MOST_OFF_PARITY]:
        yield (
            f"At {listed(off)}, calls and puts near the money disagree with the forward. Check "
            "any forward or rate that is stated, and that the quotes are of one time."
        )
    rates = {e: -np.log(e.discount) / e.maturity for e, _ in found if e.maturity > _SHORT}
    if low := [expiry for expiry, rate in rates.items() if rate < _LOWEST_RATE]:
        yield (
            f"At {listed(low)}, the discount means a rate under {_LOWEST_RATE:.0%}. The calls and "
            "the puts may be of different days, or American."
        )
    spikes = [
        expiry
        for (first, before), (expiry, own), (last, after) in zip(
            found, found[1:], found[2:], strict=False
        )
        if first.date == last.date
        and expiry.maturity > _SHORT
        and abs(np.median([before.strike, own.strike, after.strike]) / own.strike - 1) > _MOST_SPIKE
    ]
    if spikes:
        yield (
            f"At {listed(spikes)}, the strike is over {_MOST_SPIKE:.0%} from those of both its "
            "neighbours. If no event explains that, leave it out (--without)."
        )
    # A morning's and an afternoon's settlement are too close for their order to mean anything.
    falls = [
        later
        for (earlier, before), (later, after) in pairwise(found)
        if later.date == earlier.date
        and (later.day is None or later.day != earlier.day)
        and after.strike**2 * later.maturity < before.strike**2 * earlier.maturity
    ]
    if falls:
        yield (
            f"Total variance falls from the expiry before to {listed(falls)}. Marks move the "
            "least certain strikes until it does not."
        )


def _off_parity(expiry: Expiry) -> float:
    calls, puts = expiry.calls, expiry.puts
    total = expiry.at_the_money * np.sqrt(expiry.maturity)
    is_near = (calls[0] > 0) & (puts[0] > 0) & (np.abs(expiry.log_strikes) < 2 * total)
    if not is_near.any():
        return 0.0
    parity = expiry.discount * (expiry.forward - expiry.strikes)
    misses = np.maximum(calls[0] - puts[1] - parity, parity - calls[1] + puts[0])
    straddle = np.sqrt(2 / np.pi) * total * expiry.discount * expiry.forward
    return float(np.median(misses[is_near]) / straddle)


def about_index(
    index: float, days: float, ends: Sequence[Expiry], whole: Sequence[Replicated | None]
) -> Iterator[str]:
    """Cboe's rule stops at the last quote. `whole` are the same two expiries with their tails."""
    if None in whole:
        yield f"The {days:g}-day index rests on too few strikes to be trusted."
        return
    strip = index_between(ends, [(r.strike / 100) ** 2 for r in whole if r], days)
    if abs(index - strip) > _MOST_INDEX_GAP * strip:
        cause = "are too far apart, or their quotes too wide"
        if index < strip:
            cause = f"miss {1 - (index / strip) ** 2:.0%} of the variance"
        yield (
            f"The {days:g}-day index is {index:.2f} by Cboe's rule, but the whole strip gives "
            f"{strip:.2f}. The listed strikes {cause}."
        )
