"""What the data determine: standard errors, and the parameters that have none."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxpricer.dynamics.parameters import field_of
from jaxpricer.fitting.coordinates import STRIKE_PARAMETERS, YIELD_PARAMETERS
from jaxpricer.fitting.objective import Objective, Point

# Noise in volatility points: assumed where no quote is spare, and the least ever assumed.
_UNKNOWN_NOISE, _LEAST_NOISE = 0.1, 1e-4

_FEWEST_DATES_FOR_SANDWICH = 100
_WIDEST_ERROR = 1.0  # In w, so a factor e. A parameter less sure than this is not identified.


class Diagnostics(NamedTuple):
    standard_errors: dict[str, float]
    at_bounds: dict[str, str]
    not_identified: tuple[str, ...]


def spare_quotes(objective: Objective) -> int:
    """How many more numbers are quoted than fitted."""
    days = objective.days
    per_date = days.movable.sum(axis=1) - days.movable[:, 2:].any(axis=1)
    spare = np.maximum(np.count_nonzero(days.scale, axis=1) - per_date, 0)
    return int(spare.sum()) - len(objective.space.free)


def noise(objective: Objective, point: Point) -> float:
    """The quotes' estimated noise in volatility points: sqrt(squared errors / spare quotes)."""
    squares = np.sum(point.days.residuals[:, : objective.days.quoted.shape[1]] ** 2)
    spare = spare_quotes(objective)
    return float(np.sqrt(squares / spare)) if spare > 0 else _UNKNOWN_NOISE


def diagnose(objective: Objective, point: Point, converged: bool) -> Diagnostics:
    """Standard errors from the Jacobian J of the quotes' residuals at the optimum.

    The covariance of w is noise^2 (J'J)^-1. A long history takes the larger of that and a sandwich
    estimate, which allows for errors that persist. The last state's error adds its own variance
    to what it inherits from w.
    """
    space, dates = objective.space, len(point.days.state)
    # The pull is no evidence, so J leaves it out. On a few dates a state that rests on zero is
    # none either, so it is lifted off zero to count as unknown.
    is_history = dates >= _FEWEST_DATES_FOR_SANDWICH
    states = point.days.state + (0 if is_history else 1e-12 * objective.days.movable)
    days = replace(objective, pull=0.0).at(point.w, states, state_steps=0).days
    jacobian = days.jacobian[:, : objective.days.quoted.shape[1]]
    residuals = days.residuals[:, : objective.days.quoted.shape[1]]

    quote_noise = noise(objective, point)
    judged = max(quote_noise, _LEAST_NOISE)
    # These rows keep J'J invertible: a direction that no quote sees gets an error of 1000 in w.
    unseen = judged / 1e3 * np.eye(len(point.w))
    stacked = np.vstack([jacobian.reshape(residuals.size, len(point.w)), unseen])
    _, strengths, axes = np.linalg.svd(stacked, full_matrices=False)
    inverse = axes.T / strengths**2 @ axes
    variances = quote_noise**2 * np.diag(inverse)
    if is_history:
        scores = np.einsum("dqp,dq->dp", jacobian, residuals) @ inverse
        variances = np.maximum(variances, np.diag(_long_run_covariance(scores)))

    is_open = np.maximum(variances, judged**2 * np.diag(inverse)) > _WIDEST_ERROR**2
    is_open |= np.array([field_of(name) not in _visible(objective) for name in space.names], bool)
    sides, names = space.sides(point.w), np.array(space.names, dtype=object)
    has_error = ~is_open & (sides == 0) & (spare_quotes(objective) > 0) & converged
    errors = np.sqrt(variances) * np.exp(point.w)

    inherited = np.diag(days.response[-1] @ inverse @ days.response[-1].T)
    spread = judged * np.sqrt(np.abs(days.state_variance[-1] + inherited))
    open_state = {
        "variance": spread[0] > states[-1, 0] + 0.01,
        "rate": spread[1] > states[-1, 1] + 0.01,
        "regime": spread[2:].max() > 0.5,
    }
    return Diagnostics(
        dict(zip(names[has_error], errors[has_error].tolist(), strict=True)),
        {
            name: "upper" if side > 0 else "lower"
            for name, side in zip(names, sides, strict=True)
            if side
        },
        (*names[is_open], *(name for name, unknown in open_state.items() if unknown)),
    )


def _visible(objective: Objective) -> set[str]:
    """The parameters that this kind of data can identify at all, however small the misfit."""
    visible = {*STRIKE_PARAMETERS, "jumps.intensity"}
    if objective.days.scale[:, objective.days.swaps.shape[1] :].any():
        visible |= set(YIELD_PARAMETERS)
    return visible - {"generator"} if len(objective.days.scale) == 1 else visible


def _long_run_covariance(scores: np.ndarray) -> np.ndarray:
    """The covariance of the sum of daily scores, by Newey and West.

    One day's misfit is much like the next's, so lagged products count, with falling weights.
    """
    scores = scores - scores.mean(axis=0)
    lags = int(np.sqrt(len(scores)))
    covariance = scores.T @ scores
    for lag in range(1, lags):
        lagged = scores[lag:].T @ scores[:-lag]
        covariance += (1 - lag / lags) * (lagged + lagged.T)
    return covariance
