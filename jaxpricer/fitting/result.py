"""What a calibration returns."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxpricer.contracts.variance_swap import VarianceSwap
from jaxpricer.fitting.findings import Findings
from jaxpricer.fitting.fitted import split_by_market
from jaxpricer.fitting.implicit import quote_sensitivities
from jaxpricer.fitting.report import fit_tables
from jaxpricer.fitting.states import as_state
from jaxpricer.numerics.compilation import compiled
from jaxpricer.pricing.strikes import fair_strike
from jaxpricer.support.errors import InputError
from jaxpricer.support.reports import Report, ReportTable

_strike_gradient = compiled()(jax.grad(fair_strike, (0, 1)))


class QuoteSensitivities(NamedTuple):
    """Variance points of a strike per volatility point of each quote, and per 1% of each yield."""

    quotes: pd.DataFrame
    yields: pd.DataFrame | None


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Findings, Report):
    """A calibrated model, and what the data do and do not say about it.

    Attributes:
        state: On the last date.
        states: A batch with one state for each date.
        quotes: Those that were given, or else the chain's replicated strikes, or else None.
        fitted: Model strikes in volatility points, shaped like `quotes.values`.
        yields: The yields on the fit's dates, if any were given.
        standard_errors: For the parameters that have one.
        at_bounds: "lower" or "upper" for each parameter that reached a bound.
        not_identified: Free parameters, and parts of `state`, that the data leave open. Their
            values are one choice among many, near the start.
        fitted_per_date: The numbers fitted on each date, counting a picked regime as one.
        optimum: Internal: the objective and its minimum, for `quote_sensitivities`.
        own_dates: Internal: see `dates`.
    """

    def quote_sensitivities(self, swap: VarianceSwap, date: Any = None) -> QuoteSensitivities:
        """How a swap's fair strike would move if one quote moved and the fit were redone.

        The strike is priced in the state of `date`, by default the last.
        """
        if self.optimum[0].markets:
            raise InputError("sensitivities to quotes need a fit without options or futures")
        if not self.converged:
            raise InputError(f"sensitivities need a converged fit, but this one has {self.status}")
        (objective, point), row = self.optimum, self.row_of(date)
        shape = self.model.vector_shape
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

    def report_tables(self) -> list[ReportTable]:
        return fit_tables(self)
