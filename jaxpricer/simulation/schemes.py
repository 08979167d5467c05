"""Time stepping under the risk-neutral measure. Nothing here comes from the pricing formula."""

from collections.abc import Callable
from importlib import import_module
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.dynamics.model import Model, balanced_generator
from jaxpricer.dynamics.state import PricingState
from jaxpricer.simulation.square_root import (
    Move,
    Process,
    euler,
    quadratic_exponential,
    weighted_move,
)
from jaxpricer.support.clock import TRADING_DAYS
from jaxpricer.support.errors import InputError
from jaxpricer.support.padding import padded_size
from jaxpricer.support.validation import POSITIVE, Numbers, check_choice, is_traced, one_number

Scheme = Literal["qe", "euler"]
_MOVES: dict[str, Callable[..., Move]] = {"qe": quadratic_exponential, "euler": euler}
SCHEMES = tuple(_MOVES)

MAX_STEPS = 1_000_000
MAX_PATHS = 10**10
CHUNK = 2048


class Grid(NamedTuple):
    """Consecutive intervals, each cut into equal steps."""

    steps: Numbers
    step: Numbers
    cumulative: Numbers  # Running sums along the rows of each step's transition matrix.
    weights: Numbers = None  # Of each transition, on weighted paths.

    def interval(self, index: Numbers) -> "Grid":
        return jax.tree.map(lambda field: field[index], self)

    def padded(self) -> "Grid":
        """A few sizes serve every schedule, so a new one does not compile anew."""
        size = padded_size(len(self.steps), (512, 8192, 131_072))
        return jax.tree.map(lambda field: np.resize(field, (size, *field.shape[1:])), self)


class PathState(NamedTuple):
    """Where each path stands."""

    variances: Array  # A row for v, and one for any w.
    rate: Array
    regime: Array
    weight: Numbers = None  # See `weights.py`.


class Increments(NamedTuple):
    """Integrals over one interval, on each path."""

    variances: Array
    rate: Array
    noises: Array  # Of each variance's root, against the Brownian motion that drives it.
    intensity: Numbers = None
    jumps: Numbers = None  # Their number.


def default_steps_per_year(model: Model) -> Numbers:
    """Daily, or finer where reversion or switching is fast, or a second factor is volatile."""
    xp = jnp if is_traced(model) else np
    exit_rate = -xp.diag(balanced_generator(model.generator)).min()
    kappa = xp.stack([factor.kappa for factor in model.variance_factors]).max()
    # The QE step matches only two moments, which biases it where the variance is far below
    # sigma^2 dt. Shorter steps cut that bias. The factor 40 is empirical.
    sigma = 0 if model.second_factor is None else xp.maximum(model.sigma, model.second_factor.sigma)
    return xp.maximum(
        TRADING_DAYS, xp.maximum(10 * (kappa + model.alpha + exit_rate), 40 * sigma**2)
    )


def make_grid(
    model: Model, lengths: np.ndarray, scheme: Scheme, steps_per_year: float | None
) -> Grid:
    check_choice("scheme", scheme, SCHEMES)
    if steps_per_year is None:
        steps_per_year = default_steps_per_year(model)
    steps_per_year = one_number("steps_per_year", steps_per_year, POSITIVE)
    steps = np.ceil(lengths * steps_per_year * (1 - 1e-9))
    if steps.sum() > MAX_STEPS:
        raise InputError(f"a path would take {steps.sum():,.0f} steps; the limit is {MAX_STEPS:,}")
    step = lengths / np.maximum(steps, 1)
    distinct, which = np.unique(step, return_inverse=True)
    linalg = import_module("jax.scipy.linalg" if is_traced(model.generator) else "scipy.linalg")
    transitions = linalg.expm(distinct[:, None, None] * balanced_generator(model.generator))
    return Grid(steps.astype(int), step, transitions.cumsum(axis=-1)[which])


def start_paths(state: PricingState, key: Array, paths: int) -> PathState:
    regime = _pick(jnp.cumsum(state.probabilities)[None], jax.random.uniform(key, (paths,)))
    return PathState(jnp.tile(state.variances[:, None], paths), jnp.full(paths, state.rate), regime)


