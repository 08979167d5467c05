"""Adaptive integration of Riccati equations and the linear system that they drive.

    y' = c + b y + a y^2                        (one equation for each factor)
    u' = (Q + diag(offset + loadings . y)) u

A step takes y at nine equal times from `riccati.py`, and then moves u by `magnus.py`, whose error
estimate chooses the next step. All lanes take the same share of their own length in a step.
"""

from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact, Int

from jaxpricer.numerics.algebra import Algebra, Differences, transform, weighted_sum
from jaxpricer.numerics.expm import expm_chain, reversible_chain
from jaxpricer.numerics.kernels import step_kernel
from jaxpricer.numerics.magnus import INTERVALS, QUADRATURE_ERROR, freeze, magnus_step
from jaxpricer.numerics.riccati import Riccati, Solver, reversible_trajectory, trajectory
from jaxpricer.numerics.shapes import ByFactor, ByLane, ByRegime, Flag, Floats, Scalar, Trajectory

MAX_STEPS = 4096
"""Ten years at 100 switches a year need about 250, so this is far outside the supported range."""

_FIRST_STEP = 2.5  # In units of the fastest Riccati time scale.
_MAX_NORM = 4.0  # Of a step's exponent. Far past it, stiffness defeats the extrapolation.
_MIN_STEP = 1e-14
_TINY = 1e-290


class SolverStatus(IntEnum):
    """Ordered so that the maximum over several solves is the one to report."""

    OK = 0
    UNRESOLVED = 1  # The tolerance is out of reach.
    POLE = 2  # y becomes infinite, and so does the moment that it stands for.


class Method(NamedTuple):
    algebra: Algebra
    solver: Solver
    rtol: Scalar | float


class AffineSystem(NamedTuple):
    """The coefficients above. `integrate` takes one system, and a sweep has one for each leg."""

    riccati: Riccati
    generator: Float[Array, "*legs regimes regimes"]
    loadings: Float[Array, "*legs factors regimes"]
    offset: Float[Array, "*legs components #regimes #lanes"]


class AffineSolution(NamedTuple):
    y: Inexact[Array, "*legs components factors lanes"]
    u: Inexact[Array, "*legs components regimes lanes"]
    status: Int[Array, "*legs"]


class Recorder(Protocol):
    """A pytree that is told of each attempted step, and can stop the integration."""

    @property
    def is_full(self) -> Flag: ...

    def after(self, accepted: Flag, shares: ByLane, y: ByFactor, u: ByRegime) -> Self: ...


class _Progress(NamedTuple):
    y: ByFactor
    u: ByRegime
    peak: Float[Array, "_ factors lanes"]  # The largest |y| so far.
    done: Scalar  # Time is scaled to [0, 1], so that lanes of any length step together.
    step: Scalar
    attempts: Scalar


