"""Reverse mode through `affine.integrate`, whose adaptive loop JAX can only run forwards.

The accepted steps go on a tape, and `jax.vjp` of one step is then run back along it. The cost is a
few sweeps, however many inputs there are. A name `to_x` is the outcome's derivative to x.

The tape holds 128 steps. A longer sweep is recomputed from its start for each block of that many,
latest block first, so its cost is quadratic.
"""

from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxpricer.numerics.affine import AffineSolution, AffineSystem, Method, integrate, take_step
from jaxpricer.numerics.kernels import step_kernel
from jaxpricer.numerics.shapes import ByFactor, ByLane, ByRegime, Flag, Integer, Scalar

_TAPE = 128

Legs = tuple[AffineSystem, Float[Array, "*legs lanes"]]
"""A leg's system and its lengths, or those of several along a first axis."""


class _Tape(NamedTuple):
    """A ring of the latest steps.

    Attributes:
        entries: For each step, its leg, its share of each lane's length, and y and u before it.
        leg: The one being recorded.
        steps: How many have been accepted. The sweep stops when that reaches `limit`.
    """

    entries: tuple[Array, ...]
    leg: Integer
    steps: Integer
    limit: Integer

    @property
    def is_full(self) -> Flag:
        return self.steps >= self.limit

    def after(self, accepted: Flag, shares: ByLane, y: ByFactor, u: ByRegime) -> "_Tape":
        def put(ring: Array, new: Array) -> Array:
            return jax.lax.dynamic_update_index_in_dim(ring, new, self.steps % _TAPE, 0)

        entries = tuple(map(put, self.entries, (self.leg, shares, y, u)))
        return self._replace(entries=entries, steps=self.steps + accepted)


def sweep_gradient(
    method: Method,
    start: AffineSolution,
    legs_of: Callable[[Any], Legs],
    outcome: Callable[[Any, ByFactor, ByRegime], Scalar],
    inputs: Any,
) -> tuple[Any, AffineSolution]:
    """The gradient to `inputs` of outcome(inputs, y, u) after the legs, and that solution.

    Differentiable in forward mode.
    """
    legs, to_inputs = jax.vjp(legs_of, inputs)
    zero, zeros = jnp.zeros((), int), partial(jax.tree.map, jnp.zeros_like)

    def forward(limit: Array) -> tuple[AffineSolution, _Tape]:
        def leg(carry: Any, own: Legs) -> tuple[Any, None]:
            solution, tape = integrate(method, own[0], carry[0], own[1], carry[1])
            return (solution, tape._replace(leg=tape.leg + 1)), None

        fields = (zero, legs[1][0], start.y, start.u)
        blank = tuple(jnp.zeros((_TAPE, *field.shape), field.dtype) for field in fields)
        return jax.lax.scan(leg, (start, _Tape(blank, zero, zero, limit)), legs)[0]

    @step_kernel
    def step_back(tape: _Tape, back: Array, carry: tuple[Any, Legs]) -> tuple[Any, Legs]:
        leg, shares, y, u = (ring[(tape.steps - 1 - back) % _TAPE] for ring in tape.entries)

        def step(own: Legs, y: Array, u: Array) -> tuple[Array, Array]:
            ys, u, *_ = take_step(method, *own, shares, y, u, for_reverse_mode=True)
            return ys[-1], u

        to_own, *to_state = jax.vjp(step, jax.tree.map(itemgetter(leg), legs), y, u)[1](carry[0])

        def add(total: Array, own: Array) -> Array:
            return jax.lax.dynamic_update_index_in_dim(total, total[leg] + own, leg, 0)

        return tuple(to_state), jax.tree.map(add, carry[1], to_own)

    def back_over_block(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        """Sweep as far as step `limit`, and run back over what the tape then holds."""
        limit, is_first, found, to_legs = carry
        end, tape = forward(limit)
        direct, *seed = jax.grad(outcome, (0, 1, 2))(inputs, end.y, end.u)
        # Only the first sweep reaches the end. A later block goes on from the last one's seed.
        end, direct, seed = jax.tree.map(
            partial(jnp.where, is_first), (end, direct, tuple(seed)), found
        )
        held = jnp.minimum(tape.steps, _TAPE)
        seed, to_legs = jax.lax.fori_loop(0, held, partial(step_back, tape), (seed, to_legs))
        return tape.steps - held, jnp.asarray(False), (end, direct, seed), to_legs

    nothing = (start, zeros(inputs), (start.y, start.u))
    first = (jnp.asarray(2**31), jnp.asarray(True), nothing, zeros(legs))
    *_, (end, direct, _), to_legs = jax.lax.while_loop(lambda c: c[0] > 0, back_over_block, first)
    return jax.tree.map(jnp.add, direct, *to_inputs(to_legs)), end
