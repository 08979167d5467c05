"""What caps, square roots and options add to the linear part of a book's value.

That is the part in L = min(RV, level), where RV is a trade's final realised variance. The table in
`trades/payoffs.py` gives it for each kind of trade.

Some of RV is already fixed. With Y the model's sum of the squared returns still to come,

    RV = points (shift + Y),        L = points (shift + min(Y, limit)),

where `shift` is the fixed part and `limit` = level / points - shift is the room left under the
level. `pricing/realised/running.py` finds the expectations over Y. A trade that has no returns
left, or whose limit is not above zero, is already decided and needs no model. One that the
formula cannot price goes to `fallback.py`.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from jaxpricer.contracts.sampling import RETURNS
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState
from jaxpricer.pricing.engine.parallel import Devices
from jaxpricer.pricing.realised.laws import MIN_OBSERVATIONS, TINY
from jaxpricer.pricing.realised.running import (
    Form,
    Output,
    Remainders,
    expected_payoffs,
    start_compiling,
)
from jaxpricer.pricing.sensitivities import input_names
from jaxpricer.pricing.settings import Numerics
from jaxpricer.support.errors import ResolutionError
from jaxpricer.support.validation import Numbers
from jaxpricer.trades.engine.book import Standings
from jaxpricer.trades.engine.fallback import SimulatedTrade
from jaxpricer.trades.engine.floors import marked_mean
from jaxpricer.trades.engine.runs import BookRuns, expectations_in_states, unscaled_move
from jaxpricer.trades.positions import describe_some
from jaxpricer.trades.trade import Trade


class LinearResults(NamedTuple):
    """What pricing the linear part has found, by trade and perhaps by state.

    Attributes:
        squares: The model's mean of Y.
        bonds: The model's discount factor to the payment date.
        gaps: What marking to the market adds to that mean.
        slope: The mean's first derivative to ln(price), and `curvature` the second.
    """

    squares: np.ndarray
    bonds: np.ndarray
    gaps: np.ndarray
    slope: Numbers = 0.0
    curvature: Numbers = 0.0


class Priced(NamedTuple):
    """Values, their standard errors, and for each trade whether it was simulated at all."""

    values: np.ndarray
    errors: np.ndarray
    is_simulated: np.ndarray


class NonlinearPart:
    """The part in L of every trade in a book.

    Attributes:
        trades: The positions in the book of the wanted, unpaid trades that have such a part.
    """

    def __init__(
        self,
        at: Standings,
        listed: Sequence[Trade],
        devices: Devices,
        is_wanted: np.ndarray | bool = True,
    ) -> None:
        self.trades = np.flatnonzero(is_wanted & (at.of_limited != 0) & (at.status != "paid"))
        self._listed, self._devices = listed, devices
        self._at = at = Standings(*(field[self.trades] for field in at))
        self._is_root, points = at.is_root, at.points_to_come
        self._shift = at.accrued * at.points_per_square / points
        self._limit = at.level / points - self._shift
        self._is_open = (at.remaining > 0) & (self._limit > 0)
        # What turns shift + min(Y, limit), or its square root, into money.
        self._money = at.of_limited * at.exposure * np.where(self._is_root, np.sqrt(points), points)

        self._is_too_short = at.observed + at.remaining < MIN_OBSERVATIONS

    def forward_values(
        self, model: Model, state: PricingState, linear: LinearResults, output: Output
    ) -> Priced:
        """The columns of `expected_payoffs` in undiscounted money, for every trade of the book."""
        own = LinearResults(*(field[self.trades, None] for field in linear))
        priced = self._in_states(model, PricingState(*(x[None] for x in state)), own, output)
        found = priced.values[:, 0]
        if output == "slopes":
            # Before the first fixing the level of the price does not matter.
            found[:, 2:] *= (self._at.status == "running")[:, None]
            # The model saw each move divided by the root of `variance_scale`.
            found[:, 2:] /= self._at.variance_scale[:, None] ** np.array([0.5, 1])
        values = np.zeros((len(linear.squares), found.shape[1]))
        errors, is_simulated = np.zeros(len(values)), np.zeros(len(values), bool)
        values[self.trades], errors[self.trades] = found, priced.errors[:, 0]
        is_simulated[self.trades] = priced.is_simulated
        return Priced(values, errors, is_simulated)

    def totals(
        self,
        model: Model,
        states: PricingState,
        book: BookRuns,
        gaps: np.ndarray,
        ratios: np.ndarray,
        numerics: Numerics,
    ) -> Priced:
        """The sum over trades in each of a batch of states.

        `ratios` are the market's discount factors over the model's. Trades share their random
        numbers, so their standard errors are added, which gives an upper bound.
        """
        (totals, errors), is_simulated = (
            np.zeros((2, len(states.variance))),
            np.zeros(len(gaps), bool),
        )
        batches = expectations_in_states(model, states, book, self.trades, numerics, self._devices)
        for rows, squares, bonds in batches:
            some = PricingState(*(field[rows] for field in states))
            own = LinearResults(squares, bonds, gaps[self.trades, None])
            found, discounts = (
                self._in_states(model, some, own, "value"),
                ratios[self.trades, None] * bonds,
            )
            totals[rows] = np.sum(discounts * found.values[..., 0], axis=0)
            errors[rows] = np.sum(discounts * found.errors, axis=0)
            is_simulated[self.trades] |= found.is_simulated
        return Priced(totals, errors, is_simulated)

    def in_near_states(
        self, model: Model, states: PricingState, squares: np.ndarray, bonds: np.ndarray
    ) -> Priced:
        """Undiscounted money by `trades` and state, for states within a day's move of the first."""
        own = LinearResults(squares, bonds, np.zeros(()))
        found = self._in_states(model, states, own, "value", together=len(states.variance))
        return found._replace(values=found.values[..., 0])

    def start_compiling(self, model: Model, states: PricingState, output: Output) -> None:
        """Begin the programs that this output needs, for these states together."""
        for form, _ in self._by_program():
            start_compiling(model, states, form, output, self._devices)

    def _by_program(self) -> Iterator[tuple[Form, np.ndarray]]:
        """The trades that the formula must price, by their returns, root and limit.

        Each such kind has a compiled program of its own. Those with a root are the slowest.
        """
        at, needs_formula = self._at, self._is_open & ~self._is_too_short
        for is_root, is_limited, returns in product((True, False), (True, False), RETURNS):
            is_like = (self._is_root == is_root) & (np.isfinite(at.level) == is_limited)
            is_like &= at.is_log == (returns == "log")
            if len(some := np.flatnonzero(is_like & needs_formula)):
                yield Form(returns, is_root, is_limited), some

    def _in_states(
        self,
        model: Model,
        states: PricingState,
        own: LinearResults,
        output: Output,
        together: int = 1,
    ) -> Priced:
        """Undiscounted money, of shape (trades, states, outputs). The errors lack the last axis."""
        at, shape = self._at, own.squares.shape
        inputs = input_names(model.vector_shape, None)
        width = {"value": 1, "slopes": 4, "gradient": 1 + len(inputs)}[output]
        found, errors = np.full((*shape, width), np.nan), np.zeros(shape)
        rows = [np.broadcast_to(field, shape) for field in self._remainders(model, own)]
        for form, some in self._by_program():
            repeated = PricingState(*(np.concatenate([field] * len(some)) for field in states))
            chosen = Remainders(*(field[some].ravel() for field in rows))
            expected = expected_payoffs(
                model, repeated, chosen, form, output, self._devices, together
            )
            found[some] = expected.reshape(len(some), -1, width)

        is_lost = self._is_open[:, None] & ~np.isfinite(found).all(axis=2)
        for i, j in np.argwhere(is_lost):
            state, row = PricingState(*(x[j] for x in states)), Remainders(*(x[i, j] for x in rows))
            terms = (
                at.times[i],
                RETURNS[int(at.is_log[i])],
                self._is_root[i],
                self._devices,
            )
            found[i, j], errors[i, j] = SimulatedTrade(model, state, row, *terms).expected_payoff(
                output
            )

        # What is decided is the fixed part, or the level if that has been reached. E[min(Y, limit)]
        # adds to it, but the expectation of a root already includes it.
        found[~self._is_open], settled = 0, self._shift + np.minimum(self._limit, 0)
        found[..., 0] += np.where(self._is_root, np.sqrt(settled) * ~self._is_open, settled)[
            :, None
        ]
        if len(failed := self.trades[~np.isfinite(found).all(axis=(1, 2))]):
            names = describe_some(self._listed, failed)
            raise ResolutionError(f"for {names}, the simulated returns overflow")
        money = self._money[:, None]
        return Priced(money[..., None] * found, np.abs(money) * errors, is_lost.any(axis=1))

    def _remainders(self, model: Model, own: LinearResults) -> Remainders:
        """Fields that broadcast to (trades, states)."""
        at = Standings(*(field[:, None] for field in self._at))
        squares, bonds, gaps, slope, curvature = own
        # Even periods stand in for those after the first. Their count matches the sum of squared
        # lengths, and so the sampling noise. Rounding lets trades with equal periods share work.
        first, rest = (at.next - at.first).round(13), at.last - at.next
        count = np.round(rest**2 / (at.squared_lengths + TINY))
        points, mean = at.points_to_come, squares + TINY
        return Remainders(
            wait=at.first,
            first=first,
            move=unscaled_move(at.move, at.variance_scale, at.is_log),
            count=count,
            period=np.where(count > 0, rest / np.maximum(count, 1), first).round(12),
            lag=at.payment - at.last,
            carry=-np.log(bonds) / (at.payment + TINY) - model.dividend_yield,
            mean=mean,
            target=marked_mean(mean, gaps),
            slope=slope * np.sqrt(at.variance_scale),
            curvature=curvature * at.variance_scale,
            shift=self._shift[:, None],
            limit=self._limit[:, None],
            volatility=np.sqrt(points * (self._shift[:, None] + mean)),
            # One volatility point is 1 / sqrt(points) in the root, and 2 K / points in the sum.
            error_scale=np.where(self._is_root[:, None], points**-0.5, 2 * at.strike / points),
        )
