"""A book's listed positions: their marks, their prices after the market moves, and their slopes."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxpricer.contracts.sampling import VARIANCE_POINTS
from jaxpricer.dynamics.black import black_price
from jaxpricer.support.errors import InputError
from jaxpricer.support.reports import first_few
from jaxpricer.support.validation import Numbers
from jaxpricer.support.warning import warn_user
from jaxpricer.trades.listed.marking import Mark, Marker
from jaxpricer.trades.listed.position import SIGNS, Listed
from jaxpricer.trades.listed.surface import Slice
from jaxpricer.trades.quoted_variance import Nodes

_VIX_WINDOW = 1 / 12  # Years.
_STEP = 0.03  # Of the differences for a delta and a gamma, in standard deviations.
_VEGA_STEP = 1e-3
_NO_VARIANCE = 1e-12
_TYPES = {"method": object, "status": object, "smile": object, "is_morning": bool}
_DOUBTS = {
    "smile": "The chain has no quote for {}, so the mark is from its smile.",
    "model": (
        "There is no price for {}, so the mark is the model's. Give vix_futures (--vix-futures), "
        "or vix_openings (--vix-openings) once it has settled."
    ),
    "close": (
        "There is no opening print for {}, so that day's close stands in. Add it to openings "
        "(--openings)."
    ),
}


class ListedBook:
    """Arrays have an entry for each position, along their last axis.

    Attributes:
        at: A `Mark` of arrays.
        is_live: Whether each has yet to settle.
        smiles: Each expiry that has live options, with their rows.
    """

    def __init__(self, positions: Sequence[Listed], marker: Marker | None) -> None:
        """`marker` is needed only if there are positions."""
        self.positions, self.marker = list(positions), marker
        self.spot = marker.spot if marker else np.nan
        marks = _marks(self.positions, marker) if marker else []
        self.at = Mark._make(
            np.fromiter((getattr(mark, name) for mark in marks), _TYPES.get(name, float))
            for name in Mark._fields
        )
        self.instruments = np.array([one.instrument for one in positions], str)
        self.quantities = np.array([one.quantity for one in positions], float)
        self.strikes = np.array([one.strike or np.nan for one in positions], float)
        self.signs = np.array([SIGNS.get(one.instrument, 0) for one in positions], int)
        self.is_live = self.at.status == "running"
        rows: dict[int, tuple[Slice, list[int]]] = {}
        for row, mark in enumerate(marks):
            if mark.smile is not None:
                rows.setdefault(id(mark.smile), (mark.smile, []))[1].append(row)
        self.smiles = [(smile, np.array(own)) for smile, own in rows.values()]
        self.check_settlements(self.at.status == "awaiting payment")

    def live(self, instrument: str) -> np.ndarray:
        return np.flatnonzero(self.is_live & (self.instruments == instrument))

    @property
    def needs_spot(self) -> bool:
        return bool((self.is_live & (self.instruments != "vix_future")).any())

    def values(self, prices: np.ndarray | None = None) -> np.ndarray:
        """In money, at the marks or at other prices. Zero once paid."""
        prices = self.at.price if prices is None else prices
        return np.where(self.at.status == "paid", 0, self.quantities * prices) + 0.0

    def check_settlements(self, is_needed: np.ndarray) -> None:
        for row in np.flatnonzero(is_needed & np.isnan(self.at.price)):
            position = self.positions[row]
            raise InputError(f"{position.label}: no close for {position.expiry}, to settle it at")

    def warn(self, is_wanted: np.ndarray | None = None) -> list[str]:
        """Of the marks that are not the market's own. By default paid positions do not count."""
        is_wanted = self.at.status != "paid" if is_wanted is None else is_wanted
        doubts = list(self.marker.doubts) if self.marker else []
        for method, doubt in _DOUBTS.items():
            if len(rows := np.flatnonzero(is_wanted & (self.at.method == method))):
                doubts.append(doubt.format(first_few([self.positions[i].label for i in rows])))
        return warn_user(doubts)

    def prices_after(
        self, moves: Numbers = 0.0, factors: Numbers = 1.0, elapsed: float = 0.0
    ) -> np.ndarray:
        """By case and position. The first two arguments broadcast to that shape.

        Args:
            moves: Log returns of the underlying. Each smile moves with it.
            factors: On the quoted strike of each position's expiry, or of a VIX future's month.
            elapsed: The years that pass. Each expiry keeps its mean variance and carry per session.
        """
        moves, factors, _ = np.broadcast_arrays(np.atleast_2d(moves), factors, self.quantities)
        prices = np.broadcast_to(self.at.price, moves.shape).copy()
        rows = self.live("vix_future")
        prices[:, rows] *= factors[:, rows]
        rows = self.live("index")
        prices[:, rows] *= np.exp(moves[:, rows])
        rows = self.live("future")
        left = _share_left(self.at.years[rows], elapsed)
        prices[:, rows] = self._forwards(self.at.price[rows], moves[:, rows], left)
        for smile, rows in self.smiles:
            prices[:, rows] = self._options(smile, rows, moves[:, rows], factors[:, rows], elapsed)
        return prices

    def with_interest(self, elapsed: float) -> np.ndarray:
        """The prices, once the options have earned interest for so many years."""
        prices = self.at.price.copy()
        for smile, rows in self.smiles:
            prices[rows] *= smile.discount ** (_share_left(smile.years, elapsed) - 1)
        return prices

    def _forwards(self, today: Numbers, moves: np.ndarray, left: Numbers) -> np.ndarray:
        return self.spot * np.exp(moves) * (today / self.spot) ** left

    def _options(
        self, smile: Slice, rows: np.ndarray, moves: np.ndarray, factors: np.ndarray, elapsed: float
    ) -> np.ndarray:
        left, strikes = _share_left(smile.years, elapsed), self.strikes[rows]
        forwards = self._forwards(smile.forward, moves, left)
        totals = self.at.to_smile[rows] * np.array(
            [
                smile.total_at(x, factor * np.sqrt(left))
                for x, factor in zip(np.log(strikes / forwards), factors[:, 0], strict=True)
            ]
        )
        black = smile.discount**left * black_price(forwards, strikes, totals, self.signs[rows])
        return np.maximum(black + left * self.at.rest[rows], 0)

    def to_spot(self) -> np.ndarray:
        """Two rows: each price's first and second derivative to ln(price of the underlying)."""
        steps = np.full(len(self.positions), 1e-4)
        for smile, rows in self.smiles:
            steps[rows] = _STEP * np.sqrt(smile.variance)
        down, level, up = self.prices_after(np.outer([-1, 0, 1], steps))
        # These divisors make the differences exact for a price that is linear in the underlying.
        slope = (up - down) / (2 * np.sinh(steps))
        return np.nan_to_num([slope, (up - 2 * level + down) / (2 * np.sinh(steps / 2)) ** 2])

    def to_factor(self, elapsed: float = 0.0) -> np.ndarray:
        """Each price's derivative to the factor on its quoted strike."""
        down, up = self.prices_after(0, 1 + _VEGA_STEP * np.array([[-1], [1]]), elapsed)
        return np.nan_to_num(up - down) / (2 * _VEGA_STEP)

    def fair_strikes(self) -> np.ndarray:
        """In volatility points, of each option's expiry or of a VIX future's month. Else inf."""
        strikes = np.where(self.instruments == "vix_future", self.at.price, np.inf)
        for smile, rows in self.smiles:
            strikes[rows] = np.sqrt(VARIANCE_POINTS * smile.variance / smile.years)
        return strikes

    def factors(self, old: Nodes, new: Nodes, elapsed: float = 0.0) -> np.ndarray:
        """For `prices_after`, when the quotes change. The new totals may have a row a case."""
        before, after = (nodes.totals @ self._shares(nodes, elapsed).T for nodes in (old, new))
        ratios = np.divide(after, before, out=np.ones_like(after), where=before > _NO_VARIANCE)
        return np.sqrt(np.maximum(ratios, 0))

    def to_totals(self, nodes: Nodes, elapsed: float = 0.0) -> np.ndarray:
        """Positions by quotes: each price's derivative to each quote's total variance."""
        shares = self._shares(nodes, elapsed)
        variances = shares @ nodes.totals
        per_variance = self.to_factor(elapsed) / (2 * np.maximum(variances, _NO_VARIANCE))
        return (per_variance * (variances > _NO_VARIANCE))[:, None] * shares

    def _shares(self, nodes: Nodes, elapsed: float) -> np.ndarray:
        """How much of each total falls in an option's life, or in a VIX future's month."""
        is_vix = self.instruments == "vix_future"
        first = is_vix * np.maximum(self.at.years - elapsed, 0)
        last = np.where(is_vix, first + _VIX_WINDOW, np.maximum(self.at.last_close - elapsed, 0))
        return nodes.shares_between(first, last)


def _share_left(years: Numbers, elapsed: float) -> Numbers:
    return np.maximum(1 - elapsed / years, 0).round(9)


def _marks(positions: Sequence[Listed], marker: Marker) -> list[Mark]:
    marks: dict[int, Mark] = {}
    for rows in _of_one_expiry(positions):
        try:
            marks |= zip(rows, marker.marks([positions[row] for row in rows]), strict=True)
        except InputError as error:
            raise InputError(f"{positions[rows[0]].label}: {error}") from None
    return [marks[row] for row in range(len(positions))]


def _of_one_expiry(positions: Sequence[Listed]) -> Iterator[list[int]]:
    groups: dict[tuple[object, ...], list[int]] = {}
    for row, one in enumerate(positions):
        kind = "option" if one.instrument in SIGNS else one.instrument
        groups.setdefault((kind, one.expiry, one.is_morning), []).append(row)
    yield from groups.values()
