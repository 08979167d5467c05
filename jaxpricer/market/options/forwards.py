"""One expiry's forward and discount: as stated, from parity, or from the spot."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxpricer.market.options.parity import Pairs, implied_forward, median_line
from jaxpricer.market.options.screening import dearer_than_nearer

_DEEPEST = 6
_ROUNDING = 1e-5  # Of the forward.
# A price that passes a strike is taken to go on, on average, by at most this many times the
# strike's distance from the forward.
_FATTEST_TAIL = 2


class Carried(NamedTuple):
    """`assumed` names any assumptions. The forward is NaN if nothing gives it."""

    forward: float
    discount: float
    is_from_parity: bool
    assumed: list[str]


def forward_and_discount(
    group: pd.DataFrame, sides: np.ndarray, pairs: Pairs, implied_rate: float
) -> Carried:
    """What the table states comes before what parity implies."""
    maturity, is_vol, assumed = group["maturity"].iloc[0], group["is_vol"].any(), []
    stated = group[["forward", "discount", "rate", "spot", "dividend_yield"]].median()
    known = _first_known(
        stated["discount"], *np.exp(-maturity * np.array([stated["rate"], implied_rate]))
    )
    discount = _first_known(known, 1.0)
    forward = _first_known(stated["forward"], implied_forward(pairs, discount))
    is_from_parity = bool(forward > 0 and np.isnan(stated["forward"]))
    if np.isnan(known) and forward > 0 and not is_vol:
        assumed.append("no discount shows, so it is taken as 1. Set rate to change it.")
    # If there are calls and puts but their parity fails, the quotes are bad. Falling back on the
    # spot would hide that.
    if np.isnan(forward) and (is_vol or is_one_sided(sides)):
        forward = (
            stated["spot"] * np.exp(-np.nan_to_num(stated["dividend_yield"]) * maturity) / known
        )
        if forward > 0 and np.isnan(stated["dividend_yield"]):
            assumed.append("forwards assume no dividends. Set dividend_yield to change that.")
        if forward > 0 and not is_vol:
            assumed.append(
                "with only calls or only puts, half of a smile rests on the spot. One that is 0.1% "
                "out can move a strike by points."
            )
    return Carried(forward, discount, is_from_parity, assumed)


def is_one_sided(sides: np.ndarray) -> bool:
    return not (sides[:, 0] > 0).any(axis=1).all()


def forward_from_deep_quotes(
    strikes: np.ndarray, sides: np.ndarray, forward: float, discount: float
) -> float:
    """For calls alone or puts alone: the given forward, unless the deepest quotes rule it out.

    Deep in the money, a price is the intrinsic value plus a time value that dies away. An error in
    the forward adds the same amount at every strike, so it shows as a part that does not.
    """
    from scipy.special import ndtri

    sign = 1 if (sides[0, 0] > 0).any() else -1
    bids, asks = sides[0 if sign > 0 else 1] / discount
    intrinsic = sign * (forward - strikes)
    time_values = np.where((bids > 0) & (asks > 0), [bids, asks] - np.maximum(intrinsic, 0), np.nan)
    log_strikes, mids = np.log(strikes / forward), time_values.mean(axis=0)
    is_stale = dearer_than_nearer(log_strikes, time_values / forward, intrinsic > 0)
    deep = np.flatnonzero(np.isfinite(mids) & ~is_stale & (intrinsic > 0))[::sign][:_DEEPEST]
    if len(deep) < _DEEPEST // 2:
        return forward
    slope, level = median_line(strikes[deep], mids[deep])
    first, second = deep[:2]
    step = abs(strikes[second] - strikes[first])
    # The time value's slope is the chance of passing these strikes. A line through all the deep
    # quotes overstates it where they curve, so the two deepest set a limit.
    steepest = (time_values[1, second] - time_values[0, first]) / step
    chance = np.clip(min(sign * slope, steepest), 1e-12, 0.45)
    # Midway between those two: the quoted time value, and a normal law's for that chance.
    quoted = max(level + slope * strikes[first], mids[deep].min()) + chance * step / 2
    depth, z = intrinsic[deep[:2]].mean(), -ndtri(chance)
    normal = depth * (np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) / z - chance)
    most = normal + _FATTEST_TAIL * depth * chance
    noise = np.median(asks[deep] - bids[deep]) / 4 + _ROUNDING * forward
    return forward if -noise <= quoted <= most + noise else forward + sign * float(quoted - normal)


def _first_known(*values: float) -> float:
    return next((float(value) for value in values if not np.isnan(value)), np.nan)
