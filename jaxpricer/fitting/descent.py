"""Minimising the loss over w from one start, in one optax loop.

The default optimiser is `gauss_newton`. `within_bounds` lets any other take its place.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import optax
from jax import Array

from jaxpricer.fitting.loss import Point
from jaxpricer.fitting.objective import Objective
from jaxpricer.support.errors import InputError

Observer = Callable[[Point], None]

# Along a flat valley, the optimiser's own step can gain far more than `shortfall` sees. The loop
# goes on while that step promises this share of the loss, or the tolerance if that is larger.
_WORTH_A_STEP = 1e-4


def descend(
    objective: Objective,
    point: Point,
    optimizer: optax.GradientTransformationExtraArgs,
    max_steps: int,
    tolerance: float,
    observe: Observer,
) -> Point:
    """The best point seen before the `shortfall` is under the tolerance, or the steps run out."""
    best, state, space = point, optimizer.init(point.w), objective.space
    for _ in range(max_steps):
        updates, state = optimizer.update(point.gradient, state, point.w, point=point)
        if not np.isfinite(updates).all():
            break
        promised = _share_of_loss(getattr(state, "promised", 0.0), objective, best)
        if promised < max(tolerance, _WORTH_A_STEP) and shortfall(objective, best) < tolerance:
            break
        w = np.clip(np.asarray(optax.apply_updates(point.w, updates)), space.low, space.high)
        point = objective.at(w, best.days.state)
        observe(point)
        best = point if point.loss < best.loss else best
    return best


def shortfall(objective: Objective, point: Point) -> float:
    """The share of the loss that one more damped Gauss-Newton step promises to remove.

    That is g' (J'J + loss I)^-1 g / (2 loss), for the gradient g and the Jacobian J of the
    parameters that no bound holds back.
    """
    can_move = objective.space.sides(point.w) * point.gradient >= 0
    jacobian, gradient = point.jacobian[:, can_move], point.gradient[can_move]
    # Damping by the loss keeps the promise within a unit step, where the linear model holds.
    curvature = jacobian.T @ jacobian + (point.loss + 1e-20) * np.eye(len(gradient))
    gain = gradient @ np.linalg.lstsq(curvature, gradient, rcond=None)[0] / 2
    return _share_of_loss(gain, objective, point)


def _share_of_loss(gain: float, objective: Objective, point: Point) -> float:
    # Below this floor the misfit is the pricer's own error, which the search lets grow for options.
    count = 100 * objective.total_weight if objective.markets else len(point.residuals)
    return float(gain / (point.loss + count * (10 * objective.numerics.rtol) ** 2))


def within_bounds(
    objective: Objective, optimizer: optax.GradientTransformation
) -> optax.GradientTransformationExtraArgs:
    """The user's optimiser, which knows no bounds, stepping in the coordinates z of `Space`."""
    _check_optimizer(optimizer, len(objective.space.low))
    space, optimizer = objective.space, optax.with_extra_args_support(optimizer)
    # Per quote, so that a learning rate means the same for a curve as for a history.
    scale = 1 / objective.total_weight

    @jax.jit
    def update_z(gradient: Array, state: Any, z: Array, value: Array, guesses: Array) -> Any:
        def loss(z: Array) -> Array:
            return scale * objective.loss(space.squash(z), guesses)

        # optax's line searches ask for these keywords.
        return optimizer.update(gradient, state, z, value=value, grad=gradient, value_fn=loss)

    def init(w: np.ndarray) -> tuple[np.ndarray, Any]:
        return space.unsquash(w), optimizer.init(space.unsquash(w))

    def update(gradient: np.ndarray, state: Any, w: np.ndarray, *, point: Point) -> Any:
        z, inner = state
        to_z = scale * gradient * (w - space.low) * (space.high - w) / (space.high - space.low)
        move, inner = update_z(
            to_z, _strongly_typed(inner), z, scale * point.loss, point.days.state
        )
        z = z + np.asarray(move)
        return np.asarray(space.squash(z)) - w, (z, inner)

    return optax.GradientTransformationExtraArgs(init, update)


def _check_optimizer(optimizer: Any, size: int) -> None:
    """Trace one step on a quadratic, with all that `within_bounds` gives an optimiser."""
    if not hasattr(optimizer, "update"):
        raise InputError(f"optimizer is {optimizer!r}, but must be one such as optax.adam(0.05)")

    def step(z: Array) -> Any:
        extras = {"value": z @ z, "grad": 2 * z, "value_fn": lambda z: z @ z}
        return optax.with_extra_args_support(optimizer).update(
            2 * z, optimizer.init(z), z, **extras
        )

    try:
        jax.eval_shape(step, np.ones(size))
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(
            "optimizer must step from the parameters, the loss and its gradient alone, as "
            f"optax.adam and optax.lbfgs do. This one needs more, and failed with: {error}"
        ) from error


def _strongly_typed(state: Any) -> Any:
    """Weak types in an optimiser's state would make its second step compile again."""

    def is_key(leaf: Any) -> bool:
        return isinstance(leaf, Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)

    return jax.tree.map(lambda leaf: leaf if is_key(leaf) else np.asarray(leaf), state)
