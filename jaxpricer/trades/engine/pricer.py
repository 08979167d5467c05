"""A book's value in one state: its linear part, the rest, and the marks on both."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState
from jaxpricer.pricing.engine.checks import raise_on_failure
from jaxpricer.pricing.engine.parallel import Devices
from jaxpricer.pricing.realised.running import Output
from jaxpricer.pricing.settings import Numerics
from jaxpricer.pricing.strikes import SECOND_MOMENT
from jaxpricer.trades.engine.book import Standings
from jaxpricer.trades.engine.nonlinear import LinearResults, NonlinearPart
from jaxpricer.trades.engine.runs import BookRuns, price_runs
from jaxpricer.trades.engine.spot_risk import with_bumps
from jaxpricer.trades.marks import Marks
from jaxpricer.trades.positions import describe
from jaxpricer.trades.trade import Trade


class PricedBook(NamedTuple):
    """One entry for each trade. All but `model_values` are marked to any quotes and yields.

    Attributes:
        squares: The expected sum of the remaining squared returns, after marking.
        per_square: The value's derivative to that sum.
        to_spot: Two rows: the value's first and second derivative to ln(price).
        gradient: The value's derivative to each input, if asked for.
    """

    values: np.ndarray
    model_values: np.ndarray
    discounts: np.ndarray
    squares: np.ndarray
    per_square: np.ndarray
    to_spot: np.ndarray
    gradient: np.ndarray


class BookPricer(NamedTuple):
    model: Model
    state: PricingState
    trades: Sequence[Trade]
    numerics: Numerics
    devices: Devices

    def price(
        self, book: BookRuns, at: Standings, marks: Marks, gradient: bool, sessions_later: int = 0
    ) -> PricedBook:
        part = NonlinearPart(at, self.trades, self.devices)
        book, bumps = with_bumps(book, at)
        by_run = self.price_runs(book, gradient)
        (squares, bonds), slopes = book.expectations(by_run), bumps.slopes(at, by_run)
        marked, gaps, discounts, ratios = marks.apply(book, at, bonds, sessions_later)

        def nonlinear(gaps: np.ndarray, output: Output) -> np.ndarray:
            linear = LinearResults(squares, bonds, gaps, *slopes)
            return part.forward_values(self.model, self.state, linear, output)

        # `extra` is the undiscounted nonlinear part, and `to_mean` its derivative to `squares`.
        extra, to_mean, *to_spot = nonlinear(gaps, "slopes").T
        unmarked = nonlinear(0 * gaps, "slopes")[:, 0] if gaps.any() else extra
        values = marked.values(by_run)
        values[:, 0] += discounts * extra
        if gradient:
            # An input moves bond * extra in three ways: through the bond, through the mean (which
            # is discounted / bond), and through the shape of the law with that mean held.
            discounted, of_bonds = (x[:, 1:].T for x in book.gather(by_run))
            through_runs = extra * of_bonds + to_mean * (discounted - squares * of_bonds)
            held_mean = bonds * nonlinear(gaps, "gradient")[:, 1:].T
            values[:, 1:] += (ratios * (through_runs + held_mean)).T

        # A gamma swap's squares to come are also weighted by the price.
        weighted = at.is_kind("gamma") & (at.status == "running")
        slopes += weighted * np.array([squares + gaps, squares + gaps + 2 * slopes[0]])
        return PricedBook(  # Adding 0.0 turns a -0.0 into 0.0, for the sake of printing.
            values=values[:, 0] + 0.0,
            model_values=book.values(by_run)[:, 0] + bonds * unmarked + 0.0,
            discounts=discounts,
            squares=squares + gaps,
            per_square=discounts * (book.per_square + to_mean),
            to_spot=discounts * (book.per_square * slopes + to_spot),
            gradient=values[:, 1:] + 0.0,
        )

    def price_runs(self, book: BookRuns, gradient: bool) -> np.ndarray:
        """`price_runs`, with an error that names the trades that fail."""
        by_run = price_runs(self.model, self.state, book, self.numerics, self.devices, gradient)
        failed = np.unique(book.links[~np.isfinite(by_run).all(axis=(1, 2))[book.links[:, 1]], 0])
        names = ", ".join(describe(self.trades[i], i + 1) for i in failed)
        raise_on_failure(by_run, f"for {names}, {SECOND_MOMENT}")
        return by_run
