"""Maximising the likelihood, by optax's L-BFGS from several starts.

The likelihood has many small peaks, one for each way of dating the switches. So the search first
counts each quote as a fraction of one, which blurs those peaks into a hill. Every start climbs that
hill. The best one then follows the top as the quotes regain their full weight.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from threading import Event, Lock
from typing import Any, NamedTuple

import jax
import numpy as np
import optax
from jaxtyping import Array

from jaxpricer.compilation.programs import compiled
from jaxpricer.estimation.coordinates import PRIOR_SPREAD, Coordinates
from jaxpricer.estimation.filtering import run_filter
from jaxpricer.estimation.history import UNLABELLED, History
from jaxpricer.numerics.kernels import as_one_kernel
from jaxpricer.pricing.engine.parallel import on_threads
from jaxpricer.support.errors import ResolutionError
from jaxpricer.support.interrupts import noting_interrupts

Progress = Callable[[str, float], None]

TRUST = (0.1, 0.3, 1.0)  # What one quote counts as, in each stage.
# Gains in log-likelihood at which a climb ends: among the starts, and for the best of them.
_ROUGH, _FINE = 0.3, 1e-4
_CONVERGED = 0.01  # A climb that stalls with less than this to gain has reached its top.
_FIRST_ROUND, _LATER_ROUNDS = 15, 60  # Steps, after which the coordinates are scaled afresh.
_LONGEST_STEP = 0.5  # In any one coordinate, so that a step stays on its own hill.
_LBFGS = optax.scale_by_lbfgs(memory_size=30)


class Point(NamedTuple):
    """The loss at one position, which is minus the log-likelihood and the log of the prior."""

    position: np.ndarray
    loss: float
    gradient: np.ndarray
    log_likelihood: float


class Summit(NamedTuple):
    """Where a climb ended, and the gain in log-likelihood that another step promises."""

    point: Point
    steps: int
    promise: float

    @property
    def converged(self) -> bool:
        return self.promise < _CONVERGED


@dataclass(frozen=True)
class Objective:
    """The loss on one history. `centre` is that of the prior."""

    coordinates: Coordinates
    history: History
    centre: np.ndarray
    trust: float = 1.0

    def at(self, position: np.ndarray) -> Point:
        found = _likelihood_and_gradient(self.coordinates, position, self.history, self.trust)
        log_likelihood, gradient = float(found[0]), np.asarray(found[1])
        pull = (position - self.centre) / PRIOR_SPREAD
        is_finite = np.isfinite(log_likelihood + gradient.sum())
        loss = pull @ pull / 2 - log_likelihood if is_finite else np.inf
        return Point(position, float(loss), pull / PRIOR_SPREAD - gradient, log_likelihood)

    def scores(self, point: Point) -> np.ndarray:
        """The derivative of each step's log-likelihood to each coordinate, by differences."""

        def by_step(position: np.ndarray) -> np.ndarray:
            return np.asarray(_likelihoods(self.coordinates, position, self.history, self.trust))

        here = by_step(point.position)
        moved = on_threads(by_step, point.position + 1e-6 * np.eye(len(point.position)))
        return np.transpose([(there - here) / 1e-6 for there in moved])

    def axes(self, scores: np.ndarray) -> np.ndarray:
        """Columns along which the loss has a curvature of about one, and no cross terms.

        The scores' products estimate the curvature, as in Berndt, Hall, Hall and Hausman (1974).
        """
        scores = np.nan_to_num(scores - scores.mean(axis=0))
        curvatures, directions = np.linalg.eigh(scores.T @ scores)
        # This root of the matrix is continuous in it, where its eigenvectors alone are not.
        return directions / np.sqrt(np.maximum(curvatures, 0) + 1) @ directions.T


def _by_step(coordinates: Coordinates, position: Array, history: History, trust: float) -> Array:
    return run_filter(coordinates.parameters(position), history, trust).log_likelihoods


