"""Which parameters are free, their bounds, and coordinates in which any step stays valid.

A free parameter x has two coordinates:

    w = ln(x + offset)                  a step of 1 is a factor e, yet x can still reach zero
    z, with w = low + (high - low) sigmoid(z)       unbounded, for optimisers that know no bounds

So `low` and `high` are the bounds on w, and all of them together are "the box".

A date with options has no cheap inner problem, so its state has coordinates of the same kind, after
those of the parameters. Its probabilities are free weights, divided by their sum.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxpricer.dynamics.layout import PARAMETERS, ModelShape, field_of, parameter_names
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.parameters import from_vector, indices_of
from jaxpricer.fitting.options.markets import VIX_OPTIONS
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import FINITE, Numbers, checked, is_traced

Bounds = Mapping[str, tuple[float, float]]

STRIKE_PARAMETERS = ("kappa", "theta", "generator")
YIELD_PARAMETERS = ("alpha", "beta", "eta")

# Beside a second factor, tiny jumps add nothing. Large ones of nearly one size are slow to price.
_WITH_TWO_FACTORS = {"jumps.volatility": (0.04, 0.2)}
# Either factor could be the one that bursts. Only VIX options tell the two ways apart, but they
# price a cap differently. So without those a fit would flip between them from day to day.
_WITH_A_MILD_FIRST_FACTOR = {"sigma": (0.0, 2.0)}
# The lower bound, the upper bound and the offset of each part of a date's state.
_STATE = {
    "variance": (1e-4, 10.0, 0.005),
    "second_variance": (0.0, 10.0, 0.005),
    "rate": (0.0, 1.0, 0.01),
    "regime": (0.0, 2.0, 0.02),
}

_AT_BOUND = 1e-4


class OuterStates(NamedTuple):
    """The states that are part of w, with one state vector in each row."""

    rows: np.ndarray  # Their positions among the fit's dates.
    start: np.ndarray
    movable: np.ndarray


class OuterPoint(NamedTuple):
    """Those states at one w. Slopes are to w, along a last axis."""

    states: Numbers
    slopes: Numbers
    excess: Numbers  # Each date's sum of weights on the regimes, less one.
    excess_slopes: Numbers


@dataclass(frozen=True)
class Space:
    """The free parameters x in coordinates w = ln(x + offset), which lie in a box."""

    start: Model
    free: np.ndarray  # Positions in the model's vector.
    offset: np.ndarray
    low: np.ndarray
    high: np.ndarray
    outer: OuterStates | None = None

    @property
    def names(self) -> list[str]:
        names = parameter_names(self.start.vector_shape, self.start.regime_names)
        return [names[i] for i in self.free]

    @property
    def factors(self) -> int:
        """How many entries of a state come before its probabilities."""
        return self.start.vector_shape.factors

    @property
    def anchor(self) -> np.ndarray:
        """w at the start, which the pull leads back to."""
        return self.coordinates(self.start)

    def coordinates(self, model: Model, states: np.ndarray | None = None) -> np.ndarray:
        """w of a model, and of outer states, which default to their start."""
        values = model.to_vector()[self.free]
        if self.outer is not None:
            values = np.append(
                values, (self.outer.start if states is None else states)[self.outer.movable]
            )
        return np.log(values + self.offset)

    def with_states(self, outer: OuterStates) -> Self:
        """This space, and after it the movable parts of these states."""
        by_entry = np.array([_STATE[part] for part in state_parts(self.start.vector_shape)])
        low, high, offset = by_entry[np.nonzero(outer.movable)[1]].T
        start = outer.start.copy()
        start[outer.movable] = np.clip(start[outer.movable], low, high)
        return replace(
            self,
            offset=np.append(self.offset, offset),
            low=np.append(self.low, np.log(low + offset)),
            high=np.append(self.high, np.log(high + offset)),
            outer=outer._replace(start=start),
        )

    def states(self, w: Numbers) -> OuterPoint:
        """The outer states at w."""
        assert self.outer is not None
        xp = jnp if is_traced(w) else np
        _, start, movable = self.outer
        places = np.zeros((*start.shape, len(w)))
        places[movable] = np.eye(len(w))[len(self.free) :]
        raw = xp.maximum(start * ~movable + places @ xp.round(xp.exp(w) - self.offset, 13), 0)
        slopes, is_weight = places * xp.exp(w), np.arange(start.shape[1]) >= self.factors
        total, to_total = raw[:, is_weight].sum(1, keepdims=True), slopes[:, is_weight].sum(1)
        divisor = xp.where(is_weight, total, 1)
        states = raw / divisor
        slopes = (slopes - (states * is_weight)[..., None] * to_total[:, None]) / divisor[..., None]
        return OuterPoint(states, slopes, total[:, 0] - 1, to_total)

    def vector(self, w: Numbers) -> Numbers:
        """`Model.to_vector` of the model at w, with the held parameters as they started."""
        xp = jnp if is_traced(w) else np
        held = np.array(self.start.to_vector())
        held[self.free] = 0
        return held + (xp.exp(w) - self.offset)[: len(self.free)] @ np.eye(len(held))[self.free]

    def directions(self, w: Numbers) -> Numbers:
        """The derivative of `vector` to each parameter's coordinate."""
        xp = jnp if is_traced(w) else np
        return xp.exp(w)[: len(self.free), None] * np.eye(len(self.start.to_vector()))[self.free]

    def model(self, w: np.ndarray) -> Model:
        """The validated model at w."""
        vector = self.vector(w)
        # exp(ln(x + offset)) - offset is x only to rounding, which must not cross a bound.
        ends = np.round(np.exp([self.low, self.high]) - self.offset, 13)[:, : len(self.free)]
        vector[self.free] = np.clip(np.round(vector[self.free], 13), *ends)
        return from_vector(vector, self.start)

    def squash(self, z: Numbers) -> Numbers:
        """w from z."""
        return self.low + (self.high - self.low) * jax.nn.sigmoid(z)

    def unsquash(self, w: np.ndarray) -> np.ndarray:
        """z from w. A point on a bound moves just inside it, where z is finite."""
        share = np.clip((w - self.low) / (self.high - self.low), 1e-3, 1 - 1e-3)
        return np.log(share / (1 - share))

    def sides(self, w: np.ndarray) -> np.ndarray:
        """-1 at the lower bound, 1 at the upper, and 0 between."""
        return 1 * (w > self.high - _AT_BOUND) - (w < self.low + _AT_BOUND)

    def state_columns(self, order: np.ndarray) -> np.ndarray:
        """The entries of a state, with its regimes in this order."""
        return np.append(np.arange(self.factors), self.factors + order)

    def relabelled(self, w: np.ndarray, order: np.ndarray) -> tuple[Self, np.ndarray]:
        """The same fit with its regimes in another order. Bounds must not tell regimes apart."""

        def reorder(model: Model) -> Model:
            generator = model.generator[np.ix_(order, order)]
            jumps = model.jumps and model.jumps.replace(intensity=model.jumps.intensity[order])
            return model.replace(
                theta=model.theta[order], beta=model.beta[order], generator=generator, jumps=jumps
            )

        outer, states, columns = self.outer, None, self.state_columns(order)
        if outer is not None:
            outer = outer._replace(start=outer.start[:, columns])
            states = self.states(w).states[:, columns]
        moved = self.coordinates(reorder(self.model(w)), states)
        return replace(self, start=reorder(self.start), outer=outer), moved


