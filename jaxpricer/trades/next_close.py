"""A book at the next close, after any move in the price and in any of several markets.

Each trade is repriced in full in every market, after each of a few moves in the price. A cubic
spline joins those moves, and is exact for a variance swap on log returns.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from jaxpricer.dynamics.state import PricingState
from jaxpricer.support.padding import in_blocks
from jaxpricer.trades.engine.book import make_book
from jaxpricer.trades.engine.parts import Outlook, Priced, marked_mean, summed
from jaxpricer.trades.engine.pricer import parts_of
from jaxpricer.trades.placed import PlacedBook
from jaxpricer.trades.positions import Position

# The ratio between the sizes of the moves that are repriced, and the least size in typical moves.
_COARSE, _FINE = (2.2, 2.0), (1.5, 0.5)
# A trade's value bends where the day's squared return takes its realised variance to a cap or a
# strike. So it is also repriced where that square fills these shares of the room that is left.
# Shares of one or more are cheap to price, since the cap or strike has then been reached.
_OF_ROOM = np.array([0.45, 0.7, 0.86, 0.95, 1, 1.05, 1.2])
_TRADES_AT_ONCE = 1000  # This bounds the memory.


class Revalued(NamedTuple):
    """One trade's `values` by market and by one of a few `moves`, and their largest error."""

    moves: np.ndarray
    values: np.ndarray
    error: float
    is_simulated: np.bool

    def shares(self, moves: np.ndarray) -> np.ndarray:
        """A row for each of these moves: the share that each of `values` has in its value."""
        return CubicSpline(self.moves, np.eye(len(self.moves)))(moves)


class NextClose:
    """A book at the end of today's session, or of the next if today's is over.

    Attributes:
        sessions: How far ahead that is, and `years` the same on the model's clock.
        positions: Where the trades would stand if the price stood still.
        marked: Their marks then. A tenor keeps its strike, and an expiry its variance per session.
    """

    def __init__(self, today: PlacedBook) -> None:
        self._today = today
        self.sessions = 1 - today.day.facts.get("day_fraction", 1) or 1
        day = today.day.later(self.sessions)
        self.positions = list(day.positions(today.trades))
        if today.listed.positions:
            today.open_for_listed(day)
        self.years = self.sessions * day.session
        self.marked = today.method.book(self.positions, day, today.market)

    def gaps(self, factors: np.ndarray) -> np.ndarray:
        """By case and trade, if each quote moves by the factor in its column."""
        gaps = self.marked.mark(self.marked.marks.scaled(factors)).gaps
        return np.broadcast_to(gaps, (len(factors), len(self.positions)))

    def listed_prices(self, moves: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """By case and listed position. `factors` are as for `gaps`, or one row for all cases."""
        listed, of_listed = self._today.listed, np.ones(1)
        if listed.positions and self.marked.marks.nodes:
            nodes = self.marked.marks.nodes[-1]
            of_listed = listed.factors(nodes, nodes.scaled(factors), self.years)
        return listed.prices_after(moves[:, None], of_listed, self.years)

    def revalued(
        self,
        states: PricingState,
        gaps: np.ndarray,
        moves: np.ndarray,
        typical: float,
        is_fine: bool = False,
    ) -> Iterator[Revalued]:
        """Each trade in turn.

        Args:
            states: One for each market. The first is today's, and the others are near it.
            gaps: By market and trade, in place of those of `marked`.
            moves: The log returns that will be asked for, and `typical` their usual size.
            is_fine: Reprice a trade that is not linear after about twice as many moves.
        """
        today = self._today.positions
        for trades in in_blocks(np.arange(len(today)), _TRADES_AT_ONCE):
            nodes = [_moves(today[trade], moves, typical, is_fine) for trade in trades]
            positions: list[Position] = []
            places = [
                _add_positions(positions, today[trade], self.positions[trade], own)
                for trade, own in zip(trades, nodes, strict=True)
            ]
            owners = np.repeat(trades, [len(set(own)) for own in places])
            values, errors, is_simulated = self._priced(positions, owners, states, gaps[:, owners])
            for own_nodes, own in zip(nodes, places, strict=True):
                yield Revalued(
                    own_nodes, values[:, own], errors[:, own].max(), is_simulated[own].any()
                )

    def _priced(
        self, positions: list[Position], owners: np.ndarray, states: PricingState, gaps: np.ndarray
    ) -> Priced:
        """By market and position. `owners` are the positions' trades."""
        method, model = self._today.method, self.marked.outlook.model
        book = make_book(positions, method.numerics, method.devices)
        parts = parts_of(book)
        for part in parts:
            part.start_compiling(model, states, "value")
        distinct, which = states.distinct()
        squares, bonds = (by_state[which] for by_state in book.in_states(model, distinct))
        outlook = Outlook(model, states, squares, bonds, marked_mean(squares, gaps) - squares)
        found = summed(part.values(outlook) for part in parts)
        return found.times(bonds * self.marked.marked.ratios[owners])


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


def _moves(today: Position, moves: np.ndarray, typical: float, is_fine: bool) -> np.ndarray:
    """The log returns after which a trade is repriced. They span `moves`."""
    typical = max(typical, 1e-3)
    largest = max(np.abs(today.move + moves).max(), 8 * typical)
    ratio, least = _FINE if is_fine and not today.trade.is_linear else _COARSE
    sizes = largest / ratio ** np.arange(np.log(largest / (least * typical)) / np.log(ratio))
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
