"""How far a price can move among the models that fit nearly as well as the best.

Each end of the range solves

    maximise +-price(w)    subject to    error(w) <= (1 + worse) * best error.

One more residual, stiffness * (price - target), pulls the price outwards, and the steps are those
of `gauss_newton`. Before each step the target is moved to where the linear model says that the
error will just reach its limit. So the search slides along that limit: it spends on the price
whatever error it can save elsewhere. The limit is raised in stages, which also traces the least
error at each price.

The search is local. It starts from the best fit, and may miss a distant model that fits as well.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from threading import Event
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from jaxpricer.fitting.coordinates import OuterStates
from jaxpricer.fitting.gauss_newton import (
    GaussNewtonState,
    StepSolver,
    after_trying,
    bent_step,
    gauss_newton,
    step_solver,
)
from jaxpricer.fitting.loss import Block, Point
from jaxpricer.fitting.objective import LEAST_PULL, Objective
from jaxpricer.fitting.price_slopes import PriceOfFit
from jaxpricer.pricing.engine.parallel import on_threads
from jaxpricer.support.errors import ResolutionError
from jaxpricer.support.interrupts import noting_interrupts

_MOST_STEPS = 40
# Each stage's share of the allowed rise in error, and its most steps.
_STAGES = ((0.1, 2), (0.4, 2), (1.0, _MOST_STEPS))
_AIM = 0.98  # Of the allowed rise in error. The rest absorbs what the linear model misses.
_SETTLED = 0.01  # An end is found when a step would add less than this share to the price's move.
_REACH = 4  # The target is at most this many times `_Walk.way` from the price.
# In volatility points. Under this error, as with fewer quotes than unknowns, the valley of good
# fits can be too narrow to follow. The search then follows it at this width, and refits at the end.
_NARROW = 0.02


class Visited(NamedTuple):
    """A model that the search has priced."""

    price: float
    error: float
    point: Point


class End(NamedTuple):
    """One side of a range.

    Attributes:
        frontier: The models within the limit that no other beats in both price and error, from the
            best fit outwards.
    """

    frontier: list[Visited]
    is_settled: bool


def search_range(
    objective: Objective,
    best: Point,
    price: PriceOfFit,
    worse: float,
    observe: Callable[[float], None],
) -> tuple[Objective, End, End]:
    """The objective that the points belong to, the low end and the high end."""
    error = objective.error(best)
    centre = Visited(price.at(objective, best), error, best)
    objective, start = _loosened(objective, best)
    unmoved = End([centre], is_settled=True)
    if not len(start.w):
        return objective, unmoved, unmoved

    slopes = price.slopes(objective, start)
    if not np.isfinite(slopes).all():
        raise ResolutionError(
            "the contract has no range, as models next to this fit cannot price it"
        )
    # What may be added to the sum of squared residuals.
    allowance = objective.total_weight * max(((1 + worse) ** 2 - 1) * error**2, _NARROW**2)
    # How far the linear model says that the price can go, if a step of 1 in w cost the allowance.
    curvature = start.jacobian.T @ start.jacobian + allowance * np.eye(len(start.w))
    way = np.sqrt(allowance * slopes @ np.linalg.solve(curvature, slopes))
    if way == 0:  # Nothing that is fitted moves this price.
        return objective, unmoved, unmoved

    stop = Event()

    def end_on(side: int) -> End:
        walk = _Walk(objective, price, side, way, np.sqrt(allowance) / way, observe, stop)
        return walk.run(centre, start, slopes, worse)

    with noting_interrupts(stop):
        low, high = on_threads(end_on, (-1, 1))
    return objective, low, high


def _loosened(objective: Objective, best: Point) -> tuple[Objective, Point]:
    """The objective for a range: almost no pull to the start, and a single date's state set free.

    In a history each date keeps its best state. If it did not, the search would spend the error
    that all dates are allowed on misfitting the one that is priced.
    """
    pull = max(min(objective.pull, objective.error(best) / 10), LEAST_PULL)
    objective, w, states = replace(objective, pull=pull, tether=0.0), best.w, best.days.state
    space, days = objective.space, objective.days
    if len(states) == 1 and space.outer is None:
        space = space.with_states(OuterStates(np.zeros(1, int), states, days.movable))
        days = days._replace(movable=np.zeros_like(days.movable))
        objective = replace(objective, space=space, days=days, pick_best=False)
        w = np.append(w, space.anchor[len(w) :])
    return objective, objective.at(w, states)


@dataclass
class _Walk:
    """The search for one end. Its points have one more block, named "price".

    Attributes:
        side: -1 for the low end, and 1 for the high.
        way: A first estimate of how far the price can go.
        stiffness: The scale of that block's one residual, stiffness * (price - target).
    """

    objective: Objective
    price: PriceOfFit
    side: int
    way: float
    stiffness: float
    observe: Callable[[float], None]
    stop: Event
    target: float = 0.0
    visited: list[Visited] = field(default_factory=list)

    def run(self, centre: Visited, start: Point, slopes: np.ndarray, worse: float) -> End:
        self.target, self.visited = centre.price, [centre]
        state = GaussNewtonState(self._pulled(start, centre.price, slopes))
        for share, most_steps in _STAGES:
            limit = centre.error * (1 + share * worse)
            state, is_settled = self._slide(state, limit, most_steps)
        if not is_settled and limit < _NARROW:
            state, is_settled = self._slide(GaussNewtonState(state.best), _NARROW, _MOST_STEPS)
            is_settled &= self._refit(self._frontier(_NARROW)[-1].point, limit)
        return End(self._frontier(limit), is_settled)

    def _slide(
        self, state: GaussNewtonState, limit: float, most_steps: int
    ) -> tuple[GaussNewtonState, bool]:
        """Go outwards along one limit on the error. Also says whether the price has settled."""
        centre = self.visited[0]
        aim = centre.error + _AIM * (limit - centre.error)
        for _ in range(most_steps):
            reached = self._frontier(limit)[-1].price
            state, expected = self._step(state, aim)
            enough = _SETTLED * abs(reached - centre.price) + 1e-6 * self.way
            is_inside = state.last_step_was_kept and self.visited[-1].error <= limit
            if is_inside and self.side * (expected - reached) <= enough:
                return state, True
            if state.is_stuck:
                break
        return state, False

    def _refit(self, point: Point, limit: float) -> bool:
        """With no pull on the price, descend to the first point that is within the limit."""
        space = self.objective.space
        optimizer, state = gauss_newton(space.low, space.high), GaussNewtonState()
        for _ in range(_MOST_STEPS):
            if self.objective.error(point) <= limit:
                return bool(np.isfinite(self._visit(point)))
            move, state = optimizer.update(point.gradient, state, point.w, point=point)
            if not np.isfinite(move).all():
                break
            point = self._at(point.w + move, point)
        return False

    def _step(self, state: GaussNewtonState, aim: float) -> tuple[GaussNewtonState, float]:
        """Try one step. Also returns the price that it was expected to reach."""
        best, space = state.best, self.objective.space
        assert best is not None
        step_for = step_solver(best, state.damping, space.low, space.high)
        price = self.target + best.block("price").residuals.item() / self.stiffness
        lead = self._lead(best, step_for, aim)
        self.target = price + lead
        best = self._led(best, lead)
        step, promised = bent_step(step_for, best, state.other)
        trial = self._try(best.w + step, best)
        # A bend only offsets curvature, so the straight step is the one that predicts the price.
        expected = price + self._slopes(best) @ step_for(best.residuals)
        return after_trying(trial, state._replace(best=best, promised=promised)), expected

    def _lead(self, at: Point, step_for: StepSolver, aim: float) -> float:
        """How far the target should be from the price, for the next step to end at this error."""

        def excess(ahead: float) -> float:
            residuals = self._led(at, self.side * ahead * self.way).residuals
            after = at._replace(residuals=residuals + at.jacobian @ step_for(residuals))
            return self.objective.error(after) - aim

        ahead: float = _REACH
        if excess(ahead) > 0:
            ahead = minimize_scalar(excess, bounds=(-_REACH, _REACH), method="bounded").x
            if excess(ahead) < 0:
                ahead = brentq(excess, ahead, _REACH, xtol=1e-4)
        return self.side * ahead * self.way

    def _try(self, w: np.ndarray, best: Point) -> Point:
        point = self._at(w, best)
        price = self._visit(point)
        # New slopes are worth their cost only where the search will go on from.
        trial = self._pulled(point, price, self._slopes(best))
        if trial.loss < best.loss:
            trial = self._pulled(point, price, self.price.slopes(self.objective, point))
        return trial

    def _at(self, w: np.ndarray, near: Point) -> Point:
        if self.stop.is_set():
            raise KeyboardInterrupt
        space = self.objective.space
        return self.objective.at(np.clip(w, space.low, space.high), near.days.state)

    def _visit(self, point: Point) -> float:
        """Its price, which is NaN if there is none."""
        price = self.price.or_nan(self.objective, point)
        if np.isfinite(price):
            self.visited.append(Visited(price, self.objective.error(point), point))
            self.observe(price)
        return price

    def _pulled(self, point: Point, price: float, slopes: np.ndarray) -> Point:
        miss = np.array([price - self.target])
        return point.with_block(
            "price", Block(self.stiffness * miss, self.stiffness * slopes[None])
        )

    def _slopes(self, point: Point) -> np.ndarray:
        """Those of the price, to w."""
        return point.block("price").jacobian[0] / self.stiffness

    def _led(self, point: Point, lead: float) -> Point:
        """The same point, with the target at its price plus `lead`."""
        residuals = point.residuals.copy()
        residuals[point.rows["price"]] = -self.stiffness * lead
        return point._replace(residuals=residuals)

    def _frontier(self, limit: float) -> list[Visited]:
        centre, *others = self.visited
        frontier = [centre]
        for seen in sorted(others, key=lambda seen: seen.error):
            if seen.error <= limit and self.side * (seen.price - frontier[-1].price) > 0:
                frontier.append(seen)
        return frontier
