"""The variance that a strip of options replicates: 2 int out-of-the-money price / K^2 dK.

That is the value of the log contract, -2 E[ln(S / F)]. Without jumps it is the expected variance.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxpricer.dynamics.black import black_time_value
from jaxpricer.market.options.expiry import Expiry
from jaxpricer.market.options.smiles import WINGS, Smile, surround_the_forward

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_WORTH_MENDING = 0.01  # The share of a variance that lies beyond one wing's firm quotes.
# The farthest neighbours, as a ratio of maturities. The errors of one on each side mostly cancel.
_FARTHEST_OF_TWO, _FARTHEST_ALONE = 2.5, 1.6


class Replicated(NamedTuple):
    """A strike in volatility points, and the shares of its variance from beyond the quotes.

    `bid` and `ask` are the same strip at the options' bids and at their asks.
    """

    strike: float
    low_tail: float
    high_tail: float
    bid: float = np.nan
    ask: float = np.nan


def replicate(expiries: Sequence[Expiry]) -> list[Replicated | None]:
    """For the expiries of one date, in order. None for one with too few quotes."""
    smiles = {e: Smile(e) for e in expiries if surround_the_forward(e.log_strikes[e.usable])}
    _mend_wings(list(smiles.values()))
    return [_replicated(smiles[expiry]) if expiry in smiles else None for expiry in expiries]


def _mend_wings(smiles: list[Smile]) -> None:
    """Where much variance lies beyond the firm quotes, follow expiries that are quoted further.

    The best quoted wings go first, so that a neighbour is already mended when it is followed.
    """
    unsure = np.reshape([_shares_beyond(smile, smile.firm_ends) for smile in smiles], (-1, 2))
    years = np.array([smile.maturity for smile in smiles])
    for wing, shares in zip(WINGS, unsure.T, strict=True):
        for i in np.argsort(shares):
            ratios = np.maximum(years / years[i], years[i] / years)
            better = np.flatnonzero((ratios < _FARTHEST_OF_TWO) & (shares < shares[i] / 2))
            nearest = [*better[better < i][-1:], *better[better > i][:1]]
            is_near = len(nearest) == 2 or (ratios[nearest] < _FARTHEST_ALONE).any()
            if is_near and shares[i] > _WORTH_MENDING:
                smiles[i].follow(wing, [smiles[j] for j in nearest])


def _replicated(smile: Smile) -> Replicated:
    def strike(variance: Callable[[np.ndarray], np.ndarray]) -> float:
        return float(100 * np.sqrt(sum(_strips(smile, variance, smile.ends)) / smile.maturity))

    tails = _shares_beyond(smile, smile.ends)
    return Replicated(strike(smile.mid), *tails, strike(smile.bid), strike(smile.ask))


def _shares_beyond(smile: Smile, ends: tuple[float, float]) -> tuple[float, float]:
    low, _, high = parts = _strips(smile, smile.mid, ends)
    return low / sum(parts), high / sum(parts)


def _strips(
    smile: Smile, variance: Callable[[np.ndarray], np.ndarray], ends: tuple[float, float]
) -> list[float]:
    """The total variance from below these two values of ln(K / F), between them, and above them."""

    def strip(edges: np.ndarray) -> float:
        radii = np.diff(edges)[:, None] / 2
        nodes = edges[:-1, None] + radii * (1 + _POINTS)
        prices = black_time_value(np.sqrt(variance(nodes)), nodes)
        return float(2 * np.sum(np.abs(radii) * _WEIGHTS * prices * np.exp(-nodes)))

    beyond = np.append(0, np.geomspace(np.sqrt(smile.variances.min()) / 4, 200, 24))
    inside = np.union1d(np.clip(smile.x, *ends), 0)
    return [strip(ends[0] - beyond), strip(inside), strip(ends[1] + beyond)]
