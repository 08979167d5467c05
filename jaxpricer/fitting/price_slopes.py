"""A contract's price at a point of a fit, and its slope to each of the fit's coordinates."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxpricer.contracts.contract import Contract
from jaxpricer.contracts.sampling import Sampled
from jaxpricer.fitting.loss import Point
from jaxpricer.fitting.objective import Objective
from jaxpricer.fitting.states import as_state
from jaxpricer.pricing.engine.formula import evaluate, formula_of
from jaxpricer.support.errors import InfiniteMomentError, InputError, ResolutionError

_BUMP = 3e-3  # In w. Large enough to stand clear of the pricer's own error.
_UNPRICED = (InfiniteMomentError, ResolutionError)


@dataclass(frozen=True)
class PriceOfFit:
    """The price in the state of the date at position `row`."""

    contract: Contract
    spot: float | None
    row: int

    def at(self, objective: Objective, point: Point) -> float:
        """It raises where the contract cannot be priced."""
        return self._of(self.contract, objective, point.w, point.days.state[self.row])

    def or_nan(self, objective: Objective, point: Point) -> float:
        try:
            return self.at(objective, point) if np.isfinite(point.loss) else math.nan
        except _UNPRICED:
            return math.nan

    def slopes(self, objective: Objective, point: Point) -> np.ndarray:
        """By bumping, with the state following its fit. NaN if a bumped model cannot be priced.

        They only steer a search of a few dozen steps, which would not repay compiling a derivative.
        """
        w, state, response = point.w, point.days.state[self.row], point.days.response[self.row]
        bumps = np.where(w + _BUMP > objective.space.high, -_BUMP, _BUMP)
        try:
            base, *bumped = (
                self._of(self._guide, objective, w + move, state + response @ move)
                for move in (0 * w, *np.diag(bumps))
            )
        except _UNPRICED:
            return np.full(len(w), np.nan)
        return (np.array(bumped) - base) / bumps

    @cached_property
    def _guide(self) -> Contract:
        """The contract to bump. Caps and roots are sampled continuously, as that is much faster."""
        contract = self.contract
        if isinstance(contract, Sampled) and formula_of(contract).batching == "looped":
            return contract.replace(observations=math.inf, times=None)
        return contract

    def _of(
        self, contract: Contract, objective: Objective, w: np.ndarray, vector: np.ndarray
    ) -> float:
        space, vector = objective.space, np.maximum(vector, 0)
        vector[space.factors :] /= vector[space.factors :].sum()
        model, state = space.model(w), as_state(vector, space.start.vector_shape)
        price = evaluate(model, state, contract, objective.numerics, self.spot)
        if np.ndim(price):
            raise InputError(f"contract is a batch of shape {price.shape}, but a range is of one")
        return float(price)
