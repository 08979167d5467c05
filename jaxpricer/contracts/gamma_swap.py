"""The gamma swap."""

from dataclasses import dataclass
from typing import Self

from jaxpricer.contracts.contract import Count, Swap, Times
from jaxpricer.contracts.sampling import Returns, Sampled, terms_between
from jaxpricer.support.validation import Numbers


@dataclass(frozen=True, eq=False)
class GammaSwap(Sampled, Swap):
    """A variance swap that weights each squared return by the level of the price.

    The weight is S(the return's end) / S(the first observation), so a crash counts for less than
    in a plain swap. The strike is in variance points.

    Args:
        maturity, observations, returns, start, settlement_lag, times: As in `VarianceSwap`, but
            returns are "log" by default.

    Example:
        >>> import jaxpricer as jp
        >>> swap = jp.GammaSwap(maturity=1, observations=252)
        >>> print(f"{jp.fair_strike(*jp.paper_example(), swap):.1f}")
        502.3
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
