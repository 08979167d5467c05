"""The terms of every contract on a sum of squared returns, with times in years from today."""

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np

from jaxpricer.contracts.contract import YEARS, Contract, Count, Times, as_times
from jaxpricer.support.validation import Numbers, Rule

Returns = Literal["simple", "log"]
RETURNS: tuple[Returns, ...] = ("simple", "log")

VARIANCE_POINTS = 100**2
"""Variance points in one unit of decimal variance."""

MAX_OBSERVATIONS = 10**9


class Sampled(Contract):
    """Which returns are observed, and when the contract pays. `VarianceSwap` describes each."""

    maturity: Numbers
    observations: Count
    returns: Returns
    start: Numbers
    settlement_lag: Numbers
    times: Times

    @property
    def payment(self) -> Numbers:
        """When the contract pays, in years from today."""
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
            follow = f"agree with times: build an uneven one with {type(self).__name__}.from_times"
            yield Rule(times[0] == self.start, "start", self.start, follow)
            yield Rule(times[-1] == self.maturity, "maturity", self.maturity, follow)
            yield Rule(len(times) - 1 == count, "observations", count, follow)


def terms_between(times: Numbers) -> dict[str, Numbers]:
    """The fields of a contract on the returns between these times."""
    times = as_times("times", times)
    ends = {"start": times[0], "maturity": times[-1]}
    return ends | {"observations": len(times) - 1, "times": times}
