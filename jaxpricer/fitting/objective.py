"""The outer problem: the loss as a function of the shared parameters w alone.

Each evaluation prices the instruments once, and then fits every date's state to them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.contracts.variance_swap import Returns
from jaxpricer.fitting.coordinates import Space
from jaxpricer.fitting.instruments import Instruments, PriceTerms, terms_and_slopes, terms_curvature
from jaxpricer.fitting.states import Day, Solved, solve_days
from jaxpricer.pricing.settings import Numerics
from jaxpricer.support.validation import Numbers, is_traced

PULL = 0.01
"""Volatility points of misfit that it costs to move a parameter from its start by a factor e.

It decides what the data leave open, and is too weak to matter where they speak.
"""

_LEAST_STATE_PULL = 1e-6
_STATE_STEPS = 80
_BLOCK_SIZES = (1, 16, 256)


class Point(NamedTuple):
    """The objective at coordinates `w`. The last residuals are the pull towards the start."""

    w: Numbers
    residuals: Numbers
    jacobian: Numbers
    days: Solved

    @property
    def loss(self) -> Numbers:
        return self.residuals @ self.residuals / 2

    @property
    def gradient(self) -> Numbers:
        return self.residuals @ self.jacobian


@dataclass(frozen=True)
class Objective:
    """All that stays fixed while w is searched for.

    Attributes:
        pick_best: Give each date the single regime that fits it best.
        pull: See `PULL`.
        slack: A factor on the pricer's tolerance, to compare starts cheaply.
    """

    space: Space
    instruments: Instruments
    days: Day
    returns: Returns
    numerics: Numerics
    pick_best: bool
    pull: float = PULL
    slack: float = 1.0

    @property
    def state_pull(self) -> float:
        """The pull on each date's probabilities. All dates together pull as one parameter does."""
        return max(self.pull / len(self.days.anchor) ** 0.5, _LEAST_STATE_PULL)

    def price_terms(self, w: Numbers) -> tuple[PriceTerms, PriceTerms]:
        """The price terms at w, and their derivative to each coordinate."""
        vector, directions = self.space.vector(w), self.space.directions(w)
        static = (self.space.start.vector_shape, self.returns, self.numerics)
        return terms_and_slopes(vector, directions, self.instruments, self.slack, *static)

    def curvature(self, w: np.ndarray) -> PriceTerms:
        """The derivative of those derivatives to each coordinate, along a last axis."""
        static = (self.space.start.vector_shape, self.returns, self.numerics)
        return terms_curvature(
            self.space.vector(w), self.space.directions(w), self.instruments, *static
        )

    def at(self, w: Numbers, guesses: Numbers = None, state_steps: int = _STATE_STEPS) -> Point:
        """Solve every date's state, from `guesses` if there are any. It can be traced."""
        guesses = self.days.anchor if guesses is None else guesses
        xp = jnp if is_traced(w, guesses) else np
        shared = (*self.price_terms(w), self.instruments)
        settings = (np.float64(self.state_pull), np.int64(state_steps), self.pick_best)

        # Blocks of a few sizes keep compilation and memory independent of the number of dates.
        count = len(guesses)
        size = next((size for size in _BLOCK_SIZES if size >= count), _BLOCK_SIZES[-1])
        rows = np.minimum(np.arange(-(-count // size) * size), count - 1).reshape(-1, size)

        def solve(rows: Numbers) -> Solved:
            block = jax.tree.map(lambda field: xp.asarray(field)[rows], (self.days, guesses))
            return solve_days(*shared, *block, *settings)

        if xp is np:
            solved = jax.tree.map(lambda *blocks: np.concatenate(blocks), *map(solve, rows))
        else:
            solved = jax.tree.map(lambda x: jax.lax.collapse(x, 0, 2), jax.lax.map(solve, rows))
        days = jax.tree.map(lambda field: field[:count], solved)
        return Point(
            w,
            xp.concatenate([days.residuals.ravel(), self.pull * (w - self.space.anchor)]),
            xp.vstack(
                [days.jacobian.reshape(days.residuals.size, len(w)), self.pull * np.eye(len(w))]
            ),
            days,
        )

    def loss(self, w: Array, guesses: Array) -> Array:
        """The loss in a form that `jax.grad` accepts, for optimisers with a line search.

        The states' loops have no reverse mode, so the known gradient is attached to the value.
        """
        fixed = jax.lax.stop_gradient(w)
        point = self.at(fixed, guesses)
        return point.loss + point.gradient @ (w - fixed)
