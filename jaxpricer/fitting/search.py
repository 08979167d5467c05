"""The search for the best of several local minima.

"Scouting" works on a sample of the dates and options, to a loose tolerance. Every start gets a
first round of steps, and those that are then near the best get a second. "Finishing" runs the best
of them to convergence, on all the data.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from threading import Event, Lock
from typing import Any, NamedTuple

import jax
import numpy as np
import optax

from jaxpricer.fitting.descent import Observer, descend, shortfall, within_bounds
from jaxpricer.fitting.diagnostics import noise, spare_quotes
from jaxpricer.fitting.gauss_newton import gauss_newton
from jaxpricer.fitting.loss import Point
from jaxpricer.fitting.objective import LEAST_PULL, PULL, Objective
from jaxpricer.fitting.options.markets import Pricer, index_values, vix_values
from jaxpricer.pricing.engine.parallel import on_threads
from jaxpricer.support.errors import ResolutionError

_SCOUTED_DATES = 256
# How many expiries of each market, and how many strikes of each.
_SCOUTED_OPTIONS: dict[Pricer, tuple[int, int]] = {index_values: (16, 14), vix_values: (4, 14)}
_SCOUTING_TOLERANCE = 1e-4
_FIRST_ROUND, _SECOND_ROUND = 25, 25  # Steps. On real chains most starts settle within the first.
# A start gets a second round if its error is within this factor of the best start's. Those further
# behind tend to wander where pricing is slow.
_NEAR_THE_BEST = 1.2
_SCOUTING_RTOL = 1e-4
_REFINEMENT = 30  # How much more finely the markets are priced once the steps stall.
_EXACT = 1e-3  # Volatility points; finer than any market quotes.
_AS_WELL = 1.1  # Single regimes are kept unless their misfit is this many times the mixed one.
_WORTH_SLACKENING = 1.1  # A refit's tether is reset when the error has fallen by this factor.

_FINISHING = "finishing"


class Candidate(NamedTuple):
    """A point that the search has passed. One that is finishing outranks any from a sample."""

    is_scouting: bool
    error: float
    objective: Objective
    point: Point


@dataclass
class Search:
    """The user's settings for the search, and a count of the steps that it has taken.

    Attributes:
        optimizer: The user's, if there is one. It goes first from each start.
        uses_gauss_newton: Whether the default steps follow, and finish the fit.
        stop: Once it is set, every thread raises `KeyboardInterrupt` after its current step.
        best: The best point so far.
    """

    optimizer: optax.GradientTransformation | None
    uses_gauss_newton: bool
    max_steps: int
    progress: Callable[[str, float], None] | None
    steps: int = 0
    stop: Event = field(default_factory=Event)
    best: Candidate | None = None
    _observing: Lock = field(default_factory=Lock)

    def run(
        self, objective: Objective, origins: np.ndarray, stickiness: float
    ) -> tuple[Objective, Point]:
        """The best point from any of the origins, and the objective that it minimises.

        `stickiness` is that of `OptionSettings` in a refit, and otherwise zero.
        """
        space, count = objective.space, len(objective.days.anchor)
        if not len(space.low) or self.max_steps == 0:
            return objective, _finite(objective.at(space.anchor))

        is_plentiful = spare_quotes(objective) >= count + len(space.free)
        regimes_are_free = objective.days.movable[:, space.factors :].any()
        if stickiness:
            objective, point = self._scout_on_tether(objective, stickiness)
        elif is_plentiful and regimes_are_free and not objective.markets:
            objective, point = self._scout_both_ways(objective, origins)
        else:
            point = self._scout(objective, origins)
        if _is_sampled(objective) or self.uses_gauss_newton:
            point = _finite(objective.at(point.w))
        objective, point = self._finish_past_a_stall(objective, point)

        # The pull would bias a fit to nearly exact data, so it is cut to a tenth of the misfit.
        while spare_quotes(objective) >= len(space.free) and objective.pull > LEAST_PULL:
            if (pull := objective.error(point) / 10) > objective.pull / 2:
                break
            objective = replace(objective, pull=max(pull, LEAST_PULL))
            point = self.resume(objective, point)
        return objective, point

    def resume(self, objective: Objective, point: Point) -> Point:
        """Go on from the optimum of a slightly different objective."""
        point = objective.at(point.w, point.days.state)
        return self._finish(objective, point) if len(point.w) and self.max_steps else point

    def _scout_on_tether(self, objective: Objective, stickiness: float) -> tuple[Objective, Point]:
        """Scout from the start of a refit, and slacken the tether as the error falls.

        Moving one parameter by a factor e costs as much as the share `stickiness` of the error.
        """
        sample = _thinned(objective)
        point = _finite(sample.at(objective.space.anchor))
        while True:
            error = sample.error(point)
            tether = error * np.sqrt(2 * stickiness * sample.total_weight)
            objective = replace(objective, tether=float(tether))
            point = self._scout(objective, point.w[None])
            if _WORTH_SLACKENING * sample.error(point) >= error or tether < LEAST_PULL:
                return objective, point

    def _scout(self, objective: Objective, origins: np.ndarray) -> Point:
        """The best point that any of the starts in `origins` leads to."""
        label = "single regimes, start" if objective.pick_best else "start"
        sample, starts = _thinned(objective), range(len(origins))
        observers = [self._observer(sample, f"{label} {i + 1} of {len(starts)}") for i in starts]
        if self.uses_gauss_newton:
            sample = replace(sample, slack=max(1.0, _SCOUTING_RTOL / objective.numerics.rtol))

        def scout(point: Point, steps: int, observe: Observer) -> Point:
            steps = min(steps, self.max_steps) if self.uses_gauss_newton else 0
            optimizer = gauss_newton(sample.space.low, sample.space.high)
            tolerance = _SCOUTING_TOLERANCE * (10 if sample.markets else 1)
            return descend(sample, point, optimizer, steps, tolerance, observe)

        def first_round(i: int) -> Point:
            w, observe = origins[i], observers[i]
            point = sample.at(w) if self.optimizer is None else self._by_user(sample, w, observe)
            return scout(point, _FIRST_ROUND, observe)

        def second_round(i: int) -> Point:
            return scout(found[i], _SECOND_ROUND, observers[i])

        for_each: Any = map
        if objective.markets and len(starts) > 1:
            sample.at(origins[0])  # Compile once, before the threads start.
            for_each = on_threads
        found = list(for_each(first_round, starts))
        worst_kept = _NEAR_THE_BEST**2 * _best(found).loss
        return _best(for_each(second_round, [i for i in starts if found[i].loss <= worst_kept]))

    def _scout_both_ways(
        self, objective: Objective, origins: np.ndarray
    ) -> tuple[Objective, Point]:
        """Scout with one certain regime on each date, and then with probabilities.

        The first is kept if it fits as well, after allowing for its fewer unknowns. A mix of more
        extreme regimes can mimic a history of certain ones, and would lose their true levels.
        """
        movable = objective.days.movable.copy()
        movable[:, objective.space.factors :] = False
        single = replace(objective, days=objective.days._replace(movable=movable), pick_best=True)
        by_single = self._scout(single, origins)
        single_noise = noise(_thinned(single), by_single)
        if single_noise < _EXACT:
            return single, by_single
        by_mixed = self._scout(objective, origins)
        if single_noise < _AS_WELL * noise(_thinned(objective), by_mixed):
            return single, by_single
        return objective, by_mixed

    def _finish(self, objective: Objective, point: Point) -> Point:
        """Converge on all dates. The user's optimiser may have done so already."""
        observe = self._observer(objective, _FINISHING)
        if objective.markets:  # The first error on all of the quotes, even if no step follows.
            observe(point)
        if self.uses_gauss_newton:
            method = gauss_newton(objective.space.low, objective.space.high)
            return descend(objective, point, method, self.max_steps, objective.tolerance, observe)
        if not _is_sampled(objective) and objective.pull == PULL:
            return point
        again = self._by_user(objective, point.w, observe)
        return again if again.loss < point.loss else point

    def _finish_past_a_stall(self, objective: Objective, point: Point) -> tuple[Objective, Point]:
        """Finish, and go on with finer prices if the steps stop short of the minimum.

        Markets are priced loosely while searching. That error moves with the parameters, and the
        Jacobian does not see it, so it can outweigh the last gains and make every step fail.
        """
        steps_before = self.steps
        point = self._finish(objective, point)
        has_steps_left = self.uses_gauss_newton and self.steps - steps_before < self.max_steps
        is_short = shortfall(objective, point) >= objective.tolerance
        if objective.markets and has_steps_left and is_short:
            objective = replace(objective, refinement=_REFINEMENT)
            point = self.resume(objective, point)
        return objective, point

    def _by_user(self, objective: Objective, w: np.ndarray, observe: Observer) -> Point:
        """Descend with the user's optimiser, which must start just inside the bounds."""
        space, optimizer = objective.space, within_bounds(objective, self.optimizer)
        start = objective.at(np.asarray(space.squash(space.unsquash(w))))
        return descend(objective, start, optimizer, self.max_steps, objective.tolerance, observe)

    def _observer(self, objective: Objective, stage: str) -> Observer:
        def observe(point: Point) -> None:
            seen = Candidate(stage != _FINISHING, objective.error(point), objective, point)
            with self._observing:
                self.steps += 1
                if np.isfinite(seen.error) and (self.best is None or seen[:2] < self.best[:2]):
                    self.best = seen
                if self.stop.is_set():
                    raise KeyboardInterrupt
                if self.progress:
                    self.progress(stage, seen.error)

        return observe


def _is_sampled(objective: Objective) -> bool:
    return len(objective.days.anchor) > _SCOUTED_DATES or bool(objective.markets)


def _thinned(objective: Objective) -> Objective:
    """The objective on an even sample, which ranks the starts as well as all the data do."""
    count, space = len(objective.days.anchor), objective.space
    rows = np.linspace(0, count - 1, min(count, _SCOUTED_DATES)).round().astype(int)
    if space.outer is not None:
        rows = np.union1d(rows, space.outer.rows)
        space = replace(
            space, outer=space.outer._replace(rows=np.searchsorted(rows, space.outer.rows))
        )
    markets = tuple(
        market.sampled(*_SCOUTED_OPTIONS[market.pricer]) for market in objective.markets
    )
    days = jax.tree.map(lambda field: field[rows], objective.days)
    return replace(objective, space=space, days=days, markets=markets)


def _best(points: Iterable[Point]) -> Point:
    return _finite(min(points, key=lambda point: np.nan_to_num(point.loss, nan=np.inf)))


def _finite(point: Point) -> Point:
    if not np.isfinite(point.loss):
        raise ResolutionError(
            "the quotes cannot be priced from this start: a second moment is infinite, or a "
            "parameter is far outside the supported range. Change initial"
        )
    return point
