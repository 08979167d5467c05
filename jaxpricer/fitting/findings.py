"""What a calibration found: its numbers, and the errors and tables that follow from them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxpricer.dynamics.layout import parameter_names
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import State
from jaxpricer.fitting.loss import Point
from jaxpricer.fitting.objective import Objective
from jaxpricer.fitting.options.markets import QUOTE_KINDS
from jaxpricer.market.by_date import first_present
from jaxpricer.market.curves import Yields
from jaxpricer.pricing.doubts import chain_warnings, level_warnings, range_warnings, tail_warnings
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import as_date


@dataclass(frozen=True, repr=False, eq=False)
class Findings:
    """The part of a `Fit` that its report reads. `Fit` describes the fields."""

    model: Model
    states: State
    quotes: Any
    fitted: Any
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
    own_dates: np.ndarray | None = field(default=None, repr=False)

    def __setstate__(self, fields: dict[str, Any]) -> None:
        # Pickles from release 0.1.0 hold `optimum` with an underscore.
        vars(self).update({name.removeprefix("_"): value for name, value in fields.items()})
        objective, point = self.optimum
        if not point.rows:
            vars(self)["optimum"] = objective, objective.with_rows(point)

    @property
    def dates(self) -> np.ndarray | None:
        """The date of each of `states`, or None if the quotes have no dates."""
        # Older pickles have only the quotes' dates.
        return getattr(self.quotes, "dates", None) if self.own_dates is None else self.own_dates

    @property
    def state(self) -> State:
        """The fitted `State` on the last date."""
        return self.state_on(None)

    @property
    def error(self) -> float:
        """The weighted root-mean-square error over all markets, which the fit minimises."""
        objective, point = self.optimum
        return objective.error(point)

    @property
    def residuals(self) -> Any:
        """Model less market in volatility points, NaN where there is no quote."""
        return None if self.quotes is None else self.fitted - self.quotes.values

    @property
    def rmse(self) -> Any:
        """The strikes' unweighted root-mean-square error in volatility points, or None.

        Replicated strikes count too.
        """
        return self._rmse_of("replicated", *[self.residuals.ravel()] if self.has_own_quotes else [])

    @property
    def option_rmse(self) -> float | None:
        """The index options' root-mean-square error in volatility points, or None without them."""
        return self._rmse_of("options")

    @property
    def vix_option_rmse(self) -> float | None:
        """The VIX options' root-mean-square error in volatility points, or None without them."""
        return self._rmse_of("vix_options")

    @property
    def vix_future_rmse(self) -> float | None:
        """The futures' error in index points. A VIX chain's forwards stand in for missing ones."""
        return self._rmse_of("vix_futures")

    @property
    def has_own_quotes(self) -> bool:
        """Whether `quotes` were given, and are not the chain's."""
        return len(self.optimum[0].instruments.maturities) > 0

    @cached_property
    def option_quotes(self) -> pd.DataFrame:
        """One row for each option, future and replicated strike that passed the filters.

        `market` is "options", "far_puts", "replicated", "vix_options" or "vix_futures". `bid`,
        `quoted`, `ask` and `fitted` are in points. `maturity` is in calendar years, as the
        volatilities are, and `years` is the time at which the model priced the row.
        """
        objective, point = self.optimum
        parts = []
        columns = ["market", "date", "maturity", "strike", "forward"]
        columns += ["bid", "quoted", "ask", "fitted", "years"]
        for market, fitted in zip(objective.markets, point.markets, strict=True):
            assert objective.space.outer is not None
            row = objective.space.outer.rows[market.date]
            own = {"market": np.array(QUOTE_KINDS)[market.rows.kind], "fitted": fitted}
            own["date"] = None if self.dates is None else self.dates[row]
            parts.append(pd.DataFrame(market.rows.completed()._asdict() | own)[columns])
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=columns)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Why the model's prices should be doubted, and which quotes would help."""
        found = list(tail_warnings(self.model, self.state, set(self.option_quotes["market"])))
        if self.quotes is not None and self.quotes.log_contract:
            found += chain_warnings(self.quotes.maturities, self.residuals[-1])
        found += level_warnings(self.model, self.state, self._typical_quote())
        return (*found, *range_warnings(self.model))

    def _typical_quote(self) -> float:
        """The median of each date's longest strike, or else of the longest futures or options."""
        if self.quotes is not None:
            return float(np.nanmedian(first_present(self.quotes.values[:, ::-1])))
        rows = self.option_quotes
        longest = rows[rows["maturity"] == rows["maturity"].max()]
        # A VIX option's quote is the volatility of the VIX, whose level is its forward.
        levels = longest["forward"].where(longest["market"] == "vix_options", longest["quoted"])
        return float(levels.median())

    @property
    def inside_spread(self) -> dict[str, float]:
        """For each market that has bids and asks, the share of the model's values between them."""
        spread = self.option_quotes.query("ask > bid and market != 'far_puts'")
        inside = (spread["fitted"] >= spread["bid"]) & (spread["fitted"] <= spread["ask"])
        shares = {
            str(name): float(x) for name, x in inside.groupby(spread["market"]).mean().items()
        }
        if self.quotes is not None and self.quotes.spreads is not None:
            quoted = ~np.isnan(self.residuals)
            shares["quotes"] = float(
                np.mean((2 * np.abs(self.residuals) <= self.quotes.spreads)[quoted])
            )
        return shares

    def _rmse_of(self, market: str, *others: np.ndarray) -> float | None:
        rows = self.option_quotes[self.option_quotes["market"] == market]
        misses = np.concatenate([(rows["fitted"] - rows["quoted"]).to_numpy(float), *others])
        return rms(misses) if len(misses) else None

    @property
    def yield_residuals(self) -> np.ndarray | None:
        """Model less market, in basis points."""
        return None if self.yields is None else 100 * (self.fitted_yields - self.yields.values)

    @property
    def yield_rmse(self) -> float | None:
        """The yields' root-mean-square error in basis points, or None without them."""
        return None if self.yield_residuals is None else rms(self.yield_residuals)

    def state_on(self, date: Any) -> State:
        """The fitted state on one date."""
        row, states = self.row_of(date), self.states
        chances = states.regime[row]
        regime = int(np.argmax(chances)) if chances.max() == 1 else chances
        names = self.model.vector_shape.factor_names
        factors = {name: getattr(states, name)[row] for name in names}
        return State(**factors, regime=regime, date=None if self.dates is None else self.dates[row])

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
        flags = ["not identified"] if name in self.not_identified else []
        flags += [f"at {self.at_bounds[name]} bound"] if name in self.at_bounds else []
        return ", ".join(flags) or "fitted"

    def row_of(self, date: Any) -> int:
        """A date's position in `dates` and `states`. None is the last date."""
        if date is None:
            return len(self.states.variance) - 1
        day, dates = as_date("date", date), [] if self.dates is None else self.dates.tolist()
        if day not in dates:
            raise InputError(f"date is {day}, but no quotes were fitted on it")
        return dates.index(day)


def rms(values: Any) -> float:
    return float(np.sqrt(np.nanmean(values**2)))
