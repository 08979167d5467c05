"""The inner problem: each date's variance, rate and regime, for given parameters.

A state is one vector with no negative entry: the variance, any second variance, the rate, and then
the regimes' probabilities. With the states at their optimum, the misfit is a function of the shared
parameters alone (variable projection).
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.compilation.exports import exportable
from jaxpricer.compilation.programs import compiled
from jaxpricer.dynamics.layout import ModelShape
from jaxpricer.dynamics.state import State
from jaxpricer.fitting.instruments import Instruments, PriceTerms, model_strikes, model_yields
from jaxpricer.numerics.autodiff import along_each, value_and_jacobian
from jaxpricer.numerics.linear import invert
from jaxpricer.support.validation import Numbers

_SECOND_VARIANCE_UNIT = 0.01  # A move of this size is pulled back as hard as a whole probability.


class Day(NamedTuple):
    """One date's data, or many dates' along a first axis."""

    swaps: Numbers  # The position of each quote's swap.
    quoted: Numbers  # Strikes, then yields.
    scale: Numbers  # Root of each one's weight; zero where it is missing.
    anchor: Numbers  # The starting state.
    movable: Numbers  # Which entries of the state are fitted.


@exportable
class Solved(NamedTuple):
    """A date's best state for given parameters w, and how it responds to them."""

    state: Numbers
    free: Numbers  # Movable, and not pressed against zero.
    fitted: Numbers  # The model's values for `Day.quoted`.
    residuals: Numbers  # Weighted, then the pull on the state.
    jacobian: Numbers  # Of the residuals to w, with the state kept at its best.
    response: Numbers  # The derivative of the best state to w.
    state_variance: Numbers  # The variance of the estimated state, for unit noise and a known w.
    settled: Numbers  # Whether the search for the state converged.
    to_state: Numbers = None  # The residuals' Jacobian to the state.


def as_state(vectors: np.ndarray, shape: ModelShape, date: Any = None) -> State:
    """The `State` of one vector, or a batch from rows of them."""
    factors = {name: vectors[..., i][()] for i, name in enumerate(shape.factor_names)}
    return State(**factors, regime=vectors[..., shape.factors :], date=date)


def nothing_to_solve(states: Numbers, parameters: int) -> Solved:
    """For dates with neither quotes nor yields, which so compile nothing."""
    dates, size = states.shape
    empty = np.zeros((dates, 0))
    return Solved(
        states,
        free=np.zeros(states.shape, bool),
        fitted=empty,
        residuals=empty,
        jacobian=np.zeros((dates, 0, parameters)),
        response=np.zeros((dates, size, parameters)),
        state_variance=np.zeros(states.shape),
        settled=np.ones(dates, bool),
        to_state=np.zeros((dates, 0, size)),
    )


def fitted_values(terms: PriceTerms, instruments: Instruments, day: Day, state: Array) -> Array:
    """The model's strikes and yields, in the order of `day.quoted`."""
    strikes = model_strikes(terms, instruments, day.swaps, state)
    return jnp.concatenate([strikes, model_yields(terms, instruments, state)])


def residuals(
    terms: PriceTerms, instruments: Instruments, day: Day, pull: Array, state: Array
) -> Array:
    """Weighted errors, then the pull towards the start on what the quotes may leave open.

    That is each probability, and how the variance is shared between two factors.
    """
    misfit = day.scale * (fitted_values(terms, instruments, day, state) - day.quoted)
    moves, factors = day.movable * (state - day.anchor), terms.factors
    of_second = moves[1 : factors - 1] / _SECOND_VARIANCE_UNIT
    return jnp.concatenate([misfit, pull * of_second, pull * moves[factors:]])


def constrained_inverse(curvature: Array, free: Array, factors: int) -> Array:
    """The matrix M for which -M gradient is the Newton step that the constraints allow.

    Entries that are not `free` stay put, and the probabilities keep their sum. With a marking the
    free probabilities, M is the top left block of the inverse of [[curvature, a], [a', 0]].
    """
    summed = free * (np.arange(len(free)) >= factors)
    inner = jnp.where(jnp.outer(free, free), curvature, np.eye(len(free)))
    # Stiffening the forbidden direction changes no answer, and makes pivoting unnecessary.
    inner += jnp.outer(summed, summed) * jnp.sum(summed * jnp.abs(jnp.diag(curvature)))
    bordered = jnp.block([[inner, summed[:, None]], [summed[None], 1.0 * ~jnp.any(summed)]])
    return invert(bordered)[:-1, :-1] * jnp.outer(free, free)


