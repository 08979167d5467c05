"""A bounded, damped Gauss-Newton step, as an optax transformation.

With r the residuals and J their Jacobian at the best point so far, the step v minimises

    |r + J v|^2 + damping * loss * |v / unit|^2        within the bounds,

which is the method of Levenberg and Marquardt. The damping falls when a step gains what this
model promised, and rises when it does not, by the rule of H. B. Nielsen ("Damping parameter in
Marquardt's method", 1999). A step that raises the loss is taken back by the next update.

A step that runs into a bound early can spoil a fit. Once a regime's probability is zero, say, its
parameters have no gradient left to bring it back. So a `cautious` step stops short of the bounds,
and each coordinate's unit shrinks as it nears the bound that it is heading for. That is the scaling
of Coleman and Li ("An interior trust region approach for nonlinear minimization subject to bounds",
1996). It slows the last steps to a minimum, so those take a unit of 1 and may land on a bound.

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

from jaxpricer.fitting.objective import Point

_SHARE_OF_ROOM = 0.95  # How much of the way to a bound a cautious step may go.
# The largest bend, as a share of the straight step. A larger one shows that r'' is unreliable.
_MOST_BEND = 0.75
_MOST_DAMPING = 1e12  # If even such a short step fails, the loss is all rounding.


class GaussNewtonState(NamedTuple):
    best: Point | None = None
    other: Point | None = None  # The best point before that one, or a later one that was worse.
    damping: float = 1.0
    growth: float = 2.0  # Multiplies the damping if this step fails, and then doubles.
    promised: float = 0.0  # The fall in the loss that the model expects of this step.


def gauss_newton(
    low: np.ndarray, high: np.ndarray, cautious: bool = False
) -> optax.GradientTransformationExtraArgs:
    """Its `update` takes the keyword `point`, the objective at w. It gives NaN if it is stuck."""

    def update(
        _gradient: np.ndarray, state: GaussNewtonState, w: np.ndarray, *, point: Point
    ) -> tuple[np.ndarray, GaussNewtonState]:
        state = _after_trying(point, state)
        best, other = state.best, state.other
        if best is None or state.damping > _MOST_DAMPING:
            return np.full(len(w), np.nan), state

        room = np.array([best.w - low, high - best.w])
        step_for = _step_solver(best, state.damping, room, cautious)
        step = step_for(best.residuals)
        change = best.jacobian @ step
        promised = -change @ (best.residuals + change / 2)
        if other is not None:
            bent = step_for(best.residuals + _second_derivative(best, other, step) / 2)
            if np.linalg.norm(bent - step) < _MOST_BEND * np.linalg.norm(step):
                step = bent
        return best.w + step - w, state._replace(promised=promised)

    return optax.GradientTransformationExtraArgs(lambda _: GaussNewtonState(), update)


def _after_trying(point: Point, state: GaussNewtonState) -> GaussNewtonState:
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


def _step_solver(
    at: Point, damping: float, room: np.ndarray, cautious: bool
) -> Callable[[np.ndarray], np.ndarray]:
    """A function from residuals to the step, given the room below and above each coordinate."""
    room, unit = np.maximum(room, 0), np.ones(len(at.w))
    if cautious:
        room, unit = _SHARE_OF_ROOM * room, np.sqrt(np.where(at.gradient > 0, *room) + 1e-3)
    # From here on the step is in units. It moves no coordinate by more than one.
    down, up = np.minimum(room / unit, 1)
    jacobian = at.jacobian * unit
    # The square root of the damped J'J has one row for each coordinate, however many the quotes.
    curvatures, axes = np.linalg.eigh(jacobian.T @ jacobian)
    roots = np.sqrt(np.abs(curvatures) + damping * at.loss + 1e-30)

    def step_for(residuals: np.ndarray) -> np.ndarray:
        target = -(residuals @ jacobian @ axes) / roots
        # The solver's tolerance is absolute, and a near-exact fit has a tiny gradient.
        return unit * lsq_linear((axes * roots).T, target, (-down, up), "bvls", tol=1e-30).x

    return step_for


def _second_derivative(best: Point, other: Point, step: np.ndarray) -> np.ndarray:
    """r''(v, v) for the step v, as far as two points show it.

    With s the way to the other point, the change in J is r''(s, .). Write v = a s + u, with u at
    right angles to s. Then r''(v, v) = r''(s, 2 a v - a^2 s) + r''(u, u), and the last is dropped.
    """
    s = other.w - best.w
    a = step @ s / (s @ s + 1e-300)
    return (other.jacobian - best.jacobian) @ (2 * a * step - a * a * s)
