"""How the squared returns to come depend on a move in the price from now.

Only the current period's return sees it. Its mean square is quadratic in the move for a log return,
and in the price for a simple one, so three values give both derivatives exactly.
"""

from typing import NamedTuple

import numpy as np

from jaxpricer.trades.engine.book import Book, Standings
from jaxpricer.trades.engine.runs import Run, unscaled_move

_BUMP = 0.01


class Bumps(NamedTuple):
    """The running trades, and for each the positions of its three runs."""

    trades: np.ndarray
    runs: np.ndarray

    def slopes(self, at: Standings, by_run: np.ndarray) -> np.ndarray:
        """Two rows over all trades: the first and second derivative of the squares to ln(price)."""
        down, level, up = (by_run[self.runs, 0, 0] / by_run[self.runs, 1, 0]).T
        slope, curvature = (up - down) / (2 * _BUMP), (up - 2 * level + down) / _BUMP**2
        is_simple = ~at.is_log[self.trades]
        slopes = np.zeros((2, len(at.move)))
        slopes[:, self.trades] = slope, curvature + is_simple * slope
        return slopes


def with_bumps(book: Book) -> tuple[Book, Bumps]:
    """The book with three more runs for each running trade, used for these derivatives only."""
    trades = np.flatnonzero(book.at.status == "running")
    at = Standings._make(field[trades, None] for field in book.at)
    steps = _BUMP * np.array([-1, 0, 1])
    moves = at.move + np.where(at.is_log, steps, np.log1p(steps))
    # Each run is the current period alone. It is paid when that ends, so that trades can share it.
    # The payment date has almost no effect on these derivatives.
    bumped = Run(
        start=0,
        length=at.next.round(13),
        number=1,
        payment=at.next.round(13),
        move=unscaled_move(moves, at.variance_scale, at.is_log),
        is_log=at.is_log,
        is_weighted=at.is_weighted,
    )
    table = np.stack(np.broadcast_arrays(*bumped), axis=-1).reshape(-1, len(bumped))
    added, which = np.unique(table, return_inverse=True, axis=0)
    runs = book.runs._replace(distinct=Run._make(np.hstack([book.runs.distinct, added.T])))
    return book._replace(runs=runs), Bumps(trades, book.runs.size + which.reshape(-1, 3))


def cash_greeks(slopes: np.ndarray, spot: np.ndarray | float) -> dict[str, np.ndarray]:
    """From the value's first two derivatives to ln(price)."""
    slope, curvature = slopes
    return {
        "delta": np.where(slope == 0, 0, slope / spot),
        "cash_delta": slope + 0.0,
        "cash_gamma": (curvature - slope) / 100 + 0.0,
    }