# Unlike kernels="whole", `as_one_kernel` survives unused inputs, which one regime leaves.
@compiled(0, kernels="steps")
def _likelihoods(coordinates: Coordinates, *arrays: Any) -> Array:
    return as_one_kernel(partial(_by_step, coordinates))(*arrays)


@compiled(0, kernels="steps")
def _likelihood_and_gradient(coordinates: Coordinates, *arrays: Any) -> tuple[Array, Array]:
    def total(*arrays: Any) -> Array:
        return _by_step(coordinates, *arrays).sum()

    return as_one_kernel(jax.value_and_grad(total))(*arrays)


def search(
    objective: Objective, starts: Sequence[np.ndarray], max_steps: int, progress: Progress | None
) -> Summit:
    """The best summit from these starts. `max_steps` is for each climb.

    Regimes that no labels tell apart come back in order of theta.
    """

    stop, reporting = Event(), Lock()

    def ordered(position: np.ndarray) -> np.ndarray:
        is_labelled = objective.history.labels.max() != UNLABELLED
        return position if is_labelled else objective.coordinates.ordered_by_theta(position)

    def climb(stage: str, trust: float, position: np.ndarray, tolerance: float) -> Summit:
        def observe(point: Point) -> None:
            if stop.is_set():
                raise KeyboardInterrupt
            if progress is not None:
                with reporting:
                    progress(stage, point.log_likelihood)

        blurred = replace(objective, trust=trust)
        return _climb(blurred, ordered(position), tolerance, max_steps, observe)

    def from_start(number: int) -> Summit:
        return climb(f"start {number + 1} of {len(starts)}", TRUST[0], starts[number], _ROUGH)

    objective.at(starts[0])  # Compile once, before the threads start.
    with noting_interrupts(stop):
        summits = list(on_threads(from_start, range(len(starts))))
    best, steps = min(summits, key=lambda summit: summit.point.loss), sum(s.steps for s in summits)
    for trust in TRUST:
        best = climb(f"quotes at {trust:.0%} weight", trust, best.point.position, _FINE)
        steps += best.steps
    if best.point.loss == np.inf:
        raise ResolutionError("the likelihood is not finite at any start. Check the quotes' units")
    return Summit(objective.at(ordered(best.point.position)), steps, best.promise)


def _climb(
    objective: Objective,
    position: np.ndarray,
    tolerance: float,
    max_steps: int,
    observe: Callable[[Point], None],
) -> Summit:
    """Rounds of L-BFGS, each in coordinates that are scaled to the curvature at its start."""
    point, steps, promise = objective.at(position), 0, np.inf
    while steps < max_steps and point.loss < np.inf:
        axes, origin = objective.axes(objective.scores(point)), point
        scaled = np.zeros(len(position))
        memory = _empty_memory(scaled)
        for _ in range(min(_LATER_ROUNDS if steps else _FIRST_ROUND, max_steps - steps)):
            gradient = point.gradient @ axes
            direction, memory = _direction(gradient, memory, scaled)
            direction = -np.asarray(direction)
            promise = max(-gradient @ direction, gradient @ gradient) / 2
            if promise < tolerance:
                return Summit(point, steps, promise)
            if (found := _line_search(objective, point, axes @ direction)) is None:
                break
            length, point = found
            scaled, steps = scaled + length * direction, steps + 1
            observe(point)
        if origin.loss - point.loss < tolerance:
            break
    return Summit(point, steps, promise)


_empty_memory = jax.jit(_LBFGS.init)
_direction: Any = jax.jit(_LBFGS.update)


def _line_search(
    objective: Objective, point: Point, step: np.ndarray
) -> tuple[float, Point] | None:
    """The first fraction of a step that lowers the loss by Armijo's rule, and where it leads."""
    slope = point.gradient @ step
    if not slope < 0:
        return None
    for length in min(1, _LONGEST_STEP / np.abs(step).max()) * 0.3 ** np.arange(12):
        trial = objective.at(point.position + length * step)
        if trial.loss <= point.loss + 1e-4 * length * slope:
            return length, trial
    return None
