"""Which derivatives of a simulated value can be trusted.

A derivative along the paths misses a step in the payoff, and misses whatever no path samples. It
would be wrong with no sign of it, so each is refused, or made NaN.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.variance_factor import VarianceFactor
from jaxpricer.simulation.loops import repeat
from jaxpricer.simulation.paths import Fields, Market
from jaxpricer.simulation.square_root import LOW_FELLER_RATIO, Process
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import Numbers, known, nan_unless
from jaxpricer.support.warning import warn_user

PROBE_PATHS = 256
"""How many paths the search for steps gives a payoff at once: two on each of its lines."""

_HALVINGS = 40
_MOST_STRETCH = 3.0
_LEAST_STEP = 1e-6  # Of the payoff's size. Rounding in single precision stays below it.
_LEAST_SAMPLED = 10  # About how many paths must leave zero, to give that a derivative.


class _Trust(NamedTuple):
    """One or NaN, for the derivative to each input of a square-root process."""

    speed: Array
    level: Array
    start: Array


class _Bracket(NamedTuple):
    """A piece of each line, as a fraction of its length, and the payoff at three points of it."""

    start: Array
    width: Array
    first: Array
    middle: Array
    last: Array
    largest: Array  # Of all the amounts seen on the line.


def require_no_step(payoff: Callable[[Fields], Array], fields: Fields) -> Numbers:
    """A factor for all derivatives: one, or NaN for a step where no error can be raised."""
    is_continuous = ~_has_step(payoff, fields)
    if known(is_continuous) is not None and not is_continuous:
        raise InputError(
            "payoff has a step, which its derivative along the paths would miss. Smooth it, with "
            "jax.nn.sigmoid for example, or bump the inputs and keep the key"
        )
    return nan_unless(is_continuous, jnp.ones(()))


def trusted_inputs(market: Market, fields: Fields, paths: int) -> Market:
    """A factor for each derivative: one, or NaN where it cannot be trusted. Warn of any doubt."""
    model, starts = market.model, market.state.factors
    _, variance, rate, _, _, *second = fields
    ones = jax.tree.map(lambda leaf: jnp.ones(jnp.shape(leaf)), market)
    of_v, of_start = _trust_in_variance("the variance", model, starts[0], variance, paths)
    to_model, to_starts = ones.model.with_leaves(**of_v), [of_start]
    if model.second_factor is not None:
        inputs = model.second_factor, starts[1], second[0], paths
        of_w, of_start = _trust_in_variance("the second variance", *inputs)
        to_model = to_model.with_leaves(second_factor=VarianceFactor.unchecked(**of_w))
        to_starts.append(of_start)
    of_r = _trust_in(
        "the rate", Process(model.alpha, model.beta, model.eta), starts[-1], rate, paths
    )
    return ones._replace(
        model=to_model.with_leaves(alpha=of_r.speed, beta=of_r.level),
        state=ones.state._replace(factors=jnp.stack([*to_starts, of_r.start])),
    )


def _trust_in_variance(
    name: str, factor: Model | VarianceFactor, start: Array, values: Array, paths: int
) -> tuple[dict[str, Numbers], Array]:
    """The factors for its parameters, and for its start."""
    # The price feels the root of a variance, so zero hides its derivatives even with no noise.
    process = Process(factor.kappa, factor.theta, jnp.maximum(factor.sigma, 1e-100))
    trust = _trust_in(name, process, start, values, paths)
    # At -1 or 1 the price has no noise of its own, whose root has no derivative there.
    is_inside = abs(factor.rho) < 1
    _warn_if(jnp.logical_not(is_inside), "The simulated derivative to a rho of -1 or 1 is NaN")
    of_rho = _one_if(is_inside)
    return {"kappa": trust.speed, "theta": trust.level, "sigma": 1.0, "rho": of_rho}, trust.start


def _trust_in(name: str, process: Process, start: Array, values: Array, paths: int) -> _Trust:
    """Zero holds a process whose speed or level is all but zero, and no path shows it leaving."""
    is_at_zero = (start == 0) | jnp.any(values == 0)
    is_held = is_at_zero & process.has_ratio_below(_LEAST_SAMPLED / paths)
    _warn_if(
        is_at_zero & jnp.any(process.has_ratio_below(LOW_FELLER_RATIO)),
        f"Simulated derivatives are noisy, as {name} is often at zero. Compare several keys",
    )
    _warn_if(jnp.any(is_held), f"Some simulated derivatives are NaN, as {name} stays at zero")
    is_start_held = jnp.any(is_held) & (start == 0)
    return _Trust(_one_if(~jnp.all(is_held)), _one_if(~is_held), _one_if(~is_start_held))


def _one_if(condition: Array) -> Array:
    return jnp.where(condition, 1.0, jnp.nan)


def _warn_if(condition: Numbers, text: str) -> None:
    if known(condition):
        warn_user([text])


def _has_step(payoff: Callable[[Fields], Array], fields: Fields) -> Array:
    """Follow the payoff along straight lines between paths, and close in on where it bends most.

    Across a piece that is short enough, only a step leaves a gap.
    """
    starts, ends = _lines(fields)

    def paid_at(near: Array, far: Array) -> Array:
        return payoff(_between(starts, ends, near, far)).reshape(2, -1)

    def halve(_: Any, piece: _Bracket) -> _Bracket:
        quarter = piece.width / 4
        return _bent_half(piece, paid_at(piece.start + quarter, piece.start + 3 * quarter))

    zero = jnp.zeros(PROBE_PATHS // 2)
    (first, last), (middle, _) = paid_at(zero, zero + 1), paid_at(zero + 0.5, zero)
    whole = _Bracket(zero, zero + 1, first, middle, last, abs(first) + abs(last))
    piece = repeat(_HALVINGS, halve, whole)
    return jnp.any(abs(piece.last - piece.first) > _LEAST_STEP * piece.largest + 1e-12)


@jax.jit
def _lines(fields: Fields) -> tuple[Fields, Fields]:
    """Lines from some paths to others, which are stretched to reach a barrier that few cross."""
    count = PROBE_PATHS // 2
    stretch = jnp.linspace(1, _MOST_STRETCH, count)[:, None]

    def far_end(field: Array) -> Array:
        if not jnp.issubdtype(field.dtype, jnp.floating):
            return field[:count]  # A step from one regime to another has its weight.
        mean = jnp.maximum(field.mean(axis=0), 1e-100)
        return mean * (field[count : 2 * count] / mean) ** stretch

    return tuple(field[:count] for field in fields), tuple(map(far_end, fields))


@jax.jit
def _between(starts: Fields, ends: Fields, near: Array, far: Array) -> Fields:
    """Paths at two fractions of each line: first all the near ones, then the far ones."""
    fractions = jnp.stack([near, far])[..., None]
    return tuple(
        jnp.concatenate(start + fractions * (end - start)).astype(start.dtype)
        for start, end in zip(starts, ends, strict=True)
    )


@jax.jit
def _bent_half(piece: _Bracket, quarters: Array) -> _Bracket:
    """The half with the larger second difference, given the payoff at the middle of each."""
    (near, far), width = quarters, piece.width / 2
    largest = jnp.maximum(piece.largest, abs(quarters).max(axis=0))
    halves = (
        _Bracket(piece.start, width, piece.first, near, piece.middle, largest),
        _Bracket(piece.start + width, width, piece.middle, far, piece.last, largest),
    )
    near_bend, far_bend = (abs(half.first - 2 * half.middle + half.last) for half in halves)
    return jax.tree.map(lambda *either: jnp.where(near_bend >= far_bend, *either), *halves)
