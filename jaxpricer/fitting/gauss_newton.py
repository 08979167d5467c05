"""A bounded, damped Gauss-Newton step, as an optax transformation.

With r the residuals and J their Jacobian at the best point so far, the step v minimises

    |r + J v|^2 + damping * loss * |v|^2        within the bounds,

which is the method of Levenberg and Marquardt. The damping falls when a step gains what this
model promised, and rises when it does not, by the rule of H. B. Nielsen ("Damping parameter in
Marquardt's method", 1999). A step that raises the loss is taken back by the next update.

A fit has narrow curved valleys, since the data fix only some combinations of the parameters. A
straight step soon climbs their wall. So the step is solved once more with r + r''(v, v) / 2 in
place of r, which bends it along the floor. That is the geodesic acceleration of Transtrum and
Sethna ("Improvements to the Levenberg-Marquardt algorithm", 2012). Here r'' costs no evaluation:
it comes from how J differs at the last other point.

The arithmetic is NumPy's. The matrices are small, and compiling it would take longer than it runs.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import optax
from scipy.optimize import lsq_linear

from jaxpricer.fitting.loss import Point

# The largest bend, as a share of the straight step. A larger one shows that r'' is unreliable.
_MOST_BEND = 0.75
_MOST_DAMPING = 1e12  # If even such a short step fails, the loss is all rounding.

StepSolver = Callable[[np.ndarray], np.ndarray]


class GaussNewtonState(NamedTuple):
    best: Point | None = None
    other: Point | None = None  # The best point before that one, or a later one that was worse.
    damping: float = 1.0
    growth: float = 2.0  # Multiplies the damping if this step fails, and then doubles.
    promised: float = 0.0  # The fall in the loss that the model expects of this step.

    @property
    def is_stuck(self) -> bool:
        return self.damping > _MOST_DAMPING

    @property
    def last_step_was_kept(self) -> bool:
        return self.growth == GaussNewtonState().growth


def gauss_newton(low: np.ndarray, high: np.ndarray) -> optax.GradientTransformationExtraArgs:
    """Its `update` takes the keyword `point`, the objective at w. It gives NaN if it is stuck."""

    def update(
        _gradient: np.ndarray, state: GaussNewtonState, w: np.ndarray, *, point: Point
    ) -> tuple[np.ndarray, GaussNewtonState]:
        state = after_trying(point, state)
        if state.best is None or state.is_stuck:
            return np.full(len(w), np.nan), state
        step_for = step_solver(state.best, state.damping, low, high)
        step, promised = bent_step(step_for, state.best, state.other)
        return state.best.w + step - w, state._replace(promised=promised)

    return optax.GradientTransformationExtraArgs(lambda _: GaussNewtonState(), update)


def bent_step(step_for: StepSolver, best: Point, other: Point | None) -> tuple[np.ndarray, float]:
    """The step from the best point, and the fall in the loss that it promises."""
    step = step_for(best.residuals)
    change = best.jacobian @ step
    promised = -change @ (best.residuals + change / 2)
    if other is not None:
        bent = step_for(best.residuals + _second_derivative(best, other, step) / 2)
        if np.linalg.norm(bent - step) < _MOST_BEND * np.linalg.norm(step):
            step = bent
    return step, promised


def after_trying(point: Point, state: GaussNewtonState) -> GaussNewtonState:
    """Keep the point that the last step reached if it is better, and adjust the damping."""
    best, other, damping, growth, promised = state
    is_priced = np.isfinite(point.gradient).all()
    if best is None:
        return GaussNewtonState(point if is_priced else None)
    if not (is_priced and point.loss < best.loss):
        return GaussNewtonState(best, point if is_priced else other, damping * growth, 2 * growth)
    gain = best.loss - point.loss
    kept_share = gain / max(promised, gain)
    return GaussNewtonState(point, best, damping * max(1 / 3, 1 - (2 * kept_share - 1) ** 3))


def step_solver(at: Point, damping: float, low: np.ndarray, high: np.ndarray) -> StepSolver:
    """A function from residuals to the straight step that stays within the bounds."""
    # No step moves a coordinate by more than one.
    down, up = np.clip([at.w - low, high - at.w], 0, 1)
    # The square root of the damped J'J has one row for each coordinate, however many the quotes.
    curvatures, axes = np.linalg.eigh(at.jacobian.T @ at.jacobian)
    roots = np.sqrt(np.abs(curvatures) + damping * at.loss + 1e-30)

    def step_for(residuals: np.ndarray) -> np.ndarray:
        target = -(residuals @ at.jacobian @ axes) / roots
        # The solver's tolerance is absolute, and a near-exact fit has a tiny gradient.
        return lsq_linear((axes * roots).T, target, (-down, up), "bvls", tol=1e-30).x

    return step_for


def _second_derivative(best: Point, other: Point, step: np.ndarray) -> np.ndarray:
    """r''(v, v) for the step v, as far as two points show it.

    With s the way to the other point, the change in J is r''(s, .). Write v = a s + u, with u at
    right angles to s. Then r''(v, v) = r''(s, 2 a v - a^2 s) + r''(u, u), and the last is dropped.
    """
    s = other.w - best.w
    a = step @ s / (s @ s + 1e-300)
    return (other.jacobian - best.jacobian) @ (2 * a * step - a * a * s)
