"""Marking a book to the market's own strikes and yields.

At each quoted maturity, the gap is the market's total variance less the model's. It is linear in
time between quotes, so the model gives the shape there. A trade adds the gap over its remaining
period to the model's squared returns, and is discounted on the market's curve.
"""

import datetime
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
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import check_type
from jaxpricer.trades.engine.book import Standings
from jaxpricer.trades.engine.runs import BookRuns
from jaxpricer.trades.positions import describe_some
from jaxpricer.trades.trade import Trade


class Marked(NamedTuple):
    """A book adjusted so that pricing it under the model gives its marked value.

    Attributes:
        gaps: What the quotes add to each trade's expected squared returns.
        discounts: The market's discount factors, and `ratios` those over the model's.
    """

    book: BookRuns
    gaps: np.ndarray
    discounts: np.ndarray
    ratios: np.ndarray


class Marks:
    """One day's quotes and yields, against one model.

    Attributes:
        doubts: What the user should be warned of.
    """

    def __init__(
        self,
        model: Model,
        state: State,
        date: datetime.date,
        quotes: Quotes | None,
        yields: Yields | None,
        numerics: Numerics,
    ) -> None:
        self.doubts: list[str] = []
        self.tenors: list[str] = []
        self.maturities = self.strikes = self.gaps = np.zeros(0)
        self.zero_curve = None
        if quotes is not None:
            check_type("quotes", quotes, Quotes)
            strikes = self._on(date, "quotes", quotes)
            quoted = ~np.isnan(strikes)
            self.maturities, self.strikes = quotes.maturities[quoted], strikes[quoted]
            self.tenors = np.array(quotes.tenors)[quoted].tolist()
            swaps = VarianceSwap(self.maturities, quotes.observations[quoted], quotes.returns)
            own = fair_strike(
                as_log_contract(model) if quotes.log_contract else model, state, swaps, numerics
            )
            self.gaps = (self.strikes**2 - np.asarray(own)) * self.maturities / VARIANCE_POINTS
        if yields is not None:
            check_type("yields", yields, Yields)
            percents = self._on(date, "yields", yields)
            years = yields.maturities[~np.isnan(percents)]
            self.zero_curve = years, zero_rates(years, percents[~np.isnan(percents)], yields.kind)

    def apply(self, book: BookRuns, at: Standings, bonds: np.ndarray) -> Marked:
        """`bonds` are the model's discount factors."""
        gaps = self._shares(at) @ self.gaps
        factors = (
            bonds
            if self.zero_curve is None
            else discounts(at.payment, *self.zero_curve) * (bonds > 0)
        )
        ratios = np.divide(factors, bonds, out=np.ones_like(bonds), where=bonds > 0)
        fixed = (book.fixed + book.per_square * gaps) * ratios
        return Marked(
            book._replace(per_square=book.per_square * ratios, fixed=fixed), gaps, factors, ratios
        )

    def vegas(self, at: Standings, per_square: np.ndarray) -> dict[str, np.ndarray]:
        """By tenor, each trade's gain if that quote rises by one volatility point.

        `per_square` is its value's derivative to the sum of its remaining squared returns.
        """
        per_point = 2 * self.strikes * self.maturities / VARIANCE_POINTS
        vegas = per_square[:, None] * self._shares(at) * per_point + 0.0
        return dict(zip(self.tenors, vegas.T, strict=True))

    def check(self, at: Standings, squares: np.ndarray, trades: list[Trade]) -> None:
        """Point out the trades that run past the quotes.

        `squares` is the expected sum of each one's remaining squared returns, after marking.
        """

        def listed(which: np.ndarray) -> str:
            return describe_some(trades, np.flatnonzero(which))

        if self.tenors and (squares < 0).any():
            raise InputError(
                f"for {listed(squares < 0)}, the quotes give a negative variance. Their total "
                "variance falls with maturity, or the model is too far from them to give the shape"
            )
        if self.tenors and (is_past := at.last > self.maturities[-1] + 1e-9).any():
            self.doubts.append(
                f"The last quote is at {self.maturities[-1]:.3g} years, before the end of "
                f"{listed(is_past)}. Beyond it, its gap to the model's strike is held."
            )

    def _shares(self, at: Standings) -> np.ndarray:
        """Trades by quotes: how much of each quote's gap falls in the trade's remaining period."""
        shares = np.zeros((len(at.last), len(self.maturities)))
        for share, unit in zip(shares.T, np.eye(len(self.maturities)), strict=True):
            for sign, times in ((1, at.last), (-1, at.first)):
                inside = np.interp(times, [0, *self.maturities], [0, *unit])
                share += sign * inside * np.maximum(times / self.maturities[-1], 1)
        return shares

    def _on(self, date: datetime.date, name: str, curves: Curves) -> np.ndarray:
        """The values of that date, or else of the last before it, or else of the first."""
        rows = np.flatnonzero(~np.isnan(curves.values).all(axis=1))
        if curves.dates is None:
            if len(rows) > 1:
                raise InputError(f"{name} has {len(rows)} curves, and no dates to choose one by")
            return curves.values[rows[0]]
        row = rows[max(int(np.sum(curves.dates[rows] <= np.datetime64(date))) - 1, 0)]
        if curves.dates[row] != np.datetime64(date):
            self.doubts.append(
                f"The {name} are of {curves.dates[row]}, not of {date}. "
                f"Their maturities are counted from {date}."
            )
        return curves.values[row]