def state_parts(shape: ModelShape) -> list[str]:
    """The field of a `State` that each entry of a state vector belongs to."""
    return [*shape.factor_names, *["regime"] * shape.regimes]


def make_space(
    start: Model,
    free: Iterable[str],
    bounds: Bounds,
    start_is_given: bool,
    kinds: Collection[int] = (),
) -> Space:
    """The coordinates of the `free` parameters, within `bounds` or else the default bounds.

    Default bounds widen to hold the start. Outside the user's bounds, a start that the user gave
    is an error, and a default one is moved inside. `kinds` are those of any options and futures.
    """
    names = parameter_names(start.vector_shape, start.regime_names)
    vector = np.array(start.to_vector())
    defaults = {name: parameter.bounds for name, parameter in PARAMETERS.items()}
    if kinds:
        defaults |= {name: p.option_bounds for name, p in PARAMETERS.items() if p.option_bounds}
    if kinds and start.second_factor is not None:
        defaults |= _WITH_TWO_FACTORS | ({} if VIX_OPTIONS in kinds else _WITH_A_MILD_FIRST_FACTOR)
    low, high = np.array([defaults[field_of(name)] for name in names]).T
    offset = np.array([PARAMETERS[field_of(name)].offset for name in names])
    low, high = np.minimum(low, vector), np.maximum(high, vector)
    offset = np.where(low + offset > 0, offset, 1 - low)
    # A single entry's bounds override its field's, whichever is listed first.
    for name in sorted(bounds, key=len):
        pair = checked(f"bounds[{name!r}]", bounds[name], FINITE)
        floor, ceiling = PARAMETERS[name].widest if name in PARAMETERS else (0, np.inf)
        if np.shape(pair) != (2,) or not floor <= pair[0] < pair[1] <= ceiling:
            raise InputError(
                f"bounds[{name!r}] is {bounds[name]!r}, but must be (low, high) with "
                f"{floor} <= low < high <= {ceiling}"
            )
        where = indices_of(start, "a bounded parameter", name)
        low[where], high[where] = pair
    for i in np.flatnonzero((vector < low) | (vector > high)):
        if start_is_given:
            raise InputError(
                f"initial {names[i]} is {vector[i]:g}, outside its bounds {low[i]:g} to {high[i]:g}"
            )
        # Spaced apart, since regimes that start alike stay alike.
        vector[i] = low[i] + (high[i] - low[i]) * (0.2 + 0.6 * i / len(vector))
    moved = from_vector(vector, start)
    chosen = sorted({i for name in free for i in indices_of(start, "a free parameter", name)})
    low, high = (np.log(end + offset)[chosen] for end in (low, high))
    return Space(moved, np.array(chosen, int), offset[chosen], low, high)
