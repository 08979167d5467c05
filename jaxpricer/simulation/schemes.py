"""Time stepping under the risk-neutral measure. Nothing here comes from the pricing formula."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.dynamics.model import Model, balanced_generator
from jaxpricer.dynamics.state import PricingState
from jaxpricer.support.errors import InputError
from jaxpricer.support.padding import padded_size
from jaxpricer.support.validation import POSITIVE, Numbers, check_choice, one_number

Scheme = Literal["qe", "euler"]

MAX_STEPS = 1_000_000
MAX_PATHS = 10**10
CHUNK = 2048


class Grid(NamedTuple):
    """Consecutive intervals, each cut into equal steps."""

    steps: Numbers
    step: Numbers
    cumulative: Numbers  # Running sums along the rows of each step's transition matrix.

    def padded(self) -> "Grid":
        """A few sizes serve every schedule, so a new one does not compile anew."""
        size = padded_size(len(self.steps), (512, 8192, 131_072))
        return Grid(*(np.resize(field, (size, *field.shape[1:])) for field in self))


class PathState(NamedTuple):
    """Where each path stands."""

    variances: Array  # A row for v, and one for any w.
    rate: Array
    regime: Array


class Increments(NamedTuple):
    """Integrals over one interval, on each path."""

    variances: Array
    rate: Array
    noises: Array  # Of each variance's root, against the Brownian motion that drives it.
    intensity: Numbers = None
    jumps: Numbers = None  # Their number.


class _Move(NamedTuple):
    value: Array
    integral: Array
    noise: Array


def default_steps_per_year(model: Model) -> float:
    """Daily, or finer where reversion or switching is fast, or a second factor is volatile."""
    exit_rate = -np.diag(balanced_generator(model.generator)).min()
    kappa = max(factor.kappa for factor in model.variance_factors)
    # The QE step matches only two moments, which biases it where the variance is far below
    # sigma^2 dt. Shorter steps cut that bias. The factor 40 is empirical.
    sigma = 0 if model.second_factor is None else max(model.sigma, model.second_factor.sigma)
    return max(252.0, 10 * (kappa + model.alpha + exit_rate), 40 * sigma**2)


def make_grid(
    model: Model, lengths: np.ndarray, scheme: Scheme, steps_per_year: float | None
) -> Grid:
    from scipy.linalg import expm

    check_choice("scheme", scheme, SCHEMES)
    if steps_per_year is None:
        steps_per_year = default_steps_per_year(model)
    steps_per_year = one_number("steps_per_year", steps_per_year, POSITIVE)
    steps = np.ceil(lengths * steps_per_year * (1 - 1e-9))
    if steps.sum() > MAX_STEPS:
        raise InputError(f"a path would take {steps.sum():,.0f} steps; the limit is {MAX_STEPS:,}")
    step = lengths / np.maximum(steps, 1)
    distinct, which = np.unique(step, return_inverse=True)
    transitions = expm(distinct[:, None, None] * balanced_generator(model.generator))
    return Grid(steps.astype(int), step, np.cumsum(transitions, axis=-1)[which])


def start_paths(state: PricingState, key: Array, paths: int) -> PathState:
    regime = _pick(jnp.cumsum(state.probabilities)[None], jax.random.uniform(key, (paths,)))
    return PathState(jnp.tile(state.variances[:, None], paths), jnp.full(paths, state.rate), regime)


def advance(
    model: Model, now: PathState, interval: Grid, key: Array, scheme: Scheme
) -> tuple[PathState, Increments]:
    """Carry every path across one interval."""
    move, dt, jumps = _MOVES[scheme], interval.step, model.jumps
    kappa, theta, sigma, _ = _stacked_factors(model)

    def step(index: Array, carry: tuple[PathState, Increments]) -> tuple[PathState, Increments]:
        (variances, rate, regime), total = carry
        # The rows are for the regime, v, the rate and any w.
        draws = _uniforms(jax.random.fold_in(key, index), (2 + len(variances), len(regime)))
        next_regime = _pick(interval.cumulative[regime], draws[0])

        def level(by_regime: Array) -> Array:
            # Averaging the ends makes the error from a switch within the step second order.
            last = next_regime if scheme == "qe" else regime
            return (by_regime[..., regime] + by_regime[..., last]) / 2

        v = move(variances, kappa, level(theta), sigma, dt, draws[1::2])
        r = move(rate, model.alpha, level(model.beta), model.eta, dt, draws[2])
        intensity = None if jumps is None else level(jumps.intensity) * dt
        total = jax.tree.map(jnp.add, total, Increments(v.integral, r.integral, v.noise, intensity))
        return PathState(v.value, r.value, next_regime), total

    zeros, zero = jnp.zeros_like(now.variances), jnp.zeros_like(now.rate)
    nothing = Increments(zeros, zero, zeros, None if jumps is None else zero)
    now, made = jax.lax.fori_loop(0, interval.steps, step, (now, nothing))
    if jumps is not None:
        count = jax.random.poisson(jax.random.fold_in(key, MAX_STEPS), made.intensity)
        made = made._replace(jumps=count)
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
    for row, (steps, dt, cumulative) in zip(integrals, zip(*grid, strict=True), strict=True):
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


def _quadratic_exponential(
    x: Array, speed: Array, level: Array, volatility: Array, dt: Array, draw: Array
) -> _Move:
    """A step that matches two moments of a square-root process, and stays positive.

    It is the quadratic-exponential scheme of L. Andersen, "Simple and efficient simulation of the
    Heston stochastic volatility model" (2008).
    """
    decay = jnp.exp(-speed * dt)
    memory = jnp.where(speed > 0, -jnp.expm1(-speed * dt) / speed, dt)
    mean = x * decay + level * (1 - decay)
    spread = volatility**2 * memory * (x * decay + level * (1 - decay) / 2)
    psi = spread / jnp.maximum(mean**2, 1e-300)

    # Each branch gives a shock of mean 0 and variance 1, so nothing is divided by the volatility,
    # which may be zero.
    z, root = _normal(draw), jnp.sqrt(psi)
    closeness = jnp.sqrt(jnp.maximum(1 - psi / 2, 0))
    tilt = root / (2 + 2 * closeness)
    quadratic = z * jnp.sqrt(2 * closeness / (1 + closeness)) + tilt * (z**2 - 1)
    positive = 2 / (psi + 1)
    exponential = (jnp.maximum(jnp.log(positive / draw), 0) / positive - 1) / root
    shock = jnp.where(psi <= 1.5, quadratic, exponential)

    surprise = mean * root * shock
    mean_integral = jnp.maximum(level * dt + (x - level) * memory, 0)
    integral = jnp.maximum(mean_integral + surprise * memory / (1 + decay), 0)
    return _Move(jnp.maximum(mean + surprise, 0), integral, jnp.sqrt(mean_integral) * shock)


def _euler(
    x: Array, speed: Array, level: Array, volatility: Array, dt: Array, draw: Array
) -> _Move:
    """The paper's scheme. A negative value counts as zero in the drift and the diffusion."""
    positive = jnp.maximum(x, 0)
    noise = jnp.sqrt(positive * dt) * _normal(draw)
    return _Move(x + speed * (level - positive) * dt + volatility * noise, positive * dt, noise)


_MOVES: dict[str, Callable[..., _Move]] = {"qe": _quadratic_exponential, "euler": _euler}
SCHEMES = tuple(_MOVES)


def _uniforms(key: Array, shape: tuple[int, int]) -> Array:
    return (jax.random.bits(key, shape, jnp.uint32) + 0.5) * 2.0**-32


def _normal(draw: Array) -> Array:
    # Single precision is several times faster, and errs far below any standard error.
    edge = 1 - 2.0**-24
    centred = jnp.clip(1 - 2 * draw, -edge, edge).astype(jnp.float32)
    return math.sqrt(2) * jax.lax.erf_inv(centred).astype(jnp.float64)


def _pick(cumulative: Array, draw: Array) -> Array:
    return jnp.sum(draw[:, None] >= cumulative[:, :-1], axis=-1)
