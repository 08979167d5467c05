"""The system of `affine.py` at high frequencies, where u's rates of decay differ by thousands.

    y' = c + b y + a y^2
    u' = (Q + diag(rates)) u,        rates = offset + loadings . y

An explicit method would need steps as short as the fastest decay, long after that regime has
ceased to matter. Three ideas avoid that.

1. y needs no stepping: `riccati.py` gives it after any time, and the equation then gives its
   Taylor coefficients at both ends of the step.

2. u takes an implicit step, by the rule of Hermite and Obreshkov. With U[k] the Taylor
   coefficients of u in units of the step, and C(n, k) the binomial coefficient,

       sum_k (-1)^k C(5, k) / C(9, k) U[k](end) = sum_k C(4, k) / C(9, k) U[k](start).

   The equation gives each U[k] as a matrix times u, so this is one linear solve. For constant
   rates it is the (4, 5) Pade approximant of the exponential. That is of order nine and tends to
   zero for a fast decay, so the steps need not follow such a decay (Hairer and Wanner, "Solving
   Ordinary Differential Equations II", chapter IV). The (4, 4) rule gives the error estimate.

3. In each lane, the rate of the regime that leads is integrated on its own, into `level`. That
   leaves u only the differences between regimes, and nothing at all if there is one regime.

Errors are absolute: the caller says what each lane's error costs, and a lane that has decayed to
nothing is dropped. The steps' constants affect the speed, while the error estimate guards the
result. tests/numerics/test_stiff.py checks it against SciPy.
"""

from functools import partial
from math import comb
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxpricer.numerics.affine import MAX_STEPS, AffineSystem
from jaxpricer.numerics.algebra import Complexes, weighted_sum
from jaxpricer.numerics.linear import invert
from jaxpricer.numerics.riccati import Riccati, Solver, trajectory
from jaxpricer.numerics.shapes import ByLane, ComplexByLane, Flag, Floats, Generator, Scalar

_ORDERS = np.arange(6)  # Of the Taylor coefficients in the rule.
_NEGLIGIBLE = 1e-4  # A lane worth less than this share of the tolerance is dropped.
# Added to each loading when errors are judged. The derivative to a loading needs y's integral even
# where the loading is zero. A typical loading is a few times this.
_LEAST_LOADING = 0.02
_COMPLEX = Complexes()

_Y = Complex[Array, "factors lanes"]
_U = Complex[Array, "regimes lanes"]
_Rates = Float[Array, "2 orders ... regimes lanes"]  # Real and imaginary parts first.
_YSeries = Complex[Array, "orders 2 factors lanes"]  # At the start of a step, and at its end.


def _pade(before: int, after: int) -> Float[np.ndarray, "2 orders"]:
    """Two rows of weights on Taylor coefficients: at the start of a step, and at its end."""
    ends = [[comb(before, k), (-1) ** k * comb(after, k)] for k in _ORDERS.tolist()]
    return np.transpose(ends) / [comb(before + after, k) for k in _ORDERS.tolist()]


_RULE, _CHECK = _pade(4, 5), _pade(4, 4)
# The same rules for an integral, from the Taylor coefficients of its integrand.
_QUADRATURE, _CHECK_QUADRATURE = (
    (rule[:, 1:] / _ORDERS[1:] * [[1], [-1]]).T for rule in (_RULE, _CHECK)
)


class StiffSolution(NamedTuple):
    """The system's own u is exp(level) times the one here."""

    y: _Y
    y_integral: _Y
    level: ComplexByLane
    u: _U  # All zero in a lane that has been dropped.
    step: Scalar  # The next step to try.
    resolved: Flag


def start_stiff(y: _Y, u: _U) -> StiffSolution:
    """The solution at time zero."""
    nothing = jnp.zeros_like(y)
    return StiffSolution(y, nothing, nothing[0], u, jnp.asarray(np.inf), jnp.asarray(True))


