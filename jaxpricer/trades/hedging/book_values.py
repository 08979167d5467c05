"""A book's value after one day, in each outcome.

Each trade is repriced in full in every state that the day can end in, after each of a few moves in
the price. A cubic spline joins those moves, and is exact for a variance swap on log returns.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState
from jaxpricer.pricing.engine.parallel import Devices
from jaxpricer.pricing.settings import Numerics
from jaxpricer.support.padding import in_blocks
from jaxpricer.trades.engine.book import Book, make_book
from jaxpricer.trades.engine.parts import Outlook, Priced, summed
from jaxpricer.trades.engine.pricer import parts_of
from jaxpricer.trades.hedging.outcomes import Outcomes
from jaxpricer.trades.positions import Position

_RATIO = 2.2  # Between the sizes of the moves that are repriced.
# A trade's value bends where the day's squared return takes its realised variance to a cap or a
# strike. So it is also repriced where that square fills these shares of the room that is left.
# Shares of one or more are cheap to price, since the cap or strike has then been reached.
_OF_ROOM = np.array([0.45, 0.7, 0.86, 0.95, 1, 1.05, 1.2])
_TRADES_AT_ONCE = 1000  # This bounds the memory.


def values_after(
    model: Model,
    outcomes: Outcomes,
    today: Sequence[Position],
    tomorrow: Sequence[Position],
    numerics: Numerics,
    devices: Devices,
) -> Priced:
    """The book's total. `tomorrow` are the positions a session later, if the price stands still."""
    vectors = np.hstack(outcomes.states)
    distinct, which = np.unique(vectors, return_inverse=True, axis=0)
    # Today's state goes first, as the others are priced as its neighbours.
    rows, columns = np.vstack([vectors[outcomes.unchanged_row], distinct]), 1 + which.ravel()
    states, _ = PricingState.split_vector(rows, model.vector_shape)
    totals, errors = np.zeros((2, len(columns)))
    is_simulated = np.zeros(len(today), bool)
    for trades in in_blocks(np.arange(len(today)), _TRADES_AT_ONCE):
        moves = [_moves(today[trade], outcomes) for trade in trades]
        positions: list[Position] = []
        places = [
            _add_positions(positions, today[trade], tomorrow[trade], own)
            for trade, own in zip(trades, moves, strict=True)
        ]
        priced = _in_states(model, states, make_book(positions, numerics, devices))
        for trade, own_moves, own in zip(trades, moves, places, strict=True):
            shares = CubicSpline(own_moves, np.eye(len(own)))(outcomes.moves)
            totals += np.sum(shares * priced.values[:, own][columns], axis=1)
            errors += priced.errors[:, own].max()
            is_simulated[trade] = priced.is_simulated[own].any()
    return Priced(totals, errors, is_simulated)


def _add_positions(
    positions: list[Position], today: Position, tomorrow: Position, moves: np.ndarray
) -> list[int]:
    """Append a trade's position after each move, and return where each is.

    Moves up and down often leave it in the same position, which is then added once.
    """
    seen: dict[tuple[float, float, float], int] = {}
    places = []
    for move in moves:
        after = _after_session(today, tomorrow, move)
        if (key := (after.accrued, after.move, after.weight)) not in seen:
            seen[key] = len(positions)
            positions.append(after)
        places.append(seen[key])
    return places


def _after_session(today: Position, tomorrow: Position, log_return: float) -> Position:
    """`tomorrow`, if the price moves by this much on the way there."""
    if today.status != "running":
        return tomorrow
    if tomorrow.observed == today.observed:
        return tomorrow.moved(log_return)
    moved = today.moved(log_return)
    fixed = moved.move if today.trade.returns == "log" else np.expm1(moved.move)
    return replace(tomorrow, accrued=today.accrued + moved.weight * fixed**2, weight=moved.weight)


def _moves(today: Position, outcomes: Outcomes) -> np.ndarray:
    """The log returns after which a trade is repriced. They span those of the outcomes."""
    typical = max(np.sqrt(outcomes.mean(outcomes.moves**2)), 1e-3)
    largest = max(np.abs(today.move + outcomes.moves).max(), 8 * typical)
    sizes = largest / _RATIO ** np.arange(np.log(largest / (2 * typical)) / np.log(_RATIO))
    room = today.trade.level / today.points_per_square - today.accrued
    sides = []
    for sign in (-1, 1):
        near = np.sqrt(_OF_ROOM * room) if 0 < room < np.inf else np.array([])
        if today.trade.returns == "simple":
            near = np.abs(np.log1p(sign * near[sign * near > -1]))
        if len(near) and near[0] < largest:
            others = sizes[(sizes < 0.75 * near[0]) | (sizes > 1.1 * near[-1])]
            sides.append(sign * np.append(others, near))
        else:
            sides.append(sign * sizes)
    return np.sort([*sides[0], 0, *sides[1]]) - today.move


def _in_states(model: Model, states: PricingState, book: Book) -> Priced:
    """By state and position."""
    parts = parts_of(book)
    for part in parts:
        part.start_compiling(model, states, "value")
    outlook = Outlook(model, states, *book.in_states(model, states))
    return summed(part.values(outlook) for part in parts).times(outlook.bonds)
