"""The variance swap, capped or not."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from jaxpricer.contracts.contract import Count, Swap, Times
from jaxpricer.contracts.sampling import Returns, Sampled, terms_between
from jaxpricer.support.validation import Numbers, Rule


@dataclass(frozen=True, eq=False)
class VarianceSwap(Sampled, Swap):
    """A swap that pays realised variance less its strike, both in variance points.

    Realised variance is 100^2 / (maturity - start) times the sum of the squared returns, so a
    volatility of 20% is 400 points. Times are in years from today; `Trade` is the same swap with
    dates and a size. Arrays of maturities, counts, starts or caps make a batch of swaps.

    Args:
        maturity: The time of the last observation.
        observations: The number of returns, evenly spaced from `start` to `maturity`.
            `math.inf` is the limit of continuous sampling.
        returns: "simple" for S1 / S0 - 1, as in the paper, or "log" for ln(S1 / S0), as in the
            market.
        start: The time of the first observation.
        settlement_lag: Years from maturity to payment.
        times: Set by `from_times` when the observations are uneven.
        cap: Limits realised variance to cap^2 times the strike. The usual one is 2.5.

    Example:
        >>> import jaxpricer as jp
        >>> weekly = jp.VarianceSwap(maturity=1, observations=52)
        >>> print(f"{jp.fair_strike(*jp.paper_example(), weekly):.2f}")
        496.40
        >>> jp.VarianceSwap.from_times([0.0, 0.1, 0.25, 1.0]).observations
        3
    """

    maturity: Numbers
    observations: Count
    returns: Returns = "simple"
    start: Numbers = 0.0
    settlement_lag: Numbers = 0.0
    times: Times = None
    cap: Numbers = None

    @classmethod
    def from_times(
        cls,
        times: Numbers,
        returns: Returns = "simple",
        settlement_lag: Numbers = 0.0,
        cap: Numbers = None,
    ) -> Self:
        """A swap on the returns between the given times, the first of which is its start."""
        return cls(returns=returns, settlement_lag=settlement_lag, cap=cap, **terms_between(times))

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield from cap_rules(self.cap)


def cap_rules(cap: Numbers) -> Iterator[Rule]:
    """At a cap of 1 or less, no strike above zero is fair."""
    if cap is not None:
        multiple = "be above 1, as a multiple of the volatility strike such as 2.5"
        yield Rule(cap > 1, "cap", cap, multiple)
