"""Monte Carlo strikes: a check on the formula that takes no number from it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jax import Array

from jaxpricer.contracts.gamma_swap import GammaSwap
from jaxpricer.contracts.variance_swap import VarianceSwap
from jaxpricer.contracts.volatility_swap import VolatilitySwap
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import State
from jaxpricer.pricing.engine.parallel import Devices, Progress
from jaxpricer.simulation.paths import Paths, TwoFactorPaths, simulate_paths
from jaxpricer.simulation.schemes import (
    CHUNK,
    Scheme,
)
from jaxpricer.simulation.squares import SquaredReturns, require_finite_mean
from jaxpricer.support.validation import (
    Numbers,
    check_type,
)

# Programs and pickles look for the names of `paths.py` here too.
__all__ = ["Paths", "SimulatedStrike", "TwoFactorPaths", "simulate_paths", "simulate_strike"]

_PILOT_PATHS = 32 * CHUNK


class SimulatedStrike(NamedTuple):
    """What `simulate_strike` returns: an estimate, with its standard error.

    Attributes:
        value: The estimate, in the units of the strike.
        standard_error: In the same units. It leaves out the bias of the time step.
        paths: How many were simulated.
        steps: The time steps in each.

    Example:
        >>> import jaxpricer as jp
        >>> swap = jp.VarianceSwap(maturity=1, observations=52)
        >>> jp.simulate_strike(*jp.paper_example(), swap, paths=10_000).steps
        260
    """

    value: float
    standard_error: float
    paths: int
    steps: int


def simulate_strike(
    model: Model,
    state: State,
    swap: VarianceSwap | VolatilitySwap | GammaSwap,
    paths: int = 200_000,
    key: Array | int = 0,
    *,
    scheme: Scheme = "qe",
    steps_per_year: float | None = None,
    variance_reduction: bool = True,
    devices: Devices = None,
    progress: Progress | None = None,
) -> SimulatedStrike:
    """A Monte Carlo estimate of `fair_strike`, as a check or where the formula refuses a swap.

    It estimates E[D payoff] / E[D], with D each path's discount factor.

    Args:
        model: The risk-neutral parameters.
        state: Today's market.
        swap: One `VarianceSwap`, `VolatilitySwap` or `GammaSwap`.
        paths: How many to simulate. Memory does not grow with them.
        key: A JAX random key or a seed. The same key repeats the result exactly.
        scheme: "qe" is Andersen's quadratic-exponential scheme, and "euler" the paper's.
        steps_per_year: The least number of time steps. By default 252, or more for a fast model.
        variance_reduction: Under "qe", use the integrals of variance and rate as control
            variates. Without a cap or a root, also average out the price's own noise exactly.
        devices: Where to run. By default, on all of `jax.devices()`.
        progress: Called with the paths done and the total.

    Returns:
        A `SimulatedStrike`.

    Example:
        >>> import jaxpricer as jp
        >>> swap = jp.VarianceSwap(maturity=1, observations=52)
        >>> found = jp.simulate_strike(*jp.paper_example(), swap, paths=10_000)
        >>> print(f"{found.value:.0f}, with a standard error of {found.standard_error:.1f}")
        496, with a standard error of 0.2
    """
    if not isinstance(swap, VolatilitySwap | GammaSwap):
        check_type("swap", swap, VarianceSwap)
    cap, is_root = getattr(swap, "cap", None), isinstance(swap, VolatilitySwap)
    conditional = bool(variance_reduction) and cap is None and not is_root
    squares = SquaredReturns(
        model, state, swap, paths, key, scheme, steps_per_year, conditional, devices
    )
    if cap is None and not is_root:
        require_finite_mean(model, state, swap)

    paid_on: Callable[..., Numbers] = np.sqrt if is_root else np.asarray
    multiple = 0.0 if cap is None else cap if is_root else cap**2
    limit = np.inf if cap is None else multiple * _pilot_strike(squares, paid_on, multiple)

    def payoffs(variance: Array) -> list[Array]:
        # With the paths that reach the cap held fixed, K = E[min(paid, multiple K)] is linear in K:
        # K = E[paid (1 - is_over)] / E[1 - multiple is_over].
        is_over = (paid := paid_on(variance)) > limit
        return [paid * ~is_over, 1 - multiple * is_over]

    (top, bottom), covariance = squares.means(
        payoffs, variance_reduction and scheme == "qe", progress
    )
    gradient = np.array([1, -top / bottom]) / bottom
    error = np.sqrt(max(gradient @ covariance @ gradient, 0))
    return SimulatedStrike(float(top / bottom), float(error), squares.paths, squares.steps)


def _pilot_strike(
    squares: SquaredReturns, paid_on: Callable[..., Numbers], multiple: float
) -> float:
    """The capped strike on the first paths, by Newton's method from the uncapped strike."""
    found = list(squares.samples(min(squares.paths, _PILOT_PATHS)))
    paid = paid_on(np.concatenate([sample.variance for sample in found]))
    weights = np.concatenate([sample.discount for sample in found])
    limit = np.inf
    while True:
        is_over = paid > limit
        strike = weights[~is_over] @ paid[~is_over] / np.sum(weights * (1 - multiple * is_over))
        if not multiple * strike < limit:
            return float(strike)
        limit = multiple * strike
