"""A book's positions as arrays, and the squared returns that a model expects of them."""

from collections.abc import Iterable, Iterator
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState
from jaxpricer.pricing.engine.checks import raise_on_failure
from jaxpricer.pricing.engine.parallel import Devices
from jaxpricer.pricing.sensitivities import input_names
from jaxpricer.pricing.settings import Numerics
from jaxpricer.pricing.strikes import SECOND_MOMENT
from jaxpricer.support.validation import Numbers
from jaxpricer.trades.engine.runs import BookRuns, Run, price_runs, runs_of
from jaxpricer.trades.positions import Position, describe
from jaxpricer.trades.trade import Trade, payoff_of

_MOST_ROWS = 100_000  # Of trades times states, at once.
_TYPES = {"is_root": bool, "is_weighted": bool, "is_log": bool, "status": object, "times": object}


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


class Book(NamedTuple):
    """The trades, where each stands, their runs, and the settings to price them with."""

    trades: list[Trade]
    at: Standings
    runs: BookRuns
    numerics: Numerics
    devices: Devices

    def price_runs(self, model: Model, state: PricingState, gradient: bool = False) -> np.ndarray:
        """Shape (runs, 2, k): the discounted sum of squares and the bond, then any derivatives."""
        runs, derivatives = self.runs, len(input_names(model.vector_shape, None)) if gradient else 0
        by_run = np.zeros((runs.size, 2, 1 + derivatives))
        settings = self.numerics, self.devices, gradient
        for some, _, block in price_runs(model, state.as_batch(), runs.distinct, *settings):
            by_run[some] = block[:, 0]
        is_priced = np.isfinite(by_run[runs.run_of_link]).all(axis=(1, 2))
        failed = np.unique(runs.trade_of_link[~is_priced])
        names = ", ".join(describe(self.trades[i], i + 1) for i in failed)
        raise_on_failure(by_run, f"for {names}, {SECOND_MOMENT}")
        return by_run

    def expectations(
        self, model: Model, states: PricingState, trades: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """A few states at a time, and in them `BookRuns.expectations` of these trades."""
        if not len(trades):
            return
        own, size = self.runs.select(trades), max(_MOST_ROWS // len(trades), 1)
        for first in range(0, len(states.variance), size):
            rows = slice(first, first + size)
            yield rows, *self._replace(runs=own).in_states(model, states.take(rows))

    def in_states(self, model: Model, states: PricingState) -> tuple[np.ndarray, np.ndarray]:
        """`BookRuns.expectations` in a batch of states, all at once."""
        by_run = np.zeros((self.runs.size, 2, len(states.variance)))
        blocks = price_runs(model, states, self.runs.distinct, self.numerics, self.devices)
        for some, rows, block in blocks:
            by_run[some[:, None], :, rows] = block[..., 0]
        return self.runs.expectations(np.asarray(raise_on_failure(by_run, SECOND_MOMENT)))


def make_book(positions: Iterable[Position], numerics: Numerics, devices: Devices) -> Book:
    runs: dict[Run, int] = {}
    trades, links, rows = [], [], []
    for index, position in enumerate(positions):
        trades.append(position.trade)
        links += [(index, runs.setdefault(run, len(runs))) for run in runs_of(position)]
        rows.append(_standing(position))
    at = Standings._make(
        np.fromiter(map(attrgetter(name), rows), _TYPES.get(name, float))
        for name in Standings._fields
    )
    distinct = Run._make(np.array(list(runs), float).reshape(-1, len(Run._fields)).T)
    trade_of_link, run_of_link = np.array(links, int).reshape(-1, 2).T
    linked = BookRuns(distinct, trade_of_link, run_of_link, len(trades))
    return Book(trades, at, linked, numerics, devices)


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
