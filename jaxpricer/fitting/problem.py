"""From the data and the user's choices to an objective, and the points to search it from."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxpricer.dynamics.layout import PARAMETERS, ModelShape, field_of
from jaxpricer.dynamics.model import MAX_REGIMES, Model
from jaxpricer.dynamics.state import PricingState, State
from jaxpricer.fitting.coordinates import (
    STRIKE_PARAMETERS,
    YIELD_PARAMETERS,
    Bounds,
    OuterStates,
    make_space,
)
from jaxpricer.fitting.data import (
    STATE_PARTS,
    Observed,
    make_days,
    quote_weights,
    shared_variance,
)
from jaxpricer.fitting.diagnostics import spare_quotes
from jaxpricer.fitting.instruments import make_instruments
from jaxpricer.fitting.objective import Objective
from jaxpricer.fitting.options.designs import carry, designed, designs_for, variance_levels
from jaxpricer.fitting.options.markets import OPTIONS, VIX_OPTIONS
from jaxpricer.fitting.options.selection import Listed
from jaxpricer.fitting.starts import DEFAULT_JUMPS, default_start, state_for, with_factors
from jaxpricer.market.by_date import first_present
from jaxpricer.market.curves import Quotes, Yields
from jaxpricer.pricing.engine.checks import prepare_one
from jaxpricer.pricing.settings import Numerics
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import check_choice, check_type, whole_number


@dataclass(frozen=True)
class Problem:
    """The data, and the arguments of `calibrate` that say what is fitted.

    Attributes:
        labels: Each date's regime as an index, if it is given.
        names: The regimes' names, if they have any.
        stickiness: See `OptionSettings`.
    """

    quotes: Quotes | None
    yields: Yields | None
    listed: Listed
    data: Observed
    regimes: int | None
    jumps: bool | None
    factors: int | None
    initial: Model | None
    initial_state: State | None
    free: tuple[str, ...] | None
    hold: tuple[str, ...]
    bounds: Bounds
    weights: Any
    yield_weight: float
    labels: np.ndarray | None
    names: Any
    pick_best: bool
    numerics: Numerics
    stickiness: float

    @property
    def is_refit(self) -> bool:
        """Whether options or futures are fitted from a model of the very kind that is wanted."""
        if self.initial is None or not self.listed.markets:
            return False
        return self.initial.vector_shape == self._start().vector_shape

    @property
    def fixes_the_order(self) -> bool:
        """Whether any choice tells the regimes apart."""
        names_one = any("[" in name for name in (*(self.free or ()), *self.bounds))
        is_given = self.initial is not None or self.labels is not None
        return names_one or is_given or "regime" in self.hold

    def objective(self) -> Objective:
        for part in self.hold:
            check_choice("a held part of the state", part, STATE_PARTS)
        if self.hold and self.initial_state is None:
            raise InputError("hold needs initial_state, for the values to hold")
        start, markets = self._start(), tuple(self.listed.markets)
        if "second_variance" in self.hold and start.second_factor is None:
            raise InputError("hold has second_variance, but there is one factor. Set factors=2")
        free = set(self._default_free(start) if self.free is None else self.free) - set(STATE_PARTS)
        space = make_space(start, free, self.bounds, self.initial is not None, self._kinds)
        days = make_days(
            self.data,
            start.vector_shape,
            quote_weights(self.quotes, self.weights),
            self.yield_weight,
            self.labels,
            self._given_state(start),
            (*self.hold, "regime") if self.pick_best else self.hold,
        )
        if markets:
            rows = self.data.market_rows
            days.anchor[rows] = self._outer_start(days.anchor[rows], start)
            space = space.with_states(OuterStates(rows, days.anchor[rows], days.movable[rows]))
            days.movable[rows] = False
        instruments = make_instruments(self.quotes, self.yields)
        returns = self.quotes.returns if self.quotes else "log"
        return Objective(
            space, instruments, days, returns, self.numerics, self.pick_best, markets=markets
        )

    def origins(self, objective: Objective, starts: int | None, seed: int) -> np.ndarray:
        """The start; for options the other designs; and then seeded moves from those."""
        space, points = objective.space, [objective.space.anchor]
        if space.outer is not None and self.initial is None:
            for design in designs_for(space.start, self._kinds)[1:]:
                model, chances = designed(design, space.start, self._levels[:, 1].mean())
                states = space.outer.start.copy()
                if self.initial_state is None:
                    states[:, space.factors :] = chances
                points.append(space.coordinates(model, states))
        if starts is None and space.outer is None:
            starts = 4 if spare_quotes(objective) > 0 else 1
        elif starts is None:
            is_heston = space.start.vector_shape == ModelShape(regimes=1, has_jumps=False)
            starts = 1 if is_heston else len(points)
        starts = whole_number("starts", starts, 1, 1000)
        moves = np.random.default_rng(whole_number("seed", seed, 0, 2**53)).normal(
            size=(starts, len(space.low))
        )
        moves[: len(points)] = 0
        moves *= 1 if space.outer is None else np.minimum(0.7, (space.high - space.low) / 10)
        return np.clip(
            np.array(points)[np.arange(starts) % len(points)] + moves, space.low, space.high
        )

    def theta_bounds(self, objective: Objective, reach: float) -> tuple[float, float] | None:
        """From the lowest quote over `reach` to the highest times it, and any initial theta.

        They are whole volatility points, so that bumping a quote does not move them. None means
        that theta is held, bounded by the user, or seen by options.
        """
        is_free = "theta" in map(field_of, objective.space.names)
        if not is_free or "theta" in map(field_of, self.bounds) or self.listed.markets:
            return None
        start = objective.space.start
        # A second factor can supply all of the lowest quote.
        lowest = 0 if start.second_factor else np.ceil(np.nanmin(self.data.strikes) / reach) - 1
        highest = np.floor(np.nanmax(self.data.strikes) * reach) + 1
        thetas = [(lowest / 100) ** 2, min((highest / 100) ** 2, PARAMETERS["theta"].bounds[1])]
        thetas += [] if self.initial is None else list(start.theta)
        return float(min(thetas)), float(max(thetas))

    def with_certain_regimes(
        self, objective: Objective, w: np.ndarray, states: np.ndarray
    ) -> "Problem":
        """Starting from a fit, with each date held in its likeliest regime."""
        space = objective.space
        labels = np.argmax(states[:, space.factors :], axis=1)
        # The new `initial` may have other factors than the one that `initial_state` belongs to.
        state = self.initial_state and state_for(space.start, self.initial_state, self.initial)
        return replace(
            self, initial=space.model(w), initial_state=state, labels=labels, stickiness=0
        )

    def _start(self) -> Model:
        regimes, data = self._regime_count(), self.data
        if self.initial is not None:
            jumps = self.initial.jumps or (DEFAULT_JUMPS if self.jumps else None)
            start = self.initial.replace(
                regime_names=self.names, jumps=None if self.jumps is False else jumps
            )
            return with_factors(start, self.factors or len(start.variance_factors))
        variances = (first_present(data.strikes[:, ::-1]) / 100) ** 2
        variances[data.market_rows] = self._levels[:, 1]
        start = default_start(variances, data.yields, regimes, self.labels)
        start = start.replace(regime_names=self.names, jumps=DEFAULT_JUMPS if self.jumps else None)
        start = with_factors(start, self.factors or 1)
        if not self.listed.markets:
            return start
        rate, dividend_yield = carry(self.listed.index_expiries[-1])
        rates = {"beta": [rate] * regimes, "eta": 0.0} if self.yields is None else {}
        start = start.replace(dividend_yield=dividend_yield, **rates)
        return designed(designs_for(start, self._kinds)[0], start, self._levels[:, 1].mean())[0]

    def _given_state(self, start: Model) -> PricingState | None:
        if self.initial_state is None:
            return None
        check_type("initial_state", self.initial_state, State)
        return prepare_one(start, state_for(start, self.initial_state, self.initial))[1]

    @cached_property
    def _kinds(self) -> set[int]:
        """Of the options and futures."""
        return {kind for market in self.listed.markets for kind in np.unique(market.rows.kind)}

    @cached_property
    def _levels(self) -> np.ndarray:
        """The shortest and the longest variance on each date that has markets."""
        by_date = (
            [m for m in self.listed.markets if m.date == n] for n in range(len(self.listed.dates))
        )
        return np.reshape(list(map(variance_levels, by_date)), (-1, 2))

    def _outer_start(self, anchor: np.ndarray, start: Model) -> np.ndarray:
        if self.initial_state is None:
            shape = start.vector_shape
            rate = shape.factors - 1
            anchor[:, :rate] = shared_variance(self._levels[:, 0], shape)
            if self.yields is None:
                anchor[:, rate] = [carry(expiries)[0] for expiries in self.listed.index_expiries]
            if self.labels is None:  # The calmest regime is the likeliest.
                ranks = np.argsort(np.argsort(start.theta)) if self.initial else slice(None)
                _, chances = designed(designs_for(start, self._kinds)[0], start, level=1)
                anchor[:, shape.factors :] = chances[ranks]
        return anchor

    def _default_free(self, start: Model) -> Iterable[str]:
        kinds = self._kinds
        yield from STRIKE_PARAMETERS + (() if self.yields is None else YIELD_PARAMETERS)
        of_smiles = ["sigma"] if kinds & {OPTIONS, VIX_OPTIONS} else []
        of_smiles += ["rho"] if OPTIONS in kinds else []
        yield from of_smiles
        if start.second_factor is not None:
            yield from (f"second_factor.{name}" for name in ("kappa", "theta", *of_smiles))
        if start.jumps is not None and (self.jumps or kinds):
            yield "jumps" if OPTIONS in kinds else "jumps.intensity"

    def _regime_count(self) -> int:
        initial, labels, regimes = self.initial, self.labels, self.regimes
        implied = initial.regimes if initial else len(self.names) if self.names else None
        if regimes is None:
            regimes = implied or (3 if labels is None else int(labels.max()) + 1)
        regimes = whole_number("regimes", regimes, 1, MAX_REGIMES)
        if implied not in (None, regimes):
            source = "initial has" if initial else "the labels name"
            raise InputError(f"regimes is {regimes}, but {source} {implied}")
        if labels is not None and labels.max() >= regimes:
            raise InputError(f"a label is {labels.max()}, but the regimes are 0 to {regimes - 1}")
        return regimes
