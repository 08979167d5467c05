"""How the squared returns to come depend on a move in the price from now.

Only the current period's return sees it. Its mean square is quadratic in the move for a log return,
and in the price for a simple one, so three values give both derivatives exactly.
"""

from typing import NamedTuple

import numpy as np

from jaxpricer.trades.engine.book import Standings
from jaxpricer.trades.engine.runs import BookRuns, run_kind, unscaled_move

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


def with_bumps(book: BookRuns, at: Standings) -> tuple[BookRuns, Bumps]:
    """The book with three more runs for each running trade, used for these derivatives only."""
    trades = np.flatnonzero(at.status == "running")
    by_trade = (at.next.round(13), at.move, at.variance_scale, at.is_log, at.is_weighted)
    length, move, scale, is_log, is_gamma = (field[trades, None] for field in by_trade)
    steps = _BUMP * np.array([-1, 0, 1])
    moves = move + np.where(is_log, steps, np.log1p(steps))
    # Each run is the current period alone. It is paid when that ends, so that trades can share it.
    # The payment date has almost no effect on these derivatives.
    kind = run_kind(is_log, is_gamma)
    fields = (0, length, 1, length, unscaled_move(moves, scale, is_log), 0, kind)
    rows = np.stack(np.broadcast_arrays(*fields), axis=-1).reshape(-1, len(fields))
    runs, which = np.unique(rows, False, True, axis=0)
    bumps = Bumps(trades, len(book.runs) + which.reshape(-1, 3))
    return book._replace(runs=np.vstack([book.runs, runs])), bumps


def cash_greeks(slopes: np.ndarray, spot: np.ndarray) -> dict[str, np.ndarray]:
    """From the value's first two derivatives to ln(price)."""
    slope, curvature = slopes
    return {
        "delta": np.where(slope == 0, 0, slope / spot),
        "cash_delta": slope + 0.0,
        "cash_gamma": (curvature - slope) / 100 + 0.0,
    }
