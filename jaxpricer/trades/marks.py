"""Marking a book to the market's own strikes and yields.

At each quoted maturity, the gap is the market's total variance less the model's. It is linear in
time between quotes, so the model gives the shape there. A trade adds the gap over its remaining
period to the model's squared returns, and is discounted on the market's curve.
"""

import datetime
from collections.abc import Iterator
from copy import copy
from typing import NamedTuple

import numpy as np

from jaxpricer.contracts.sampling import VARIANCE_POINTS
from jaxpricer.contracts.variance_swap import VarianceSwap
from jaxpricer.dynamics.model import Model, as_log_contract
from jaxpricer.dynamics.state import State
from jaxpricer.market.curves import Curves, Quotes, Yields
from jaxpricer.market.discounting import discounts, zero_rates
from jaxpricer.pricing.settings import Numerics
from jaxpricer.pricing.strikes import fair_strike
from jaxpricer.support.clock import CALENDAR_DAYS
from jaxpricer.support.reports import first_few
from jaxpricer.support.validation import check_type
from jaxpricer.trades.agreement import about_calendars, about_price
from jaxpricer.trades.engine.book import Standings
from jaxpricer.trades.never_falling import slopes_to_quotes
from jaxpricer.trades.positions import ValuationDay, describe_some
from jaxpricer.trades.quoted_variance import Nodes, place_quotes
from jaxpricer.trades.trade import Trade

LEAST_MARK = 1e-3
"""The share of the model's variance to come that a mark always keeps."""

_MOST_OF_JUMPS = 0.5  # Volatility points. A larger jump adjustment draws a warning.
_HALF_DAY_HOURS = 3.25  # A half day's close is nearly this early, and must not draw a warning.


class Marked(NamedTuple):
    """What one day's quotes and yields change, for each trade.

    Attributes:
        gaps: What the quotes add to each trade's expected squared returns.
        of_jumps: The part of the marked squared returns that is the jump adjustment.
        discounts: The market's discount factors, and `ratios` those over the model's.
    """

    gaps: np.ndarray
    of_jumps: np.ndarray
    discounts: np.ndarray
    ratios: np.ndarray


