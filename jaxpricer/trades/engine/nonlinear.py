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

from collections.abc import Iterator
from itertools import product

import numpy as np

from jaxpricer.contracts.sampling import RETURNS
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState
from jaxpricer.pricing.realised import running
from jaxpricer.pricing.realised.laws import MIN_OBSERVATIONS, TINY
from jaxpricer.pricing.realised.running import Form, Output, Remainders, expected_payoffs
from jaxpricer.pricing.sensitivities import input_names
from jaxpricer.support.errors import ResolutionError
from jaxpricer.trades.engine.book import Book, Standings
from jaxpricer.trades.engine.fallback import SimulatedTrade
from jaxpricer.trades.engine.parts import Outlook, Priced, Slopes, marked_mean
from jaxpricer.trades.engine.runs import unscaled_move
from jaxpricer.trades.engine.shared_paths import SharedPaths
from jaxpricer.trades.marks import Marked
from jaxpricer.trades.positions import describe_some


class NonlinearPart:
    def __init__(self, book: Book, is_wanted: np.ndarray | bool) -> None:
        has_part = is_wanted & (book.at.of_limited != 0) & (book.at.status != "paid")
        self._book, self._trades = book, np.flatnonzero(has_part)
        self._at = at = Standings._make(field[self._trades] for field in book.at)
        points = at.points_to_come
        self._shift = at.accrued * at.points_per_square / points
        self._limit = at.level / points - self._shift
        self._is_open = (at.remaining > 0) & (self._limit > 0)
        # What turns shift + min(Y, limit), or its square root, into money.
        self._money = at.of_limited * at.exposure * np.where(at.is_root, np.sqrt(points), points)

    def start_compiling(self, model: Model, states: PricingState, output: Output) -> None:
        for form, _ in self._by_form():
            running.start_compiling(model, states.as_batch(), form, output, self._book.devices)

    def values(self, outlook: Outlook) -> Priced:
        found = self._of_all_trades(outlook, "value")
        return found._replace(values=found.values[0])

    def slopes(self, outlook: Outlook) -> Slopes:
        found, at = self._of_all_trades(outlook, "slopes"), self._book.at
        values, to_mean, slope, curvature = found.values
        # The model saw each move divided by the root of `variance_scale`.
        to_spot = np.array([slope / np.sqrt(at.variance_scale), curvature / at.variance_scale])
        # Before the first fixing the level of the price does not matter.
        return Slopes(found._replace(values=values), to_mean, to_spot * (at.status == "running"))

    def gradient(self, outlook: Outlook) -> np.ndarray:
        return self._of_all_trades(outlook, "gradient").values[1:]

    def totals(self, model: Model, states: PricingState, marked: Marked) -> Priced:
        """Trades share their random numbers, so adding their errors gives an upper bound."""
        totals, errors = np.zeros((2, len(states.variance)))
        is_simulated = np.zeros(len(marked.gaps), bool)
        for rows, squares, bonds in self._book.expectations(model, states, self._trades):
            own = Outlook(model, states.take(rows), squares, bonds, marked.gaps[self._trades])
            found = self._priced(own, "value").times(marked.ratios[self._trades] * bonds)
            totals[rows] = found.values[0].sum(axis=1)
            errors[rows] = found.errors.sum(axis=1)
            is_simulated[self._trades] |= found.is_simulated
        return Priced(totals, errors, is_simulated)

    def _of_all_trades(self, outlook: Outlook, output: Output) -> Priced:
        """`_priced` for the whole book, with an axis of states only if the outlook has one."""
        model, states, *by_trade = outlook
        shape, states = outlook.squares.shape, states.as_batch()
        own = (np.atleast_2d(np.broadcast_to(x, shape)[..., self._trades]) for x in by_trade)
        found = self._priced(Outlook(model, states, *own), output, together=len(states.variance))
        values, errors = np.zeros((len(found.values), *shape)), np.zeros(shape)
        is_simulated = np.zeros(shape[-1], bool)
        for whole, part in zip((values, errors, is_simulated), found, strict=True):
            whole[..., self._trades] = part.reshape(*whole.shape[:-1], len(self._trades))
        return Priced(values, errors, is_simulated)

    def _by_form(self) -> Iterator[tuple[Form, np.ndarray]]:
        """The trades that the formula must price, by their form."""
        at = self._at
        needs_formula = self._is_open & (at.observed + at.remaining >= MIN_OBSERVATIONS)
        for is_root, is_limited, returns in product((True, False), (True, False), RETURNS):
            is_like = (at.is_root == is_root) & (np.isfinite(at.level) == is_limited)
            is_like &= at.is_log == (returns == "log")
            if len(some := np.flatnonzero(is_like & needs_formula)):
                yield Form(returns, is_root, is_limited), some

    def _priced(self, own: Outlook, output: Output, together: int = 1) -> Priced:
        """Undiscounted money as (outputs, states, own trades). The errors lack the first axis."""
        at, model, devices = self._at, own.model, self._book.devices
        count, inputs = len(own.squares), input_names(model.vector_shape, None)
        width = {"value": 1, "slopes": 4, "gradient": 1 + len(inputs)}[output]
        found, errors = np.full((width, *own.squares.shape), np.nan), np.zeros(own.squares.shape)
        rows = Remainders._make(np.broadcast_arrays(*self._remainders(own)))
        for form, some in self._by_form():
            states = own.states.take(np.tile(np.arange(count), len(some)))
            chosen = Remainders._make(field[:, some].T.ravel() for field in rows)
            expected = expected_payoffs(model, states, chosen, form, output, devices, together)
            found[..., some] = expected.reshape(len(some), count, width).T

        is_lost = self._is_open & ~np.isfinite(found).all(axis=0)
        if together > 1:
            self._simulate_together(own, rows, is_lost, found[0], errors)
        else:
            for i, j in np.argwhere(is_lost):
                simulated = self._simulated(own, rows, i, j)
                found[:, i, j], errors[i, j] = simulated.expected_payoff(output)

        # What is decided is the fixed part, or the level if that has been reached. E[min(Y, limit)]
        # adds to it, but the expectation of a root already includes it.
        settled = self._shift + np.minimum(self._limit, 0)
        found[..., ~self._is_open] = 0
        found[0] += np.where(at.is_root, np.sqrt(settled) * ~self._is_open, settled)
        if len(failed := self._trades[~np.isfinite(found).all(axis=(0, 1))]):
            names = describe_some(self._book.trades, failed)
            raise ResolutionError(f"for {names}, the simulated returns overflow")
        return Priced(self._money * found, np.abs(self._money) * errors, is_lost.any(axis=0))

    def _simulated(self, own: Outlook, rows: Remainders, state: int, j: int) -> SimulatedTrade:
        row, returns = (
            Remainders._make(x[state, j] for x in rows),
            self._book.trades[self._trades[j]].returns,
        )
        terms = self._at.times[j], returns, self._at.is_root[j]
        return SimulatedTrade(own.model, own.states.take(state), row, *terms, self._book.devices)

    def _simulate_together(
        self,
        own: Outlook,
        rows: Remainders,
        is_lost: np.ndarray,
        values: np.ndarray,
        errors: np.ndarray,
    ) -> None:
        """Fill in the values and errors that are lost, in states that lie near the first."""
        if not len(lost := np.flatnonzero(is_lost.any(axis=0))):
            return
        shared = SharedPaths(own.states)
        in_anchors = self._book.expectations(own.model, shared.anchors, self._trades[lost])
        means = np.vstack([squares for _, squares, _ in in_anchors]) + TINY
        for j, own_means in zip(lost.tolist(), means.T, strict=True):
            by_state = Remainders._make(field[:, j] for field in rows)
            found = shared.values(self._simulated(own, rows, 0, j), by_state, own_means)
            for filled, simulated in zip((values, errors), found, strict=True):
                filled[is_lost[:, j], j] = simulated[is_lost[:, j]]

    def _remainders(self, own: Outlook) -> Remainders:
        """Fields that broadcast to (states, own trades)."""
        at = self._at
        # Even periods stand in for those after the first. Their count matches the sum of squared
        # lengths, and so the sampling noise. Rounding lets trades with equal periods share work.
        first, rest = (at.next - at.first).round(13), at.last - at.next
        count = np.round(rest**2 / (at.squared_lengths + TINY))
        points, mean = at.points_to_come, own.squares + TINY
        return Remainders(
            wait=at.first,
            first=first,
            move=unscaled_move(at.move, at.variance_scale, at.is_log),
            count=count,
            period=np.where(count > 0, rest / np.maximum(count, 1), first).round(12),
            lag=at.payment - at.last,
            carry=-np.log(own.bonds) / (at.payment + TINY) - own.model.dividend_yield,
            mean=mean,
            target=marked_mean(mean, own.gaps),
            slope=own.slope * np.sqrt(at.variance_scale),
            curvature=own.curvature * at.variance_scale,
            shift=self._shift,
            limit=self._limit,
            volatility=np.sqrt(points * (self._shift + mean)),
            # One volatility point is 1 / sqrt(points) in the root, and 2 K / points in the sum.
            error_scale=np.where(at.is_root, points**-0.5, 2 * at.strike / points),
        )
