"""Calls and puts on realised variance."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from jaxpricer.contracts.contract import Count, Times
from jaxpricer.contracts.options import Kinds, Option
from jaxpricer.contracts.sampling import Returns, Sampled, terms_between
from jaxpricer.support.validation import NON_NEGATIVE, Numbers, Rule


@dataclass(frozen=True, eq=False)
class VarianceOption(Sampled, Option):
    """An option on realised variance, with its strike and its price in variance points.

    `kind` is "call" or "put", and the other fields are those of `VarianceSwap`.
    """

    strike: Numbers
    maturity: Numbers
    observations: Count
    kind: Kinds = "call"
    returns: Returns = "log"
    start: Numbers = 0.0
    settlement_lag: Numbers = 0.0
    times: Times = None

    @classmethod
    def from_times(
        cls,
        strike: Numbers,
        times: Numbers,
        kind: Kinds = "call",
        returns: Returns = "log",
        settlement_lag: Numbers = 0.0,
    ) -> Self:
        """An option on the returns between the given times, the first of which is its start."""
        terms = terms_between(times)
        return cls(strike, kind=kind, returns=returns, settlement_lag=settlement_lag, **terms)

    def rules(self) -> Iterator[Rule]:
        yield NON_NEGATIVE.applied_to("strike", self.strike)
        yield from super().rules()
