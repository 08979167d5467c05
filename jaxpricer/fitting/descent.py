"""Minimising the loss over w from one start.

`descend` is an optax loop, which gets near a minimum from far away. `polish` then uses the
residuals' Jacobian to reach it. `shortfall` tells both when to stop.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import jax
import numpy as np
import optax
from jax import Array
from scipy.optimize import least_squares, lsq_linear, minimize

from jaxpricer.fitting.objective import Objective, Point

Observer = Callable[[Point], None]

# The loop hands over to the polish when _PATIENCE steps gain less than this share of the loss.
_PATIENCE, _HANDOVER = 5, 0.1
_RESTART = 10  # Steps of L-BFGS before its coordinates are rescaled.
_TURN = 30  # Steps that each method of the polish gets in a round.
_SHORTEST_LEAP, _LONGEST_LEAP, _CORRECTIONS = 0.01, 0.5, 3
_LBFGS = optax.lbfgs(memory_size=_RESTART, linesearch=None, scale_init_precond=False)
_lbfgs_update = jax.jit(_LBFGS.update)


def shortfall(objective: Objective, point: Point) -> float:
    """The share of the loss that one more damped Gauss-Newton step promises to remove.

    That is g' (J'J + loss I)^-1 g / (2 loss), for the gradient g and the Jacobian J of the
    parameters that no bound holds back.
    """
    gradient = point.gradient
    open_ = objective.space.sides(point.w) * gradient >= 0
    jacobian, gradient = point.jacobian[:, open_], gradient[open_]
    # Damping by the loss keeps the promise within a unit step, where the linear model holds.
    curvature = jacobian.T @ jacobian + (point.loss + 1e-20) * np.eye(len(gradient))
    gain = gradient @ np.linalg.lstsq(curvature, gradient, rcond=None)[0] / 2
    # Below this floor the misfit is the pricer's own error.
    floor = (objective.total_weight * 100 if objective.markets else len(point.residuals)) * (
        10 * objective.numerics.rtol
    ) ** 2
    return float(gain / (point.loss + floor))


def descend(
    objective: Objective,
    w: np.ndarray,
    optimizer: optax.GradientTransformation | None,
    max_steps: int,
    will_polish: bool,
    observe: Observer,
) -> Point:
    """Step an optax optimiser in unconstrained coordinates, and return the best point seen."""
    space = objective.space
    z = space.unsquash(w)
    point = best = objective.at(np.asarray(space.squash(z)))
    stepper = _LineSearched(objective) if optimizer is None else _Given(objective, optimizer, z)
    losses = [point.loss]
    for _ in range(max_steps):
        if not np.isfinite(point.loss) or shortfall(objective, point) < objective.tolerance:
            break
        if (stepped := stepper.step(z, point)) is None:
            break
        z, point = stepped
        observe(point)
        best = point if point.loss < best.loss else best
        losses.append(best.loss)
        slowed = len(losses) > _PATIENCE and losses[-1] > (1 - _HANDOVER) * losses[-1 - _PATIENCE]
        # With options and few unknowns, the polish does better after a step for each.
        is_due = len(losses) > (min(len(w), _RESTART) if objective.markets else _RESTART)
        if will_polish and optimizer is None and (slowed or is_due):
            break
    return best


def polish(
    objective: Objective,
    point: Point,
    max_steps: int,
    observe: Observer,
    tolerance: float | None = None,
) -> Point:
    """Trust-region least squares, which ends fast and can reach a bound exactly.

    It is slow in two cases, so two other methods take turns with it until none gains:

    - Along a narrow curved valley its steps stay short. `leap` takes a long Gauss-Newton step,
      which climbs the valley's wall, and then a few damped ones back to the floor.
    - With large residuals, J'J is far from the true Hessian. `quasi_newton` learns that from
      gradients.
    """
    best = latest = point
    steps, box = 0, (objective.space.low, objective.space.high)

    def is_done() -> bool:
        return steps >= max_steps or shortfall(objective, best) < (tolerance or objective.tolerance)

    def at(w: np.ndarray) -> Point:
        """Evaluate once for each w, keep the best point, and stop the caller when done."""
        nonlocal best, latest, steps
        if not np.array_equal(w, latest.w):
            latest, steps = objective.at(np.clip(w, *box), best.days.state), steps + 1
            observe(latest)
            best = latest if latest.loss < best.loss else best
            if is_done():
                raise _Done
        return latest

    def trust_region() -> None:
        stops = {"ftol": None, "gtol": None, "xtol": 1e-11, "max_nfev": _TURN}
        w = np.clip(best.w, *box)
        least_squares(lambda w: at(w).residuals, w, lambda w: at(w).jacobian, box, **stops)

    def gauss_newton(here: Point, radius: float, damping: float) -> Point:
        """The best step for the linearised residuals, within the box and `radius` in each w."""
        reach = (np.maximum(box[0] - here.w, -radius), np.minimum(box[1] - here.w, radius))
        q, r = np.linalg.qr(np.vstack([here.jacobian, damping * np.eye(len(here.w))]))
        target = -here.residuals @ q[: len(here.residuals)]
        return at(here.w + lsq_linear(r, target, reach, method="bvls", tol=1e-30).x)

    def leap() -> None:
        radius = _LONGEST_LEAP / 2
        while radius > _SHORTEST_LEAP:
            record, here = best.loss, gauss_newton(best, radius, 0)
            for _ in range(_CORRECTIONS):
                if np.isfinite(here.loss) and here.loss > 0.8 * record:
                    here = gauss_newton(here, radius, np.sqrt(here.loss) / radius)
            radius = min(1.5 * radius, _LONGEST_LEAP) if best.loss < 0.99 * record else radius / 3

    def quasi_newton() -> None:
        scale, stops = 1 / best.loss, {"ftol": 1e-14, "maxiter": _TURN}
        minimize(
            lambda w: (scale * at(w).loss, scale * at(w).gradient),
            best.w,
            method="SLSQP",
            jac=True,
            bounds=np.transpose(box),
            options=stops,
        )

    before = np.inf
    with suppress(_Done):
        while best.loss < before and not is_done():
            before = best.loss
            trust_region()
            leap()
            if best.loss > before / 2:
                quasi_newton()
    return best


class _Done(Exception):
    """Stops SciPy by our own rule."""


def _to_unconstrained(objective: Objective, point: Point) -> np.ndarray:
    """dw / dz, which takes a gradient in w to one in z."""
    low, high = objective.space.low, objective.space.high
    return (point.w - low) * (high - point.w) / (high - low)


class _LineSearched:
    """The default optimiser: optax's L-BFGS, with a backtracking line search.

    It works in a basis that makes J'J the identity, so its first step is a Gauss-Newton step.
    The basis is found anew every `_RESTART` steps, and after a failed line search.
    Backtracking in Python, unlike optax's own line search, needs no second compiled objective.
    """

    def __init__(self, objective: Objective) -> None:
        self.objective, self.steps = objective, 0

    def step(self, z: np.ndarray, point: Point) -> tuple[np.ndarray, Point] | None:
        chain = _to_unconstrained(self.objective, point)
        is_fresh = self.steps % _RESTART == 0
        if is_fresh:
            jacobian = point.jacobian * chain
            values, vectors = np.linalg.eigh(jacobian.T @ jacobian)
            self.basis = vectors / np.sqrt(np.abs(values) + point.loss + 1e-20)
            self.position = np.zeros_like(z)
            self.state = _LBFGS.init(self.position)
        self.steps += 1
        gradient = (point.gradient * chain) @ self.basis
        update, self.state = _lbfgs_update(gradient, self.state, self.position)
        move = np.asarray(update) / max(1, np.abs(self.basis @ np.asarray(update)).max())
        for _ in range(8 if move @ gradient < 0 else 0):
            trial = z + self.basis @ move
            reached = self.objective.at(
                np.asarray(self.objective.space.squash(trial)), point.days.state
            )
            if reached.loss <= point.loss + 1e-4 * (move @ gradient):
                self.position = self.position + move
                return trial, reached
            move = move / 3
        self.steps = 0
        return None if is_fresh else self.step(z, point)


class _Given:
    """The user's optimiser, with the arguments that optax's line searches ask for."""

    def __init__(
        self, objective: Objective, optimizer: optax.GradientTransformation, z: np.ndarray
    ) -> None:
        optimizer = optax.with_extra_args_support(optimizer)
        # Per quote, so that a learning rate means the same for a curve as for a history.
        self.scale = 1 / objective.total_weight

        def update(gradient: Array, state: Any, z: Array, value: Array, guesses: Array) -> Any:
            def loss(z: Array) -> Array:
                return self.scale * objective.loss(objective.space.squash(z), guesses)

            return optimizer.update(gradient, state, z, value=value, grad=gradient, value_fn=loss)

        self.objective, self.update = objective, jax.jit(update)
        self.state = _strongly_typed(optimizer.init(z))

    def step(self, z: np.ndarray, point: Point) -> tuple[np.ndarray, Point]:
        gradient = self.scale * point.gradient * _to_unconstrained(self.objective, point)
        guesses = point.days.state
        update, state = self.update(gradient, self.state, z, self.scale * point.loss, guesses)
        self.state, z = _strongly_typed(state), z + np.asarray(update)
        return z, self.objective.at(np.asarray(self.objective.space.squash(z)), guesses)


def _strongly_typed(state: Any) -> Any:
    """Weak types in an optimiser's state would make its second step compile again."""

    def is_key(leaf: Any) -> bool:
        return isinstance(leaf, Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)

    return jax.tree.map(lambda leaf: leaf if is_key(leaf) else np.asarray(leaf), state)
