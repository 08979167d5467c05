"""The system of `affine.py` at high frequencies, where u's rates of decay differ by thousands.

A step is the Hermite-Obreshkov rule of order nine. With U[k] the Taylor coefficients of u,

    sum_{k <= 5} AFTER[k] U[k](end) = sum_{k <= 4} BEFORE[k] U[k](start),

which is one linear solve, as the equations give every coefficient from u itself. For constant
rates this is the (4, 5) Pade approximant, so what decays fast is damped and need not be resolved.
The (4, 4) rule gives the error estimate. The leading regime's own rate is integrated apart, so that
u moves only as the regimes differ.
"""

from functools import partial
from math import comb
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.numerics.affine import MAX_STEPS, AffineSystem
from jaxpricer.numerics.algebra import Complexes, weighted_sum
from jaxpricer.numerics.linear import invert
from jaxpricer.numerics.riccati import Riccati, Solver, trajectory

_ORDERS = np.arange(6)
_NEGLIGIBLE = 1e-4  # A lane worth less than this share of the tolerance is dropped.
_LEAST_LOADING = 0.02  # y must be resolved for the derivative to a loading that is zero.
_COMPLEX = Complexes()


def _pade(before: int, after: int) -> np.ndarray:
    """Two rows of weights on Taylor coefficients: at the start of a step, and at its end."""
    ends = [[comb(before, k), (-1) ** k * comb(after, k)] for k in _ORDERS.tolist()]
    return np.transpose(ends) / [comb(before + after, k) for k in _ORDERS.tolist()]


_RULE, _CHECK = _pade(4, 5), _pade(4, 4)
# The same rules for an integral, from the Taylor coefficients of its integrand.
_QUADRATURE, _CHECK_QUADRATURE = (
    (rule[:, 1:] / _ORDERS[1:] * [[1], [-1]]).T for rule in (_RULE, _CHECK)
)


class StiffSolution(NamedTuple):
    """Complex values, with lanes last. The system's u is exp(level) times this one."""

    y: Array  # (factors, lanes)
    y_integral: Array
    level: Array
    u: Array  # (n, lanes). All zero in a lane that has been dropped.
    step: Array  # The next step to try.
    resolved: Array


def start_stiff(y: Array, u: Array) -> StiffSolution:
    """The solution at time zero."""
    nothing = jnp.zeros_like(y)
    return StiffSolution(y, nothing, nothing[0], u, jnp.asarray(np.inf), jnp.asarray(True))


def integrate_stiff(
    solver: Solver, system: AffineSystem, start: StiffSolution, length: Array, importance: Array
) -> StiffSolution:
    """Advance a system over `Complexes`. Differentiable in forward mode.

    Each step keeps the sum over lanes of `importance` times the error in u below one.
    """
    frozen = jax.lax.stop_gradient
    years = frozen(length)

    def attempt(carry: tuple[StiffSolution, Array, Array]) -> tuple[StiffSolution, Array, Array]:
        now, left, attempts = carry
        alive = frozen(importance * _size(now)) > _NEGLIGIBLE
        # Equal steps to the end, so that no sliver is left.
        share = left / jnp.maximum(jnp.ceil(left * years / now.step - 0.1), 1)
        moved, error = _step(solver, system, now._replace(u=now.u * alive), share * length * alive)
        excess = jnp.sum(jnp.where(alive, importance * error, 0))
        accepted, growth = excess <= 1, 0.85 * excess ** (-1 / 9)
        step = share * years * jnp.where(growth > 0.1, jnp.minimum(growth, 4), 0.1)
        # A short leg says nothing against the longer step that came before it.
        step = jnp.where((growth > 4) & (share == 1), jnp.maximum(step, now.step), step)
        now = jax.tree.map(partial(jnp.where, accepted), moved, now)
        return now._replace(step=step), left - share * accepted, attempts + 1

    def unfinished(carry: tuple[StiffSolution, Array, Array]) -> Array:
        now, left, attempts = carry
        return now.resolved & (left > 0) & (attempts < MAX_STEPS) & (now.step > 1e-30)

    # The first step is the time in which the fastest lane that matters begins to turn.
    _, b, a = frozen(Riccati(*map(_complex, system.riccati)))
    speeds = jnp.max(_norm(b + 2 * a * frozen(start.y)), axis=0)
    fastest = jnp.max(speeds * (importance * frozen(_size(start)) > 1))
    start = start._replace(step=jnp.where(jnp.isinf(start.step), 2 / fastest, start.step))
    end, left, _ = jax.lax.while_loop(
        unfinished, attempt, (start, jnp.ones(()), jnp.zeros((), int))
    )
    return end._replace(resolved=left <= 0)


def advance_y(solver: Solver, riccati: Riccati, y: Array, span: Array) -> Array:
    """Complex y after one step of any length."""
    pairs = trajectory(_COMPLEX, solver, riccati, _pair(y), span, 1)
    return _complex(pairs[1])


