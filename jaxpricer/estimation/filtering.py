"""The filter: one scan through a history, after Kim (1994).

Its state is the chance of each regime, and in each regime a Gaussian belief about each block of
factors. One block is the variances, which the strikes and the returns observe. With yields, the
short rate is another. Given the regimes, the blocks are independent. For every pair of regimes,
the origin and the target, a step

1. moves the factors, with the real-world mean and variance of a CIR process;
2. moves them again by their correlation with the step's return;
3. updates them with the quotes, and weighs the pair by how well it foresaw all this.

It then merges the beliefs that lead to each target. Merging before the update would be cheaper, but
it forgets a rival regime too soon, which puts cliffs into the likelihood.

Arrays have their axes in this order: kinds of step, origins, targets, factors.
"""

import math
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpricer.compilation.exports import exportable
from jaxpricer.dynamics.model import balanced_generator
from jaxpricer.estimation.history import UNLABELLED, History, Panel
from jaxpricer.estimation.kalman import (
    Belief,
    Readings,
    floored,
    log_normal,
    merged,
    outer,
    total,
    updated,
)
from jaxpricer.estimation.loadings import Loadings, exponentials, variance_loadings, yield_loadings
from jaxpricer.estimation.parameters import Parameters, Premia, noise_at
from jaxpricer.numerics.algebra import weighted_sum
from jaxpricer.support.validation import Numbers

# The kinds of step. A kind's odds against an ordinary step are `Noise.bad_days` to the power of its
# rarity. Its other two numbers multiply the usual standard deviations.
_KINDS = [
    # rarity, the quotes' noise, the market's move
    (0, 1, 1),  # An ordinary step.
    (1, 5, 1),  # Poor quotes.
    (2, 50, 1),  # Wrong quotes.
    (3, 2000, 1),  # A slipped decimal point.
    # A crash, or a mistyped close. A crash also bends the curve, so the quotes are noisier too.
    # It must be rare: otherwise ordinary spikes count as crashes, and forecasts come out too low.
    (3, 5, 20),
]
_RARITY, _QUOTE_SCALE, _MOVE_SCALE = np.transpose(_KINDS)[..., None, None] * 1.0

_NEVER = 1e-100  # In place of a chance of zero, by which the filter would divide.
_LEAST_SPREAD = 0.01  # Of the belief about a factor before the first date.


@exportable
class Move(NamedTuple):
    """Over one step, the factors go from x to decay x + shift, with a Gaussian error."""

    decay: Float[Array, " factors"]
    shift: Float[Array, "origins targets factors"]
    covariance: Float[Array, "origins targets factors factors"]


@exportable
class Trace(NamedTuple):
    """What the filter knew after each step. Every array has the steps first.

    Attributes:
        log_likelihoods: Of each step's data, given all that came before.
        origins: Given each regime now, the chance of each regime before the step.
        beliefs: One for each block, as `moves` has.
        bad_day: The chance that the step was not an ordinary one for the variances.
    """

    log_likelihoods: Float[Array, " steps"]
    chances: Float[Array, "steps regimes"]
    origins: Float[Array, "steps origins targets"]
    beliefs: tuple[Belief, ...]
    moves: tuple[Move, ...]
    bad_day: Float[Array, " steps"]


class _Block(NamedTuple):
    """Factors that move as dx = (inflow[regime] - speed x) dt + volatility sqrt(x) dW.

    `correlation` is with the index, and is None for the short rate.
    """

    speed: Float[Array, " factors"]
    inflow: Float[Array, "regimes factors"]
    volatility: Float[Array, " factors"]
    correlation: Float[Array, " factors"] | None


class _Step(NamedTuple):
    """One step's data."""

    years: Array
    transition: Array
    log_return: Array
    has_return: Array
    label: Array
    readings: tuple[Readings, ...]


class _Update(NamedTuple):
    """What one step makes of one block, for each pair of regimes."""

    belief: Belief
    move: Move
    log_density: Array
    bad_day: Array


def run_filter(parameters: Parameters, history: History, trust: Numbers = 1.0) -> Trace:
    """With `trust` below 1, each quote counts as that fraction of a quote."""
    model, premia, noise = parameters
    blocks = [_variance_block(parameters)]
    panels = [(history.strikes, variance_loadings, noise.quotes)]
    if history.yields is not None:
        blocks.append(_rate_block(parameters))
        panels.append((history.yields, yield_loadings, noise.yields))
    readings = tuple(
        _readings(
            panel, loadings(model, panel.maturities), noise_at(sizes, panel.maturities), trust
        )
        for panel, loadings, sizes in panels
    )
    log_odds = _RARITY * jnp.log(noise.bad_days + 1e-300)
    log_kinds = log_odds - _normalised(log_odds)[1]

    def advance(known: tuple[Array, tuple[Belief, ...]], step: _Step) -> tuple[tuple, Trace]:
        chances, beliefs = known
        updates = [
            _update(block, belief, reading, step, premia, log_kinds)
            for block, belief, reading in zip(blocks, beliefs, step.readings, strict=True)
        ]
        log_pairs = jnp.log(chances[:, None] * step.transition + _NEVER)
        log_pairs += sum(update.log_density for update in updates)
        origins, log_weights = _normalised(log_pairs)
        is_possible = (step.label == UNLABELLED) | (step.label == np.arange(model.regimes))
        chances, log_likelihood = _normalised(jnp.where(is_possible, log_weights, -jnp.inf))
        beliefs = tuple(floored(merged(origins, update.belief)) for update in updates)
        moves = tuple(update.move for update in updates)
        bad_day = total(chances * weighted_sum(origins, updates[0].bad_day))
        trace = Trace(log_likelihood, chances, origins, beliefs, moves, bad_day)
        return (chances, beliefs), trace

    transitions = exponentials(balanced_generator(model.generator), history.gaps)
    steps = _Step(
        years=jnp.asarray(history.gaps)[history.gap_of_step],
        transition=jnp.maximum(transitions, 0)[history.gap_of_step],
        log_return=history.returns,
        has_return=history.has_return,
        label=history.labels,
        readings=readings,
    )
    beliefs = (_vague(block, panel[0]) for block, panel in zip(blocks, panels, strict=True))
    start = jnp.full(model.regimes, 1 / model.regimes), tuple(beliefs)
    # A gradient is faster if it computes each step again than if it stores the steps' insides.
    return jax.lax.scan(jax.checkpoint(advance, prevent_cse=False), start, steps)[1]


