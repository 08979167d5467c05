"""The volatility swap, capped or not."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from jaxpricer.contracts.contract import Count, Swap, Times
from jaxpricer.contracts.sampling import Returns, Sampled, terms_between
from jaxpricer.contracts.variance_swap import cap_rules
from jaxpricer.support.validation import Numbers, Rule


@dataclass(frozen=True, eq=False)
class VolatilitySwap(Sampled, Swap):
    """A swap that pays the square root of realised variance less its strike, in volatility points.

    The root is concave, so its strike is below the root of a variance swap's. The gap grows with
    the volatility of variance.

    Args:
        maturity, observations, returns, start, settlement_lag, times: As in `VarianceSwap`, but
            returns are "log" by default.
        cap: Limits the root to cap times the strike.

    Example:
        >>> import jaxpricer as jp
        >>> swap = jp.VolatilitySwap(maturity=1, observations=252)
        >>> print(f"{jp.fair_strike(*jp.paper_example(), swap):.1f}")
        22.2
    """

    maturity: Numbers
    observations: Count
    returns: Returns = "log"
    start: Numbers = 0.0
    settlement_lag: Numbers = 0.0
    times: Times = None
    cap: Numbers = None

    unit = "volatility points"

    @classmethod
    def from_times(
        cls,
        times: Numbers,
        returns: Returns = "log",
        settlement_lag: Numbers = 0.0,
        cap: Numbers = None,
    ) -> Self:
        """A swap on the returns between the given times, the first of which is its start."""
        return cls(returns=returns, settlement_lag=settlement_lag, cap=cap, **terms_between(times))

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield from cap_rules(self.cap)