def _step(
    solver: Solver, system: AffineSystem, now: StiffSolution, span: Array
) -> tuple[StiffSolution, Array]:
    """The solution after `span`, and the error in each lane."""
    frozen = jax.lax.stop_gradient
    y = advance_y(solver, system.riccati, now.y, span)
    # Axes: Taylor coefficient, end of the step, factor or regime, lane. Time is in steps.
    ys = _riccati_series(Riccati(*(span * _complex(x) for x in system.riccati)), now.y, y) * span
    integral, check = (_quadrature(rule, ys) for rule in (_QUADRATURE, _CHECK_QUADRATURE))
    offset = span * _complex(system.offset)
    gains = weighted_sum(system.loadings[..., None], integral[:, None]) + offset

    leads = frozen(gains.real + jnp.log(_norm(now.u) + 0.01 * jnp.max(_norm(now.u), axis=0)))
    is_leader = np.arange(len(leads))[:, None] == jnp.argmax(leads, axis=0)
    u, error = now.u, jnp.zeros(())
    loadings = weighted_sum(is_leader, system.loadings.T[..., None])
    offset_of_leader = weighted_sum(is_leader, jnp.broadcast_to(offset, gains.shape))
    if len(u) > 1:
        relative = system.loadings[..., None] - loadings[:, None]
        rates = weighted_sum(relative, jnp.moveaxis(_pair(ys), 3, 0)[..., None, :])
        rates = rates.at[:, 0].add(_pair(offset - offset_of_leader)[:, None])
        u, error = _linear_step(system.generator, span, rates, u)

    level = now.level + weighted_sum(loadings, integral) + offset_of_leader
    moved = now._replace(y=y, y_integral=now.y_integral + integral, level=level, u=u)
    drift = weighted_sum(loadings + _LEAST_LOADING, _norm(integral - check))
    error = (error + drift * jnp.max(_norm(now.u), axis=0)) * jnp.exp(
        jnp.maximum(now.level.real, level.real)
    )
    return moved, frozen(error)


def _riccati_series(equation: Riccati, before: Array, after: Array) -> Array:
    c, b, a = equation
    terms = [jnp.stack([before, after])]
    for k in range(len(_ORDERS) - 2):
        square = weighted_sum(terms, terms[::-1])
        terms.append((b * terms[k] + a * square + (c if k == 0 else 0)) / (k + 1))
    return jnp.stack(terms)


def _quadrature(rule: np.ndarray, series: Array) -> Array:
    return weighted_sum(rule.ravel(), jax.lax.collapse(series, 0, 2))


def _linear_step(generator: Array, span: Array, rates: Array, u: Array) -> tuple[Array, Array]:
    """u after a step of u' = (span Q + diag(rates)) u, and its largest error."""
    frozen = jax.lax.stop_gradient

    def side(end: int, generator: Array, span: Array, rates: Array, u: Array) -> list[Array]:
        """Both rules' sums at one end."""
        series = _linear_series(generator, span, rates[:, : 4 + end, end], u)
        return [_complex(weighted_sum(rule[end], series)) for rule in (_RULE, _CHECK)]

    def times(matrix: Array, vector: Array) -> Array:
        return weighted_sum(jnp.swapaxes(matrix, 0, 1), vector)

    terms = (generator, span, rates)
    before, check_before = (x[:, 0] for x in side(0, *terms, u[:, None]))
    identity = jnp.broadcast_to(np.eye(len(u))[..., None] + 0j, (len(u), *u.shape))
    after, check_after = side(1, *frozen(terms), identity)
    inverse = invert(after)
    # Derivatives then carry one vector through the series, not a matrix.
    u = jax.lax.custom_linear_solve(
        lambda x: side(1, *terms, x[:, None])[0][:, 0], before, lambda _, x: times(inverse, x)
    )
    error = times(inverse, times(check_after, frozen(u)) - frozen(check_before))
    return u, jnp.max(_norm(error), axis=0)


def _linear_series(generator: Array, span: Array, rates: Array, u: Array) -> list[Array]:
    """Taylor coefficients as real pairs, for a complex u of shape (n, columns, lanes).

    XLA vectorises pairs, and a loop keeps it from computing each term anew for every later one.
    """
    count = rates.shape[1]
    padded = jnp.pad(rates, [(0, 0), (count, 0), (0, 0), (0, 0)])[:, :, None, :, None]

    def next_term(carry: tuple[Array, Array], k: Any) -> tuple[tuple[Array, Array], Array]:
        term, owed = carry  # owed[j] is what the terms so far add to term j + 1.
        real, imaginary = jax.lax.dynamic_slice_in_dim(padded, count - k, count, 1)
        owed += real * term + imaginary * jnp.stack([-term[1], term[0]])
        by_regime = jnp.swapaxes(term, 0, 1)[:, :, None]
        switched = weighted_sum(generator.T[:, :, None, None], by_regime) * span
        term = (owed[k] + switched) * (1 / (k + 1))
        return (term, owed), term

    first = _pair(u)
    return [
        first,
        *jax.lax.scan(next_term, (first, jnp.zeros((count, *first.shape))), np.arange(count))[1],
    ]


def _size(solution: StiffSolution) -> Array:
    return jnp.exp(solution.level.real) * jnp.max(_norm(solution.u), axis=0)


def _norm(z: Array) -> Array:
    """Within a factor 1.5 of |z|, and far cheaper."""
    return jnp.abs(z.real) + jnp.abs(z.imag)


def _complex(pair: Array) -> Array:
    return _COMPLEX.values(pair)[0]


def _pair(z: Array) -> Array:
    return jnp.stack([z.real, z.imag])
