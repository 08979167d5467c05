"""Scalar Riccati equations y' = c + b y + a y^2 with constant coefficients.

Over a time t, every such equation moves y by the map

    y -> (c tau + (1 + b tau / 2) y) / (1 - b tau / 2 - a tau y),      tau = t s(1),

where s solves the normal form s' = 1 - z s^2, s(0) = 0, with z = (b^2 - 4 a c) t^2 / 4. The two
solvers differ only in how they find s(1). Nothing here divides by a, b or the discriminant, so
values and derivatives hold where those vanish.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Inexact

from jaxpricer.numerics.algebra import Algebra
from jaxpricer.numerics.autodiff import elementwise
from jaxpricer.numerics.shapes import Element, Flag, Floats, Trajectory
from jaxpricer.numerics.special import complex_log, reciprocal

Solver = Callable[[Algebra, Array], Array]

_ODE_TOLERANCE = 1e-12  # A tenth of the finest `rtol` that a user can ask for.
_FRACTION_RADIUS = 0.5  # Within it, nine levels of the continued fraction reach rounding error.


class Riccati(NamedTuple):
    """The coefficients c, b and a, each an element of an algebra."""

    constant: Inexact[Array, "..."]
    linear: Inexact[Array, "..."]
    quadratic: Inexact[Array, "..."]

    def discriminant(self, algebra: Algebra) -> Element:
        c, b, a = self
        return algebra.multiply(b, b) - 4 * algebra.multiply(a, c)

    def meets_pole(self, algebra: Algebra, start: Element, length: Floats) -> Flag:
        """Whether a real solution from `start` becomes infinite within this length of time."""
        g = algebra.values(self.discriminant(algebra)) / 4
        push = algebra.values(self.linear / 2 + algebra.multiply(self.quadratic, start))
        # The map's denominator, 1 - push tau, reaches zero.
        root = jnp.sqrt(jnp.maximum(jnp.abs(g), 1e-200))
        meets = jnp.where(
            g.real >= 0,
            (push.real > root) & (push.real * jnp.tanh(root * length) >= root),
            root * length >= jnp.arctan2(root, push.real),
        )
        return jnp.any(meets & (g.imag == 0) & (push.imag == 0))


def solve_with_diffrax(algebra: Algebra, z: Element) -> Element:
    """Integrate the normal form adaptively. A failed solve is NaN."""
    import diffrax  # Slow to import, and the closed form has no use for it.

    def slope(_: object, s: Array, z: Array) -> Array:
        one = algebra.constant(np.ones(s.shape[1:]))
        return one - algebra.multiply(z, algebra.multiply(s, s))

    finite = jnp.isfinite(z)
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(slope),
        diffrax.Dopri8(),
        t0=0.0,
        t1=1.0,
        dt0=1.0,
        y0=jnp.zeros_like(z),
        args=jnp.where(finite, z, 0),
        stepsize_controller=diffrax.PIDController(rtol=_ODE_TOLERANCE, atol=_ODE_TOLERANCE),
        adjoint=diffrax.ForwardMode(),
        max_steps=256,
        throw=False,
    )
    solved = finite & (solution.result == diffrax.RESULTS.successful)
    return jnp.where(solved, jnp.asarray(solution.ys)[0], jnp.nan)


def solve_in_closed_form(algebra: Algebra, z: Element) -> Element:
    """s(1) = tanh(sqrt z) / sqrt z."""
    return algebra.apply(_tanh_ratio, z)


def _tanh_ratio(z: Inexact[Array, "*shape"]) -> Inexact[Array, "*shape"]:
    # Near zero the square root has no derivative; Lambert's continued fraction does. It also
    # covers every negative z that a step can reach before the equation's own pole.
    near = jnp.abs(z) <= _FRACTION_RADIUS
    small, root = jnp.where(near, z, 0), jnp.sqrt(jnp.where(near, 1, z))
    top, bottom = jnp.ones_like(z), jnp.full_like(z, 17)
    for odd in range(15, 0, -2):
        top, bottom = bottom, odd * bottom + small * top
    return jnp.where(near, top / bottom, jnp.tanh(root) / root)


# JAX traces a loop several times to differentiate it. With `jit` it traces this part once.
@partial(jax.jit, static_argnums=(0, 1, 5))
def trajectory(
    algebra: Algebra, solver: Solver, equation: Riccati, start: Element, spacing: Floats, steps: int
) -> Trajectory:
    """Solve from `start` at the times 0, spacing, ..., steps * spacing, along a new first axis."""
    normal_form = elementwise(algebra, lambda z: solver(algebra, z[0])[None])

    def solve(inputs: Array) -> Array:
        c, b, a, start = inputs
        s = normal_form(Riccati(c, b, a).discriminant(algebra)[None] / 4)[0]
        return _iterate(algebra, Riccati(c, b, a), s, start, steps)

    return elementwise(algebra, solve)(jnp.stack([*(x * spacing for x in equation), start]))


def _map_terms(algebra: Algebra, equation: Riccati, s: Element) -> tuple[Element, ...]:
    """1, c tau, b tau / 2 and a tau, for a unit time."""
    c, b, a = equation
    one = algebra.constant(np.ones(s.shape[1:]))
    return one, *(algebra.multiply(x, s) for x in (c, b / 2, a))


def _iterate(
    algebra: Algebra, equation: Riccati, s: Element, start: Element, steps: int
) -> Trajectory:
    """The map above, over unit times."""
    one, offset, half_b, feedback = _map_terms(algebra, equation, s)

    def advance(y: Array, _: None) -> tuple[Array, Array]:
        top = offset + y + algebra.multiply(half_b, y)
        bottom = one - half_b - algebra.multiply(feedback, y)
        return algebra.multiply(top, algebra.invert(bottom)), y

    return jax.lax.scan(advance, start, length=steps + 1)[1]


def reversible_trajectory(
    algebra: Algebra, solver: Solver, equation: Riccati, start: Element, spacing: Floats, steps: int
) -> Trajectory:
    """`trajectory` for reverse mode, several times faster than JAX's own transpose of it.

    A name `to_x` is the result's derivative to x. `retreat` undoes one application of the map.
    """
    pull = algebra.pull_back

    def forward(equation: Riccati, start: Array) -> tuple[Array, Any]:
        z = equation.discriminant(algebra) / 4
        unit = algebra.constant(np.ones(z.shape[1:]))
        s, s_slope = jax.jvp(partial(solver, algebra), (z,), (unit,))
        ys = _iterate(algebra, equation, s, start, steps)
        return ys, (equation, s, s_slope, ys)

    def backward(saved: Any, to_ys: Array) -> tuple[Riccati, Array]:
        (c, b, a), s, s_slope, ys = saved
        one, _, half_b, feedback = _map_terms(algebra, saved[0], s)

        def retreat(to_after: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
            y, after, to_y = inputs
            to_top = pull(algebra.invert(one - half_b - algebra.multiply(feedback, y)), to_after)
            return to_y + pull(one + half_b + algebra.multiply(feedback, after), to_top), to_top

        inputs = (ys[:-1], ys[1:], to_ys[:-1])
        to_start, to_tops = jax.lax.scan(retreat, to_ys[-1], inputs, reverse=True)
        by_half_b = jax.vmap(pull)(ys[:-1] + ys[1:], to_tops)
        by_feedback = jax.vmap(pull)(jax.vmap(algebra.multiply)(ys[:-1], ys[1:]), to_tops)
        to_offset, to_half_b, to_feedback = (x.sum(0) for x in (to_tops, by_half_b, by_feedback))
        to_z = pull(s_slope, pull(c, to_offset) + pull(b / 2, to_half_b) + pull(a, to_feedback))
        to_c, to_a = pull(s, to_offset) - pull(a, to_z), pull(s, to_feedback) - pull(c, to_z)
        return Riccati(to_c, (pull(s, to_half_b) + pull(b, to_z)) / 2, to_a), to_start

    solve = jax.custom_vjp(lambda *inputs: forward(*inputs)[0])
    solve.defvjp(forward, backward)
    return solve(Riccati(*(x * spacing for x in equation)), start)


def flow(
    equation: Riccati, start: Inexact[Array, "..."], length: Floats
) -> tuple[Complex[Array, "*shape"], Complex[Array, "*shape"]]:
    """y after this length, and its integral, for ordinary complex numbers.

    The solution must decay to a root of c + b y + a y^2, as it does where Re(b) < 0, Re(c) <= 0
    and Re(start) <= 0. With memory = (1 - exp(-speed t)) / speed and x = -a memory (start - root),

        y = root + (start - root) exp(-speed t) / (1 + x)
        int y = root t + (start - root) memory ln(1 + x) / x

    Only decaying exponentials appear, so the logarithm stays on its principal branch.
    """
    c, b, a = equation
    speed = jnp.sqrt(b * b - 4 * a * c + 0j)
    root = 2 * c / (speed - b)
    decay = jnp.expm1(-speed * length)
    memory = -decay / speed
    x = -a * memory * (start - root)
    # Below |x| = 1e-3, five terms of the series of ln(1 + x) / x reach rounding error.
    inverse, is_small = reciprocal(1 + x), x.real**2 + x.imag**2 < 1e-6
    large = jnp.where(is_small, 1, x)
    series = 1 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x / 5)))
    log_ratio = jnp.where(is_small, series, complex_log(1 + large) * reciprocal(large))
    return (
        root + (start - root) * (1 + decay) * inverse,
        root * length + (start - root) * memory * log_ratio,
    )