def integrate(
    method: Method,
    system: AffineSystem,
    start: AffineSolution,
    length: ByLane,
    recorder: Recorder | None = None,
) -> tuple[AffineSolution, Any]:
    """Advance each lane by its own length, and the recorder. Differentiable in forward mode."""
    algebra, _, rtol = method
    frozen = jax.lax.stop_gradient
    riccati, longest = frozen((system.riccati, jnp.max(length)))
    switches = _switches(system, length)

    @step_kernel
    def attempt(carry: tuple[_Progress, Any]) -> tuple[_Progress, Any]:
        progress, recorder = carry
        # A lane that has decayed to nothing must not go on holding the others to small steps.
        alive = jnp.max(jnp.abs(progress.u), axis=(0, 1)) > _TINY
        step = jnp.minimum(progress.step, 1 - progress.done)
        ys, u, error, norm = take_step(method, system, length, step * alive, progress.y, progress.u)

        peak = jnp.maximum(progress.peak, jnp.max(jax.vmap(algebra.magnitude)(frozen(ys)), axis=0))
        excess = _relative_error(algebra, *frozen((ys, peak, u, error))) / rtol
        accepted = (excess <= 1) & (norm <= 1.25 * _MAX_NORM)
        # The estimate is of sixth order, so it grows as the step to the seventh. As usual, aim a
        # little short (0.8), and change the step by no more than a factor of 0.2 to 3.
        growth = jnp.minimum(0.8 * excess ** (-1 / 7), _MAX_NORM / norm)
        advanced = progress._replace(y=ys[-1], u=u * alive, peak=peak, done=progress.done + step)
        if recorder is not None:
            recorder = recorder.after(accepted, step * alive, progress.y, progress.u)
        return jax.tree.map(partial(jnp.where, accepted), advanced, progress)._replace(
            step=step * jnp.where(growth > 0.2, jnp.minimum(growth, 3), 0.2),
            attempts=progress.attempts + 1,
        ), recorder

    has_pole = riccati.meets_pole(algebra, *frozen((start.y, length)))
    hopeless = (start.status != SolverStatus.OK) | has_pole | (switches > MAX_STEPS * _MAX_NORM)

    def unfinished(carry: tuple[_Progress, Any]) -> Array:
        progress, recorder = carry
        moving = (progress.attempts < MAX_STEPS) & (progress.step > _MIN_STEP)
        moving &= True if recorder is None else ~recorder.is_full
        return (progress.done < 1 - _MIN_STEP) & moving & ~hopeless

    # The first step is set by the fastest equation, whose speed is the root of its discriminant.
    speeds = jnp.abs(algebra.values(riccati.discriminant(algebra)))
    if isinstance(algebra, Differences):
        # A factor that stays at zero for every phi has no time scale.
        speeds *= jnp.any((riccati.constant != 0) | (frozen(start.y) != 0), axis=(0, 2))[:, None]
    speed = jnp.sqrt(jnp.max(speeds))
    steps = jnp.maximum(speed * longest / _FIRST_STEP, switches / _MAX_NORM)
    peak, zero = algebra.magnitude(frozen(start.y)), jnp.zeros(())
    first = _Progress(start.y, start.u, peak, zero, 1 / jnp.maximum(steps, 1), zero)
    end, recorder = jax.lax.while_loop(unfinished, attempt, (first, recorder))
    finished = jnp.where(end.done < 1 - _MIN_STEP, SolverStatus.UNRESOLVED, SolverStatus.OK)
    status = jnp.where(has_pole, SolverStatus.POLE, finished)
    status = jnp.where(start.status == SolverStatus.OK, status, start.status)
    return AffineSolution(end.y, end.u, status), recorder


def take_step(
    method: Method,
    system: AffineSystem,
    length: ByLane,
    shares: ByLane,
    y: ByFactor,
    u: ByRegime,
    for_reverse_mode: bool = False,
) -> tuple[Trajectory, ByRegime, ByRegime, Scalar]:
    """Over a share of each lane's length: y along the step, and `magnus_step`'s results."""
    algebra, solver, rtol = method
    span = shares * length
    solve, chain = (
        (reversible_trajectory, reversible_chain) if for_reverse_mode else (trajectory, expm_chain)
    )
    ys = solve(algebra, solver, system.riccati, y, span / INTERVALS, INTERVALS)
    by_factor = jnp.moveaxis(freeze(ys, as_product=for_reverse_mode), 2, 0)[:, :, :, None]
    potentials = weighted_sum(system.loadings[..., None], by_factor) + system.offset
    # Each Taylor series errs by a hundredth of the tolerance, or less if the steps will be many.
    truncation = rtol / 100 / jnp.maximum(1, _switches(system, length) / 10)
    return ys, *magnus_step(algebra, system.generator, potentials, u, span, truncation, chain)


def _switches(system: AffineSystem, length: ByLane) -> Scalar:
    """The most switches of regime that any lane can expect."""
    return jax.lax.stop_gradient(-jnp.min(jnp.diag(system.generator)) * jnp.max(length))


def _relative_error(
    algebra: Algebra, ys: Trajectory, peak: Floats, u: ByRegime, error: ByRegime
) -> Scalar:
    """The worst over all components, regimes and lanes."""
    size = algebra.magnitude(u)
    # A component of u that starts at zero is judged against what y will add to it.
    floor = 1e-3 * size[:1] * jnp.sum(peak, axis=1, keepdims=True)
    in_u = algebra.magnitude(error) / (size + floor + _TINY)
    # y must be resolved even where its loading is zero, for the derivative to that loading.
    y_error = transform(QUADRATURE_ERROR, ys)
    in_y = algebra.magnitude(y_error) / (jnp.sum(peak, axis=1, keepdims=True) + _TINY)
    return jnp.maximum(jnp.max(in_u), jnp.max(in_y) / 10)
