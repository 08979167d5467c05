"""A book's value: the sum of its parts, discounted and marked."""

from typing import NamedTuple

import numpy as np

from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState
from jaxpricer.pricing.engine.checks import prepare_model
from jaxpricer.support.warning import warn_user
from jaxpricer.trades.engine.book import Book
from jaxpricer.trades.engine.linear import LinearPart
from jaxpricer.trades.engine.nonlinear import NonlinearPart
from jaxpricer.trades.engine.parts import Outlook, Part, Priced, summed
from jaxpricer.trades.engine.runs import FEW_RUNS
from jaxpricer.trades.engine.spot_risk import with_bumps
from jaxpricer.trades.marks import LEAST_MARK, Marked, Marks


def parts_of(book: Book, is_wanted: np.ndarray | bool = True) -> list[Part]:
    """Every part of a book's value. A trade that is not wanted counts for nothing."""
    return [LinearPart(book, is_wanted), NonlinearPart(book, is_wanted)]


class MarkedBook:
    """A book in one state, marked to one day's quotes and yields.

    Attributes:
        by_run: From `Book.price_runs`, with derivatives if `gradient` is set.
        outlook: What the model alone expects.
        squares: The expected sum of each trade's remaining squared returns, after marking.
    """

    def __init__(
        self,
        book: Book,
        model: Model,
        state: PricingState,
        marks: Marks,
        gradient: bool = False,
        sessions_later: int = 0,
    ) -> None:
        self.book, self.marks = book, marks
        self.by_run = book.price_runs(model, state, gradient)
        squares, bonds = book.runs.expectations(self.by_run[..., 0])
        self.outlook = Outlook(model, state, squares, bonds)
        self._of_jumps = np.zeros(len(squares))  # What the log contract lacks of `squares`.
        if marks.log_model is not None:
            as_log_contract = book.price_runs(prepare_model(marks.log_model), state)
            self._of_jumps = squares - book.runs.expectations(as_log_contract[..., 0])[0]
        self.marked = self.mark(marks, sessions_later)
        self.squares = squares + self.marked.gaps

    def mark(self, marks: Marks, sessions_later: int = 0) -> Marked:
        """Other marks must be of the same kind, and for this model."""
        marked = marks.apply(self.book.at, self.outlook.bonds, self._of_jumps, sessions_later)
        lowest = (LEAST_MARK - 1) * self.outlook.squares
        return marked._replace(gaps=np.maximum(marked.gaps, lowest))

    def values(self, marked: Marked | None = None, is_wanted: np.ndarray | bool = True) -> Priced:
        marked = marked or self.marked
        outlook = self.outlook._replace(gaps=marked.gaps)
        found = summed(part.values(outlook) for part in parts_of(self.book, is_wanted))
        return found.times(marked.discounts)

    def warn(self) -> list[str]:
        """Warn of any doubts about the marks, and return them."""
        self.marks.check(self.book.at, self.squares, self.marked, self.book.trades)
        return warn_user(self.marks.doubts)


class Risks(NamedTuple):
    """One entry for each trade, in today's money. All but `model_values` are marked.

    Attributes:
        jump_adjustments: The worth of the squared returns that the jump adjustment adds.
        per_square: The value's derivative to the expected sum of the squared returns to come.
        to_spot: Two rows: the value's first and second derivative to ln(price).
        gradient: A row for the value's derivative to each input, if asked for.
    """

    priced: Priced
    model_values: np.ndarray
    jump_adjustments: np.ndarray
    per_square: np.ndarray
    to_spot: np.ndarray
    gradient: np.ndarray | None


def price_with_risks(
    book: Book,
    model: Model,
    state: PricingState,
    marks: Marks,
    gradient: bool,
    is_next_day: bool = False,
) -> tuple[MarkedBook, Risks]:
    """`is_next_day` is for the decay, which follows a call with `gradient`."""
    parts = parts_of(book)
    for part in parts:
        if gradient:
            part.start_compiling(model, state, "gradient")
        part.start_compiling(model, state, "slopes")
    book, bumps = with_bumps(book)
    # For a few runs, a gradient that is thrown away costs less than compiling more programs.
    of_runs = gradient or (is_next_day and book.runs.size <= FEW_RUNS)
    today = MarkedBook(book, model, state, marks, of_runs, sessions_later=int(is_next_day))
    gaps, of_jumps, discounts, ratios = today.marked
    slope, curvature = bumps.slopes(book.at, today.by_run)
    outlook = today.outlook._replace(gaps=gaps, slope=slope, curvature=curvature)
    priced, to_mean, to_spot = summed(part.slopes(outlook) for part in parts)

    def without(marking: np.ndarray) -> np.ndarray:
        """The undiscounted values with less in the gaps. `slopes` saves compiling `values`."""
        if not marking.any():
            return priced.values
        other = outlook._replace(gaps=gaps - marking)
        return summed(part.slopes(other) for part in parts).priced.values

    to_inputs = None
    if gradient:
        # An input moves bond * value in three ways: through the bond, through the mean (which is
        # discounted / bond), and through the shape of the law with that mean held.
        of_discounted, of_bonds = book.runs.gather(today.by_run[..., 1:])
        through_mean = to_mean * (of_discounted - outlook.squares * of_bonds)
        held_mean = outlook.bonds * summed(part.gradient(outlook) for part in parts)
        to_inputs = ratios * (priced.values * of_bonds + through_mean + held_mean) + 0.0
    return today, Risks(  # Adding 0.0 turns a -0.0 into 0.0, for the sake of printing.
        priced=priced.times(discounts),
        model_values=outlook.bonds * without(gaps) + 0.0,
        jump_adjustments=discounts * (priced.values - without(of_jumps)) + 0.0,
        per_square=discounts * to_mean,
        to_spot=discounts * to_spot,
        gradient=to_inputs,
    )
