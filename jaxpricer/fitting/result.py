"""What a calibration returns."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxpricer.compilation.programs import compiled
from jaxpricer.contracts.contract import Contract, Swap
from jaxpricer.contracts.variance_swap import VarianceSwap
from jaxpricer.fitting.diagnostics import diagnose
from jaxpricer.fitting.findings import Findings
from jaxpricer.fitting.fitted import fitted_fields, split_by_market
from jaxpricer.fitting.implicit import quote_sensitivities
from jaxpricer.fitting.objective import Objective
from jaxpricer.fitting.price_slopes import PriceOfFit
from jaxpricer.fitting.ranges import End, search_range
from jaxpricer.fitting.report import fit_tables
from jaxpricer.fitting.states import as_state
from jaxpricer.pricing.strikes import fair_strike
from jaxpricer.support.errors import InputError
from jaxpricer.support.reports import Report, ReportTable
from jaxpricer.support.validation import POSITIVE, check_type, one_number

_strike_gradient = compiled()(jax.grad(fair_strike, (0, 1)))
_END_STATUS = "moved to the"


class QuoteSensitivities(NamedTuple):
    """Variance points of a strike per volatility point of each quote, and per 1% of each yield."""

    quotes: pd.DataFrame
    yields: pd.DataFrame | None


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Findings, Report):
    """What `calibrate` returns: a model, and what the data do and do not say about it.

    Price with `model` and `state`. Printing a fit gives its whole report.

    Attributes:
        model: The fitted `Model`.
        states: A batch with one `State` for each date.
        converged: Whether the search reached a minimum.
        status: How the search ended, in words.
        quotes: Those that were given, or else the chain's replicated strikes, or else None.
        fitted: Model strikes in volatility points, shaped like `quotes.values`.
        yields: The yields on the fit's dates, if any were given.
        fitted_yields: The model's, in percent and shaped like `yields.values`.
        free: The names of the parameters that were fitted.
        standard_errors: By name, for the parameters that have one.
        at_bounds: "lower" or "upper" for each parameter that reached a bound.
        not_identified: Free parameters, and parts of `state`, that the data leave open. Their
            values are one choice among many, near the start.
        fitted_per_date: How many numbers were fitted on each date. A picked regime counts as one.
        notes: The conventions and assumptions that shaped the fit.
        optimum, own_dates: Internal.

    Example:
        >>> import jaxpricer as jp
        >>> fit = jp.calibrate(jp.Quotes(["1M", "6M", "1Y", "2Y"], [16.2, 20.6, 21.8, 23.4]), 1)
        >>> fit.converged, fit.free
        (True, ('kappa', 'theta[0]'))
    """

    def quote_sensitivities(self, swap: VarianceSwap, date: Any = None) -> QuoteSensitivities:
        """How a swap's fair strike would move if one quote moved and the fit were redone.

        It needs a converged fit without options or futures.

        Args:
            swap: The swap to price.
            date: Whose state it is priced in. By default the last.

        Returns:
            Two tables of dates by tenors, `quotes` and `yields`. They hold variance points of the
            strike for one volatility point in a quote, and for 1% in a yield.
        """
        if self.optimum[0].markets:
            raise InputError("sensitivities to quotes need a fit without options or futures")
        if not self.converged or self.status.startswith(_END_STATUS):
            raise InputError(f"sensitivities need a converged fit, but this one has {self.status}")
        objective, point = self.optimum
        row, shape = self.row_of(date), self.model.vector_shape
        state = as_state(point.days.state[row], shape)
        # The compiled gradient cannot raise, so the price does.
        fair_strike(self.model, state, swap, objective.numerics)
        to_model, to_state = _strike_gradient(self.model, state, swap, objective.numerics)
        to_states = np.append([getattr(to_state, n) for n in shape.factor_names], to_state.regime)
        slopes = quote_sensitivities(objective, point, row, to_model.to_vector(), to_states)
        to_quotes, to_yields = split_by_market(objective, self.quotes.values, slopes)
        if self.yields is None:
            return QuoteSensitivities(self.quotes.to_frame(to_quotes), None)
        to_yields = np.where(np.isnan(self.yields.values), np.nan, to_yields)
        return QuoteSensitivities(self.quotes.to_frame(to_quotes), self.yields.to_frame(to_yields))

    def price_range(
        self,
        contract: Contract,
        worse: float = 0.1,
        *,
        date: Any = None,
        spot: float | None = None,
        progress: Callable[[float], None] | None = None,
    ) -> "PriceRange":
        """The lowest and highest price among models that fit these quotes nearly as well.

        It is a range within this family of models, and no confidence interval. Held parameters stay
        held, and the others within their bounds. The search starts from this fit, so a distant
        model may lie outside it.

        Args:
            contract: Any one contract. A swap's price is its fair strike.
            worse: How far a model's `error` may be above this fit's, as a share of it.
            date: Whose state the contract is priced in. By default the last.
            spot: Today's price, for a `EuropeanOption`.
            progress: Called with each price that the search passes.

        Returns:
            A `PriceRange`. See there for an example.
        """
        check_type("contract", contract, Contract)
        worse = one_number("worse", worse, POSITIVE)
        price, observe = PriceOfFit(contract, spot, self.row_of(date)), progress or (lambda _: None)
        objective, low, high = search_range(*self.optimum, price, worse, observe)
        profile = [(seen.price, seen.error) for seen in low.frontier[:0:-1] + high.frontier]
        return PriceRange(
            low=low.frontier[-1].price,
            value=low.frontier[0].price,
            high=high.frontier[-1].price,
            low_fit=self._at_end(objective, low, "low"),
            high_fit=self._at_end(objective, high, "high"),
            worse=worse,
            error=self.error,
            unit=contract.unit if isinstance(contract, Swap) else None,
            profile=pd.DataFrame(profile, columns=["price", "error"]),
            converged=low.is_settled and high.is_settled,
        )

    def _at_end(self, objective: Objective, end: End, side: str) -> "Fit":
        if len(end.frontier) == 1:
            return self
        point, quotes = end.frontier[-1].point, self.quotes if self.has_own_quotes else None
        share = end.frontier[-1].error / self.error - 1
        return replace(
            self,
            **fitted_fields(objective, point, quotes, self.dates),
            # Standard errors hold only at a minimum.
            **diagnose(objective, point, converged=False)._asdict(),
            converged=end.is_settled,
            status=f"{_END_STATUS} {side} end of a price's range, with {share:.1%} more error",
        )

    def report_tables(self) -> list[ReportTable]:
        return fit_tables(self)


@dataclass(frozen=True, repr=False, eq=False)
class PriceRange(Report):
    """What `Fit.price_range` returns: a price's two ends, and the fits that give them.

    Prices are in the contract's own units.

    Attributes:
        low, high: The lowest and the highest price that were found.
        value: The price under the best fit.
        low_fit, high_fit: The fits whose model and state give `low` and `high`.
        error: The best fit's error.
        worse: The share by which the other fits' errors may be above it.
        unit: That of a swap's strike, and None for other contracts.
        profile: A table of prices from `low` to `high`, each with the least error found for it.
        converged: Whether both ends had stopped moving. If not, the range is wider than this.

    Example:
        Quotes up to two years leave a five-year strike open.

        >>> import jaxpricer as jp
        >>> quotes = jp.Quotes(["1M", "3M", "6M", "1Y", "2Y"], [16.2, 18.3, 20.6, 21.8, 23.4])
        >>> span = jp.calibrate(quotes, regimes=1).price_range(jp.VarianceSwap(5, 1260, "log"))
        >>> print(f"{span.low**0.5:.1f} to {span.high**0.5:.1f} volatility points")
        23.7 to 24.3 volatility points
    """

    low: float
    value: float
    high: float
    low_fit: Fit
    high_fit: Fit
    worse: float
    error: float
    unit: str | None
    profile: pd.DataFrame
    converged: bool

    @property
    def notes(self) -> list[str]:
        """What the range does and does not say."""
        notes = [
            f"The range is over models of this family whose error is at most {100 * self.worse:g}% "
            "above the best. It is no confidence interval."
        ]
        if "sigma" not in self.low_fit.free:
            notes.append(
                "sigma is held, so this leaves out most of the doubt in a cap, a root or an option."
            )
        if not self.converged:
            notes.append("An end was still moving, so the range is wider.")
        return notes

    def report_tables(self) -> list[ReportTable]:
        title = (
            "Range of the price" if self.unit is None else f"Range of the strike, in {self.unit}"
        )
        prices = [f"{price:.6g}" for price in (self.low, self.value, self.high)]
        errors = [f"{error:.4g}" for error in (self.low_fit.error, self.error, self.high_fit.error)]
        rows = [("price", *prices), ("error", *errors)]
        return [ReportTable(title, ("", "low", "best fit", "high"), "lrrr", rows, self.notes)]
