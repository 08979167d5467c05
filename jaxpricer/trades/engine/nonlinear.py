"""What caps, square roots and options add to the linear part of a book's value."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from jaxpricer.contracts.sampling import RETURNS
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState
from jaxpricer.pricing.engine.checks import raise_on_failure
from jaxpricer.pricing.engine.parallel import Devices
from jaxpricer.pricing.realised.laws import MIN_OBSERVATIONS, TINY
from jaxpricer.pricing.realised.registration import OUT_OF_REACH, too_few_observations
from jaxpricer.pricing.realised.running import Output, Remainders, expected_payoffs
from jaxpricer.pricing.settings import Numerics
from jaxpricer.pricing.strikes import SECOND_MOMENT
from jaxpricer.support.errors import ResolutionError
from jaxpricer.support.validation import Numbers
from jaxpricer.trades.engine.book import Standings
from jaxpricer.trades.engine.runs import BookRuns, price_in_states, unscaled_move
from jaxpricer.trades.positions import describe_some
from jaxpricer.trades.trade import Trade

_MOST_ROWS = 100_000  # Of trades times states, at once.
_LEAST_MARK = 1e-3  # Of the model's mean. A scenario can take a marked mean below zero.


class NonlinearPart:
    """With L a trade's final realised variance limited to its level, the part in L or its root.

    Attributes:
        trades: The positions in the book of the unpaid trades that have such a part.
    """

    def __init__(self, at: Standings, listed: Sequence[Trade], devices: Devices) -> None:
        self.trades = np.flatnonzero(~at.is_linear & (at.status != "paid"))
        self._listed, self._devices = listed, devices
        self._at = at = Standings(*(field[self.trades] for field in at))
        self._is_root, points = at.is_kind("volatility"), at.points_to_come
        self._shift = at.accrued * at.points_per_square / points
        self._limit = at.level / points - self._shift
        self._is_open = (at.remaining > 0) & (self._limit > 0)
        sign = np.where(at.is_kind("call", "put"), -1, 1)
        self._money = sign * at.exposure * np.where(self._is_root, np.sqrt(points), points)

        counts = at.observed + at.remaining
        if (is_short := self._is_open & (counts < MIN_OBSERVATIONS)).any():
            self._refuse(is_short, too_few_observations(counts[is_short].min()))

    def forward_values(
        self,
        model: Model,
        state: PricingState,
        squares: np.ndarray,
        bonds: np.ndarray,
        gaps: np.ndarray,
        slopes: np.ndarray,
        output: Output,
    ) -> np.ndarray:
        """`expected_payoffs` in undiscounted money, for every trade of the book.

        Args:
            squares: The model's mean of those to come, `gaps` what marks add to it, and `slopes`
                its two derivatives to ln(price).
        """
        own = np.array([squares, bonds, gaps, *slopes])[:, self.trades, None]
        found = self._in_states(model, PricingState(*(x[None] for x in state)), own, output)[:, 0]
        if output == "slopes":
            # Before the first fixing the level of the price does not matter.
            found[:, 2:] *= (self._at.status == "running")[:, None]
            found[:, 2:] /= self._at.variance_scale[:, None] ** np.array([0.5, 1])
        values = np.zeros((len(squares), found.shape[1]))
        values[self.trades] = found
        return values

    def totals(
        self,
        model: Model,
        states: PricingState,
        book: BookRuns,
        gaps: np.ndarray,
        ratios: np.ndarray,
        numerics: Numerics,
    ) -> np.ndarray:
        """The sum over trades in each of a batch of states. `ratios` scale their discounts."""
        totals = np.zeros(len(states.variance))
        if not len(self.trades):
            return totals
        own_runs, size = book.select(self.trades), max(_MOST_ROWS // len(self.trades), 1)
        for first in range(0, len(totals), size):
            some = PricingState(*(field[first : first + size] for field in states))
            by_run = price_in_states(model, some, own_runs, numerics, self._devices)
            raise_on_failure(by_run, SECOND_MOMENT)
            discounted, bonds = own_runs.gather(by_run)
            own = np.broadcast_arrays(discounted / bonds, bonds, gaps[self.trades, None], 0, 0)
            values = self._in_states(model, some, np.array(own), "value")[..., 0]
            totals[first : first + size] = ratios[self.trades] @ (bonds * values)
        return totals

    def _in_states(
        self, model: Model, states: PricingState, own: np.ndarray, output: Output
    ) -> np.ndarray:
        """(trades, states, outputs), from the five arrays (trades, states) of `forward_values`."""
        at, shape = self._at, own.shape[1:]
        width = {"value": 1, "slopes": 4, "gradient": len(model.to_vector()) + 3}[output]
        settled, found = self._shift + np.minimum(self._limit, 0), np.zeros((*shape, width))
        found[..., 0] = np.where(self._is_root, np.sqrt(settled), settled)[:, None]

        rows = [np.broadcast_to(field, shape) for field in self._remainders(model, own)]
        for returns, is_root, is_limited in product(RETURNS, (False, True), (False, True)):
            is_like = (self._is_root == is_root) & (np.isfinite(at.level) == is_limited)
            some = np.flatnonzero(is_like & self._is_open & (at.returns == RETURNS.index(returns)))
            if len(some):
                expected = expected_payoffs(
                    model,
                    PricingState(*(np.concatenate([field] * len(some)) for field in states)),
                    Remainders(*(field[some].ravel() for field in rows)),
                    returns,
                    is_root,
                    is_limited,
                    output,
                    self._devices,
                )
                # A root already holds what has accrued.
                found[some] = found[some] * (not is_root) + expected.reshape(len(some), -1, width)
        if (is_lost := ~np.isfinite(found).all(axis=(1, 2))).any():
            self._refuse(is_lost, OUT_OF_REACH)
        return self._money[:, None, None] * found

    def _remainders(self, model: Model, own: np.ndarray) -> Remainders:
        """Fields that broadcast to (trades, states)."""
        at = Standings(*(field[:, None] for field in self._at))
        squares, bonds, gaps, slope, curvature = own
        # Even periods with the same sampling noise stand in for those after the first.
        first, rest = (at.next - at.first).round(13), at.last - at.next
        count = np.round(rest**2 / (at.squared_lengths + TINY))
        points, mean = at.points_to_come, squares + TINY
        return Remainders(
            wait=at.first,
            first=first,
            move=unscaled_move(at.move, at.variance_scale, at.returns),
            count=count,
            period=np.where(count > 0, rest / np.maximum(count, 1), first).round(12),
            lag=at.payment - at.last,
            carry=-np.log(bonds) / (at.payment + TINY) - model.dividend_yield,
            mean=mean,
            target=np.maximum(mean + gaps, _LEAST_MARK * mean),
            slope=slope * np.sqrt(at.variance_scale),
            curvature=curvature * at.variance_scale,
            shift=self._shift[:, None],
            limit=self._limit[:, None],
            volatility=np.sqrt(points * (self._shift[:, None] + mean)),
            error_scale=np.where(self._is_root[:, None], points**-0.5, 2 * at.strike / points),
        )

    def _refuse(self, which: Numbers, reason: str) -> None:
        raise ResolutionError(f"for {describe_some(self._listed, self.trades[which])}, {reason}")