class Marks:
    """One day's quotes and yields, against one model, for the trades that `day` has placed.

    Attributes:
        doubts: What the user should be warned of.
        nodes: The quotes, on the clock of each group of trades. The last serve listed positions.
        strikes: The quotes as given, by column.
        log_model: If the quotes price the log contract and the model has jumps, the model whose
            swaps are worth that contract. The difference between the two is the jump adjustment.
        adds_jumps: Whether marked values include that adjustment.
    """

    def __init__(
        self,
        model: Model,
        state: State,
        day: ValuationDay,
        quotes: Quotes | None,
        yields: Yields | None,
        numerics: Numerics,
        adds_jumps: bool,
    ) -> None:
        check_type("jump_adjustment", adds_jumps, bool)
        self.adds_jumps, self.log_model = adds_jumps, None
        self.doubts: list[str] = []
        self.nodes: list[Nodes] = []
        self._zero_curve = None
        if quotes is not None:
            check_type("quotes", quotes, Quotes)
            row = self._row_for(day.date, "quotes", quotes)
            as_quoted = as_log_contract(model) if quotes.log_contract else model
            self.log_model = None if as_quoted is model else as_quoted

            def strike(swaps: VarianceSwap) -> np.ndarray:
                return np.asarray(fair_strike(as_quoted, state, swaps, numerics))

            self.nodes = list(place_quotes(quotes, row, day, strike))
            self.strikes = quotes.values[row]
            self.doubts += _doubts_about_clocks(quotes, row, day)
            self.doubts += about_calendars(quotes.calendar, day.calendars, day.date)
            self.doubts += _doubts_about_the_price(quotes, row, day)
        if yields is not None:
            check_type("yields", yields, Yields)
            percents = yields.values[self._row_for(day.date, "yields", yields)]
            years = yields.maturities[~np.isnan(percents)]
            self._zero_curve = years, zero_rates(years, percents[~np.isnan(percents)], yields.kind)

    def apply(
        self, at: Standings, bonds: np.ndarray, of_jumps: np.ndarray, sessions_later: int
    ) -> Marked:
        """`bonds` are the model's discount factors, and `of_jumps` the jump adjustment's squares.

        As sessions pass, a gap at a tenor stays as far ahead, while one at an expiry draws nearer.
        """
        cases = self.nodes[0].totals.shape[:-1] if self.nodes else ()  # See `scaled`.
        gaps = np.zeros((*cases, len(bonds)))
        for nodes in self.nodes:
            shares = nodes.shares(at, sessions_later)
            quoted = nodes.scales(at) * (nodes.totals @ shares.T)
            gaps[..., nodes.trades] = quoted - shares @ nodes.own
        if not self.adds_jumps:
            gaps, of_jumps = gaps - of_jumps, 0 * of_jumps
        factors = bonds
        if self._zero_curve is not None:
            factors = discounts(at.payment, *self._zero_curve) * (bonds > 0)
        ratios = np.divide(factors, bonds, out=np.ones_like(bonds), where=bonds > 0)
        return Marked(gaps, of_jumps, factors, ratios)

    def scaled(self, factors: np.ndarray) -> "Marks":
        """After `Nodes.scaled`. If `factors` has a row for each case, so will the gaps."""
        other = copy(self)
        other.nodes = [nodes.scaled(factors) for nodes in self.nodes]
        return other

    def vegas(self, at: Standings, per_square: np.ndarray) -> dict[str, np.ndarray]:
        """By tenor or expiry, each trade's gain if that quote rises by one volatility point.

        `per_square` is its value's derivative to the sum of its remaining squared returns.
        """
        vegas = {label: np.zeros(len(per_square)) for label in self.used_labels()}
        for nodes in self.nodes:
            per_total = (per_square[nodes.trades] * nodes.scales(at))[:, None] * nodes.shares(at)
            for label, vega in self.per_point(nodes, per_total).items():
                vegas[label][nodes.trades] = vega
        return vegas

    def per_point(self, nodes: Nodes, per_total: np.ndarray) -> dict[str, np.ndarray]:
        """Turn derivatives to the nodes' totals, in columns, into vegas by quote."""
        slopes = slopes_to_quotes(nodes.quoted, nodes.times, nodes.errors)
        vegas = per_total @ (2 * slopes / self.strikes[nodes.columns]) + 0.0
        return dict(zip(nodes.labels, vegas.T, strict=True))

    def used_labels(self) -> list[str]:
        """Of the quotes that count for some trade's calendar, nearest first."""
        pairs = [pair for n in self.nodes for pair in zip(n.columns, n.labels, strict=True)]
        return list(dict.fromkeys(str(label) for _, label in sorted(pairs)))

    def check(
        self, at: Standings, squares: np.ndarray, marked: Marked, trades: list[Trade]
    ) -> None:
        """Point out the trades that rest on the model's jumps, run past the quotes, or meet a fall.

        `squares` is the expected sum of each one's remaining squared returns, after marking.
        """
        of_jumps, of_model = marked.of_jumps, squares - marked.gaps
        if len(floored := np.flatnonzero(squares < 2 * LEAST_MARK * of_model)):
            self.doubts.append(
                f"For {describe_some(trades, floored)}, the quotes leave no variance to come, and "
                "the mark has almost none. Their total variance is level there, or the model is "
                "too far from them to give its shape."
            )
        per_year = VARIANCE_POINTS * at.variance_scale / np.maximum(at.last - at.first, 1e-12)
        points = np.sqrt(per_year * np.maximum([squares, squares - of_jumps], 0))
        if len(moved := np.flatnonzero(np.ptp(points, axis=0) > _MOST_OF_JUMPS)):
            self.doubts.append(
                f"For {describe_some(trades, moved)}, the model's jumps move the mark up to "
                f"{np.ptp(points, axis=0).max():.2f} volatility points from the replicated strike. "
                "No quote fixes that amount. To leave it out, set jump_adjustment to False "
                "(--no-jump-adjustment)."
            )
        for nodes in self.nodes:
            if len(past := nodes.trades[at.last[nodes.trades] > nodes.times[-1] + 1e-9]):
                self.doubts.append(
                    f"The last quote is at {nodes.times[-1]:.3g} years, before the end of "
                    f"{describe_some(trades, past)}. Beyond it, its gap to the model's strike is "
                    "held."
                )
            self.doubts += self._doubts_about_falls(nodes, at, trades)

    def _doubts_about_falls(self, nodes: Nodes, at: Standings, trades: list[Trade]) -> list[str]:
        is_moved = ~np.isclose(nodes.totals, nodes.quoted, rtol=1e-12, atol=0)
        if not is_moved.any():
            return []
        rests_on = (np.abs(nodes.shares(at)) > 1e-9) & is_moved
        if not len(touched := nodes.trades[rests_on.any(axis=1)]):
            return []
        labels = nodes.labels
        falls = [
            f"{labels[i]} to {labels[i + 1]}" for i in np.flatnonzero(np.diff(nodes.quoted) < 0)
        ]
        points = self.strikes[nodes.columns] * (np.sqrt(nodes.totals / nodes.quoted) - 1)
        largest = np.argsort(-np.abs(points))[: is_moved.sum()]
        moves = first_few([f"{labels[i]} by {points[i]:+.2f}" for i in largest])
        return [
            f"The quotes' total variance falls from {first_few(falls)}. To stop that, marks move "
            f"{moves} volatility points. It enters {describe_some(trades, touched)}."
        ]

    def _row_for(self, date: datetime.date, name: str, curves: Curves) -> int:
        row = curves.row_for(date, name)
        if not _is_of(curves, row, date):
            how = f"Their maturities are counted from {date}"
            if getattr(curves, "expiries", None) is not None:
                how = "Each expiry keeps its mean variance per session"
            self.doubts.append(f"The {name} are of {curves.dates[row]}, not of {date}. {how}.")
        return row


