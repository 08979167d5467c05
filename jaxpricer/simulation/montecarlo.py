"""Monte Carlo strikes and paths: a check on the formula that takes no number from it."""

from contextlib import suppress
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.contracts.contract import MAX_UNEVEN_OBSERVATIONS, YEARS
from jaxpricer.contracts.variance_swap import VARIANCE_POINTS, Returns, VarianceSwap
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import State
from jaxpricer.numerics.compilation import compiled
from jaxpricer.pricing.dispatch import PricingState, prepare_one
from jaxpricer.pricing.parallel import Devices, Progress, map_chunks
from jaxpricer.pricing.settings import Numerics
from jaxpricer.pricing.strikes import fair_strike
from jaxpricer.simulation.keys import as_key_data, wrap_key
from jaxpricer.simulation.schemes import (
    Grid,
    PathState,
    Scheme,
    advance,
    expected_integrals,
    log_return,
    make_grid,
    start_paths,
)
from jaxpricer.support.errors import InputError, ResolutionError
from jaxpricer.support.validation import (
    POSITIVE,
    Numbers,
    check_type,
    checked,
    is_traced,
    one_number,
    require,
    whole_number,
)

MAX_PATHS = 10**10
MAX_STORED_POINTS = 50_000_000
CHUNK = 2048


class SimulatedStrike(NamedTuple):
    """A strike in variance points. The standard error leaves out the bias of the time step."""

    value: float
    standard_error: float
    paths: int
    steps: int


class Paths(NamedTuple):
    """Simulated paths. Every field but `times` has shape (paths, times)."""

    times: np.ndarray
    price: Array
    variance: Array
    rate: Array
    regime: Array
    discount: Array


class _Chunk(NamedTuple):
    model: Model
    state: PricingState
    grid: Grid
    periods: Numbers
    control_means: Numbers
    key_data: Numbers
    number: Numbers
    paths: Numbers


