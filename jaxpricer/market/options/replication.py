"""The variance that a strip of options replicates: 2 int out-of-the-money price / K^2 dK.

That is the value of the log contract, -2 E[ln(S / F)]. Without jumps it is the expected variance.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxpricer.dynamics.black import black_time_value
from jaxpricer.market.options.smiles import Smile

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(6)


class Replicated(NamedTuple):
    """A strike in volatility points, and the shares of its variance from beyond the quotes.

    `bid` and `ask` are the same strip at the options' bids and at their asks.
    """

    strike: float
    low_tail: float
    high_tail: float
    bid: float = np.nan
    ask: float = np.nan


def replicate(smile: Smile) -> Replicated:
    parts = [_strips(smile, variance) for variance in (smile.mid, smile.bid, smile.ask)]
    strike, bid, ask = (float(100 * np.sqrt(sum(part) / smile.maturity)) for part in parts)
    low, _, high = mid = parts[0]
    return Replicated(strike, low / sum(mid), high / sum(mid), bid, ask)


def _strips(smile: Smile, variance: Callable[[np.ndarray], np.ndarray]) -> list[float]:
    """The total variance from below the quotes, among them, and above them."""

    def strip(edges: np.ndarray) -> float:
        radii = np.diff(edges)[:, None] / 2
        nodes = edges[:-1, None] + radii * (1 + _POINTS)
        prices = black_time_value(np.sqrt(variance(nodes)), nodes)
        return float(2 * np.sum(np.abs(radii) * _WEIGHTS * prices * np.exp(-nodes)))

    beyond = np.append(0, np.geomspace(np.sqrt(smile.mid(smile.x).min()) / 4, 200, 24))
    low, high = smile.ends
    return [strip(low - beyond), strip(np.union1d(smile.x, 0)), strip(high + beyond)]
