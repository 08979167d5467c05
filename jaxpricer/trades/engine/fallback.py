"""`expected_payoffs` by simulation, for a trade that the formula cannot price.

The sum Y of the squares to come has an exact mean, so it serves as a control variate. Derivatives
are differences on the same random numbers.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from jaxpricer.contracts.sampling import Returns
from jaxpricer.dynamics.layout import field_of
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.parameters import from_vector
from jaxpricer.dynamics.state import PricingState
from jaxpricer.market.closes import squared_moves
from jaxpricer.pricing.engine.checks import prepare_model
from jaxpricer.pricing.engine.parallel import Devices
from jaxpricer.pricing.realised.running import Output, Remainders
from jaxpricer.pricing.sensitivities import input_names
from jaxpricer.simulation.remainders import RemainingPaths, simulate_remainder
from jaxpricer.simulation.schemes import default_steps_per_year
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import NON_NEGATIVE

PATHS = 65_536
FEWER_PATHS = 16_384  # For differences, which take many simulations.

_BUMP = 0.05  # Of an input's size.
# The least size. A rate of switching or of jumps needs a bump that shows on many paths.
_LEAST_SIZES, _LEAST_SIZE = {"generator": 2.0, "jumps.intensity": 1.0}, 0.02


@dataclass(frozen=True)
class SimulatedTrade:
    """One trade in one state. The fields of `row` are numbers."""

    model: Model
    state: PricingState
    row: Remainders
    times: np.ndarray
    returns: Returns
    is_root: bool
    devices: Devices

    def expected_payoff(self, output: Output) -> tuple[np.ndarray, float]:
        """The trade's row of `expected_payoffs`, and the standard error of its first entry."""
        paths, row = self.simulate(self.model, self.state, PATHS), self.row
        bounded, error = self.value_on(paths)
        if output == "value":
            return np.array([bounded]), error
        step = 0.02 * row.target
        to_target = (self._estimate(paths, step)[0] - self._estimate(paths, -step)[0]) / (2 * step)
        if output == "gradient":
            return np.array([bounded, *self._gradient(to_target)]), error
        step = 0.4 * np.median(np.abs(paths.first)) + 1e-5
        up, down = (self._estimate(paths, moved=moved)[0] for moved in (step, -step))
        to_move = (up - down) / (2 * step), (up - 2 * self._estimate(paths)[0] + down) / step**2
        return np.array([bounded, to_target, *to_move]), error

    def value_on(self, paths: RemainingPaths) -> tuple[float, float]:
        """With its standard error. The control could take an estimate past the payoff's bounds."""
        value, error = self._estimate(paths)
        return float(np.clip(value, *self._payoff(np.array([0, self.row.target])))), error

    def simulate(self, model: Model, state: PricingState, paths: int) -> RemainingPaths:
        terms = self.times, self.times[-1] + self.row.lag, self.returns
        steps_per_year = default_steps_per_year(self.model)
        return simulate_remainder(model, state, *terms, paths, steps_per_year, self.devices)

    def _payoff(self, squares: np.ndarray) -> np.ndarray:
        limited = np.minimum(squares, self.row.limit)
        return np.sqrt(self.row.shift + limited) if self.is_root else limited

    def _squares(self, paths: RemainingPaths, moved: float = 0.0) -> np.ndarray:
        growth = np.exp(self.row.move + moved + paths.first)
        return squared_moves(np.ones(()), growth, self.returns) + paths.later

    def _estimate(
        self, paths: RemainingPaths, raised: float = 0.0, moved: float = 0.0
    ) -> tuple[float, float]:
        """With the target mean `raised`, and the price `moved` in its logarithm."""
        row, weights = self.row, paths.weights
        added = moved * (row.slope + moved * row.curvature / 2)
        target = row.target + raised + added
        squares = self._squares(paths, moved) * target / (row.mean + added)
        paid = self._payoff(np.maximum(squares, 0))
        control, misses = (weights * (x - weights @ x) for x in (squares, paid))
        slope = control @ misses / (control @ control + 1e-300)
        value = weights @ paid - slope * (weights @ squares - target)
        return value, float(np.linalg.norm(misses - slope * control))

    def _gradient(self, to_target: float) -> Iterator[float]:
        """With the target held: what an input does through the mean is taken out."""
        inputs = np.append(self.model.to_vector(), self.state.factors)

        def held(inputs: np.ndarray) -> float:
            parameters, factors = np.split(inputs, [-len(self.state.factors)])
            NON_NEGATIVE.check("the state", factors)
            model = prepare_model(from_vector(parameters, self.model))
            state = self.state._replace(factors=factors)
            paths = self.simulate(model, state, FEWER_PATHS)
            squares = self._squares(paths) * self.row.target / self.row.mean
            return paths.weights @ (self._payoff(squares) - to_target * squares)

        names, centre = input_names(self.model.vector_shape, None), held(inputs)
        for name, size, unit in zip(names, np.abs(inputs), np.eye(len(inputs)), strict=True):
            step, slopes = _BUMP * max(size, _LEAST_SIZES.get(field_of(name), _LEAST_SIZE)), []
            for signed in (step, -step):
                with suppress(InputError):  # At the edge of its range, an input moves one way only.
                    slopes.append((held(inputs + signed * unit) - centre) / signed)
            yield float(np.mean(slopes))
