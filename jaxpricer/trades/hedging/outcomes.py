"""What one day can bring under the model, as about a thousand outcomes with their chances.

They are the leaves of a tree, which branches in turn on

    the regime at the day's end,
    the number of jumps,
    the variance at the day's end, and then any second variance,
    the rest of the price's move, which by then is normal.

Jumps and switches are rare but carry much of the risk, so a random sample would need to be far
larger. The tree also splits a profit's variance by source: each branching explains a part of it.
"""

from collections.abc import Iterator
from itertools import count, product
from math import factorial
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from jaxpricer.dynamics.model import Model, balanced_generator
from jaxpricer.dynamics.state import PricingState
from jaxpricer.numerics.quadrature import gauss_rule
from jaxpricer.simulation.schemes import Grid, Increments, log_return

# A jump spreads the price over many strikes, so it needs more nodes for the move. It is rare, so
# it needs fewer for the variances.
_NODES_OF_MOVE = (9, 33, 11)  # With no jump, with one, and with more.
_NODES_OF_VARIANCE = {1: 9, 2: 4}  # With no jump, by the number of variances. With a jump, 2.
_REACH = 4.4  # Of the normal nodes, in standard deviations.
_NEGLIGIBLE = 0.01  # The share of the jumps' risk that higher counts of them may hold.
_LEAST_CHANCE = 1e-12  # Of a regime.
_MOST_SKEW = 1e3  # Beyond this a variance all but stays at zero, and its moments overflow.


class Outcomes(NamedTuple):
    """One row for each leaf, and then two for the short rate, which moves independently.

    Those two are today's state, and the same with the rate higher by its standard deviation.

    Attributes:
        years: The length of the day.
        moves: The log return of the price.
        chances: The probability of each leaf.
        branches: The branch that each leaf takes at each level of the tree.
    """

    years: float
    moves: np.ndarray
    states: PricingState
    chances: np.ndarray
    branches: np.ndarray

    @property
    def unchanged_row(self) -> int:
        """The row that holds today's state."""
        return len(self.chances)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """The expectation of `values`, which has a row for each outcome."""
        return self.chances @ values[: self.unchanged_row]

    def deviations(self, profits: np.ndarray) -> dict[str, np.ndarray]:
        """Split the risk of some profits by source.

        `profits` has a row for each outcome and a column for each instrument. Each source gets a
        matrix D with the same columns, such that D.T @ D is its part of their covariance matrix.
        """
        leaves, (level, raised) = np.split(profits, [self.unchanged_row])
        weights = np.sqrt(self.chances)[:, None]
        means = [self._means(leaves, depth) for depth in range(self.branches.shape[1] + 1)]
        regime, jumps, *variances, rest = weights * np.diff([*means, leaves], axis=0)
        has_jumped = self.branches[:, 1] > 0
        return {
            "price": rest[~has_jumped],
            **dict(zip(("variance", "second_variance"), variances, strict=False)),
            "jumps": np.vstack([jumps, rest[has_jumped]]),
            "regime": regime,
            "rate": (raised - level)[None],
        }

    def _means(self, leaves: np.ndarray, depth: int) -> np.ndarray:
        """For each leaf, the mean over all that share its first `depth` branches."""
        is_first = np.append(True, np.diff(self.branches[:, :depth], axis=0).any(axis=1))
        firsts = np.flatnonzero(is_first)
        totals = np.add.reduceat(self.chances[:, None] * leaves, firsts)
        return (totals / np.add.reduceat(self.chances, firsts)[:, None])[np.cumsum(is_first) - 1]


class _Step(NamedTuple):
    """One way in which a square-root process can cross the day."""

    chance: float
    end: float
    integral: float
    noise: float  # The integral of its root against its own Brownian motion.


