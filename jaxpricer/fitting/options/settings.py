"""The user's filters and weights for a fit to options."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from jaxpricer.support.clock import CALENDAR_DAYS
from jaxpricer.support.validation import NON_NEGATIVE, one_number

MARKET_WEIGHT = 10.0
"""A market's mean squared error counts in the loss as this many single quotes would."""


@dataclass(frozen=True, kw_only=True)
class OptionSettings:
    """Which options a fit uses, and how much each market counts. Give it to `calibrate`.

    On each date the loss is the sum of each market's mean squared error times its weight. A market
    with a weight of zero is still reported.

    Args:
        min_delta: The least size of an option's Black delta.
        min_days, max_days: The range of calendar days to expiry.
        vix_max_days: In place of `max_days`, for VIX options and futures.
        vix_max_strike: The highest strike of a VIX option, in index points.
        option_weight: On the index options' implied volatilities.
        replicated_weight: On the strikes that the index chain replicates.
        vix_option_weight: On the VIX options' implied volatilities.
        vix_future_weight: On the futures' prices.
        far_put_weight: On the puts below `min_delta`, whose errors count for what they change in
            their expiry's replicated strike. It multiplies `replicated_weight`.
        wide_spread: In volatility points. An index option with this spread counts half as much as
            one with none. Zero weighs all alike.
        stickiness: In a refit from `initial`, a parameter moves by a factor e only if that removes
            this share of the error. Zero makes `initial` a mere start.

    Example:
        A fit that cares only for the smile, and not for the strike that it replicates:

        >>> import jaxpricer as jp
        >>> import pandas as pd
        >>> smile = {"strike": [80, 90, 100, 110, 120], "iv": [0.26, 0.23, 0.2, 0.18, 0.17]}
        >>> chain = jp.read_chain(pd.DataFrame(smile).assign(forward=100), maturity="6M")
        >>> settings = jp.OptionSettings(replicated_weight=0)
        >>> jp.calibrate(options=chain, regimes=1, starts=1, settings=settings).option_rmse < 0.2
        True
    """

    min_delta: float = 0.02
    min_days: float = 7
    max_days: float = 730
    vix_max_days: float = 183
    vix_max_strike: float = 80
    option_weight: float = 1.0
    replicated_weight: float = 1.0
    vix_option_weight: float = 0.01
    vix_future_weight: float = 1.0
    far_put_weight: float = 9.0
    wide_spread: float = 1.0
    stickiness: float = 0.02

    def __post_init__(self) -> None:
        for field in fields(self):
            one_number(field.name, getattr(self, field.name), NON_NEGATIVE)

    def covers(self, maturity: Any, is_vix: bool) -> Any:
        """Whether a time to expiry, to the nearest day, is in range."""
        days = np.round(CALENDAR_DAYS * maturity)
        return (days >= self.min_days) & (days <= (self.vix_max_days if is_vix else self.max_days))
