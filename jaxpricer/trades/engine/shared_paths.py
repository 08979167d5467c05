"""Simulated values in many states that lie near the first, from a few sets of paths.

The first state's paths are stretched to each other state's exact mean, as they are to a mark. That
misses the change in the shape of the law. So a few anchors are simulated too: the first state with
each variance raised, and in each regime. What stretching misses is taken as linear between them.
"""

from dataclasses import replace
from operator import itemgetter

import jax
import numpy as np

from jaxpricer.dynamics.state import PricingState
from jaxpricer.pricing.realised.running import Remainders
from jaxpricer.simulation.remainders import RemainingPaths
from jaxpricer.trades.engine.fallback import FEWER_PATHS, PATHS, SimulatedTrade


class SharedPaths:
    """For positions in turn. Consecutive ones with the same periods share their paths too.

    Attributes:
        anchors: The first state, and then the others.
    """

    def __init__(self, states: PricingState) -> None:
        first, regimes = states.take(0), states.probabilities.shape[1]
        changes = states.variances - first.variances
        steps = np.sqrt(np.mean(changes**2, axis=0))
        raised = first.factors + np.pad(np.diag(steps), [(0, 0), (0, 1)])
        factors = np.vstack([first.factors, raised, *[first.factors] * regimes])
        chances = np.vstack([*[first.probabilities] * (1 + len(steps)), np.eye(regimes)])
        has_switched = (states.probabilities != first.probabilities).any(axis=1, keepdims=True)
        weights = np.hstack([changes / (steps + 1e-300), has_switched * states.probabilities])
        is_used = weights.any(axis=0)
        self.anchors = PricingState(factors, chances).take(np.append(True, is_used))
        self._weights = weights[:, is_used]
        self._drawn: tuple[object, list[RemainingPaths]] = None, []

    def values(
        self, trade: SimulatedTrade, rows: Remainders, anchor_means: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The expected payoff in each state, and its error.

        `trade` is in the first state, and `rows` has an entry for each. `anchor_means` are the
        exact means of its squares in the anchors.
        """
        many, *few = self._paths(trade)
        each = (jax.tree.map(itemgetter(i), rows) for i in range(len(rows.mean)))
        stretched = (replace(trade, row=row._replace(mean=trade.row.mean)) for row in each)
        values, errors = np.transpose([one.value_on(many) for one in stretched])
        missed = []
        for paths, mean in zip(few[1:], anchor_means[1:], strict=True):
            row = trade.row._replace(target=trade.row.target * mean / anchor_means[0])
            own = replace(trade, row=row._replace(mean=mean)).value_on(paths)[0]
            missed.append(own - replace(trade, row=row).value_on(few[0])[0])
        return values + self._weights @ missed, errors

    def _paths(self, trade: SimulatedTrade) -> list[RemainingPaths]:
        """Many from the first state, then fewer from each anchor, on the same random numbers."""
        terms = trade.times.tobytes(), trade.row.lag, trade.returns
        if terms != self._drawn[0]:
            count = len(self.anchors.variance)
            wanted = [(0, PATHS), *((i, FEWER_PATHS) for i in range(count) if count > 1)]
            drawn = [trade.simulate(trade.model, self.anchors.take(i), n) for i, n in wanted]
            self._drawn = terms, drawn
        return self._drawn[1]
