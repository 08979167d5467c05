"""What each kind of trade pays. Books are priced from this table, and never look at a kind's name.

Let RV be a trade's final realised variance, K its strike, and L = min(RV, level). For each unit of
exposure, a payoff is a sum of multiples of RV, L and K^2:

                            level         pays
    variance or gamma swap  none          RV - K^2
    capped variance swap    (cap K)^2     L - K^2
    volatility swap         (cap K)^2     sqrt(L) - K
    call                    K^2           RV - L
    put                     K^2           K^2 - L
"""

from typing import NamedTuple


class Payoff(NamedTuple):
    """One row of that table.

    Attributes:
        of_variance: The multiple of RV. `of_limited` is that of L, and `of_strike` that of K^2.
        is_root: L and K^2 enter by their square roots.
        is_weighted: Each square in RV is weighted by the price over the first fixing.
        is_option: The level is K^2.
    """

    of_variance: int = 0
    of_limited: int = 0
    of_strike: int = 0
    is_root: bool = False
    is_weighted: bool = False
    is_option: bool = False


PAYOFFS = {
    "variance": Payoff(of_variance=1, of_strike=-1),
    "volatility": Payoff(of_limited=1, of_strike=-1, is_root=True),
    "gamma": Payoff(of_variance=1, of_strike=-1, is_weighted=True),
    "call": Payoff(of_variance=1, of_limited=-1, is_option=True),
    "put": Payoff(of_limited=-1, of_strike=1, is_option=True),
}
CAPPED = {"variance": Payoff(of_limited=1, of_strike=-1), "volatility": PAYOFFS["volatility"]}