def integrate_stiff(
    solver: Solver, system: AffineSystem, start: StiffSolution, length: Scalar, importance: ByLane
) -> StiffSolution:
    """Advance a system over `Complexes`. Differentiable in forward mode.

    Each step keeps the sum over lanes of `importance` times the error in u below one.
    """
    frozen = jax.lax.stop_gradient
    years = frozen(length)

    def attempt(carry: tuple[StiffSolution, Array, Array]) -> tuple[StiffSolution, Array, Array]:
        now, left, attempts = carry  # `left` is the share of the length still to go.
        alive = frozen(importance * _size(now)) > _NEGLIGIBLE
        # Equal steps to the end, stretched by up to a tenth, so that no sliver is left.
        share = left / jnp.maximum(jnp.ceil(left * years / now.step - 0.1), 1)
        moved, error = _step(solver, system, now._replace(u=now.u * alive), share * length * alive)
        excess = jnp.sum(jnp.where(alive, importance * error, 0))
        # The estimate grows as the step to the ninth. As usual, aim a little short (0.85), and
        # change the step by no more than a factor of 0.1 to 4.
        accepted, growth = excess <= 1, 0.85 * excess ** (-1 / 9)
        step = share * years * jnp.where(growth > 0.1, jnp.minimum(growth, 4), 0.1)
        # If the whole length was one easy step, keep the longer step for the next call.
        step = jnp.where((growth > 4) & (share == 1), jnp.maximum(step, now.step), step)
        now = jax.tree.map(partial(jnp.where, accepted), moved, now)
        return now._replace(step=step), left - share * accepted, attempts + 1

    def unfinished(carry: tuple[StiffSolution, Array, Array]) -> Array:
        now, left, attempts = carry
        return now.resolved & (left > 0) & (attempts < MAX_STEPS) & (now.step > 1e-30)

    # y responds at the rate b + 2 a y. The first step is twice the shortest such time, among the
    # lanes that are worth more than the tolerance.
    _, b, a = frozen(Riccati(*map(_complex, system.riccati)))
    speeds = jnp.max(_norm(b + 2 * a * frozen(start.y)), axis=0)
    fastest = jnp.max(speeds * (importance * frozen(_size(start)) > 1))
    start = start._replace(step=jnp.where(jnp.isinf(start.step), 2 / fastest, start.step))
    end, left, _ = jax.lax.while_loop(
        unfinished, attempt, (start, jnp.ones(()), jnp.zeros((), int))
    )
    return end._replace(resolved=left <= 0)


def advance_y(solver: Solver, riccati: Riccati, y: _Y, span: Floats) -> _Y:
    """Complex y after one step of any length."""
    pairs = trajectory(_COMPLEX, solver, riccati, _pair(y), span, 1)
    return _complex(pairs[1])


def _step(
    solver: Solver, system: AffineSystem, now: StiffSolution, span: ByLane
) -> tuple[StiffSolution, ByLane]:
    """The solution after `span`, and the error in each lane."""
    frozen = jax.lax.stop_gradient
    y = advance_y(solver, system.riccati, now.y, span)
    # From here on, time is in units of the step.
    ys = _riccati_series(Riccati(*(span * _complex(x) for x in system.riccati)), now.y, y) * span
    integral, check = (_quadrature(rule, ys) for rule in (_QUADRATURE, _CHECK_QUADRATURE))
    offset = span * _complex(system.offset)
    gains = weighted_sum(system.loadings[..., None], integral[:, None]) + offset

    # The leader is the regime that would end largest without switching. One that is empty now can
    # be filled by switching, so each counts as holding at least a hundredth of the largest.
    leads = frozen(gains.real + jnp.log(_norm(now.u) + 0.01 * jnp.max(_norm(now.u), axis=0)))
    is_leader = np.arange(len(leads))[:, None] == jnp.argmax(leads, axis=0)
    u, error = now.u, jnp.zeros(())
    loadings = weighted_sum(is_leader, system.loadings.T[..., None])
    offset_of_leader = weighted_sum(is_leader, jnp.broadcast_to(offset, gains.shape))
    if len(u) > 1:
        # The Taylor coefficients of each regime's rate less the leader's. The offset is a constant.
        relative = system.loadings[..., None] - loadings[:, None]
        rates = weighted_sum(relative, jnp.moveaxis(_pair(ys), 3, 0)[..., None, :])
        rates = rates.at[:, 0].add(_pair(offset - offset_of_leader)[:, None])
        u, error = _linear_step(system.generator, span, rates, u)

    level = now.level + weighted_sum(loadings, integral) + offset_of_leader
    moved = now._replace(y=y, y_integral=now.y_integral + integral, level=level, u=u)
    # The error is u's own, plus u times that of the level.
    drift = weighted_sum(loadings + _LEAST_LOADING, _norm(integral - check))
    error += drift * jnp.max(_norm(now.u), axis=0)
    return moved, frozen(error * jnp.exp(jnp.maximum(now.level.real, level.real)))


