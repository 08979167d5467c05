"""The outer problem: the loss as a function of the shared parameters w alone.

Each evaluation prices the instruments once, and then fits every date's state to them. Option
markets add their residuals, at the states that w holds for their dates.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.contracts.sampling import Returns
from jaxpricer.fitting.coordinates import Space
from jaxpricer.fitting.instruments import Instruments, PriceTerms, terms_and_slopes, terms_curvature
from jaxpricer.fitting.options.markets import Market
from jaxpricer.fitting.states import Day, Solved, nothing_to_solve, solve_days
from jaxpricer.pricing.engine.parallel import on_threads
from jaxpricer.pricing.settings import Numerics
from jaxpricer.support.padding import block_size, padded_size
from jaxpricer.support.validation import Numbers, is_traced

PULL = 0.01
"""Volatility points of misfit that it costs to move a parameter from its start by a factor e.

It decides what the data leave open, and is too weak to matter where they speak.
"""

LEAST_PULL = 1e-7
_LEAST_STATE_PULL = 1e-6
_STATE_STEPS = 80
_BLOCK_SIZES = (1, 16, 256)


class Point(NamedTuple):
    """The objective at coordinates `w`. The last residuals are the pull towards the start."""

    w: Numbers
    residuals: Numbers
    jacobian: Numbers
    days: Solved
    markets: tuple[Numbers, ...] = ()  # The model's value for each row of each market.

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
        markets: Their residuals follow those of the days.
        tether: A further pull on the parameters alone, which keeps a refit near its start.
        refinement: Divides the loose tolerance at which the search prices the markets.
    """

    space: Space
    instruments: Instruments
    days: Day
    returns: Returns
    numerics: Numerics
    pick_best: bool
    pull: float = PULL
    slack: float = 1.0
    markets: tuple[Market, ...] = ()
    tether: float = 0.0
    refinement: float = 1.0

    @property
    def tolerance(self) -> float:
        """A fit has converged when a Gauss-Newton step promises less than this share of the loss.

        Thousands of options leave flat valleys, along which nothing that is reported would change.
        A refit is meant to stay near its start, so it does not follow them as far.
        """
        return 1e-3 if self.tether else 1e-4 if self.markets else 1e-7

    @property
    def movable(self) -> np.ndarray:
        """Which entries of each date's state are fitted, in the inner problem or as part of w."""
        movable = self.days.movable.copy()
        if (outer := self.space.outer) is not None:
            movable[outer.rows] = outer.movable
        return movable

    @property
    def scales(self) -> np.ndarray:
        """The root of the weight of each quote: the days' and then the markets'."""
        return np.concatenate(
            [self.days.scale.ravel(), *(np.sqrt(m.rows.weight) for m in self.markets)]
        )

    @property
    def total_weight(self) -> float:
        """What divides the sum of squared residuals into a mean."""
        return float(np.sum(self.scales**2) if self.markets else np.count_nonzero(self.days.scale))

    def of_quotes(self, point: Point, by_residual: np.ndarray) -> np.ndarray:
        """The quotes' rows of a point's residuals or Jacobian, in the order of `scales`."""
        (dates, slots), quotes = point.days.residuals.shape, self.days.scale.shape[1]
        of_days = np.flatnonzero(np.tile(np.arange(slots) < quotes, dates))
        of_markets = dates * slots + np.arange(sum(len(m.rows.kind) for m in self.markets))
        return by_residual[np.append(of_days, of_markets)]

    def error(self, point: Point) -> float:
        """The weighted root-mean-square error, without the pulls."""
        squares = np.sum(self.of_quotes(point, point.residuals) ** 2)
        return float(np.sqrt(squares / self.total_weight))

    @property
    def state_pull(self) -> float:
        """The pull on each date's probabilities. Its squares over all dates add up to `pull`'s."""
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
        values, blocks = ((), []) if self.space.outer is None else self._market_blocks(w)
        if self.space.outer is None:
            days = self._solve_days(w, guesses, state_steps)
        else:
            days = self._solve_days_around_outer(w, guesses, state_steps)
        of_days = days.residuals.ravel(), days.jacobian.reshape(days.residuals.size, len(w))
        pulls = np.hypot(self.pull, self.tether * (np.arange(len(w)) < len(self.space.free)))
        pull = pulls * (w - self.space.anchor), np.diag(pulls)
        residuals, jacobians = zip(of_days, *blocks, pull, strict=True)
        return Point(w, xp.concatenate(residuals), xp.vstack(jacobians), days, values)

    def _solve_days_around_outer(self, w: Numbers, guesses: Numbers, state_steps: int) -> Solved:
        """Quotes on a date with markets see that date's state in w, and so depend on it too."""
        assert self.space.outer is not None
        xp, outer = jnp if is_traced(w, guesses) else np, self.space.states(w)
        places = 1.0 * (np.arange(len(guesses))[:, None] == self.space.outer.rows)
        guesses = xp.where(places.sum(axis=1, keepdims=True) > 0, places @ outer.states, guesses)
        days = self._solve_days(w, guesses, state_steps)
        to_w = xp.tensordot(places, outer.slopes, 1)
        wider = [(0, 0), (0, 0), (0, len(w) - len(self.space.free))]
        return days._replace(
            jacobian=xp.pad(days.jacobian, wider) + days.to_state @ to_w,
            response=xp.pad(days.response, wider) + to_w,
        )

    def _market_blocks(self, w: Numbers) -> tuple[tuple[Numbers, ...], list[Any]]:
        """The markets' values, and pairs of residuals and their Jacobian."""
        priced, outer = self.market_values(w), self.space.states(w)
        blocks = [m.rows.residuals(*pair) for m, pair in zip(self.markets, priced, strict=True)]
        # The sum of a date's weights on the regimes does not matter, so it is held at one.
        return tuple(values for values, _ in priced), [*blocks, (outer.excess, outer.excess_slopes)]

    def market_values(self, w: Numbers, is_exact: bool = False) -> list[tuple[Numbers, Numbers]]:
        """Each market's values and their Jacobian to w: exact, or as the search sees them."""
        assert self.space.outer is not None
        xp, count = jnp if is_traced(w) else np, len(self.space.free)
        vector, (states, slopes, *_) = self.space.vector(w), self.space.states(w)
        moving = np.flatnonzero(self.space.outer.movable.any(axis=0))
        directions = xp.vstack(
            [
                xp.pad(self.space.directions(w), [(0, 0), (0, states.shape[1])]),
                np.eye(len(vector) + states.shape[1])[len(vector) + moving],
            ]
        )
        settings = (self.space.start.vector_shape, self.numerics, is_exact, self.refinement)

        def of(market: Market) -> tuple[Numbers, Numbers]:
            inputs = xp.concatenate([vector, states[market.date]])
            values, along = market.values_and_slopes(inputs, directions, *settings)
            to_w = xp.pad(along[:, :count], [(0, 0), (0, len(w) - count)])
            return values, to_w + along[:, count:] @ slopes[market.date, moving]

        return list(map(of, self.markets) if xp is jnp else on_threads(of, self.markets))

    def _solve_days(self, w: Numbers, guesses: Numbers, state_steps: int) -> Solved:
        xp = jnp if is_traced(w, guesses) else np
        if not self.days.quoted.size:
            return nothing_to_solve(guesses, len(self.space.free))
        shared = (*self.price_terms(w), self.instruments)
        settings = (np.float64(self.state_pull), np.int64(state_steps), self.pick_best)

        # Blocks of a few sizes keep compilation and memory independent of the number of dates.
        count = len(guesses)
        rows = np.minimum(np.arange(padded_size(count, _BLOCK_SIZES)), count - 1)
        rows = rows.reshape(-1, block_size(count, _BLOCK_SIZES))

        def solve(rows: Numbers) -> Solved:
            block = jax.tree.map(lambda field: xp.asarray(field)[rows], (self.days, guesses))
            return solve_days(*shared, *block, *settings)

        if xp is np:
            solved = jax.tree.map(lambda *blocks: np.concatenate(blocks), *map(solve, rows))
        else:
            solved = jax.tree.map(lambda x: jax.lax.collapse(x, 0, 2), jax.lax.map(solve, rows))
        return jax.tree.map(lambda field: field[:count], solved)

    def loss(self, w: Array, guesses: Array) -> Array:
        """The loss in a form that `jax.grad` accepts, for optimisers with a line search.

        The states' loops have no reverse mode, so the known gradient is attached to the value.
        """
        fixed = jax.lax.stop_gradient(w)
        point = self.at(fixed, guesses)
        return point.loss + point.gradient @ (w - fixed)
