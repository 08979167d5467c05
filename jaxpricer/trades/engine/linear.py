"""The part of each payoff that is linear in the sum X of its squared returns to come.

It pays per_square * X + fixed, so the mean of X is all that it needs.
"""

import numpy as np

from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState
from jaxpricer.pricing.engine.checks import raise_on_failure
from jaxpricer.pricing.realised.running import Output
from jaxpricer.pricing.strikes import SECOND_MOMENT
from jaxpricer.trades.engine.book import Book
from jaxpricer.trades.engine.parts import Outlook, Priced, Slopes, marked_mean
from jaxpricer.trades.engine.runs import price_runs
from jaxpricer.trades.marks import Marked

_MARGIN = 0.9  # Far more than the rate can change a mean between the states that are tried.


class LinearPart:
    def __init__(self, book: Book, is_wanted: np.ndarray | bool) -> None:
        self._book, at = book, book.at
        money = is_wanted * at.exposure
        accrued = at.points_per_square * np.nan_to_num(at.accrued)
        strike = np.where(at.is_root, at.strike, at.strike**2)
        self._per_square = money * at.of_variance * at.points_to_come
        self._fixed = money * (at.of_variance * accrued + at.of_strike * strike)

    def start_compiling(self, model: Model, states: PricingState, output: Output) -> None:
        """It needs no program beyond those of the book's runs."""

    def values(self, outlook: Outlook) -> Priced:
        return self._exact(self._per_square * (outlook.squares + outlook.gaps) + self._fixed)

    def slopes(self, outlook: Outlook) -> Slopes:
        at, mean = self._book.at, outlook.squares + outlook.gaps
        # A gamma swap's squares to come are also weighted by the price.
        is_weighted = at.is_weighted & (at.status == "running")
        slope = outlook.slope + is_weighted * mean
        curvature = outlook.curvature + is_weighted * (mean + 2 * outlook.slope)
        to_spot = self._per_square * np.array([slope, curvature])
        return Slopes(self.values(outlook), self._per_square, to_spot)

    def gradient(self, outlook: Outlook) -> float:
        return 0.0

    def totals(self, model: Model, states: PricingState, marked: Marked) -> Priced:
        """Each run is weighted by all the trades that have it, so no trade is priced alone."""
        book, runs = self._book, self._book.runs
        trade, per_square = runs.trade_of_link, self._per_square * marked.ratios
        fixed = self._fixed * marked.ratios + per_square * marked.gaps
        by_link = per_square[trade], fixed[trade] / np.bincount(trade)[trade]
        weights = np.column_stack([np.bincount(runs.run_of_link, x, runs.size) for x in by_link])
        totals = np.zeros(len(states.variance))
        for some, rows, block in price_runs(
            model, states, runs.distinct, book.numerics, book.devices
        ):
            totals[rows] += np.einsum("rsk,rk->s", block[..., 0], weights[some])
        raise_on_failure(totals, SECOND_MOMENT)
        return self._exact(totals + self._added_by_floors(model, states, per_square, marked.gaps))

    def _exact(self, values: np.ndarray) -> Priced:
        return Priced(values, np.zeros_like(values), np.zeros(len(self._fixed), bool))

    def _added_by_floors(
        self, model: Model, states: PricingState, per_square: np.ndarray, gaps: np.ndarray
    ) -> np.ndarray:
        """What `marked_mean` adds in each state, where a shock takes a mean below its gap."""
        trades = np.flatnonzero((gaps < 0) & (per_square != 0))
        # A mean rises with each variance, so the lowest states show which trades can reach a floor.
        lowest = states.take(np.all(states.variances == states.variances.min(axis=0), axis=1))
        _, one_of_each_regime = np.unique(lowest.probabilities, return_index=True, axis=0)
        is_exposed = np.zeros(len(trades), bool)
        for _, squares, _ in self._book.expectations(
            model, lowest.take(one_of_each_regime), trades
        ):
            is_exposed |= _MARGIN * squares.min(axis=0) + gaps[trades] < 0
        trades = trades[is_exposed]
        added = np.zeros(len(states.variance))
        for rows, squares, bonds in self._book.expectations(model, states, trades):
            raised = marked_mean(squares, gaps[trades]) - squares - gaps[trades]
            added[rows] = (bonds * raised) @ per_square[trades]
        return added
