"""Monte Carlo strikes and paths: a check on the formula that takes no number from it."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.compilation.programs import compiled
from jaxpricer.contracts.contract import YEARS
from jaxpricer.contracts.gamma_swap import GammaSwap
from jaxpricer.contracts.variance_swap import VarianceSwap
from jaxpricer.contracts.volatility_swap import VolatilitySwap
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState, State
from jaxpricer.pricing.engine.checks import prepare_one
from jaxpricer.pricing.engine.parallel import Devices, Progress
from jaxpricer.simulation.keys import as_key_data, wrap_key
from jaxpricer.simulation.schemes import (
    CHUNK,
    Grid,
    PathState,
    Scheme,
    advance,
    log_return,
    make_grid,
    start_paths,
)
from jaxpricer.simulation.squares import SquaredReturns, require_finite_mean
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import (
    POSITIVE,
    Numbers,
    check_type,
    checked,
    one_number,
    require,
    whole_number,
)

MAX_STORED_POINTS = 50_000_000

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


class Paths(NamedTuple):
    """What `simulate_paths` returns: each path at each time.

    Every field but `times` has the shape (paths, times).

    Attributes:
        times: In years from today.
        price: In the units of today's price.
        variance, rate: As decimals.
        regime: The index of each path's regime.
        discount: exp(-int r) along the path, from today.

    Example:
        >>> import jaxpricer as jp
        >>> paths = jp.simulate_paths(*jp.paper_example(), times=[0.5, 1.0], paths=1000)
        >>> print(f"a one-year bond is worth {paths.discount[:, -1].mean():.2f}")
        a one-year bond is worth 0.95
    """

    times: np.ndarray
    price: Array
    variance: Array
    rate: Array
    regime: Array
    discount: Array


class TwoFactorPaths(NamedTuple):
    """`Paths` with one more field. That class keeps its six, since programs unpack them."""

    times: np.ndarray
    price: Array
    variance: Array
    rate: Array
    regime: Array
    discount: Array
    second_variance: Array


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


def simulate_paths(
    model: Model,
    state: State,
    times: Numbers,
    paths: int = 1000,
    key: Array | int = 0,
    *,
    price: float = 1.0,
    scheme: Scheme = "qe",
    steps_per_year: float | None = None,
) -> Paths | TwoFactorPaths:
    """Risk-neutral paths of the price, its variance, the short rate and the regime.

    Use them to draw the model, or to price a payoff that has no formula here.

    Args:
        model: The risk-neutral parameters.
        state: Today's market.
        times: When to record each path, in years from today and in increasing order.
        paths: How many to simulate.
        key, scheme, steps_per_year: As in `simulate_strike`.
        price: Today's price of the underlying.

    Returns:
        `Paths`. If the model has a second factor, they also have `second_variance`.

    Example:
        >>> import jaxpricer as jp
        >>> paths = jp.simulate_paths(*jp.paper_example(), times=[0.5, 1.0], paths=1000, price=100)
        >>> paths.price.shape
        (1000, 2)
    """
    model, prepared_state = prepare_one(model, state)
    times = np.atleast_1d(checked("times", times, YEARS))
    if times.ndim != 1 or not len(times):
        raise InputError(f"times has shape {times.shape}, but must list one time or more")
    require(times[1:] > times[:-1], "times", times[:-1], "come before the next time")
    paths = whole_number("paths", paths, 1, MAX_STORED_POINTS // len(times))
    price = one_number("price", price, POSITIVE)
    grid = make_grid(model, np.diff(times, prepend=0), scheme, steps_per_year)
    growth, *rest = _paths(model, prepared_state, grid, as_key_data(key), paths, scheme)
    return (Paths if model.second_factor is None else TwoFactorPaths)(times, price * growth, *rest)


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


@compiled(4, 5)
def _paths(
    model: Model, state: PricingState, grid: Grid, key_data: Array, paths: int, scheme: Scheme
) -> tuple[Array, ...]:
    def cross(now: PathState, inputs: tuple[Grid, Array]) -> tuple[PathState, tuple[Array, ...]]:
        interval, (step_key, price_key) = inputs
        now, made = advance(model, now, interval, step_key, scheme)
        mean, variance = log_return(model, interval, made)
        drawn = mean + jnp.sqrt(variance) * jax.random.normal(price_key, mean.shape)
        return now, (drawn, now.rate, now.regime, made.rate, *jnp.maximum(now.variances, 0))

    start_key, key = jax.random.split(wrap_key(key_data))
    keys = jax.random.split(key, (len(grid.steps), 2))
    _, fields = jax.lax.scan(cross, start_paths(state, start_key, paths), (grid, keys))
    drawn, rate, regime, interest, variance, *second = (field.T for field in fields)
    growth, discount = jnp.exp(jnp.cumsum(drawn, axis=1)), jnp.exp(-jnp.cumsum(interest, axis=1))
    return growth, variance, jnp.maximum(rate, 0), regime, discount, *second
