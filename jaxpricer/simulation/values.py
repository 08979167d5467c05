"""The simulated value of any payoff, with derivatives that `jax.grad` can use."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, NoReturn

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.tree_util import Partial

from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import State
from jaxpricer.simulation.keys import as_key_data, wrap_key
from jaxpricer.simulation.loops import repeat
from jaxpricer.simulation.paths import Drawing, Market, checked_times, draw_paths, prepare_market
from jaxpricer.simulation.payoffs import traced_payoff
from jaxpricer.simulation.schemes import CHUNK, MAX_PATHS
from jaxpricer.simulation.trust import PROBE_PATHS, require_no_step, trusted_inputs
from jaxpricer.simulation.weights import weighted_mean_terms
from jaxpricer.support.errors import InputError, ResolutionError
from jaxpricer.support.validation import Numbers, known, whole_number

_SLACK = 4  # A traced model may ask for this many times the daily steps that it gets.


class SimulatedValue(NamedTuple):
    """What `simulate_value` returns: two JAX arrays of one number each.

    Attributes:
        value: The mean of the discounted payoff, in the payoff's units.
        standard_error: In the same units. It leaves out the bias of the time step, and `jax.grad`
            takes it for a constant.

    Example:
        >>> import jaxpricer as jp
        >>> share = jp.simulate_value(*jp.paper_example(), lambda p: p.price[:, -1], [0.25], 10_000)
        >>> print(f"{share.value:.2f}, with a standard error of {share.standard_error:.3f}")
        1.00, with a standard error of 0.001
    """

    value: Array
    standard_error: Array


class _Inputs(NamedTuple):
    market: Market
    payoff: Partial
    probe: Partial  # The payoff again, for the number of paths that `trust.py` gives it.
    key_data: Array


def simulate_value(
    model: Model,
    state: State,
    payoff: Callable[[Any], Numbers],
    times: Numbers,
    paths: int = 100_000,
    key: Array | int = 0,
    *,
    price: Numbers = 1.0,
    steps_per_year: float | None = None,
) -> SimulatedValue:
    """Today's value of any payoff of the paths, by Monte Carlo.

    It works under `jit` and `vmap`. `jax.grad` gives its first derivatives to the model, the
    state, the price and any number that the payoff closes over. A payoff with a step has none:
    that is an error, or NaN under `jit`.

    Args:
        model: The risk-neutral parameters.
        state: Today's market.
        payoff: A JAX function of `Paths`, which returns one amount for each, paid at the last
            time. It gets the paths a batch at a time, so each amount must rest on one path.
        times: The times that the payoff sees, as in `simulate_paths`.
        paths: How many to simulate. Memory does not grow with them.
        key: A JAX random key or a seed. The same key repeats the result exactly.
        price: Today's price of the underlying.
        steps_per_year: As in `simulate_strike`. If the model is under `jit` or `vmap` the default
            is 252, and the value is NaN for a model that needs over four times as many.

    Returns:
        A `SimulatedValue`.

    Example:
        >>> import jax, jax.numpy as jnp, jaxpricer as jp
        >>> def asian_call(paths):
        ...     return jnp.maximum(paths.price.mean(axis=1) - 100, 0)
        >>> model, state = jp.paper_example()
        >>> def value(price):
        ...     return jp.simulate_value(model, state, asian_call, [0.1, 0.2], price=price).value
        >>> print(f"{value(100.0):.1f}, with a delta of {jax.grad(value)(100.0):.2f}")
        3.5, with a delta of 0.56
    """
    times, paths = checked_times(times), whole_number("paths", paths, 100, MAX_PATHS)
    market = prepare_market(model, state, price, times, "qe", steps_per_year, _SLACK)
    has_second_factor = model.second_factor is not None
    paid, probe = (traced_payoff(payoff, times, n, has_second_factor) for n in (CHUNK, PROBE_PATHS))
    inputs = _Inputs(market, paid, probe, as_key_data(key))
    drawing = Drawing(CHUNK, "qe", int(market.grid.steps.sum()), is_weighted=True)
    value, variance = _estimate(paths, drawing, inputs)
    if (found := known(value)) is not None and not jnp.isfinite(found):
        raise ResolutionError("payoff is NaN or infinite on some path, so it has no mean")
    return SimulatedValue(value, jnp.sqrt(jax.lax.stop_gradient(variance)))


def _mean_and_variance(paths: int, drawing: Drawing, inputs: _Inputs) -> tuple[Array, Array]:
    """The estimate, and the square of its standard error."""
    drawing = drawing._replace(steps=None)  # So one program serves every count of steps.
    return _sum_over_chunks(partial(_share_of_chunk, paths, drawing, inputs), paths, _zeros())


_estimate = jax.custom_jvp(_mean_and_variance, nondiff_argnums=(0, 1))


def _estimate_and_slope(
    paths: int, drawing: Drawing, primals: tuple[_Inputs], tangents: tuple[_Inputs]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """Reverse mode through all chunks would store them all, so each gives its own gradient."""
    moves = {
        place: move
        for place, move in enumerate(jax.tree.leaves(tangents))
        if not isinstance(move, SymbolicZero) and move.dtype != jax.dtypes.float0
    }
    found, gradient = _with_gradient(paths, drawing, tuple(moves), *primals)
    slope = sum((jnp.sum(gradient[place] * move) for place, move in moves.items()), jnp.zeros(()))
    return found, (slope, jnp.zeros(()))


_estimate.defjvp(_estimate_and_slope, symbolic_zeros=True)  # type: ignore[arg-type]


@partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _with_gradient(
    paths: int, drawing: Drawing, places: tuple[int, ...], inputs: _Inputs
) -> tuple[tuple[Array, Array], dict[int, Array]]:
    """`_mean_and_variance`, and the mean's derivatives to the inputs' leaves at these places."""
    leaves, structure = jax.tree.flatten(inputs)
    trust = _trust(paths, drawing, places, inputs)

    def of_moving(moving: dict[int, Array], chunk: Numbers) -> tuple[Array, Array]:
        moved = jax.tree.unflatten(structure, (dict(enumerate(leaves)) | moving).values())
        return _share_of_chunk(paths, drawing, moved, chunk)

    moving = {place: leaves[place] for place in places}
    of_chunk = partial(jax.value_and_grad(of_moving, has_aux=True), moving)
    zeros = _zeros(), jax.tree.map(jnp.zeros_like, moving)
    found, gradient = _sum_over_chunks(of_chunk, paths, zeros)
    return found, jax.tree.map(jnp.multiply, gradient, trust)


@_with_gradient.defjvp
def _refuse(*_: Any) -> NoReturn:
    raise InputError(
        "simulate_value has first derivatives only, as a second one would miss each kink in the "
        "payoff. Take the difference of two gradients with the same key"
    )


def _trust(
    paths: int, drawing: Drawing, places: tuple[int, ...], inputs: _Inputs
) -> dict[int, Array]:
    """A factor for the derivative at each place: one, or NaN."""
    market = inputs.market
    fields, _ = draw_paths(market, inputs.key_data, drawing._replace(steps=None))
    of_payoff = require_no_step(inputs.probe, fields)
    # The model and the state come first among the leaves. The rest do not move the variances.
    of_market = {}
    if any(place < len(jax.tree.leaves((market.model, market.state))) for place in places):
        of_market = dict(enumerate(jax.tree.leaves(trusted_inputs(market, fields, paths))))
    return {place: of_payoff * of_market.get(place, 1.0) for place in places}


def _sum_over_chunks(of_chunk: Callable[[Numbers], Any], paths: int, zeros: Any) -> Any:
    def add(chunk: Numbers, total: Any) -> Any:
        return jax.tree.map(jnp.add, total, of_chunk(chunk))

    return repeat(math.ceil(paths / CHUNK), add, zeros)


def _zeros() -> tuple[Array, Array]:
    return jnp.zeros(()), jnp.zeros(())


def _share_of_chunk(
    paths: int, drawing: Drawing, inputs: _Inputs, chunk: Numbers
) -> tuple[Array, Array]:
    """What one chunk of paths adds to the estimate, and to its variance."""
    key_data = jax.random.key_data(jax.random.fold_in(wrap_key(inputs.key_data), chunk))
    fields, weights = draw_paths(inputs.market, key_data, drawing)
    _, _, _, _, discount, *_ = fields
    return _shares(inputs.payoff(fields), discount, weights, paths - chunk * CHUNK, paths)


@jax.jit
def _shares(
    amounts: Array, discount: Array, weights: Array, left: Numbers, paths: Numbers
) -> tuple[Array, Array]:
    baseline, excess = weighted_mean_terms(amounts * discount[:, -1], weights)
    share = (jnp.arange(CHUNK) < left) / paths
    return share @ (baseline + excess), jnp.sum((share * excess) ** 2)
