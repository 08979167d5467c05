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
    """Filters and weights for a fit to options.

    On each date the loss is the sum of each market's mean squared error times its weight. A market
    with a weight of zero is still reported.

    Attributes:
        min_delta: The least size of an option's Black delta.
        min_days: The range of calendar days to expiry, with `max_days` and `vix_max_days`.
        replicated_weight: On the strikes that the index chain replicates.
        far_put_weight: On what an error in a put below `min_delta` changes in its expiry's
            replicated strike. It multiplies `replicated_weight`.
        wide_spread: In volatility points. An index option with this spread counts half as much as
            one with none. Zero weighs all alike.
        stickiness: In a refit from `initial`, a parameter moves by a factor e only if that removes
            this share of the error. Zero makes `initial` a mere start.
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
