"""The variance swap as the pricer sees it: times in years from today."""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Literal, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.support.errors import InputError
from jaxpricer.support.records import Record
from jaxpricer.support.validation import (
    NON_NEGATIVE,
    Numbers,
    Range,
    as_numbers,
    check_choice,
    common_shape,
    require,
)

Returns = Literal["simple", "log"]
RETURNS = ("simple", "log")

VARIANCE_POINTS = 100**2
"""Variance points in one unit of decimal variance."""

MAX_OBSERVATIONS = 10**9
MAX_UNEVEN_OBSERVATIONS = 100_000
YEARS = Range(0.0, 100.0, "lie between 0 and 100 years")


@dataclass(frozen=True, eq=False)
class VarianceSwap(Record):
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
    observations: Numbers
    returns: Returns = "simple"
    start: Numbers = 0.0
    settlement_lag: Numbers = 0.0
    times: Numbers = None

    _leaves = ("maturity", "observations", "start", "settlement_lag", "times")
    _static = ("returns",)

    def __post_init__(self) -> None:
        check_choice("returns", self.returns, RETURNS)
        fields = {name: as_numbers(name, getattr(self, name)) for name in self._leaves[:-1]}
        shape = common_shape(**{name: np.shape(value) for name, value in fields.items()})
        if shape:
            fields = {name: value + np.zeros(shape) for name, value in fields.items()}
        if isinstance(fields["observations"], float) and fields["observations"].is_integer():
            fields["observations"] = int(fields["observations"])
        self._set(**fields, times=None if self.times is None else _as_times(self.times))
        self._check()

    @classmethod
    def from_times(
        cls, times: Numbers, returns: Returns = "simple", settlement_lag: Numbers = 0.0
    ) -> Self:
        """A swap on the returns between the given times, the first of which is its start.

        >>> VarianceSwap.from_times([0.0, 0.1, 0.25, 1.0]).observations
        3
        """
        times = _as_times(times)
        return cls(times[-1], len(times) - 1, returns, times[0], settlement_lag, times)

    @property
    def payment(self) -> Numbers:
        """When the swap pays, in years from today."""
        return self.maturity + self.settlement_lag

    def _rules(self) -> list[tuple[Numbers, str, Numbers, str]]:
        count, times = self.observations, self.times
        is_count = (count >= 1) & (count <= MAX_OBSERVATIONS)
        with np.errstate(invalid="ignore"):
            is_count = (is_count & (count % 1 == 0)) | (count == math.inf)
        rules = [
            (YEARS.holds(self.maturity), "maturity", self.maturity, YEARS.rule),
            (YEARS.holds(self.start), "start", self.start, YEARS.rule),
            (YEARS.holds(self.settlement_lag), "settlement_lag", self.settlement_lag, YEARS.rule),
            (self.maturity > self.start, "maturity", self.maturity, "come after the start"),
            (
                is_count,
                "observations",
                count,
                f"be a whole number from 1 to {MAX_OBSERVATIONS:,}, or inf",
            ),
        ]
        if times is None:
            return rules
        follow = "agree with times: build an uneven swap with VarianceSwap.from_times"
        return [
            (NON_NEGATIVE.holds(times), "times", times, NON_NEGATIVE.rule),
            (times[1:] > times[:-1], "times", times[:-1], "come before the next time"),
            *rules,
            (times[0] == self.start, "start", self.start, follow),
            (times[-1] == self.maturity, "maturity", self.maturity, follow),
            (len(times) - 1 == count, "observations", count, follow),
        ]

    def _check(self) -> None:
        for rule in self._rules():
            require(*rule)

    def _valid(self) -> Array:
        verdicts = [rule[0] if self.times is None else jnp.all(rule[0]) for rule in self._rules()]
        return reduce(jnp.logical_and, verdicts)

    def _pack(self) -> np.ndarray | None:
        fields = [self.maturity, self.observations, self.start, self.settlement_lag]
        is_plain = self.times is None and not any(map(np.ndim, fields))
        return np.array(fields, dtype=float) if is_plain else None


def _as_times(times: object) -> Numbers:
    numbers = as_numbers("times", times)
    if np.ndim(numbers) != 1 or not 2 <= len(numbers) <= MAX_UNEVEN_OBSERVATIONS + 1:
        raise InputError(
            f"times has shape {np.shape(numbers)}, but must list from 2 to "
            f"{MAX_UNEVEN_OBSERVATIONS + 1:,} times"
        )
    return numbers
