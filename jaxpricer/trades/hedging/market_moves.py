"""Moves that real markets make, and that a model fitted to one day leaves out.

The sizes are round numbers, checked on runs of real days. See docs/performance.md.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtr

from jaxpricer.market.options.smiles import FINE_GRID
from jaxpricer.trades.listed.book import ListedBook

# In one session, each expiry's volatilities move on their own by this share of themselves. Its
# smile also bends by as much, in bumps of this width in d.
_OWN_MOVE, _BEND, _WIDTH = 0.01, 0.01, 1.5
_CENTRES = np.arange(-4, 4.01, 0.8 * _WIDTH)

# A surprise is a return of so many standard deviations, with Student's fat tails, and so many steps
# in the level of all the quotes. A step is a tenth of the three-month quote.
_DEVIATIONS, _DEGREES_OF_FREEDOM = np.array([-6.0, -4, -2, -1, 0, 1, 2, 4, 6]), 3
_STEPS, _STEP = np.arange(-2.0, 3), 0.1
_STEPS_PER_DEVIATION, _NOISE_IN_STEPS = -0.4, 0.4
_SHORTEST = 0.04  # Years. Nearer quotes move no more than this one.


def own_moves(to_logs: np.ndarray, years: np.ndarray, sessions: float) -> np.ndarray:
    """Rows D, with D.T @ D the covariance of some profits, for each expiry's move on its own.

    `to_logs` has a row for each expiry: the profits' slopes to the log of its volatilities.
    """
    return _OWN_MOVE * np.sqrt(sessions) * _loadings(years) @ to_logs


def bends(book: ListedBook, sessions: float) -> np.ndarray:
    """The same for listed options as their smiles bend, with the replicated strikes held."""
    slopes, exposed = book.to_factor(), np.zeros((len(book.smiles), len(_CENTRES), len(book.signs)))
    for of_expiry, (smile, rows) in zip(exposed, book.smiles, strict=True):
        x = np.log(book.strikes[rows] / smile.forward)
        totals = smile.total_at(x)
        in_strike = smile.variances @ _bumps(FINE_GRID) / smile.variance
        of_expiry[:, rows] = slopes[rows] * (_bumps(x / totals + totals / 2) - in_strike).T
    loadings = _loadings(np.array([smile.years for smile, _ in book.smiles]))
    moved = np.tensordot(loadings, exposed, 1).reshape(-1, len(book.signs))
    return _BEND * np.sqrt(sessions) * moved


def _bumps(d: np.ndarray) -> np.ndarray:
    """A row for each d, whose squares add up to one."""
    bumps = np.exp(-(((np.clip(d, -4, 4)[:, None] - _CENTRES) / _WIDTH) ** 2))
    return bumps / np.linalg.norm(bumps, axis=1, keepdims=True)


def _loadings(years: np.ndarray) -> np.ndarray:
    """Independent shocks by expiries, which give two expiries the correlation sqrt(T1 / T2).

    That is the correlation of W(T) / sqrt(T) for a Brownian motion W, whose steps are the shocks.
    """
    ends = np.sort(years)
    return np.sqrt(np.diff(ends, prepend=0))[:, None] * (ends[:, None] <= years) / np.sqrt(years)


class Surprises(NamedTuple):
    """A grid of days on which the price and the quotes move, and each smile keeps its shape.

    Attributes:
        moves: The log returns.
        factors: A row for each level of the quotes, with a column for each quote.
        chances: By level and by move.
    """

    moves: np.ndarray
    factors: np.ndarray
    chances: np.ndarray

    @classmethod
    def of(cls, deviation: float, maturities: np.ndarray, sessions: float) -> "Surprises":
        """`deviation` is that of the return that the market expects."""
        steps = _STEP * np.sqrt(sessions * 0.25 / np.maximum(maturities, _SHORTEST))
        scale = np.sqrt(1 - 2 / _DEGREES_OF_FREEDOM)  # It gives the returns a variance of one.
        of_moves = np.diff(stdtr(_DEGREES_OF_FREEDOM, _edges(_DEVIATIONS) / scale))
        misses = _edges(_STEPS)[:, None] - _STEPS_PER_DEVIATION * _DEVIATIONS
        chances = of_moves * np.diff(ndtr(misses / _NOISE_IN_STEPS), axis=0)
        return cls(deviation * _DEVIATIONS, np.exp(np.outer(_STEPS, steps)), chances)

    def deviations(self, profits: np.ndarray) -> np.ndarray:
        """Rows as those of `own_moves`, from profits by level, move and position."""
        chances, profits = self.chances.ravel(), profits.reshape(self.chances.size, -1)
        return np.sqrt(chances)[:, None] * (profits - chances @ profits)


def _edges(points: np.ndarray) -> np.ndarray:
    """Of the cells around them."""
    return np.array([-np.inf, *(points[1:] + points[:-1]) / 2, np.inf])
