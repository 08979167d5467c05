"""The gamma swap."""

from dataclasses import dataclass
from typing import Self

from jaxpricer.contracts.contract import Count, Swap, Times
from jaxpricer.contracts.sampling import Returns, Sampled, terms_between
from jaxpricer.support.validation import Numbers


@dataclass(frozen=True, eq=False)
class GammaSwap(Sampled, Swap):
    """A variance swap that weights each squared return by S(its end) / S(the first observation).

    The fields are those of `VarianceSwap`, and the strike is in variance points.
    """

    maturity: Numbers
    observations: Count
    returns: Returns = "log"
    start: Numbers = 0.0
    settlement_lag: Numbers = 0.0
    times: Times = None

    @classmethod
    def from_times(
        cls, times: Numbers, returns: Returns = "log", settlement_lag: Numbers = 0.0
    ) -> Self:
        """A swap on the returns between the given times, the first of which is its start."""
        return cls(returns=returns, settlement_lag=settlement_lag, **terms_between(times))
