"""What a calibration returns."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxpricer.contracts.variance_swap import VarianceSwap
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.parameters import parameter_names
from jaxpricer.dynamics.state import State
from jaxpricer.fitting.implicit import quote_sensitivities
from jaxpricer.fitting.objective import Objective, Point
from jaxpricer.market.curves import Curves, Quotes, Yields
from jaxpricer.numerics.compilation import compiled
from jaxpricer.pricing.strikes import fair_strike
from jaxpricer.support.errors import InputError
from jaxpricer.support.reports import Report, ReportTable
from jaxpricer.support.validation import as_date

_MOST_ROWS = 30

_strike_gradient = compiled()(jax.grad(fair_strike, (0, 1)))


class QuoteSensitivities(NamedTuple):
    """Variance points of a strike per volatility point of each quote, and per 1% of each yield."""

    quotes: pd.DataFrame
    yields: pd.DataFrame | None


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Report):
    """A calibrated model, and what the data do and do not say about it.

    Attributes:
        state: On the last date.
        states: A batch with one state for each date.
        fitted: Model strikes in volatility points, shaped like `quotes.values`.
        yields: The yields on the quotes' dates, if any were given.
        standard_errors: For the parameters that have one.
        at_bounds: "lower" or "upper" for each parameter that reached a bound.
        not_identified: Free parameters, and parts of `state`, that the data leave open. Their
            values are one choice among many, near the start.
        fitted_per_date: The numbers fitted on each date, counting a picked regime as one.
        optimum: Internal: the objective and its minimum, for `quote_sensitivities`.
    """

    model: Model
    states: State
    quotes: Quotes
    fitted: np.ndarray
    yields: Yields | None
    fitted_yields: np.ndarray | None
    free: tuple[str, ...]
    standard_errors: dict[str, float]
    at_bounds: dict[str, str]
    not_identified: tuple[str, ...]
    fitted_per_date: int
    converged: bool
    status: str
    notes: tuple[str, ...]
    optimum: tuple[Objective, Point] = field(repr=False)

    def __setstate__(self, fields: dict[str, Any]) -> None:
        # Pickles from release 0.1.0 hold `optimum` with an underscore.
        vars(self).update({name.removeprefix("_"): value for name, value in fields.items()})

    @property
    def state(self) -> State:
        return self.state_on(None)

    @property
    def residuals(self) -> np.ndarray:
        """Model less market in volatility points, NaN where there is no quote."""
        return self.fitted - self.quotes.values

    @property
    def rmse(self) -> float:
        """The unweighted root-mean-square residual, in volatility points."""
        return _rms(self.residuals)

    @property
    def yield_residuals(self) -> np.ndarray | None:
        """Model less market, in basis points."""
        return None if self.yields is None else 100 * (self.fitted_yields - self.yields.values)

    @property
    def yield_rmse(self) -> float | None:
        """In basis points."""
        return None if self.yield_residuals is None else _rms(self.yield_residuals)

    def state_on(self, date: Any) -> State:
        """The fitted state on one date."""
        row, states = self.row_of(date), self.states
        chances = states.regime[row]
        regime = int(np.argmax(chances)) if chances.max() == 1 else chances
        return State(states.variance[row], states.rate[row], regime)

    def quote_sensitivities(self, swap: VarianceSwap, date: Any = None) -> QuoteSensitivities:
        """How a swap's fair strike would move if one quote moved and the fit were redone.

        The strike is priced in the state of `date`, by default the last.
        """
        if not self.converged:
            raise InputError(f"sensitivities need a converged fit, but this one has {self.status}")
        (objective, point), row = self.optimum, self.row_of(date)
        state = State(self.states.variance[row], self.states.rate[row], self.states.regime[row])
        # The compiled gradient cannot raise, so the price does.
        fair_strike(self.model, state, swap, objective.numerics)
        to_model, to_state = _strike_gradient(self.model, state, swap, objective.numerics)
        to_states = np.array([to_state.variance, to_state.rate, *to_state.regime])
        slopes = quote_sensitivities(objective, point, row, to_model.to_vector(), to_states)
        to_quotes, to_yields = split_by_market(objective, self.quotes, slopes)
        if self.yields is None:
            return QuoteSensitivities(self.quotes.to_frame(to_quotes), None)
        to_yields = np.where(np.isnan(self.yields.values), np.nan, to_yields)
        return QuoteSensitivities(self.quotes.to_frame(to_quotes), self.yields.to_frame(to_yields))

    def to_frame(self) -> pd.DataFrame:
        """One row for each parameter: its value, standard error and standing."""
        names = parameter_names(self.model.vector_shape, self.model.regime_names)
        columns = {
            "value": self.model.to_vector(),
            "standard_error": [self.standard_errors.get(name, np.nan) for name in names],
            "standing": [self._standing(name) for name in names],
        }
        return pd.DataFrame(columns, pd.Index(names, name="parameter"))

    def _standing(self, name: str) -> str:
        if name not in self.free:
            return "held"
        flags = ["not identified"] * (name in self.not_identified)
        flags += [f"at {self.at_bounds[name]} bound"] if name in self.at_bounds else []
        return ", ".join(flags) or "fitted"

    def row_of(self, date: Any) -> int:
        """A date's position in `states` and `fitted`. None is the last date."""
        if date is None:
            return len(self.quotes.values) - 1
        day, dates = (
            as_date("date", date),
            [] if self.quotes.dates is None else self.quotes.dates.tolist(),
        )
        if day not in dates:
            raise InputError(f"date is {day}, but no quotes were fitted on it")
        return dates.index(day)

    def report_tables(self) -> list[ReportTable]:
        count = np.count_nonzero(~np.isnan(self.quotes.values))
        dates = len(self.quotes.values)
        summary = [
            ("status", self.status),
            ("data", f"{count:,} quotes on {dates:,} date{'s' * (dates > 1)}"),
            ("numbers fitted", f"{len(self.free)} shared, {self.fitted_per_date} per date"),
            ("strike error", f"{self.rmse:.4f} volatility points (root mean square)"),
        ]
        if self.yield_rmse is not None:
            summary.append(
                ("yield error", f"{self.yield_rmse:.2f} basis points (root mean square)")
            )
        parameters = [
            (str(name), f"{value:.6g}", "" if np.isnan(error) else f"{error:.2g}", standing)
            for name, (value, error, standing) in self.to_frame().iterrows()
        ]
        tables = [
            ReportTable("Calibration", (), "ll", summary),
            ReportTable(
                "Parameters", ("parameter", "value", "std. error", "standing"), "lrrl", parameters
            ),
            self._state_table(),
            _misfit_table("Strikes, in volatility points", self.quotes, self.fitted),
        ]
        if self.yields is not None and self.fitted_yields is not None:
            tables.append(_misfit_table("Yields, in percent", self.yields, self.fitted_yields))
        return [*tables, ReportTable("Notes", (), "l", [(note,) for note in self.notes])]

    def _state_table(self) -> ReportTable:
        def row(label: str, part: str, value: float) -> tuple[str, str, str]:
            return label, f"{value:.6g}", "not identified" * (part in self.not_identified)

        chances = zip(self.model.regime_labels, self.states.regime[-1], strict=True)
        rows = [row(part, part, getattr(self.states, part)[-1]) for part in ("variance", "rate")]
        rows += [row(f"probability of {label}", "regime", chance) for label, chance in chances]
        day = "" if self.quotes.dates is None else f" on {self.quotes.dates[-1]}"
        return ReportTable(f"State{day}", (), "lrl", rows)


