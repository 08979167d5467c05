"""How a calibrated price moves with each quote, by the implicit function theorem.

At the optimum the loss has zero slope in the parameters w and in every date's state s. One linear
solve with the loss's exact Hessian H therefore gives the derivative to all quotes at once:

    d price / d quote = weight (d fitted / d(w, s)) H^-1 (d price / d(w, s))

No two dates' states meet in H, so each is eliminated on its own, which leaves a small system in w.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.compilation.programs import compiled
from jaxpricer.fitting.instruments import Instruments, PriceTerms
from jaxpricer.fitting.loss import Point
from jaxpricer.fitting.objective import Objective
from jaxpricer.fitting.states import Day, constrained_inverse, fitted_values, residuals


def quote_sensitivities(
    objective: Objective, point: Point, row: int, to_vector: np.ndarray, to_state: np.ndarray
) -> np.ndarray:
    """The derivative of a price to `objective.days.quoted`.

    Args:
        row: The date whose state the price uses.
        to_vector: The price's derivative to the model's vector.
        to_state: Its derivative to that date's state.
    """
    w, space, solved = point.w, objective.space, point.days
    terms, slopes = objective.price_terms(w)
    if len(w):
        second_slopes = objective.curvature(w)
    else:
        second_slopes = jax.tree.map(lambda slope: np.zeros((*slope.shape, 0)), slopes)
    expansion = (terms, slopes, second_slopes, objective.instruments)
    inverse, coupling, reduced, to_quotes = map(
        np.asarray,
        _curvatures(*expansion, objective.days, solved.state, solved.free, objective.state_pull),
    )

    own_move = inverse[row] @ to_state
    slope = space.directions(w) @ to_vector - own_move @ coupling[row]
    hessian = reduced.sum(axis=0) + _penalties_hessian(objective, w)
    inside, shared_move = space.sides(w) == 0, np.zeros(len(w))
    shared_move[inside] = np.linalg.solve(hessian[np.ix_(inside, inside)], slope[inside])

    state_moves = -np.einsum("dab,dbp,p->da", inverse, coupling, shared_move)
    state_moves[row] += own_move
    moves = np.hstack([np.broadcast_to(shared_move, (len(state_moves), len(w))), state_moves])
    return objective.days.scale**2 * np.einsum("dqk,dk->dq", to_quotes, moves)


def _penalties_hessian(objective: Objective, w: np.ndarray) -> np.ndarray:
    def gradient(w: Array) -> Array:
        blocks = [penalty(w) for penalty in objective.penalties.values()]
        return jnp.stack([block.residuals @ block.jacobian for block in blocks]).sum(axis=0)

    return np.asarray(jax.jacfwd(gradient)(w))


@compiled()
def _curvatures(
    terms: PriceTerms,
    slopes: PriceTerms,
    second_slopes: PriceTerms,
    instruments: Instruments,
    days: Day,
    states: Array,
    free: Array,
    pull: Array,
) -> tuple[Array, ...]:
    """Each date's part of H, from the price terms expanded to second order in w.

    Returns:
        The inverse of the state's block, its coupling to w, the block of w with the state
        eliminated, and the fitted values' derivative to (w, s).
    """
    size = len(slopes.strike_terms)

    def moved(shift: Array) -> PriceTerms:
        def expand(value: Array, slope: Array, second_slope: Array) -> Array:
            return value + jnp.tensordot(shift, slope + second_slope @ shift / 2, axes=1)

        return jax.tree.map(expand, terms, slopes, second_slopes)

    def of_date(inputs: tuple[Day, Array, Array]) -> tuple[Array, ...]:
        day, state, free = inputs

        def loss(x: Array) -> Array:
            return jnp.sum(residuals(moved(x[:size]), instruments, day, pull, x[size:]) ** 2) / 2

        x = jnp.concatenate([jnp.zeros(size), state])
        hessian = jax.hessian(loss)(x)
        inverse = constrained_inverse(hessian[size:, size:], free, terms.factors)
        coupling = hessian[size:, :size]
        to_quotes = jax.jacfwd(
            lambda x: fitted_values(moved(x[:size]), instruments, day, x[size:])
        )(x)
        return inverse, coupling, hessian[:size, :size] - coupling.T @ inverse @ coupling, to_quotes

    return jax.lax.map(of_date, (days, states, free))
