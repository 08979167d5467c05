"""E[min(Y, limit)] and E[sqrt(shift + min(Y, limit))] for many contracts, running or not.

Y is the sum of the squared returns still to come. Building the matrices of `discrete.py` is
most of the work, so contracts of a like size share them. Each contract's terms are rounded to an
`Outline`, and equal outlines are priced together. The rounding looks at no other contract, so a
trade has the same value in any book.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from operator import itemgetter
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxpricer.contracts.sampling import Returns
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState
from jaxpricer.numerics.shapes import ComplexByLane, Scalar, Variances
from jaxpricer.pricing.engine.parallel import Devices, map_chunks
from jaxpricer.pricing.realised.coverage import Outline, without_noise
from jaxpricer.pricing.realised.discrete import PeriodMatrices
from jaxpricer.pricing.realised.laws import DISCRETE, MOST_LIMIT, TINY, LaplacePoints, least_scale
from jaxpricer.pricing.realised.variance import variance_at_start
from jaxpricer.pricing.sensitivities import with_gradient
from jaxpricer.support.clock import TRADING_DAYS
from jaxpricer.support.padding import in_blocks
from jaxpricer.support.validation import Numbers

Output = Literal["value", "slopes", "gradient"]

_IN_CHUNK = 16  # Contracts.
_IN_GROUP = 64  # The rows that one contract's transform serves, if it has several.
# How many points of the transform are found at once. A gradient runs faster on fewer.
_IN_BLOCK = {"value": 25, "slopes": 25, "gradient": 5}
_PAYOFFS = (False, True), (True, False), (True, True)  # With a root, and with a limit.


class Remainders(NamedTuple):
    """What is left of each contract. Every field has one entry for each.

    Attributes:
        wait: The time until the first period starts, and `first` that period's length.
        move: The log return already made in it.
        count: The number of even periods that follow it, and `period` their length.
        lag: The time from the last fixing to payment.
        carry: The mean of r - q.
        mean: Y's exact mean under the model.
        target: The mean that Y is stretched to, which is the market's if there are quotes.
        slope: The first derivative of both means to `move`, and `curvature` the second.
        shift: The sum of the squares that are already fixed.
        limit: Above zero, or inf for none.
        volatility: Roughly the contract's, in points. It scales the tolerance.
        error_scale: The change in the result that is worth one volatility point.
    """

    wait: Numbers
    first: Numbers
    move: Numbers
    count: Numbers
    period: Numbers
    lag: Numbers
    carry: Numbers
    mean: Numbers
    target: Numbers
    slope: Numbers
    curvature: Numbers
    shift: Numbers
    limit: Numbers
    volatility: Numbers
    error_scale: Numbers


class Form(NamedTuple):
    """Which of the payoffs is meant. All with the same `returns` share their programs."""

    returns: Returns
    with_roots: bool
    with_limits: bool


class _Shared(NamedTuple):
    """What the contracts of one chunk have in common. `scale` is that of their limits."""

    first: Numbers
    move: Numbers
    scale: Numbers
    outline: Outline


class _Chunk(NamedTuple):
    model: Model
    payoff: Numbers  # Its place in `_PAYOFFS`.
    shared: _Shared
    rows: Remainders
    states: PricingState


def expected_payoffs(
    model: Model,
    states: PricingState,
    rows: Remainders,
    form: Form,
    output: Output,
    devices: Devices,
    together: int = 1,
) -> Float[np.ndarray, "contracts outputs"]:
    """A row for each contract in its own state, which starts with NaN if it is out of reach.

    After the value, "slopes" adds the derivative to `target` and the first two to `move`.
    "gradient" adds those of `with_gradient`, with `target` held.

    With `together` above one, the rows come in runs of that length. A run is one contract in states
    that are close together. All take the outline of its first row, so that they can share matrix
    powers, and cost little.
    """
    is_far = form.with_limits & (rows.limit > MOST_LIMIT * rows.target)
    rows = rows._replace(limit=np.minimum(rows.limit, MOST_LIMIT * rows.target))
    blocks, found = _in_chunks(model, states, rows, form, output, devices, together)
    _, places = np.unique(np.concatenate(blocks), return_index=True)
    results = np.concatenate(list(found))[places]
    # A far limit was lowered, and with rare large jumps that can matter. This is the most it can.
    lost = rows.target - results[:, 0]
    if form.with_roots:
        lost = rows.target / np.sqrt(4 * (rows.shift + rows.limit))
    results[is_far & (lost > DISCRETE.tolerance / 10 * rows.error_scale), 0] = np.nan
    return results


def start_compiling(
    model: Model, states: PricingState, form: Form, output: Output, devices: Devices
) -> None:
    """Begin the program of `expected_payoffs` for groups of these states. No number matters."""
    together = len(states.variance)
    rows = Remainders(*np.ones((len(Remainders._fields), together)))
    _in_chunks(model, states, rows, form, output, devices, together)


def _in_chunks(
    model: Model,
    states: PricingState,
    rows: Remainders,
    form: Form,
    output: Output,
    devices: Devices,
    together: int,
) -> tuple[list[np.ndarray], Iterator[np.ndarray]]:
    """Padded blocks of rows that share an outline, and the results of each as they come."""
    own, firsts = _rounded(rows, states, form.with_limits), np.arange(len(rows.mean)) // together
    shared = own._replace(outline=Outline._make(x[firsts * together] for x in own.outline))
    size = _IN_GROUP if together > 1 else 1
    blocks = []
    for alike in _equal_rows(np.column_stack(jax.tree.leaves(shared))):
        groups = alike[:, None]
        if size > 1:
            contracts = _equal_rows(np.column_stack([rows.count[alike], rows.wait[alike]]))
            groups = np.vstack([np.resize(alike[c], (-(-len(c) // size), size)) for c in contracts])
        blocks += [np.resize(block, _IN_CHUNK * size) for block in in_blocks(groups, _IN_CHUNK)]

    payoff = _PAYOFFS.index((form.with_roots, form.with_limits))

    def chunk(block: np.ndarray) -> _Chunk:
        padded = jax.tree.map(itemgetter(block), (rows, states))
        return _Chunk(model, np.array(payoff), jax.tree.map(itemgetter(block[0]), shared), *padded)

    chunks, is_light = map(chunk, blocks), output != "gradient"
    return blocks, map_chunks(_caps_and_roots, (form.returns, output), chunks, devices, is_light)


def _equal_rows(table: np.ndarray) -> list[np.ndarray]:
    """The positions of each different row."""
    order = np.lexsort(table.T)
    is_new = (table[order[1:]] != table[order[:-1]]).any(axis=1)
    return np.split(order, np.flatnonzero(is_new) + 1)


def _rounded(rows: Remainders, states: PricingState, with_limits: bool) -> _Shared:
    """With an entry for each contract. What only chooses the basis is rounded coarsely."""

    def nearest(x: np.ndarray, ratio: float) -> np.ndarray:
        """The nearest power of the ratio."""
        return ratio ** np.round(np.log(x) / np.log(ratio))

    years = rows.first + rows.count * rows.period
    variances = variance_at_start(states.variances.T, rows.wait, rows.mean / years).T
    outline = Outline(
        period=rows.period,
        wait_step=np.full(len(years), 1 / TRADING_DAYS),
        carry=rows.carry.round(2),
        years=nearest(years, 1.5),
        wait=(rows.wait > 0) * nearest(rows.wait + 0.05, 2),
        lag=(4 * rows.lag).round() / 4,
        mean=nearest(rows.mean / years, 2) * nearest(years, 1.5),
        variances=nearest(variances + 1e-4, 1.5),
    )
    kink = np.maximum(rows.limit * rows.mean / rows.target, least_scale(rows.mean, rows.count + 1))
    # Rounded up, so that the kink lies between two thirds of the scale and the scale.
    scale = nearest(kink * 1.5**0.5, 1.5) if with_limits else 0 * kink
    return _Shared(rows.first, rows.move, scale, outline)


def _caps_and_roots(
    chunk: _Chunk, returns: Returns, output: Output
) -> Float[Array, "contracts outputs"]:
    """One program serves every payoff, and finds the transform only at that payoff's points."""
    first, move, scale, outline = chunk.shared
    rows = chunk.rows
    contracts = Remainders(*(field[:: len(rows.mean) // _IN_CHUNK] for field in rows))
    size = _IN_BLOCK[output] if chunk.model.second_factor is None else 1  # As in `over_points`.
    by_payoff = [
        LaplacePoints.of(DISCRETE.resolution, outline.mean, has_root, scale if has_limit else None)
        for has_root, has_limit in _PAYOFFS
    ]

    def values(model: Model, states: PricingState, moved: Array, raised: Array) -> Array:
        """With the price `moved` in its logarithm, and the target mean `raised`."""

        def transforms_at(s: ComplexByLane) -> Array:
            matrices = PeriodMatrices(model, outline, s, returns)
            columns = matrices.back_over_returns(contracts.count.astype(int))
            columns = matrices.observed(first, move + moved) @ columns
            waits = jnp.round(contracts.wait / outline.wait_step).astype(int)
            return matrices.today(columns, waits, states)

        target = rows.target + raised + moved * (rows.slope + moved * rows.curvature / 2)
        transforms = _in_blocks_of_points(transforms_at, chunk, by_payoff, size)
        payoffs = [jax.vmap(partial(_payoff, chunk, points)) for points in by_payoff]
        inputs = transforms, rows._replace(target=target), states.variances
        return jax.lax.switch(chunk.payoff, payoffs, *inputs)

    zero, one = jnp.zeros(()), jnp.ones(())
    if output == "gradient":
        return with_gradient(partial(values, moved=zero, raised=zero), chunk.model, chunk.states)
    of_shifts = partial(values, chunk.model, chunk.states)
    if output == "value":
        return of_shifts(zero, zero)[:, None]

    def with_slope(moved: Array, raised: Array) -> tuple[Array, Array]:
        return jax.jvp(lambda moved: of_shifts(moved, raised), (moved,), (one,))

    def with_curvature(raised: Array) -> tuple[Array, tuple[Array, Array]]:
        (value, slope), (_, curvature) = jax.jvp(lambda x: with_slope(x, raised), (zero,), (one,))
        return value, (slope, curvature)

    value, to_target, to_move = jax.jvp(with_curvature, (zero,), (one,), has_aux=True)
    return jnp.column_stack([value, to_target, *to_move])


def _in_blocks_of_points(
    transforms_at: Callable[[ComplexByLane], Array],
    chunk: _Chunk,
    by_payoff: list[LaplacePoints],
    size: int,
) -> Complex[Array, "contracts lanes"]:
    """The transforms at the points of the chunk's payoff. The lanes after those are padding."""
    counts = np.array([math.ceil(len(points.all) / size) for points in by_payoff])
    shape = counts.max(), size
    blocks = jnp.stack([jnp.resize(points.all, shape) for points in by_payoff])[chunk.payoff]

    def add_block(index: Array, found: Array) -> Array:
        return found.at[:, index].set(transforms_at(blocks[index]))

    found = jnp.zeros((len(chunk.rows.mean), *shape), complex)
    found = jax.lax.fori_loop(0, jnp.asarray(counts)[chunk.payoff], add_block, found)
    return jax.lax.collapse(found, 1)


def _payoff(
    chunk: _Chunk,
    points: LaplacePoints,
    transform: ComplexByLane,
    row: Remainders,
    variances: Variances,
) -> Scalar:
    """One contract's mean payoff: with a root if `points` has a ladder, and a limit if a line."""
    # `without_noise` needs an upper bound, so the first period counts as unobserved waiting.
    years, wait = row.count * row.period + TINY, row.wait + row.first
    own = chunk.shared.outline._replace(years=years, wait=wait, mean=row.mean, variances=variances)
    transform = without_noise(transform[: len(points.all)], chunk.model, own, points.all)
    law = points.law(transform, row.mean, row.target)
    if len(points.ladder):
        estimates = law.mean_root(row.shift, row.limit if len(points.line) else None)
    else:
        estimates = law.limited_mean(row.limit)
    return DISCRETE.vouch_for(estimates, row.volatility, row.error_scale)
