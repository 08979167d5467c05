"""Parameters found through time, and what the filter makes of a history with them."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any, Self

import jax
import numpy as np
import pandas as pd

from jaxpricer.compilation.programs import compiled
from jaxpricer.contracts.sampling import VARIANCE_POINTS
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import State
from jaxpricer.estimation.filtering import Trace, run_filter
from jaxpricer.estimation.history import UNLABELLED, Market, Panel, lay_out
from jaxpricer.estimation.likelihood import check_labels, prepared
from jaxpricer.estimation.loadings import Loadings, variance_loadings, yield_loadings
from jaxpricer.estimation.parameters import Noise, Parameters, Premia, real_world
from jaxpricer.estimation.smoothing import filtered_factors, smoothed_chances, smoothed_factors
from jaxpricer.estimation.uncertainty import named_values
from jaxpricer.market.by_date import RATE_WITHOUT_DATA, first_present, quoted_columns
from jaxpricer.market.closes import Closes
from jaxpricer.market.curves import Quotes, Yields, as_years
from jaxpricer.pricing.doubts import level_warnings, range_warnings
from jaxpricer.pricing.engine.checks import prepare_model
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import Numbers, as_date

_filter = compiled()(run_filter)
_variance_loadings, _yield_loadings = map(compiled(), (variance_loadings, yield_loadings))

_DAYS_A_YEAR = 365.25
_LEAST_SHARE = 0.02  # Of the dates, for a regime that the history says much about.
_MANY_BAD_DAYS = 0.1
_LEAST_GAP = 0.02  # Between two regimes' strikes, as a share of the variance.


@dataclass(frozen=True, repr=False, eq=False)
class Findings:
    """The part of an `Estimate` that its report reads. `Estimate` describes the fields."""

    model: Model
    premia: Premia
    noise: Noise
    standard_errors: dict[str, float]
    not_identified: tuple[str, ...]
    at_bounds: tuple[str, ...]
    converged: bool
    status: str
    _free: tuple[str, ...]  # The parameters that were estimated.
    _remarks: tuple[str, ...]  # The notes on the parameters, which `apply` keeps.
    _market: Market
    _is_applied: bool = False  # True after `apply`, whose data need not visit every regime.

    @property
    def real_world(self) -> Model:
        """The same model under the real-world measure.

        Its variance is on the quotes' scale. Real returns have `premia.level` times that.
        """
        return real_world(self.model, self.premia)

    @property
    def quotes(self) -> Quotes:
        """The quotes that were filtered."""
        return self._market.quotes

    @property
    def state(self) -> State:
        """The `State` on the last date."""
        return self.state_on(self._market.dates[-1])

    @property
    def log_likelihood(self) -> float:
        """Of the whole history, as `log_likelihood` gives it."""
        return float(self._trace.log_likelihoods.sum())

    @property
    def log_likelihoods(self) -> pd.Series:
        """By date: that of the data since the last date, given all that came before."""
        so_far = self._trace.log_likelihoods.cumsum()[self._market.quote_rows]
        return pd.Series(np.diff(so_far, prepend=0), self._index, name="log_likelihood")

    @property
    def filtered(self) -> pd.DataFrame:
        """By date, from the data up to it: each variance, any rate, and each regime's chance."""
        return self._frame(self._factors, self._trace.chances)

    @property
    def smoothed(self) -> pd.DataFrame:
        """As `filtered`, but each date draws on the whole history."""
        chances = self._smoothed_chances
        return self._frame(smoothed_factors(self._trace, chances), chances)

    @property
    def durations(self) -> pd.Series:
        """The years that the model expects each regime to last."""
        with np.errstate(divide="ignore"):
            years = 1 / np.abs(np.diag(self.model.generator))
        return pd.Series(years, self.model.regime_labels, name="years")

    @property
    def regimes(self) -> pd.DataFrame:
        """A row for each regime: what the model says of it, and what the history shows.

        `volatility` is the root of its theta in points, with any second factor's. `duration` is
        that of `durations`. Each date counts for its likeliest smoothed regime in `share`, in the
        number of `spells`, and in their mean length in years, `spell`.
        """
        count = self.model.regimes
        likeliest = self._smoothed_chances[self._market.quote_rows].argmax(axis=1)
        shares = np.bincount(likeliest, minlength=count) / len(likeliest)
        spells = np.bincount(likeliest[np.diff(likeliest, prepend=-1) != 0], minlength=count)
        columns = {
            "volatility": 100 * np.sqrt(sum(one.theta for one in self.model.variance_factors)),
            "duration": self.durations,
            "share": shares,
            "spells": spells,
            "spell": shares * self._years / np.where(spells, spells, np.nan),
        }
        return pd.DataFrame(columns).rename_axis("regime")

    @property
    def switches_a_year(self) -> float:
        """How often the likeliest smoothed regime changed."""
        return float((self.regimes["spells"].sum() - 1) / self._years)

    @property
    def bad_days(self) -> pd.DatetimeIndex:
        """The dates that the filter took for bad quotes, a crash or a mistyped close."""
        return pd.DatetimeIndex(self._market.dates[self._trace.bad_day > 0.5], name="date")

    @cached_property
    def fitted(self) -> pd.DataFrame:
        """Dates by tenors: the model's strike in each filtered state, in volatility points."""
        return self._beside_quotes(self.model) ** 0.5

    @property
    def rmse(self) -> float:
        """The strikes' root-mean-square error in volatility points, bad days included."""
        return float(np.sqrt(np.nanmean((self.fitted.to_numpy() - self.quotes.values) ** 2)))

    @property
    def yield_rmse(self) -> float | None:
        """The zero rates' root-mean-square error in basis points, or None without yields."""
        if (panel := self._market.history.yields) is None:
            return None
        loadings = _yield_loadings(prepare_model(self.model), panel.maturities)
        errors = self._values(panel, loadings, self._factors[:, -1:]) - panel.values
        return float(1e4 * np.sqrt(np.mean(errors[panel.is_quoted] ** 2)))

    @property
    def strike_premia(self) -> pd.DataFrame:
        """Dates by tenors: each quoted strike less its `forecast`, in variance points."""
        return self.quotes.values**2 - self.premia.level * self._beside_quotes(self.real_world)

    @property
    def notes(self) -> tuple[str, ...]:
        """How the data were taken, and what was held."""
        return (*self._market.notes, *self._remarks)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Why the estimate should be doubted."""
        typical = np.median(first_present(self.quotes.values[:, ::-1]))
        found = [*level_warnings(self.model, self.state, typical), *range_warnings(self.model)]
        found += [
            f"{label} holds only {share:.1%} of the dates, so little is known of it. "
            "Try fewer regimes."
            for label, share in self.regimes["share"].items()
            if share < _LEAST_SHARE and not self._is_applied
        ]
        found += [
            f"{one} and {other} give nearly the same strikes. Try fewer regimes, or more starts "
            "in case a rare one was missed."
            for one, other in self._twins()
        ]
        if (share := len(self.bad_days) / len(self._market.dates)) > _MANY_BAD_DAYS:
            found.append(
                f"The filter took {share:.0%} of the dates for bad days, so the model does not "
                "describe these quotes. Try more regimes, or factors=2."
            )
        return tuple(found)

    def state_on(self, date: Any) -> State:
        """The `State` at a date's close, from the data up to then.

        Between two dates of the history, it is that of the earlier.
        """
        day, dates = np.datetime64(as_date("date", date)), self._market.dates
        if not dates[0] <= day <= dates[-1]:
            raise InputError(f"date is {day}, but the history runs from {dates[0]} to {dates[-1]}")
        step = dates.searchsorted(day, "right") - 1
        factors = dict(zip(self._factor_names, self._factors[step], strict=True))
        factors = {"rate": RATE_WITHOUT_DATA} | factors
        return State(**factors, regime=self._trace.chances[step], date=dates[step])

    def forecast(self, years: Any) -> pd.Series:
        """By date, from the data up to it: the expected realised variance, in variance points.

        Args:
            years: The horizon, or a tenor such as "3M".
        """
        if np.ndim(years):
            raise InputError(f"years is {years!r}, but must be one horizon")
        loadings = _variance_loadings(prepare_model(self.real_world), as_years("years", years))
        on_regimes, on_factors = (np.asarray(part)[0] for part in loadings)
        expected = self._trace.chances @ on_regimes + self._variances @ on_factors
        points = VARIANCE_POINTS * self.premia.level * expected[self._market.quote_rows]
        return pd.Series(points, self._index, name="forecast")

    def apply(
        self,
        quotes: Quotes,
        closes: Closes | None = None,
        *,
        yields: Yields | None = None,
        labels: Any = None,
    ) -> Self:
        """An `Estimate` with the same parameters, on other data. Nothing is estimated again.

        The filter starts afresh on their first date, so give it some weeks to settle.

        Args:
            quotes, closes, yields, labels: As in `estimate`.
        """
        if yields is not None and not isinstance(self.noise.yields, dict):
            raise InputError("yields are given, but the parameters were estimated without any")
        names = self.model.regime_names or self.model.regime_labels
        market = lay_out(quotes, closes, yields, labels, self._market.calendar, names)
        check_labels(market.history, self.model.regimes)
        return replace(self, _market=market, _is_applied=True)

    def to_frame(self) -> pd.DataFrame:
        """One row for each parameter and premium: its value, standard error and standing."""
        parameters = Parameters(self.model, self.premia, self.noise)
        values = pd.Series(named_values(parameters, self.model.regime_names))
        standing = pd.Series("held", values.index)
        standing[list(self._free)] = "estimated"
        standing[list(self.not_identified)] = "not identified"
        standing[list(self.at_bounds)] = "at lower bound"
        errors = pd.Series(self.standard_errors, values.index, float)
        columns = {"value": values, "standard_error": errors, "standing": standing}
        return pd.DataFrame(columns).rename_axis("parameter")

    @cached_property
    def _trace(self) -> Trace:
        parameters = prepared(self.model, self.premia, self.noise)
        return jax.tree.map(np.asarray, _filter(parameters, self._market.history))

    @cached_property
    def _factors(self) -> np.ndarray:
        return filtered_factors(self._trace)

    @cached_property
    def _smoothed_chances(self) -> np.ndarray:
        return smoothed_chances(self._trace)

    @property
    def _variances(self) -> np.ndarray:
        return self._factors[:, : len(self.model.variance_factors)]

    @property
    def _factor_names(self) -> tuple[str, ...]:
        return self.model.vector_shape.factor_names[: self._factors.shape[1]]

    @property
    def _index(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.quotes.dates, name="date")

    @property
    def _years(self) -> float:
        return (int(np.ptp(self.quotes.dates).astype(int)) + 1) / _DAYS_A_YEAR

    def _twins(self) -> list[tuple[str, str]]:
        """The pairs of regimes that nothing in the data tells apart."""
        history = self._market.history
        if history.yields is not None or history.labels.max() != UNLABELLED:
            return []
        loadings = _variance_loadings(prepare_model(self.model), history.strikes.maturities)
        on_regimes, on_factors = map(np.asarray, loadings)
        strikes = on_regimes.T + on_factors @ self._variances.mean(axis=0)
        curves = dict(zip(self.model.regime_labels, strikes, strict=True))
        return [
            (one, other)
            for one, other in combinations(curves, 2)
            if np.allclose(curves[one], curves[other], rtol=_LEAST_GAP)
        ]

    def _frame(self, factors: np.ndarray, chances: Numbers) -> pd.DataFrame:
        values = np.hstack([factors, chances])[self._market.quote_rows]
        return pd.DataFrame(values, self._index, [*self._factor_names, *self.model.regime_labels])

    def _values(self, panel: Panel, loadings: Loadings, factors: np.ndarray) -> np.ndarray:
        """The model's counterpart of `panel.values`."""
        on_regimes, on_factors = (np.asarray(part)[panel.columns] for part in loadings)
        of_regimes = np.einsum("sqr,sr->sq", on_regimes, self._trace.chances)
        return of_regimes + np.einsum("sqf,sf->sq", on_factors, factors)

    def _beside_quotes(self, model: Model) -> pd.DataFrame:
        """A model's expected variance over each quoted swap, in points and on the quote's clock."""
        panel, rows = self._market.history.strikes, self._market.quote_rows
        loadings = _variance_loadings(prepare_model(model), panel.maturities)
        quoted = np.where(panel.is_quoted, panel.values, np.nan)
        ratios = np.full(self.quotes.values.shape, np.nan)
        packed = (self._values(panel, loadings, self._variances) / quoted)[rows]
        np.put_along_axis(ratios, quoted_columns(self.quotes.values), packed, axis=1)
        return self.quotes.to_frame(ratios * self.quotes.values**2)
