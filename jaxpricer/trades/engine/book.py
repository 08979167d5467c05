"""A book's positions as arrays."""

from collections.abc import Iterable
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from jaxpricer.support.validation import Numbers
from jaxpricer.trades.engine.runs import BookRuns, runs_of
from jaxpricer.trades.positions import Position
from jaxpricer.trades.trade import payoff_of


class Standings(NamedTuple):
    """One entry for each trade. Most fields are those of its `Position`, `Trade` or `Payoff`.

    Attributes:
        first: The years to the start of the next period, `next` to its end, and `last` to the last
            fixing.
        squared_lengths: The sum of the squared lengths of the periods after that one. It is zero
            for a linear trade, which does not need it.
        times: An array for each trade that is not linear, in case it must be simulated.
    """

    exposure: Numbers
    strike: Numbers
    level: Numbers
    of_variance: Numbers
    of_limited: Numbers
    of_strike: Numbers
    is_root: Numbers
    is_weighted: Numbers
    is_log: Numbers
    status: Numbers
    points_per_square: Numbers
    accrued: Numbers
    observed: Numbers
    remaining: Numbers
    realised_variance: Numbers
    move: Numbers
    first: Numbers
    next: Numbers
    last: Numbers
    payment: Numbers
    squared_lengths: Numbers
    variance_scale: Numbers
    spot: Numbers
    weight: Numbers
    times: Numbers

    @property
    def points_to_come(self) -> np.ndarray:
        """The variance points that one unit of the model's squared returns adds."""
        return self.points_per_square * self.variance_scale * self.weight


_TYPES = {"is_root": bool, "is_weighted": bool, "is_log": bool, "status": object, "times": object}


def make_book(positions: Iterable[Position]) -> tuple[BookRuns, Standings]:
    """The linear part of each payoff, and where each trade stands."""
    runs: dict[tuple[float, ...], int] = {}
    links, rows = [], []
    for index, position in enumerate(positions):
        links += [(index, runs.setdefault(run, len(runs))) for run in runs_of(position)]
        rows.append(_standing(position))
    at = Standings._make(
        np.fromiter(map(attrgetter(name), rows), _TYPES.get(name, float))
        for name in Standings._fields
    )

    accrued = at.of_variance * at.exposure * at.points_per_square * np.nan_to_num(at.accrued)
    book = BookRuns(
        at.of_variance * at.exposure * at.points_to_come,
        accrued + at.of_strike * at.exposure * np.where(at.is_root, at.strike, at.strike**2),
        np.array(list(runs), float).reshape(-1, 7),
        np.array(links, int).reshape(-1, 2),
    )
    return book, at


def _standing(at: Position) -> Standings:
    trade, payoff = at.trade, payoff_of(at.trade)
    times = at.times if at.remaining else np.zeros(2)
    return Standings(
        exposure=trade.exposure,
        strike=trade.strike,
        level=trade.level,
        of_variance=payoff.of_variance,
        of_limited=payoff.of_limited,
        of_strike=payoff.of_strike,
        is_root=payoff.is_root,
        is_weighted=payoff.is_weighted,
        is_log=trade.returns == "log",
        status=at.status,
        points_per_square=at.points_per_square,
        accrued=at.accrued,
        observed=at.observed,
        remaining=at.remaining,
        realised_variance=at.realised_variance,
        move=at.move,
        first=times[0],
        next=times[1],
        last=times[-1],
        payment=at.payment,
        squared_lengths=np.sum(np.diff(times[1:]) ** 2) if payoff.of_limited else 0,
        variance_scale=at.variance_scale,
        spot=at.spot,
        weight=at.weight,
        times=at.times if payoff.of_limited else None,
    )