def simulate_strike(
    model: Model,
    state: State,
    swap: VarianceSwap,
    paths: int = 200_000,
    key: Array | int = 0,
    *,
    scheme: Scheme = "qe",
    steps_per_year: float | None = None,
    variance_reduction: bool = True,
    devices: Devices = None,
    progress: Progress | None = None,
) -> SimulatedStrike:
    """Estimate the fair strike as E[D RV] / E[D], with D each path's discount factor.

    Args:
        key: A JAX random key or a seed. The same key repeats the result exactly.
        scheme: "qe" is Andersen's quadratic-exponential scheme, and "euler" the paper's.
        steps_per_year: The least number of time steps. By default 252, or more for a fast model.
        variance_reduction: Average out the price's own noise exactly and, under "qe", use the
            integrals of variance and rate as control variates.
        devices: Where to run. By default, on all of `jax.devices()`.
        progress: Called with the paths done and the total.
    """
    prepared, prepared_state = prepare_one(model, state)
    paths = whole_number("paths", paths, 100, MAX_PATHS)
    times = _observation_times(swap)
    lengths = np.diff([0, *times, swap.payment])
    grid = make_grid(prepared, lengths, scheme, steps_per_year)
    if swap.returns == "simple":
        # A sample mean is finite even where the true one is not, so only the formula can tell.
        with suppress(ResolutionError):
            fair_strike(model, state, swap, Numerics("closed_form"))

    means = expected_integrals(prepared, prepared_state, grid)
    control_means = np.array([means[1:-1, 0].sum(), means[:, 1].sum()])
    shared = (
        prepared,
        prepared_state,
        _padded(grid),
        len(times) - 1,
        control_means,
        as_key_data(key),
    )
    chunks = (
        _Chunk(*shared, number, min(CHUNK, paths - first))
        for number, first in enumerate(range(0, paths, CHUNK))
    )
    moments = np.zeros((5, 5))
    static = (swap.returns, scheme, bool(variance_reduction))
    for part in map_chunks(_chunk_moments, static, chunks, devices):
        moments += part
        if progress:
            progress(round(moments[0, 0]), paths)
    if not np.isfinite(moments).all():
        raise ResolutionError("the simulated returns overflow; the model's moments are too large")

    value, error = _ratio_estimate(moments, controlled=variance_reduction and scheme == "qe")
    scale = float(VARIANCE_POINTS / (times[-1] - times[0]))
    return SimulatedStrike(scale * value, scale * error, paths, int(grid.steps.sum()))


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
) -> Paths:
    """Risk-neutral paths, from today's `price`, recorded at increasing `times` in years."""
    model, prepared_state = prepare_one(model, state)
    times = np.atleast_1d(checked("times", times, YEARS))
    if times.ndim != 1 or not len(times):
        raise InputError(f"times has shape {times.shape}, but must list one time or more")
    require(times[1:] > times[:-1], "times", times[:-1], "come before the next time")
    paths = whole_number("paths", paths, 1, MAX_STORED_POINTS // len(times))
    price = one_number("price", price, POSITIVE)
    grid = make_grid(model, np.diff(times, prepend=0), scheme, steps_per_year)
    growth, *rest = _paths(model, prepared_state, grid, as_key_data(key), paths, scheme)
    return Paths(times, price * growth, *rest)


def _observation_times(swap: VarianceSwap) -> np.ndarray:
    check_type("swap", swap, VarianceSwap)
    if is_traced(swap) or np.ndim(swap.maturity):
        raise InputError("swap is traced or a batch, but a simulation takes one concrete swap")
    swap.check_if_rebuilt()
    count = whole_number("observations", swap.observations, 1, MAX_UNEVEN_OBSERVATIONS)
    return np.linspace(swap.start, swap.maturity, count + 1) if swap.times is None else swap.times


def _padded(grid: Grid) -> Grid:
    """A few sizes serve every schedule, so a new one does not compile anew."""
    size = next(size for size in (512, 8192, 131_072) if size >= len(grid.steps))
    return Grid(*(np.resize(field, (size, *field.shape[1:])) for field in grid))


def _chunk_moments(chunk: _Chunk, returns: Returns, scheme: Scheme, conditional: bool) -> Array:
    """Sums of products of (1, D * squared returns, D, two controls) over the chunk's paths."""
    model = chunk.model
    start_key, step_key, price_key = jax.random.split(
        jax.random.fold_in(wrap_key(chunk.key_data), chunk.number), 3
    )

    def cross(index: Array, carry: tuple[PathState, Array]) -> tuple[PathState, Array]:
        interval = jax.tree.map(lambda field: field[index], chunk.grid)
        now, made = advance(model, carry[0], interval, jax.random.fold_in(step_key, index), scheme)
        mean, variance = log_return(model, interval, made)
        if not conditional:
            draw = jax.random.normal(jax.random.fold_in(price_key, index), mean.shape)
            mean, variance = mean + jnp.sqrt(variance) * draw, 0 * variance
        if returns == "log":
            square = mean**2 + variance
        else:
            growth = jnp.expm1(mean + variance / 2)
            square = growth**2 + (1 + growth) ** 2 * jnp.expm1(variance)
        # The first interval comes before the start, and the last after maturity.
        observed = (index >= 1) & (index <= chunk.periods)
        counted = [jnp.where(observed, x, 0) for x in (square, made.variance)]
        return now, carry[1] + jnp.stack([*counted, made.rate])

    start = (start_paths(chunk.state, start_key, CHUNK), jnp.zeros((3, CHUNK)))
    _, totals = jax.lax.fori_loop(0, chunk.periods + 2, cross, start)
    discount = jnp.exp(-totals[2])
    controls = totals[1:] - chunk.control_means[:, None]
    samples = jnp.stack([jnp.ones(CHUNK), discount * totals[0], discount, *controls])
    samples = jnp.where(jnp.arange(CHUNK) < chunk.paths, samples, 0)
    return samples @ samples.T


def _ratio_estimate(moments: np.ndarray, controlled: bool) -> tuple[float, float]:
    paths = moments[0, 0]
    mean = moments[0, 1:] / paths
    covariance = moments[1:, 1:] / paths - np.outer(mean, mean)
    # A control that is constant but for rounding explains nothing.
    controls = [i for i in (2, 3) if controlled and covariance[i, i] > 1e-20]
    among, against = covariance[np.ix_(controls, controls)], covariance[controls, :2]
    slopes = np.linalg.lstsq(among, against, rcond=1e-10)[0]
    payoff, discount = mean[:2] - mean[controls] @ slopes
    gradient = np.array([1, -payoff / discount]) / discount
    variance = gradient @ (covariance[:2, :2] - against.T @ slopes) @ gradient
    error = np.sqrt(max(variance, 0) / (paths - 1 - len(controls)))
    return float(payoff / discount), float(error)


@compiled(4, 5)
def _paths(
    model: Model, state: PricingState, grid: Grid, key_data: Array, paths: int, scheme: Scheme
) -> tuple[Array, ...]:
    def cross(now: PathState, inputs: tuple[Grid, Array]) -> tuple[PathState, tuple[Array, ...]]:
        interval, (step_key, price_key) = inputs
        now, made = advance(model, now, interval, step_key, scheme)
        mean, variance = log_return(model, interval, made)
        drawn = mean + jnp.sqrt(variance) * jax.random.normal(price_key, mean.shape)
        return now, (drawn, *now, made.rate)

    start_key, key = jax.random.split(wrap_key(key_data))
    keys = jax.random.split(key, (len(grid.steps), 2))
    _, fields = jax.lax.scan(cross, start_paths(state, start_key, paths), (grid, keys))
    drawn, variance, rate, regime, interest = (field.T for field in fields)
    growth, discount = jnp.exp(jnp.cumsum(drawn, axis=1)), jnp.exp(-jnp.cumsum(interest, axis=1))
    return growth, jnp.maximum(variance, 0), jnp.maximum(rate, 0), regime, discount
