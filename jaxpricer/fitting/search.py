"""The search for the best of several local minima.

"Scouting" runs each start to a loose tolerance, on a sample of the dates and options. "Finishing"
runs the best of them to convergence, on all the data.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from threading import Lock

import jax
import numpy as np
import optax

from jaxpricer.fitting.descent import Observer, descend, polish
from jaxpricer.fitting.diagnostics import noise, spare_quotes
from jaxpricer.fitting.objective import PULL, Objective, Point
from jaxpricer.fitting.options.markets import Pricer, index_values, vix_values
from jaxpricer.pricing.engine.parallel import on_threads
from jaxpricer.support.errors import ResolutionError

_SCOUTED_DATES = 256
# How many expiries of each market, and how many strikes of each.
_SCOUTED_OPTIONS: dict[Pricer, tuple[int, int]] = {index_values: (8, 24), vix_values: (4, 14)}
_SCOUTING_TOLERANCE = 1e-4
_SCOUTING_STEPS = 40
_SCOUTING_RTOL = 1e-4
_LEAST_PULL = 1e-7
_EXACT = 1e-3  # Volatility points; finer than any market quotes.
_AS_WELL = 1.1  # Single regimes are kept unless their misfit is this many times the mixed one.


@dataclass
class Search:
    """The user's settings for the search, and a count of the steps that it has taken."""

    optimizer: optax.GradientTransformation | None
    should_polish: bool
    max_steps: int
    progress: Callable[[str, float], None] | None
    steps: int = 0
    _observing: Lock = field(default_factory=Lock)

    def run(self, objective: Objective, origins: np.ndarray) -> tuple[Objective, Point]:
        """The best point from any of the origins, and the objective that it minimises."""
        space, count = objective.space, len(objective.days.anchor)
        if not len(space.low) or self.max_steps == 0:
            return objective, _finite(objective.at(space.anchor))

        is_plentiful = spare_quotes(objective) >= count + len(space.free)
        if is_plentiful and objective.days.movable[:, 2:].any() and not objective.markets:
            objective, point = self._scout_both_ways(objective, origins)
        else:
            point = self._scout(objective, origins)
        if _is_sampled(objective) or self.should_polish:
            point = _finite(objective.at(point.w))
        point = self._finish(objective, point)

        # The pull would bias a fit to nearly exact data, so it is cut to a tenth of the misfit.
        while spare_quotes(objective) >= len(space.free) and objective.pull > _LEAST_PULL:
            if (pull := _error(objective, point) / 10) > objective.pull / 2:
                break
            objective = replace(objective, pull=max(pull, _LEAST_PULL))
            point = self.resume(objective, point)
        return objective, point

    def resume(self, objective: Objective, point: Point) -> Point:
        """Go on from the optimum of a slightly different objective."""
        point = objective.at(point.w, point.days.state)
        return self._finish(objective, point) if len(point.w) and self.max_steps else point

    def _scout(self, objective: Objective, origins: np.ndarray) -> Point:
        """The best point that any of the starts in `origins` leads to."""
        label = "single regimes, start" if objective.pick_best else "start"
        sample = _thinned(objective)

        def from_start(i: int) -> Point:
            return self._scout_from(sample, origins[i], f"{label} {i + 1} of {len(origins)}")

        if objective.markets and len(origins) > 1:
            sample.at(origins[0])  # Compile once, before the threads start.
            found = list(on_threads(from_start, range(len(origins))))
        else:
            found = list(map(from_start, range(len(origins))))
        return _finite(min(found, key=lambda point: np.nan_to_num(point.loss, nan=np.inf)))

    def _scout_both_ways(
        self, objective: Objective, origins: np.ndarray
    ) -> tuple[Objective, Point]:
        """Scout with one certain regime on each date, and then with probabilities.

        The first is kept if it fits as well, after allowing for its fewer unknowns. A mix of more
        extreme regimes can mimic a history of certain ones, and would lose their true levels.
        """
        movable = objective.days.movable & (np.arange(objective.days.movable.shape[1]) < 2)
        single = replace(objective, days=objective.days._replace(movable=movable), pick_best=True)
        by_single = self._scout(single, origins)
        single_noise = noise(_thinned(single), by_single)
        if single_noise < _EXACT:
            return single, by_single
        by_mixed = self._scout(objective, origins)
        if single_noise < _AS_WELL * noise(_thinned(objective), by_mixed):
            return single, by_single
        return objective, by_mixed

    def _scout_from(self, objective: Objective, w: np.ndarray, stage: str) -> Point:
        """Scout from one start."""
        observe = self._observer(objective, stage)
        if self.should_polish:
            objective = replace(objective, slack=max(1.0, _SCOUTING_RTOL / objective.numerics.rtol))
        point = descend(objective, w, self.optimizer, self.max_steps, self.should_polish, observe)
        if not (self.should_polish and np.isfinite(point.loss)):
            return point
        steps = min(self.max_steps, _SCOUTING_STEPS)
        tolerance = max(_SCOUTING_TOLERANCE, 5 * objective.tolerance)
        return polish(objective, point, steps, observe, tolerance)

    def _finish(self, objective: Objective, point: Point) -> Point:
        """Converge on all dates. Without the polish, scouting may have done so already."""
        observe = self._observer(objective, "finishing")
        if self.should_polish:
            return polish(objective, point, self.max_steps, observe)
        if not _is_sampled(objective) and objective.pull == PULL:
            return point
        again = descend(objective, point.w, self.optimizer, self.max_steps, False, observe)
        return again if again.loss < point.loss else point

    def _observer(self, objective: Objective, stage: str) -> Observer:
        def observe(point: Point) -> None:
            with self._observing:
                self.steps += 1
                if self.progress:
                    self.progress(stage, _error(objective, point))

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


def _error(objective: Objective, point: Point) -> float:
    """The weighted root-mean-square error, without the pulls."""
    return float(
        np.sqrt(np.sum(objective.of_quotes(point, point.residuals) ** 2) / objective.total_weight)
    )


def _finite(point: Point) -> Point:
    if not np.isfinite(point.loss):
        raise ResolutionError(
            "the quotes cannot be priced from this start: a second moment is infinite, or a "
            "parameter is far outside the supported range. Change initial"
        )
    return point
