"""What a part of a book's value must provide.

A book's value is the sum of its parts, which `pricer.py` lists. A part says what each trade is
expected to pay. The pricer discounts that, and carries derivatives through the mean and the bond.
"""

from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple, Protocol, TypeVar

import jax
import numpy as np

from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState
from jaxpricer.pricing.realised.running import Output
from jaxpricer.support.validation import Numbers
from jaxpricer.trades.marks import LEAST_MARK, Marked

Result = TypeVar("Result")


class Outlook(NamedTuple):
    """What is expected of each trade, in one state or in a batch. Trades are the last axis.

    Attributes:
        squares: The model's mean of the sum of the squared returns to come.
        bonds: The model's discount factor to the payment date.
        gaps: What marking to the market adds to that mean.
        slope: The mean's first derivative to ln(price), and `curvature` the second.
    """

    model: Model
    states: PricingState
    squares: np.ndarray
    bonds: np.ndarray
    gaps: Numbers = 0.0
    slope: Numbers = 0.0
    curvature: Numbers = 0.0


class Priced(NamedTuple):
    """Values, their standard errors, and for each trade whether it was simulated at all."""

    values: np.ndarray
    errors: np.ndarray
    is_simulated: np.ndarray

    def times(self, discounts: np.ndarray) -> "Priced":
        """Adding 0.0 turns a paid trade's -0.0 into 0.0, for the sake of printing."""
        return self._replace(values=discounts * self.values + 0.0, errors=discounts * self.errors)


class Slopes(NamedTuple):
    """Values with their derivative to the marked mean, and two rows of derivatives to ln(price)."""

    priced: Priced
    to_mean: np.ndarray
    to_spot: np.ndarray


class Part(Protocol):
    """Made from a `Book`. Results have an entry for each trade, and are zero where it has none."""

    def start_compiling(self, model: Model, states: PricingState, output: Output) -> None:
        """Begin the programs that `values`, `slopes` or `gradient` will need, in the background."""

    def values(self, outlook: Outlook) -> Priced:
        """Undiscounted money. In a batch, the states are within a day's move of the first."""

    def slopes(self, outlook: Outlook) -> Slopes:
        """The same in one state, with its slopes."""

    def gradient(self, outlook: Outlook) -> Numbers:
        """Its derivatives with the marked mean held, as (inputs, trades)."""

    def totals(self, model: Model, states: PricingState, marked: Marked) -> Priced:
        """The discounted sum over the trades in each of any number of states, with marks held."""


def summed(results: Iterable[Result]) -> Result:
    """The parts' results added, field by field. A flag is set if any part's is."""
    return jax.tree.map(lambda *fields: reduce(np.add, fields), *results)


def marked_mean(squares: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """A scenario holds today's gaps, so a shock could otherwise take the mean below zero."""
    return np.maximum(squares + gaps, LEAST_MARK * squares)
