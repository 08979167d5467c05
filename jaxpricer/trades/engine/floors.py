"""Keeping a marked variance above zero in every scenario.

A scenario holds today's gap between the market and the model. Where the market is the lower, a
shock can take the model's variance below that gap, and a payoff would then leave its bounds.
"""

import numpy as np

from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState
from jaxpricer.pricing.engine.parallel import Devices
from jaxpricer.pricing.settings import Numerics
from jaxpricer.trades.engine.runs import BookRuns, expectations_in_states

_LEAST_MARK = 1e-3  # The share of the model's mean that a marked one keeps.
_MARGIN = 0.9  # Far more than the rate can change a mean between the states that are tried.


def marked_mean(squares: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    return np.maximum(squares + gaps, _LEAST_MARK * squares)


def added_by_floors(
    model: Model,
    states: PricingState,
    book: BookRuns,
    gaps: np.ndarray,
    numerics: Numerics,
    devices: Devices,
) -> np.ndarray:
    """What `marked_mean` adds to the linear part of a marked book, in each of a batch of states."""
    added, trades = (
        np.zeros(len(states.variance)),
        np.flatnonzero((gaps < 0) & (book.per_square != 0)),
    )
    # A mean rises with each variance, so the lowest states show which trades can reach a floor.
    is_lowest = np.all(states.variances == states.variances.min(axis=0), axis=1)
    _, regimes = np.unique(states.probabilities[is_lowest], True, axis=0)
    lowest = PricingState(*(field[is_lowest][regimes] for field in states))
    is_exposed = np.zeros(len(trades), bool)
    for _, squares, _ in expectations_in_states(model, lowest, book, trades, numerics, devices):
        is_exposed |= _MARGIN * squares.min(axis=1) + gaps[trades] < 0
    trades = trades[is_exposed]
    for rows, squares, bonds in expectations_in_states(
        model, states, book, trades, numerics, devices
    ):
        own = gaps[trades, None]
        added[rows] = book.per_square[trades] @ (
            bonds * (marked_mean(squares, own) - squares - own)
        )
    return added
