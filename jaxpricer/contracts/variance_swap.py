"""The variance swap as the pricer sees it: times in years from today."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from jaxpricer.contracts.contract import YEARS, Count, Swap, Times, as_times
from jaxpricer.support.validation import Numbers, Rule

Returns = Literal["simple", "log"]
RETURNS = ("simple", "log")

VARIANCE_POINTS = 100**2
"""Variance points in one unit of decimal variance."""

MAX_OBSERVATIONS = 10**9


@dataclass(frozen=True, eq=False)
class VarianceSwap(Swap):
    """A swap on 100^2 / (maturity - start) times the sum of squared returns.

    Attributes:
        maturity: The last observation, in years from today.
        observations: The number of returns, evenly spaced from `start` to `maturity`.
            `math.inf` is the limit of continuous sampling.
        returns: "simple" for S1 / S0 - 1, as in the paper, or "log" for ln(S1 / S0).
        start: The first observation.
        settlement_lag: Years from maturity to payment.
        times: Set by `from_times` when the observations are uneven.

    Arrays of maturities, counts or starts make a batch of swaps.
    """

    maturity: Numbers
    observations: Count
    returns: Returns = "simple"
    start: Numbers = 0.0
    settlement_lag: Numbers = 0.0
    times: Times = None

    @classmethod
    def from_times(
        cls, times: Numbers, returns: Returns = "simple", settlement_lag: Numbers = 0.0
    ) -> Self:
        """A swap on the returns between the given times, the first of which is its start.

        >>> VarianceSwap.from_times([0.0, 0.1, 0.25, 1.0]).observations
        3
        """
        times = as_times("times", times)
        return cls(times[-1], len(times) - 1, returns, times[0], settlement_lag, times)

    @property
    def payment(self) -> Numbers:
        """When the swap pays, in years from today."""
        return self.maturity + self.settlement_lag

    def rules(self) -> Iterator[Rule]:
        for name in ("maturity", "start", "settlement_lag"):
            yield YEARS.applied_to(name, getattr(self, name))
        yield Rule(self.maturity > self.start, "maturity", self.maturity, "come after the start")

        count, times = self.observations, self.times
        with np.errstate(invalid="ignore"):
            is_count = (count >= 1) & (count <= MAX_OBSERVATIONS) & (count % 1 == 0)
        whole = f"be a whole number from 1 to {MAX_OBSERVATIONS:,}, or inf"
        yield Rule(is_count | (count == math.inf), "observations", count, whole)

        if times is not None:
            follow = "agree with times: build an uneven swap with VarianceSwap.from_times"
            yield Rule(times[0] == self.start, "start", self.start, follow)
            yield Rule(times[-1] == self.maturity, "maturity", self.maturity, follow)
            yield Rule(len(times) - 1 == count, "observations", count, follow)