def one_day(model: Model, state: PricingState, years: float) -> Outcomes:
    # From each of today's regimes to each of tomorrow's.
    paths = state.probabilities[:, None] * expm(years * balanced_generator(model.generator))
    parts = [
        part
        for regime in np.flatnonzero(paths.sum(axis=0) > _LEAST_CHANCE).tolist()
        for part in _ending_in(regime, paths[:, regime], model, state, years)
    ]
    fields = map(np.concatenate, zip(*parts, strict=True))
    chances, normals, jumps, intensities, branches, steps = fields
    _, ends, integrals, noises = steps.T
    made = Increments(integrals, state.rate * years, noises, intensities, jumps)
    mean, variance = map(np.asarray, log_return(model, Grid(1, years, None), made))

    factors = np.column_stack([*ends, np.full(len(chances), state.rate)])
    raised = state.factors.copy()
    raised[-1] += model.eta * np.sqrt(state.rate * years)
    states = PricingState(
        np.vstack([factors, state.factors, raised]),
        np.vstack([np.eye(model.regimes)[branches[:, 0]], *[state.probabilities] * 2]),
    )
    moves = np.append(mean + np.sqrt(variance) * normals, [0, 0])
    return Outcomes(years, moves, states, chances / chances.sum(), branches)


def _ending_in(
    regime: int, chances: np.ndarray, model: Model, state: PricingState, years: float
) -> Iterator[tuple[np.ndarray, ...]]:
    """The leaves under one regime. `chances` are those of reaching it from each of today's."""
    # A switch comes on average in the middle of the day.
    time_in = (chances / chances.sum() + np.eye(model.regimes)[regime]) / 2
    expected = 0.0 if model.jumps is None else years * time_in @ model.jumps.intensity
    for jumps, chance in enumerate(_poisson(expected)):
        size = 2 if jumps else _NODES_OF_VARIANCE[len(state.variances)]
        rules = [
            _steps(start, factor.kappa, time_in @ factor.theta, factor.sigma, years, size)
            for start, factor in zip(state.variances, model.variance_factors, strict=True)
        ]
        normals = np.linspace(-_REACH, _REACH, _NODES_OF_MOVE[min(jumps, 2)])
        density = np.exp(-(normals**2) / 2) / np.exp(-(normals**2) / 2).sum()
        for picked in product(*map(enumerate, rules)):
            nodes, steps = zip(*picked, strict=True)
            of_branch = chances.sum() * chance * np.prod([step.chance for step in steps])
            shared = (jumps, expected, (regime, jumps, *nodes), steps)
            yield of_branch * density, normals, *(np.array([x] * len(normals)) for x in shared)


def _poisson(mean: float) -> list[float]:
    """The chances of 0, 1, 2, ... jumps, for as long as they matter."""
    chances = [np.exp(-mean)]
    for n in count(1):
        # A swap's profit is a squared move, so its variance grows as the count to the fourth.
        risks = np.arange(n + 1) ** 4 * [*chances, chances[-1] * mean / n]
        if risks[-1] <= _NEGLIGIBLE * risks.sum():
            break
        chances.append(chances[-1] * mean / n)
    return chances


def _steps(
    start: float, speed: float, level: float, volatility: float, years: float, size: int
) -> list[_Step]:
    """Gauss's rule for the end of a square-root process, whose law is non-central chi-square.

    Its n-th cumulant is (n - 1)! scale^(n - 1) (inflow + n kept).
    """
    decay = np.exp(-speed * years)
    memory = -np.expm1(-speed * years) / speed if speed else years
    scale, inflow, kept = volatility**2 * memory / 2, level * (1 - decay), start * decay
    if (total := inflow + 2 * kept) <= 0:
        return [_Step(1.0, 0.0, 0.0, 0.0)]
    skew = min(np.sqrt(scale / total), _MOST_SKEW)
    higher = [
        factorial(n - 1) * skew ** (n - 2) * (inflow + n * kept) / total
        for n in range(3, 2 * size + 1)
    ]
    shocks, chances = gauss_rule([0, 1, *higher])
    # The integral and the noise follow the end as they do in the simulation's step.
    surprises = np.sqrt(scale * total) * shocks
    mean_integral = level * years + (start - level) * memory
    integrals = np.maximum(mean_integral + surprises * memory / (1 + decay), 0)
    ends, noises = np.maximum(inflow + kept + surprises, 0), np.sqrt(max(mean_integral, 0)) * shocks
    return [
        _Step(*step) for step in zip(chances, ends, integrals, noises, strict=True) if step[0] > 0
    ]
