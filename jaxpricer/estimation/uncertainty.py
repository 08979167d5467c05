"""Standard errors that allow for persistent errors, and the parameters that have none.

A quote that is too high today will be too high next month. The likelihood takes each day's error as
new, so its curvature H overstates what is known. The sandwich H^-1 S H^-1 corrects that, with S the
long-run covariance of the daily scores (White, 1982).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxpricer.dynamics.layout import field_of, parameter_names
from jaxpricer.estimation.coordinates import PRIOR_SPREAD, Coordinates
from jaxpricer.estimation.parameters import Parameters, Premia
from jaxpricer.estimation.search import Objective, Point
from jaxpricer.numerics.long_run import long_run_covariance
from jaxpricer.pricing.engine.parallel import on_threads

_PERSISTENCE = 1.0  # Years over which errors may be alike.
_FEWEST_SPANS = 6  # A short history is taken to hold this many of those spans.
# A parameter is not identified if two standard errors multiply it by e, or move a correlation by
# a half.
_WIDEST_RELATIVE, _WIDEST_RHO = 0.5, 0.25
_NEAR_BOUND = 1.05

# A premium is as well determined as the real-world speed that it leaves.
_SPEEDS = {
    "premia.variance": "kappa",
    "premia.second_variance": "second_factor.kappa",
    "premia.rate": "alpha",
}


class Uncertainty(NamedTuple):
    """`Estimate` describes the fields."""

    standard_errors: dict[str, float]
    not_identified: tuple[str, ...]
    at_bounds: tuple[str, ...]


def named_values(parameters: Parameters, regime_names: Sequence[str] | None) -> dict[str, float]:
    """The model's parameters, and then the premia."""
    model, premia, _ = parameters
    names = parameter_names(model.vector_shape, regime_names)
    values = dict(zip(names, model.to_vector().tolist(), strict=True))
    values |= {f"premia.{name}": float(getattr(premia, name)) for name in Premia.leaf_names}
    return {name: x for name, x in values.items() if _SPEEDS.get(name, name) in values}


def uncertainty(objective: Objective, point: Point, names: Sequence[str] | None) -> Uncertainty:
    """At the maximum. `names` are the regimes'."""
    coordinates, covariances = objective.coordinates, _covariances(objective, point)
    values = named_values(coordinates.parameters(point.position), names)
    slopes = dict(zip(values, _slopes(coordinates, point.position), strict=True))

    def error_of(slope: np.ndarray) -> float:
        return float(np.sqrt(max(slope @ covariance @ slope for covariance in covariances)))

    def is_open(name: str) -> bool:
        if name in _SPEEDS:
            speed = _SPEEDS[name]
            error = error_of(slopes[speed] - slopes[name])
            return error > _WIDEST_RELATIVE * (values[speed] - values[name])
        if name.endswith("rho"):
            return not coordinates.has_returns or error_of(slopes[name]) > _WIDEST_RHO
        if name == "premia.drift":  # Zero is a value like any other.
            return not coordinates.has_returns
        if name == "premia.level" and not coordinates.has_returns:
            return True
        return error_of(slopes[name]) > _WIDEST_RELATIVE * values[name]

    at_bounds = _at_bounds(coordinates, values)
    not_identified = tuple(name for name in values if is_open(name))
    errors = {
        name: error_of(slope)
        for name, slope in slopes.items()
        if slope.any() and name not in (*not_identified, *at_bounds)
    }
    return Uncertainty(errors, not_identified, at_bounds)


def _covariances(objective: Objective, point: Point) -> tuple[np.ndarray, np.ndarray]:
    """Of the coordinates: the plain one, and the sandwich. The larger error is the one reported."""
    scores = objective.scores(point)
    steps = 0.03 * objective.axes(scores)
    ahead, behind = (
        np.array([moved.gradient for moved in on_threads(objective.at, point.position + move)])
        for move in (steps, -steps)
    )
    curvature = np.linalg.solve(2 * steps, ahead - behind)
    strengths, directions = np.linalg.eigh((curvature + curvature.T) / 2)
    # No direction is flatter than the prior.
    plain = directions / np.maximum(strengths, PRIOR_SPREAD**-2) @ directions.T

    years_a_step = objective.history.gaps[objective.history.gap_of_step].mean()
    lags = min(_PERSISTENCE / years_a_step, len(scores) / _FEWEST_SPANS)
    return plain, plain @ long_run_covariance(scores, round(lags)) @ plain


def _slopes(coordinates: Coordinates, position: np.ndarray) -> np.ndarray:
    """Of each of `named_values`, to each coordinate."""

    def values(at: np.ndarray) -> np.ndarray:
        return np.array(list(named_values(coordinates.parameters(at), None).values()))

    steps = 1e-6 * np.eye(len(position))
    return (
        np.transpose([values(position + step) - values(position - step) for step in steps]) / 2e-6
    )


def _at_bounds(coordinates: Coordinates, values: dict[str, float]) -> tuple[str, ...]:
    """The speeds, and the rows of the generator, that `slowest` holds up."""
    speeds = [[name] for name in values if name.endswith("kappa")]
    switches = [name for name in values if field_of(name) == "generator"]
    rows = np.reshape(switches, (coordinates.regimes, -1)).tolist() if switches else []
    least = _NEAR_BOUND * coordinates.slowest
    groups = (group for group in speeds + rows if sum(values[name] for name in group) < least)
    return tuple(name for group in groups for name in group)
