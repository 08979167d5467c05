"""The outer problem: the loss as a function of the shared parameters w alone.

Each evaluation prices the instruments once, and then fits every date's state to them. Option
markets add their residuals, at the states that w holds for their dates.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.contracts.sampling import Returns
from jaxpricer.fitting.coordinates import Space
from jaxpricer.fitting.instruments import Instruments, PriceTerms, terms_and_slopes, terms_curvature
from jaxpricer.fitting.loss import Block, Penalty, Point, Pull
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


@dataclass(frozen=True)
class Objective:
    """All that stays fixed while w is searched for.

    Attributes:
        pick_best: Give each date the single regime that fits it best.
        pull: See `PULL`.
        slack: A factor on the pricer's tolerance, to compare starts cheaply.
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
    def quote_scales(self) -> dict[str, np.ndarray]:
        """The blocks that hold quotes, each with the roots of their weights."""
        of_markets = {_name_of(i): np.sqrt(m.rows.weight) for i, m in enumerate(self.markets)}
        return {"quotes": self.days.scale.ravel(), **of_markets}

    @property
    def penalties(self) -> dict[str, Penalty]:
        """The terms of the loss that depend on w alone. A new one needs only a line here."""
        is_parameter = np.arange(len(self.space.low)) < len(self.space.free)
        pull = Pull(np.hypot(self.pull, self.tether * is_parameter), self.space.anchor)
        if self.space.outer is None:
            return {"pull": pull}
        return {"regime sums": self._regime_sums, "pull": pull}

    def _regime_sums(self, w: Numbers) -> Block:
        """The sum of a date's weights on the regimes does not matter, so it is held at one."""
        outer = self.space.states(w)
        return Block(outer.excess, outer.excess_slopes)

    @property
    def total_weight(self) -> float:
        """What divides the sum of squared residuals into a mean."""
        scales = np.concatenate(list(self.quote_scales.values()))
        return float(np.sum(scales**2) if self.markets else np.count_nonzero(scales))

    def error(self, point: Point) -> float:
        """The weighted root-mean-square error of the quotes."""
        squares = sum(np.sum(point.residuals[point.rows[name]] ** 2) for name in self.quote_scales)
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
        solve = self._solve_days if self.space.outer is None else self._solve_days_around_outer
        days = solve(w, guesses, state_steps)
        priced = self.market_values(w) if self.markets else []
        quotes = self.days.scale.shape[1]
        blocks = {
            "quotes": _of_slots(days, slice(quotes)),
            "state pull": _of_slots(days, slice(quotes, None)),
        }
        for i, (market, pair) in enumerate(zip(self.markets, priced, strict=True)):
            blocks[_name_of(i)] = Block(*market.rows.residuals(*pair))
        blocks |= {name: penalty(w) for name, penalty in self.penalties.items()}
        return Point.of(w, blocks, days, tuple(values for values, _ in priced))

    def with_rows(self, point: Point) -> Point:
        """A point from an older pickle, which had each date's quotes and pull side by side."""
        by_date = np.arange(point.days.residuals.size).reshape(point.days.residuals.shape)
        rows, end = {"quotes": by_date[:, : self.days.scale.shape[1]].ravel()}, by_date.size
        for i, market in enumerate(self.markets):
            start, end = end, end + len(market.rows.kind)
            rows[_name_of(i)] = np.arange(start, end)
        return point._replace(rows=rows)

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

    def market_values(self, w: Numbers, is_exact: bool = False) -> list[tuple[Numbers, Numbers]]:
        """Each market's values and their Jacobian to w: exact, or as the search sees them."""
        assert self.space.outer is not None
        xp, count = jnp if is_traced(w) else np, len(self.space.free)
        vector = self.space.vector(w)
        states, slopes, *_ = self.space.states(w)
        moving = np.flatnonzero(self.space.outer.movable.any(axis=0))
        of_parameters = xp.pad(self.space.directions(w), [(0, 0), (0, states.shape[1])])
        of_state = np.eye(len(vector) + states.shape[1])[len(vector) + moving]
        directions = xp.vstack([of_parameters, of_state])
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


def _name_of(market: int) -> str:
    return f"market {market}"


def _of_slots(days: Solved, slots: slice) -> Block:
    """These of each date's residuals."""
    residuals, jacobian = days.residuals[:, slots].ravel(), days.jacobian[:, slots]
    return Block(residuals, jacobian.reshape(len(residuals), jacobian.shape[-1]))