def _variance_block(parameters: Parameters) -> _Block:
    factors, premia = parameters.model.variance_factors, parameters.premia
    of_factors = jnp.stack([premia.variance, premia.second_variance][: len(factors)])
    return _Block(
        speed=jnp.stack([factor.kappa for factor in factors]) - of_factors,
        inflow=jnp.stack([factor.kappa * factor.theta for factor in factors], axis=1),
        volatility=jnp.stack([factor.sigma for factor in factors]),
        correlation=jnp.stack([factor.rho for factor in factors]),
    )


def _rate_block(parameters: Parameters) -> _Block:
    model, premia, _ = parameters
    return _Block(
        speed=jnp.stack([model.alpha - premia.rate]),
        inflow=(model.alpha * model.beta)[:, None],
        volatility=jnp.stack([model.eta]),
        correlation=None,
    )


def _vague(block: _Block, panel: Panel) -> Belief:
    """Before the first date, the factors add up to about its shortest quote."""
    regimes, factors = block.inflow.shape
    level = jnp.maximum(panel.first_level, 0)
    covariance = jnp.maximum(level, _LEAST_SPREAD) ** 2 * np.tile(np.eye(factors), (regimes, 1, 1))
    return Belief(jnp.full((regimes, factors), level / factors), covariance)


def _readings(panel: Panel, loadings: Loadings, noise: Array, trust: Numbers) -> Readings:
    """Of every step, along a first axis."""
    variances = (noise[panel.columns] * panel.scales) ** 2 + panel.known_noise
    weights = trust * panel.is_quoted
    slopes = loadings.on_factors[panel.columns]
    gaps = panel.values[..., None] - loadings.on_regimes[panel.columns]
    precisions = (weights / variances)[..., None]
    of_each_quote = Readings(
        precision=precisions[..., None] * outer(slopes),
        pull=(precisions * gaps)[..., None] * slopes[..., None, :],
        squares=precisions * gaps**2,
        log_precision=-weights * jnp.log(2 * math.pi * variances),
        quotes=weights,
    )
    return jax.tree.map(lambda terms: terms.sum(axis=1), of_each_quote)


def _update(
    block: _Block, prior: Belief, readings: Readings, step: _Step, premia: Premia, log_kinds: Array
) -> _Update:
    start = Belief(prior.mean[:, None], prior.covariance[:, None])  # The same for every target.
    move, of_return = _move(block, start.mean, step, premia)
    moved = Belief(
        move.decay * start.mean + move.shift,
        outer(move.decay) * start.covariance + _MOVE_SCALE[..., None, None] ** 2 * move.covariance,
    )
    by_kind, of_quotes = updated(moved, readings, _QUOTE_SCALE**2)
    kinds, log_density = _normalised(log_kinds + of_return + of_quotes)
    inflation = weighted_sum(kinds, _MOVE_SCALE**2)
    move = move._replace(covariance=inflation[..., None, None] * move.covariance)
    return _Update(merged(kinds, by_kind), move, log_density, 1 - kinds[0])


def _move(block: _Block, start: Array, step: _Step, premia: Premia) -> tuple[Move, Numbers]:
    """The factors' move given the step's return, and that return's log density by kind."""
    fading = block.speed * step.years
    fading = jnp.where(fading == 0, 1e-12, fading)
    decay, span = jnp.exp(-fading), -jnp.expm1(-fading) / fading * step.years
    shift = block.inflow * span
    variance = block.volatility**2 * span * (decay * start + shift / 2)
    covariance = variance[..., None] * np.eye(len(decay))
    if block.correlation is None:
        return Move(decay, jnp.broadcast_to(shift, variance.shape), covariance), 0.0

    accrued = step.years * ((1 + decay) * start + shift) / 2 + 1e-14  # The integral of each.
    in_all = total(accrued)
    of_return = premia.level * in_all
    surprise = step.log_return - premia.drift * step.years + of_return / 2
    # A factor's correlation with the return is its own, times the root of its share of the return.
    explained = jnp.sqrt(variance * accrued / in_all[..., None] + 1e-60)
    response = step.has_return * block.correlation * explained
    shift += response * (surprise / jnp.sqrt(of_return))[..., None]
    log_density = step.has_return * log_normal(surprise, _MOVE_SCALE**2 * of_return)
    return Move(decay, shift, covariance - outer(response)), log_density


def _normalised(log_weights: Array) -> tuple[Array, Array]:
    """Chances along the first axis, and the log of the weights' sum."""
    largest = reduce(jnp.maximum, jax.lax.stop_gradient(log_weights))
    weights = jnp.exp(log_weights - largest)
    in_all = reduce(jnp.add, weights)
    return weights / in_all, largest + jnp.log(in_all)