def take_step(
    model: Model, now: PathState, interval: Grid, key: Array, scheme: Scheme
) -> tuple[PathState, Increments]:
    """Carry every path across one step of an interval."""
    move: Callable[..., Move] = _MOVES[scheme] if now.weight is None else weighted_move
    dt = interval.step
    kappa, theta, sigma, _ = _stacked_factors(model)
    # The rows are for the regime, v, the rate and any w.
    draws = _uniforms(key, (2 + len(now.variances), len(now.regime)))
    next_regime = _pick(interval.cumulative[now.regime], draws[0])

    def level(by_regime: Array) -> Array:
        # Averaging the ends makes the error from a switch within the step second order.
        last = next_regime if scheme == "qe" else now.regime
        return (by_regime[..., now.regime] + by_regime[..., last]) / 2

    v = move(now.variances, Process(kappa, level(theta), sigma), dt, draws[1::2])
    r = move(now.rate, Process(model.alpha, level(model.beta), model.eta), dt, draws[2])
    weight = now.weight
    if weight is not None:
        weight *= interval.weights[now.regime, next_regime] * v.weight.prod(axis=0) * r.weight
    intensity = None if model.jumps is None else level(model.jumps.intensity) * dt
    made = Increments(v.integral, r.integral, v.noise, intensity)
    return PathState(v.value, r.value, next_regime, weight), made


def no_increments(model: Model, now: PathState) -> Increments:
    zeros, zero = jnp.zeros_like(now.variances), jnp.zeros_like(now.rate)
    return Increments(zeros, zero, zeros, None if model.jumps is None else zero)


def jump_key(key: Array) -> Array:
    """From an interval's key, one that none of its steps uses."""
    return jax.random.fold_in(key, MAX_STEPS)


def advance(
    model: Model, now: PathState, interval: Grid, key: Array, scheme: Scheme
) -> tuple[PathState, Increments]:
    """Carry every path across one interval."""

    def step(index: Array, carry: tuple[PathState, Increments]) -> tuple[PathState, Increments]:
        now, made = take_step(model, carry[0], interval, jax.random.fold_in(key, index), scheme)
        return now, jax.tree.map(jnp.add, carry[1], made)

    now, made = jax.lax.fori_loop(0, interval.steps, step, (now, no_increments(model, now)))
    if model.jumps is not None:
        made = made._replace(jumps=jax.random.poisson(jump_key(key), made.intensity))
    return now, made


def log_return(model: Model, interval: Grid, made: Increments) -> tuple[Array, Array]:
    """Mean and variance of the log return, which is normal once the other paths are known."""
    carry = made.rate - model.dividend_yield * interval.steps * interval.step
    rho = _stacked_factors(model)[-1]
    mean = carry + jnp.sum(rho * made.noises - made.variances / 2, axis=0)
    variance = jnp.sum((1 - rho**2) * made.variances, axis=0)
    if (jumps := model.jumps) is not None:
        mean += made.jumps * jumps.mean - made.intensity * jumps.mean_return
        variance += made.jumps * jumps.volatility**2
    return mean, variance


def expected_integrals(model: Model, state: PricingState, grid: Grid) -> np.ndarray:
    """The QE scheme's own mean of (int v + any int w, int r) over each interval."""
    speed = np.array([*(factor.kappa for factor in model.variance_factors), model.alpha])
    levels = np.stack([*(factor.theta for factor in model.variance_factors), model.beta])
    mean, chances = state
    integrals = np.zeros((len(grid.steps), len(speed)))
    for row, (steps, dt, cumulative) in zip(integrals, zip(*grid[:3], strict=True), strict=True):
        transition, decay = np.diff(cumulative, prepend=0), np.exp(-speed * dt)
        memory = np.where(speed > 0, -np.expm1(-speed * dt) / np.maximum(speed, 1e-300), dt)
        for _ in range(steps):
            level = levels @ (chances + (chances := chances @ transition)) / 2
            row += level * dt + (mean - level) * memory
            mean = level + (mean - level) * decay
    return np.column_stack([integrals[:, :-1].sum(axis=1), integrals[:, -1]])


def _stacked_factors(model: Model) -> list[Array]:
    """kappa, theta, sigma and rho, each with a row for every variance."""
    rows = [
        [getattr(factor, name) for name in factor.leaf_names] for factor in model.variance_factors
    ]
    return [jnp.vstack(values) for values in zip(*rows, strict=True)]


def _uniforms(key: Array, shape: tuple[int, int]) -> Array:
    return (jax.random.bits(key, shape, jnp.uint32) + 0.5) * 2.0**-32


def _pick(cumulative: Array, draw: Array) -> Array:
    return jnp.sum(draw[:, None] >= cumulative[:, :-1], axis=-1)
