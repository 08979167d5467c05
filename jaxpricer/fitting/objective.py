"""The misfit as a function of the shared parameters."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.contracts.variance_swap import Returns
from jaxpricer.fitting.coordinates import Space
from jaxpricer.fitting.states import Day, Solved, solve_days
from jaxpricer.fitting.instruments import Instruments, Surface, surface_and_slopes, surface_bends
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
    space: Space
    instruments: Instruments
    days: Day
    returns: Returns
    numerics: Numerics
    pick_best: bool
    pull: float = PULL
    slack: float = 1.0  # A factor on the pricer's tolerance.

    @property
    def state_pull(self) -> float:
        """Shared out among the dates, so that together they weigh no more than one parameter."""
        return max(self.pull / len(self.days.anchor) ** 0.5, _LEAST_STATE_PULL)

    def surface(self, w: Numbers) -> tuple[Surface, Surface]:
        vector, directions = self.space.vector(w), self.space.directions(w)
        static = (self.space.start.regimes, self.returns, self.numerics)
        return surface_and_slopes(vector, directions, self.instruments, self.slack, *static)

    def bends(self, w: np.ndarray) -> Surface:
        """The derivative of the surface's slopes to each coordinate, along a last axis."""
        static = (self.space.start.regimes, self.returns, self.numerics)
        return surface_bends(
            self.space.vector(w), self.space.directions(w), self.instruments, *static
        )

    def at(self, w: Numbers, guesses: Numbers = None, state_steps: int = _STATE_STEPS) -> Point:
        """Solve every date's state, from `guesses` if there are any. It can be traced."""
        guesses = self.days.anchor if guesses is None else guesses
        xp = jnp if is_traced(w, guesses) else np
        shared = (*self.surface(w), self.instruments)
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
        """For an optimiser that differentiates the objective itself."""
        fixed = jax.lax.stop_gradient(w)
        point = self.at(fixed, guesses)
        return point.loss + point.gradient @ (w - fixed)