def _doubts_about_clocks(quotes: Quotes, row: int, day: ValuationDay) -> Iterator[str]:
    if quotes.expiries is None:
        if quotes.log_contract and np.isinf(quotes.observations).all():
            yield (
                "These replicated quotes have no expiries, so their calendar time is taken as "
                "trading time, which misprices short trades. Replicate a dated chain again."
            )
        return
    first = np.argmax(~np.isnan(quotes.values[row]))
    days = (quotes.expiries[row, first].item() - day.date).days
    hours_early = 24 * (CALENDAR_DAYS * quotes.maturities[first] - days)
    is_at_the_close = _is_of(quotes, row, day.date) and day.facts.get("day_fraction", 1) == 1
    if is_at_the_close and hours_early > _HALF_DAY_HOURS:
        yield (
            f"The quotes are from about {hours_early:.0f} hours before the close, and hold that "
            "time's variance too. Set day_fraction (--day-fraction) and spot to value as of then."
        )


def _doubts_about_the_price(quotes: Quotes, row: int, day: ValuationDay) -> Iterator[str]:
    if quotes.forwards is not None and _is_of(quotes, row, day.date) and day.exchange_of_trade:
        exchange, first = day.exchange_of_trade[0], np.argmax(~np.isnan(quotes.values[row]))
        nearest = quotes.forwards[row, first], quotes.maturities[first]
        yield from about_price(exchange.price, *nearest)


def _is_of(curves: Curves, row: int, date: datetime.date) -> bool:
    return bool(curves.dates is None or curves.dates[row] == np.datetime64(date))
