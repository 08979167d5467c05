"""What the data determine: standard errors, and the parameters that have none."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxpricer.dynamics.layout import field_of
from jaxpricer.fitting.coordinates import STRIKE_PARAMETERS, YIELD_PARAMETERS
from jaxpricer.fitting.loss import Point
from jaxpricer.fitting.objective import Objective
from jaxpricer.fitting.options.markets import OPTIONS, QUOTE_KINDS, VIX_OPTIONS
from jaxpricer.numerics.long_run import long_run_covariance

# Noise in volatility points: assumed where no quote is spare, and the least ever assumed.
_UNKNOWN_NOISE, _LEAST_NOISE = 0.1, 1e-4

_FEWEST_DATES_FOR_SANDWICH = 100
_UNSEEN = 1e3
# A parameter is not identified if its standard error in w is over 1, a factor e. These have a
# narrow range in w, and so a lower threshold.
_WIDEST_ERRORS = {"rho": 0.25, "second_factor.rho": 0.25, "jumps.mean": 0.25}


class Diagnostics(NamedTuple):
    standard_errors: dict[str, float]
    at_bounds: dict[str, str]
    not_identified: tuple[str, ...]


def spare_quotes(objective: Objective) -> int:
    """How many more numbers are quoted than fitted."""
    movable, counts = objective.movable, np.count_nonzero(objective.days.scale, axis=1)
    if (outer := objective.space.outer) is not None:
        for market in objective.markets:
            counts[outer.rows[market.date]] += np.count_nonzero(market.rows.weight)
    per_date = movable.sum(axis=1) - movable[:, objective.space.factors :].any(axis=1)
    return int(np.maximum(counts - per_date, 0).sum()) - len(objective.space.free)


def noise(objective: Objective, point: Point) -> float:
    """The quotes' estimated noise in volatility points: sqrt(squared errors / spare quotes)."""
    squares = np.sum(point.block("quotes").residuals ** 2)
    spare = spare_quotes(objective)
    return float(np.sqrt(squares / spare)) if spare > 0 else _UNKNOWN_NOISE


def diagnose(objective: Objective, point: Point, converged: bool) -> Diagnostics:
    """Standard errors from the Jacobian J of the quotes' residuals at the optimum.

    The last state's error adds its own variance to what it inherits from w.
    """
    space, count = objective.space, len(objective.space.free)
    # J leaves out the pull, which is not data. A state that rests on zero would count as known
    # exactly. With few dates that overstates what is known, so it is lifted just off zero.
    is_history = len(point.days.state) >= _FEWEST_DATES_FOR_SANDWICH
    states = point.days.state + (0 if is_history else 1e-12 * objective.days.movable)
    bare = point
    if objective.days.quoted.size:
        bare = replace(objective, pull=0.0).at(point.w, states, state_steps=0)
    if objective.markets:
        variances, covariance, judged = _market_covariance(objective, bare)
    else:
        variances, covariance, judged = _quote_covariance(objective, point, bare, is_history)

    fields, visible = list(map(field_of, space.names)), _visible(objective)
    widest = np.array([_WIDEST_ERRORS.get(field, 1.0) for field in fields])
    is_open = np.maximum(variances, np.diag(covariance))[:count] > widest**2
    # Either factor's parameters are visible where the other's are.
    is_open |= np.array([f.removeprefix("second_factor.") not in visible for f in fields], bool)
    sides, names = space.sides(point.w)[:count], np.array(space.names, dtype=object)
    has_error = ~is_open & (sides == 0) & (spare_quotes(objective) > 0) & converged
    errors = (np.sqrt(variances) * np.exp(point.w))[:count]

    response = bare.days.response[-1]
    inherited = np.diag(response @ covariance @ response.T)
    spread = np.sqrt(np.abs(judged**2 * bare.days.state_variance[-1] + inherited))
    factor_names = space.start.vector_shape.factor_names
    open_state = {name: spread[i] > states[-1, i] + 0.01 for i, name in enumerate(factor_names)}
    open_state["regime"] = spread[space.factors :].max() > 0.5
    return Diagnostics(
        dict(zip(names[has_error], errors[has_error].tolist(), strict=True)),
        {
            name: "upper" if side > 0 else "lower"
            for name, side in zip(names, sides, strict=True)
            if side
        },
        (*names[is_open], *(name for name, unknown in open_state.items() if unknown)),
    )


