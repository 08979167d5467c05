"""A book's value in one state: its linear part, the rest, and the marks on both."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState
from jaxpricer.pricing.engine.checks import prepare_model, raise_on_failure
from jaxpricer.pricing.engine.parallel import Devices
from jaxpricer.pricing.realised.running import Output
from jaxpricer.pricing.settings import Numerics
from jaxpricer.pricing.strikes import SECOND_MOMENT
from jaxpricer.trades.engine.book import Standings
from jaxpricer.trades.engine.nonlinear import LinearResults, NonlinearPart, Priced
from jaxpricer.trades.engine.runs import FEW_RUNS, BookRuns, price_runs
from jaxpricer.trades.engine.spot_risk import with_bumps
from jaxpricer.trades.marks import Marked, Marks
from jaxpricer.trades.positions import describe
from jaxpricer.trades.trade import Trade


class PricedBook(NamedTuple):
    """One entry for each trade. All but `model_values` are marked to any quotes and yields.

    Attributes:
        squares: The expected sum of the remaining squared returns, after marking.
        of_jumps: The part of that sum from the jump adjustment, and `jump_adjustments` its worth.
        per_square: The value's derivative to that sum.
        to_spot: Two rows: the value's first and second derivative to ln(price).
        gradient: The value's derivative to each input, if asked for.
    """

    values: np.ndarray
    model_values: np.ndarray
    discounts: np.ndarray
    squares: np.ndarray
    of_jumps: np.ndarray
    jump_adjustments: np.ndarray
    per_square: np.ndarray
    to_spot: np.ndarray
    gradient: np.ndarray
    standard_errors: np.ndarray
    is_simulated: np.ndarray


class BookPricer(NamedTuple):
    model: Model
    state: PricingState
    trades: Sequence[Trade]
    numerics: Numerics
    devices: Devices
    has_gradient_programs: bool = False

    def price(
        self, book: BookRuns, at: Standings, marks: Marks, gradient: bool, sessions_later: int = 0
    ) -> PricedBook:
        part = NonlinearPart(at, self.trades, self.devices)
        book, bumps = with_bumps(book, at)
        # For a few runs, a gradient that is thrown away costs less than compiling more programs.
        of_runs = gradient or (self.has_gradient_programs and len(book.runs) <= FEW_RUNS)
        today = PricingState(*(field[None] for field in self.state))
        if gradient:
            part.start_compiling(self.model, today, "gradient")
        part.start_compiling(self.model, today, "slopes")
        by_run = self.price_runs(book, of_runs)[..., : None if gradient else 1]
        (squares, bonds), slopes = book.expectations(by_run), bumps.slopes(at, by_run)
        marked, gaps, of_jumps, discounts, ratios = self.mark(
            book, at, marks, by_run, sessions_later
        )

        def nonlinear(gaps: np.ndarray, output: Output) -> Priced:
            linear = LinearResults(squares, bonds, gaps, *slopes)
            return part.forward_values(self.model, self.state, linear, output)

        # `extra` is the undiscounted nonlinear part, and `to_mean` its derivative to `squares`.
        priced = nonlinear(gaps, "slopes")
        extra, to_mean, *to_spot = priced.values.T
        unmarked = nonlinear(0 * gaps, "slopes").values[:, 0] if gaps.any() else extra
        without_jumps = (
            nonlinear(gaps - of_jumps, "slopes").values[:, 0] if of_jumps.any() else extra
        )
        values = marked.values(by_run)
        values[:, 0] += discounts * extra
        if gradient:
            # An input moves bond * extra in three ways: through the bond, through the mean (which
            # is discounted / bond), and through the shape of the law with that mean held.
            discounted, of_bonds = (x[:, 1:].T for x in book.gather(by_run))
            through_runs = extra * of_bonds + to_mean * (discounted - squares * of_bonds)
            held_mean = bonds * nonlinear(gaps, "gradient").values[:, 1:].T
            values[:, 1:] += (ratios * (through_runs + held_mean)).T

        # A gamma swap's squares to come are also weighted by the price.
        weighted = at.is_weighted & (at.status == "running")
        slopes += weighted * np.array([squares + gaps, squares + gaps + 2 * slopes[0]])
        return PricedBook(  # Adding 0.0 turns a -0.0 into 0.0, for the sake of printing.
            values=values[:, 0] + 0.0,
            model_values=book.values(by_run)[:, 0] + bonds * unmarked + 0.0,
            discounts=discounts,
            squares=squares + gaps,
            of_jumps=of_jumps,
            jump_adjustments=discounts * (book.per_square * of_jumps + extra - without_jumps) + 0.0,
            per_square=discounts * (book.per_square + to_mean),
            to_spot=discounts * (book.per_square * slopes + to_spot),
            gradient=values[:, 1:] + 0.0,
            standard_errors=discounts * priced.errors,
            is_simulated=priced.is_simulated,
        )

    def mark(
        self,
        book: BookRuns,
        at: Standings,
        marks: Marks,
        by_run: np.ndarray,
        sessions_later: int = 0,
    ) -> Marked:
        """`by_run` is what `price_runs` gives for the book."""
        squares, bonds = book.expectations(by_run)
        return marks.apply(book, at, bonds, self.of_jumps(book, marks, squares), sessions_later)

    def of_jumps(self, book: BookRuns, marks: Marks, squares: np.ndarray) -> np.ndarray:
        """The part of each trade's expected `squares` that the log contract lacks."""
        if marks.log_model is None:
            return np.zeros(len(squares))
        as_log_contract = self._replace(model=prepare_model(marks.log_model))
        return squares - book.expectations(as_log_contract.price_runs(book, False))[0]

    def price_runs(self, book: BookRuns, gradient: bool) -> np.ndarray:
        """`price_runs`, with an error that names the trades that fail."""
        by_run = price_runs(self.model, self.state, book, self.numerics, self.devices, gradient)
        failed = np.unique(book.links[~np.isfinite(by_run).all(axis=(1, 2))[book.links[:, 1]], 0])
        names = ", ".join(describe(self.trades[i], i + 1) for i in failed)
        raise_on_failure(by_run, f"for {names}, {SECOND_MOMENT}")
        return by_run