def split_by_market(
    objective: Objective, quotes: Quotes, by_slot: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Split an array shaped like `Day.quoted` into one like `quotes.values` and one of yields."""
    swaps = objective.days.swaps
    like_quotes = np.full(quotes.values.shape, np.nan)
    np.put_along_axis(like_quotes, swaps, by_slot[:, : swaps.shape[1]], axis=1)
    return np.where(np.isnan(quotes.values), np.nan, like_quotes), by_slot[:, swaps.shape[1] :]


def _misfit_table(title: str, curves: Curves, fitted: np.ndarray) -> ReportTable:
    columns = zip(curves.tenors, curves.values.T, fitted.T, (fitted - curves.values).T, strict=True)
    quoted = [column for column in columns if not np.isnan(column[1]).all()]
    if len(fitted) == 1:
        rows = [(tenor, *(f"{x[0]:z.4f}" for x in values)) for tenor, *values in quoted]
        return ReportTable(title, ("tenor", "market", "model", "residual"), "lrrr", rows)
    rows = [
        (tenor, *(f"{x:z.4f}" for x in (np.nanmean(miss), _rms(miss), np.nanmax(np.abs(miss)))))
        for tenor, _, _, miss in quoted
    ]
    shown = rows[:: -(-len(rows) // _MOST_ROWS)]
    notes = [f"{len(shown)} of {len(rows)} tenors are shown."] * (len(shown) < len(rows))
    return ReportTable(title, ("tenor", "mean residual", "rms", "largest"), "lrrr", shown, notes)


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.nanmean(values**2)))