def _inverse_curvature(jacobian: np.ndarray, noise: float) -> np.ndarray:
    """(J'J)^-1, in which a direction that no quote sees gets an error of 1000 in w."""
    stacked = np.vstack([jacobian, noise / _UNSEEN * np.eye(jacobian.shape[1])])
    _, strengths, axes = np.linalg.svd(stacked, full_matrices=False)
    return axes.T / strengths**2 @ axes


def _quote_covariance(
    objective: Objective, point: Point, bare: Point, is_history: bool
) -> tuple[np.ndarray, np.ndarray, float]:
    """The variances of w, and the covariance and the noise that identification is judged by.

    The covariance is noise^2 (J'J)^-1. A long history takes the larger of that and a sandwich
    estimate, which allows for errors that persist.
    """
    quote_noise = noise(objective, point)
    judged = max(quote_noise, _LEAST_NOISE)
    inverse = _inverse_curvature(bare.block("quotes").jacobian, judged)
    variances = quote_noise**2 * np.diag(inverse)
    if is_history:
        quotes = slice(objective.days.quoted.shape[1])
        scores = np.einsum(
            "dqp,dq->dp", bare.days.jacobian[:, quotes], bare.days.residuals[:, quotes]
        )
        persistent = long_run_covariance(scores @ inverse, lags=int(np.sqrt(len(scores))))
        variances = np.maximum(variances, np.diag(persistent))
    return variances, judged**2 * inverse, judged


def _market_covariance(objective: Objective, bare: Point) -> tuple[np.ndarray, np.ndarray, float]:
    """As `_quote_covariance`. Here weights are a choice, and say nothing of the noise.

    So each kind of quote has its own noise in a sandwich estimate. Errors run together along a
    smile, so a second estimate takes each expiry as one observation, and the larger is kept.
    """
    residuals, jacobian = bare.block(*objective.quote_scales)
    scales = np.concatenate(list(objective.quote_scales.values()))
    days, spare = objective.days, spare_quotes(objective)
    is_yield = np.tile(np.arange(days.scale.shape[1]) >= days.swaps.shape[1], len(days.scale))
    kinds = np.concatenate([len(QUOTE_KINDS) + is_yield, *(m.rows.kind for m in objective.markets)])
    squares, weights = (np.bincount(kinds, x**2) for x in (residuals, scales))
    noises = np.sqrt(
        squares / np.maximum(weights, 1e-300) * np.count_nonzero(scales) / max(spare, 1)
    )
    noises = np.maximum(noises, _LEAST_NOISE) if spare > 0 else np.full(len(noises), _UNKNOWN_NOISE)
    judged = float(np.max(noises[kinds] * scales))

    # Scaling all of a date's weights on the regimes changes no price. The rows that hold their sum
    # at one are included, so that this direction does not count as uncertainty.
    pinned = objective.space.states(bare.w).excess_slopes
    inverse = _inverse_curvature(np.vstack([jacobian, pinned]), judged)
    of_quotes = (noises[kinds] * scales)[:, None] * jacobian
    spread = np.vstack([of_quotes, judged**2 / _UNSEEN * np.eye(len(bare.w))]) @ inverse
    covariance = spread.T @ spread

    expiries = [np.repeat(-1.0 - np.arange(len(days.scale)), days.scale.shape[1])]
    expiries += [
        1000 * number + market.rows.maturity for number, market in enumerate(objective.markets)
    ]
    labels, groups = np.unique(np.concatenate(expiries), return_inverse=True)
    scores = np.zeros((len(labels), len(bare.w)))
    np.add.at(scores, groups, residuals[:, None] * jacobian)
    by_expiry = np.sum((scores @ inverse) ** 2, axis=0)
    return np.maximum(np.diag(covariance), by_expiry), covariance, judged


def _visible(objective: Objective) -> set[str]:
    """The parameters that this kind of data can identify at all, however small the misfit."""
    visible = {*STRIKE_PARAMETERS, "jumps.intensity"}
    if objective.days.scale[:, objective.days.swaps.shape[1] :].any():
        visible |= set(YIELD_PARAMETERS)
    kinds = {
        kind for market in objective.markets for kind in market.rows.kind[market.rows.weight > 0]
    }
    if OPTIONS in kinds:
        return visible | {"sigma", "rho", "jumps.mean", "jumps.volatility"}
    if VIX_OPTIONS in kinds:
        return visible | {"sigma"}
    return visible - {"generator"} if len(objective.days.scale) == 1 else visible