@compiled(7)
def solve_days(
    terms: PriceTerms,
    slopes: PriceTerms,
    instruments: Instruments,
    days: Day,
    guesses: Array,
    pull: Array,
    max_steps: Array,
    pick_best: bool,
) -> Solved:
    """Fit each date's state from a guess, and linearise its residuals in the parameters.

    With Js and Jw the residuals' Jacobians to the state and to w, the best state responds to w
    as -M Js' Jw, for M from `constrained_inverse`. The whole Jacobian is Jw + Js response.
    `pick_best` tries each regime as certain, and keeps the one that fits best.
    """
    factors = terms.factors

    def solve(day: Day, guess: Array) -> Solved:
        def misfit(state: Array, terms: PriceTerms = terms) -> Array:
            return residuals(terms, instruments, day, pull, state)

        def descend(guess: Array) -> tuple[Array, Array, Array]:
            return _descend(misfit, guess, day.movable, max_steps, factors)

        if pick_best:
            tries = jax.vmap(lambda regime: descend(guess.at[factors:].set(regime)))(
                np.eye(len(guess) - factors)
            )
            best = jnp.argmin(jnp.sum(jax.vmap(misfit)(tries[0]) ** 2, axis=1))
            state, free, settled = (field[best] for field in tries)
        else:
            state, free, settled = descend(guess)

        to_state = jax.jacfwd(misfit)(state)
        _, to_parameters = along_each(partial(misfit, state), terms, slopes, 1)
        inverse = constrained_inverse(to_state.T @ to_state, free, factors)
        response = -inverse @ (to_state.T @ to_parameters)
        jacobian = to_parameters + to_state @ response
        fitted = fitted_values(terms, instruments, day, state)
        linearised = (misfit(state), jacobian, response, jnp.diag(inverse))
        return Solved(state, free, fitted, *linearised, settled, to_state)

    return jax.vmap(solve)(days, guesses)


class _Descent(NamedTuple):
    state: Array
    free: Array
    settled: Array
    steps: Array


def _descend(
    misfit: Callable[[Array], Array], guess: Array, movable: Array, max_steps: Array, factors: int
) -> tuple[Array, Array, Array]:
    """Minimise |misfit|^2 over states with no negative entry, by Gauss-Newton with an active set.

    A step that would take an entry below zero stops there, and fixes that entry. After a full
    step, the fixed entry that most wants to rise is freed. Returns the state, which entries are
    free, and whether it settled.
    """
    is_probability = np.arange(len(guess)) >= factors

    def improve(descent: _Descent) -> _Descent:
        state, free, _, steps = descent
        value, jacobian = value_and_jacobian(misfit, state)
        gradient, curvature = value @ jacobian, jacobian.T @ jacobian
        # Only differences among the probabilities' slopes count; removing the rest saves digits.
        gradient -= is_probability * _mean(gradient, free & is_probability)
        step = -constrained_inverse(curvature, free, factors) @ gradient
        # Halving late steps breaks the cycles that a large misfit can cause.
        step = jnp.where(steps < 20, step, step / 2)

        room = jnp.where(free & (step < 0), state / -step, jnp.inf)
        blocked = jnp.min(room) < 1
        stopped = blocked & (np.arange(len(state)) == jnp.argmin(room))
        moved = jnp.where(stopped, 0, jnp.maximum(state + jnp.minimum(jnp.min(room), 1) * step, 0))

        slope = gradient + curvature @ step
        slope -= is_probability * _mean(slope, free & is_probability)
        negligible = 1e-13 * (value @ value) + 1e-20
        pays = movable & ~free & (slope < 0) & (slope**2 > negligible * jnp.diag(curvature))
        released = (
            ~blocked & pays & (np.arange(len(state)) == jnp.argmin(jnp.where(pays, slope, 0)))
        )
        settled = ~blocked & ~jnp.any(released) & ~(-gradient @ step > negligible)
        moved = jnp.where(is_probability, moved / jnp.sum(moved[factors:]), moved)
        return _Descent(moved, (free & ~stopped) | released, settled, steps + 1)

    start = _Descent(guess, movable & (guess > 0), jnp.asarray(False), jnp.zeros((), int))
    end = jax.lax.while_loop(lambda now: ~now.settled & (now.steps < max_steps), improve, start)
    return end.state, end.free, end.settled


def _mean(values: Array, mask: Array) -> Array:
    return jnp.sum(values * mask) / jnp.maximum(jnp.sum(mask), 1)
