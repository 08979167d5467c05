"""A book's positions as arrays."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxpricer.contracts.sampling import RETURNS
from jaxpricer.trades.engine.runs import BookRuns, runs_of
from jaxpricer.trades.positions import Position
from jaxpricer.trades.trade import KINDS


class Standings(NamedTuple):
    """One entry for each trade. Most fields are those of `Position` or of its `Trade`.

    Attributes:
        kind: An index into `KINDS`, and `returns` one into `RETURNS`.
        first: The years to the start of the next period, `next` to its end, and `last` to the last
            fixing.
        squared_lengths: The sum of the squared lengths of the periods after that one. It is zero
            for a linear trade, which does not need it.
        times: An array for each trade that is not linear, in case it must be simulated.
    """

    exposure: np.ndarray
    strike: np.ndarray
    kind: np.ndarray
    returns: np.ndarray
    level: np.ndarray
    points_per_square: np.ndarray
    accrued: np.ndarray
    observed: np.ndarray
    remaining: np.ndarray
    realised_variance: np.ndarray
    move: np.ndarray
    first: np.ndarray
    next: np.ndarray
    last: np.ndarray
    payment: np.ndarray
    squared_lengths: np.ndarray
    variance_scale: np.ndarray
    spot: np.ndarray
    weight: np.ndarray
    status: np.ndarray
    times: np.ndarray

    def is_kind(self, *kinds: str) -> np.ndarray:
        return np.array([kind in kinds for kind in KINDS])[self.kind.astype(int)]

    @property
    def is_linear(self) -> np.ndarray:
        return np.isinf(self.level) & ~self.is_kind("volatility")

    @property
    def points_to_come(self) -> np.ndarray:
        """The variance points that one unit of the model's squared returns adds."""
        return self.points_per_square * self.variance_scale * self.weight


def make_book(positions: Iterable[Position]) -> tuple[BookRuns, Standings]:
    """The linear part of each payoff, and where each trade stands.

    The table in `nonlinear.py` shows how each kind of payoff is split.
    """
    runs: dict[tuple[float, ...], int] = {}
    links, rows, statuses, times = [], [], [], []
    for index, position in enumerate(positions):
        links += [(index, runs.setdefault(run, len(runs))) for run in runs_of(position)]
        rows.append(_standing(position))
        statuses.append(position.status)
        times.append(None if position.trade.is_linear else position.times)
    columns = np.array(rows, float).reshape(-1, len(Standings._fields) - 2).T
    at = Standings._make([*columns, np.array(statuses, object), np.fromiter(times, object)])

    # Only a linear trade and a call receive all of the realised variance in this part.
    share = at.is_linear | at.is_kind("call")
    owed = np.select(
        [at.is_kind("volatility"), at.is_kind("call"), at.is_kind("put")],
        [at.strike, 0, -(at.strike**2)],
        at.strike**2,
    )
    accrued = share * at.exposure * at.points_per_square * np.nan_to_num(at.accrued)
    book = BookRuns(
        share * at.exposure * at.points_to_come,
        accrued - at.exposure * owed,
        np.array(list(runs), float).reshape(-1, 7),
        np.array(links, int).reshape(-1, 2),
    )
    return book, at


def _standing(at: Position) -> tuple[float, ...]:
    trade, times = at.trade, at.times
    return (
        trade.exposure,
        trade.strike,
        KINDS.index(trade.kind),
        RETURNS.index(trade.returns),
        trade.level,
        at.points_per_square,
        at.accrued,
        at.observed,
        at.remaining,
        at.realised_variance,
        at.move,
        *((times[0], times[1], times[-1]) if at.remaining else (0, 0, 0)),
        at.payment,
        0 if trade.is_linear else np.sum((times[2:] - times[1:-1]) ** 2),
        at.variance_scale,
        at.spot,
        at.weight,
    )