def _riccati_series(equation: Riccati, before: _Y, after: _Y) -> _YSeries:
    """y's Taylor coefficients: (k + 1) Y[k + 1] is coefficient k of c + b y + a y^2."""
    c, b, a = equation
    terms = [jnp.stack([before, after])]
    for k in range(len(_ORDERS) - 2):
        square = weighted_sum(terms, terms[::-1])
        terms.append((b * terms[k] + a * square + (c if k == 0 else 0)) / (k + 1))
    return jnp.stack(terms)


def _quadrature(rule: Float[np.ndarray, "orders 2"], series: _YSeries) -> _Y:
    return weighted_sum(rule.ravel(), jax.lax.collapse(series, 0, 2))


def _linear_step(generator: Generator, span: ByLane, rates: _Rates, u: _U) -> tuple[_U, ByLane]:
    """u after a step of u' = (span Q + diag(rates)) u, and its largest error."""
    frozen = jax.lax.stop_gradient

    def side(end: int, generator: Array, span: Array, rates: Array, u: Array) -> list[Array]:
        """The sums of the rule and of the check, at the start (0) or the end (1) of the step."""
        series = _linear_series(generator, span, rates[:, : 4 + end, end], u)
        return [_complex(weighted_sum(rule[end], series)) for rule in (_RULE, _CHECK)]

    def times(matrix: Array, vector: Array) -> Array:
        return weighted_sum(jnp.swapaxes(matrix, 0, 1), vector)

    terms = (generator, span, rates)
    before, check_before = (x[:, 0] for x in side(0, *terms, u[:, None]))
    # The sums are linear in u, so the identity's are their matrices.
    identity = jnp.broadcast_to(np.eye(len(u))[..., None] + 0j, (len(u), *u.shape))
    after, check_after = side(1, *frozen(terms), identity)
    inverse = invert(after)
    # This is `inverse` times `before`. As a solve, its derivative takes one vector through the
    # series, where the derivative of `inverse` would take a matrix.
    u = jax.lax.custom_linear_solve(
        lambda x: side(1, *terms, x[:, None])[0][:, 0], before, lambda _, x: times(inverse, x)
    )
    # How far the new u is from meeting the check's equation, in units of u.
    error = times(inverse, times(check_after, frozen(u)) - frozen(check_before))
    return u, jnp.max(_norm(error), axis=0)


def _linear_series(
    generator: Generator, span: ByLane, rates: _Rates, u: Complex[Array, "regimes columns lanes"]
) -> list[Float[Array, "2 regimes columns lanes"]]:
    """u's Taylor coefficients: (k + 1) U[k + 1] = span Q U[k] + sum_j rates[j] U[k - j].

    Complex numbers are real pairs here, which XLA vectorises. Unrolled, XLA would compute each
    term anew for every later one, so this is a loop.
    """
    count = rates.shape[1]
    # Zeros in front, so that a slice of fixed length pairs term k with the rates that it meets.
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


def _size(solution: StiffSolution) -> ByLane:
    """Roughly the largest entry of the system's own u."""
    return jnp.exp(solution.level.real) * jnp.max(_norm(solution.u), axis=0)


def _norm(z: Complex[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Within a factor 1.5 of |z|, and far cheaper."""
    return jnp.abs(z.real) + jnp.abs(z.imag)


def _complex(pair: Float[Array, " 2 *shape"]) -> Complex[Array, "*shape"]:
    return _COMPLEX.values(pair)[0]


def _pair(z: Complex[Array, "*shape"]) -> Float[Array, " 2 *shape"]:
    return jnp.stack([z.real, z.imag])
