"""Whole paths of the model, as a JAX function of the model, the state and the key."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.compilation.programs import compiled
from jaxpricer.contracts.contract import YEARS
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState, State
from jaxpricer.pricing.engine.checks import float64, prepare
from jaxpricer.simulation.keys import as_key_data, wrap_key
from jaxpricer.simulation.schemes import (
    Grid,
    Increments,
    PathState,
    Scheme,
    default_steps_per_year,
    jump_key,
    log_return,
    make_grid,
    no_increments,
    start_paths,
    take_step,
)
from jaxpricer.simulation.square_root import positive_part, root
from jaxpricer.simulation.weights import regimes_to_draw, weighted_poisson
from jaxpricer.support.clock import TRADING_DAYS
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import (
    POSITIVE,
    Numbers,
    checked,
    is_traced,
    known,
    nan_unless,
    require,
    whole_number,
)

MAX_STORED_POINTS = 50_000_000

Fields = tuple[Array, ...]
"""Those of `Paths` after the times."""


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


class Market(NamedTuple):
    """The numbers that paths are drawn from."""

    model: Model
    state: PricingState
    price: Numbers
    grid: Grid
    is_valid: Numbers = True  # Traced input that breaks a rule cannot raise, so it gives NaN.


class Drawing(NamedTuple):
    """How paths are drawn. Each compiles once."""

    paths: int
    scheme: Scheme
    steps: int | None  # In all intervals together.
    is_weighted: bool = False  # See `weights.py`.


def simulate_paths(
    model: Model,
    state: State,
    times: Numbers,
    paths: int = 1000,
    key: Array | int = 0,
    *,
    price: Numbers = 1.0,
    scheme: Scheme = "qe",
    steps_per_year: float | None = None,
) -> Paths | TwoFactorPaths:
    """Risk-neutral paths of the price, its variance, the short rate and the regime.

    It works under `jit`, `vmap` and `grad`. A path's derivative holds its switches and jumps
    fixed, so it is zero for the generator. For a payoff's Greeks use `simulate_value`.

    Args:
        model: The risk-neutral parameters.
        state: Today's market.
        times: When to record each path, in years from today and in increasing order. They fix the
            number of steps, so they cannot be traced.
        paths: How many to simulate.
        key, scheme: As in `simulate_strike`.
        price: Today's price of the underlying.
        steps_per_year: As in `simulate_strike`. Give it if the model is under `jit` or `vmap`, and
            may need more than 252: without it, such a model's paths are NaN.

    Returns:
        `Paths`. If the model has a second factor, they also have `second_variance`.

    Example:
        >>> import jaxpricer as jp
        >>> paths = jp.simulate_paths(*jp.paper_example(), times=[0.5, 1.0], paths=1000, price=100)
        >>> paths.price.shape
        (1000, 2)
    """
    times = checked_times(times)
    paths = whole_number("paths", paths, 1, MAX_STORED_POINTS // len(times))
    market = prepare_market(model, state, price, times, scheme, steps_per_year)
    # Reverse mode needs a fixed count of steps. Without one, a program serves every count.
    steps = int(market.grid.steps.sum()) if is_traced(market) else None
    fields, _ = draw_paths(market, as_key_data(key), Drawing(paths, scheme, steps))
    return as_paths(times, fields)


def checked_times(times: Numbers) -> np.ndarray:
    if is_traced(times):
        raise InputError(
            "times is traced, but fixes the number of steps. Give it as a list or a NumPy array"
        )
    times = np.atleast_1d(checked("times", times, YEARS))
    if times.ndim != 1 or not len(times):
        raise InputError(f"times has shape {times.shape}, but must list one time or more")
    require(times[1:] > times[:-1], "times", times[:-1], "come before the next time")
    return times


def prepare_market(
    model: Model,
    state: State,
    price: Numbers,
    times: np.ndarray,
    scheme: Scheme,
    steps_per_year: float | None,
    slack: float = 1,
) -> Market:
    """A model whose values are not known steps daily, unless it needs `slack` times as many."""
    model, today = prepare(model, state)
    price = float64(checked("price", price, POSITIVE))
    if np.ndim(today.variance) or np.ndim(price):
        name = "price" if np.ndim(price) else "state"
        raise InputError(f"{name} is a batch, but a simulation takes one {name}. Use jax.vmap")
    is_valid: Numbers = True
    if is_traced(model, today, price):
        is_valid = model.is_valid() & today.is_valid() & POSITIVE.holds(price)
    if steps_per_year is None:
        needed = default_steps_per_year(model)
        if (steps_per_year := known(needed)) is None:  # type: ignore[assignment]
            steps_per_year, is_valid = TRADING_DAYS, is_valid & (needed <= slack * TRADING_DAYS)
    grid = make_grid(model, np.diff(times, prepend=0), scheme, steps_per_year)
    return Market(model, today, price, grid, is_valid)


def as_paths(times: np.ndarray, fields: Fields) -> Paths | TwoFactorPaths:
    has_second_factor = len(fields) == len(TwoFactorPaths._fields) - 1
    return (TwoFactorPaths if has_second_factor else Paths)(times, *fields)


@compiled(2)
def draw_paths(market: Market, key_data: Array, drawing: Drawing) -> tuple[Fields, Numbers]:
    """The paths, and their weights if the drawing has them."""
    model, grid = market.model, market.grid
    start_key, key = jax.random.split(wrap_key(key_data))
    step_keys, price_keys = jax.random.split(key, (len(grid.steps), 2)).T
    years = jnp.maximum(grid.steps @ grid.step, 1e-100)
    if drawing.is_weighted:
        chances, weights = regimes_to_draw(market.state.probabilities, 1)
        start = start_paths(market.state._replace(probabilities=chances), start_key, drawing.paths)
        start = start._replace(weight=weights[start.regime])
        transitions = jnp.diff(grid.cumulative, prepend=0)
        chances, weights = regimes_to_draw(transitions, grid.step[:, None, None] / years)
        grid = grid._replace(cumulative=chances.cumsum(axis=-1), weights=weights)
    else:
        start = start_paths(market.state, start_key, drawing.paths)
    ends, made = _walk(model, start, grid, step_keys, drawing)

    def draw_return(inputs: tuple[Grid, Increments, Array, Array]) -> tuple[Array, Numbers]:
        interval, made, step_key, price_key = inputs
        weight: Numbers = 1.0
        if model.jumps is not None:
            expected, key = jnp.where(market.is_valid, made.intensity, 0), jump_key(step_key)
            if drawing.is_weighted:
                share = interval.steps * interval.step / years
                count, weight = weighted_poisson(key, expected, share)
            else:
                count = jax.random.poisson(key, jax.lax.stop_gradient(expected))
            made = made._replace(jumps=count)
        mean, variance = log_return(model, interval, made)
        return mean + root(variance) * jax.random.normal(price_key, mean.shape), weight

    returns, of_jumps = jax.lax.map(draw_return, (grid, made, step_keys, price_keys))
    weight = ends.weight[-1] * of_jumps.prod(axis=0) if drawing.is_weighted else None
    return _as_fields(market, ends, returns, made.rate), weight


def _as_fields(market: Market, ends: PathState, returns: Array, interest: Array) -> Fields:
    price = market.price * jnp.exp(jnp.cumsum(returns.T, axis=1))
    discount = jnp.exp(-jnp.cumsum(interest.T, axis=1))
    variance, *second = positive_part(ends.variances).transpose(1, 2, 0)
    rate = positive_part(ends.rate.T)
    spoilt = partial(nan_unless, market.is_valid)
    return *map(spoilt, (price, variance, rate)), ends.regime.T, *map(spoilt, (discount, *second))


def _walk(
    model: Model, start: PathState, grid: Grid, keys: Array, drawing: Drawing
) -> tuple[PathState, Increments]:
    """Each interval's end and its integrals, along a new first axis.

    One loop takes all the steps, as reverse mode does not allow inner loops of different lengths.
    """
    firsts = jnp.cumsum(grid.steps) - grid.steps
    # Reverse mode draws each step's numbers again, which is faster than storing all that it made.
    advance = jax.checkpoint(partial(take_step, scheme=drawing.scheme), prevent_cse=False)

    def step(number: Array, carry: tuple[Any, Any]) -> tuple[Any, Any]:
        (now, total), kept = carry
        at = jnp.sum(firsts <= number) - 1
        index, interval = number - firsts[at], grid.interval(at)
        now, made = advance(model, now, interval, jax.random.fold_in(keys[at], index))
        total = jax.tree.map(lambda old, new: jnp.where(index == 0, 0, old) + new, total, made)
        keep = partial(jax.lax.dynamic_update_index_in_dim, index=at, axis=0)
        return (now, total), jax.tree.map(keep, kept, (now, total))

    first = start, no_increments(model, start)
    kept = jax.tree.map(lambda field: jnp.broadcast_to(field, (len(keys), *field.shape)), first)
    count = grid.steps.sum() if drawing.steps is None else drawing.steps
    return jax.lax.fori_loop(0, count, step, (first, kept))[1]
