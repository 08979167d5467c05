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
    """A call or a put on realised variance. `option_price` gives its price in variance points.

    Args:
        strike: In variance points; a volatility of 20% is 400.
        maturity, observations, returns, start, settlement_lag, times: As in `VarianceSwap`, but
            returns are "log" by default.
        kind: "call" or "put".

    Example:
        >>> import jaxpricer as jp
        >>> call = jp.VarianceOption(strike=500, maturity=1, observations=252)
        >>> print(f"{jp.option_price(*jp.paper_example(), call):.1f}")
        30.4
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
