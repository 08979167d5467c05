"""Derivative rules that keep adaptive loops differentiable, and many tangents cheap."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from jaxpricer.numerics.algebra import Algebra, weighted_sum

Kernel = TypeVar("Kernel", bound=Callable[..., Array])
_Bound = Float[Array, "..."] | float | None
_Wrap = Callable[[Callable[..., Array]], Callable[..., Array]]


def reversible(function: Kernel, shared: int | None = None, wrap: _Wrap = lambda f: f) -> Kernel:
    """Let `jax.grad` and `jax.hessian` through a function that allows forward mode only.

    The derivative rule finds the Jacobian to the perturbed leaves in one batched forward pass.
    Multiplying by it is linear, so JAX can transpose that. Arguments are pytrees of arrays.

    If only the first `shared` arguments are shared, the rest hold rows along their first axis, and
    each row of the result depends on its own row of them alone. One pass then moves all rows.
    `wrap` is applied to the function and to each of its derivatives, and is never differentiated.
    """

    @wraps(function)
    def wrapped(*args: Any) -> Array:
        leaves, structure = jax.tree.flatten(args)
        first_by_row = len(jax.tree.leaves(args[:shared]))
        flat = _with_rule(
            lambda *x: function(*jax.tree.unflatten(structure, x)), first_by_row, wrap
        )
        return flat(*leaves)

    return cast(Kernel, wrapped)


def with_known_gradient(value: Kernel, gradient: Kernel, function: Kernel, cheap: int) -> Kernel:
    """The scalar function `value`, with `gradient` as its derivative.

    Args:
        gradient: Gives the derivatives to all leaves of the arguments, as one vector.
        function: Equal to `value`, and differentiable by JAX itself.
        cheap: The position of an argument in which `function` is the cheaper one to differentiate.
            It is used when no other argument moves.
    """

    def rule(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
        others = jax.tree.leaves(tangents[:cheap] + tangents[cheap + 1 :])
        if all(isinstance(tangent, SymbolicZero) for tangent in others):
            return _along_moving(function, primals, tangents)
        direction = jax.tree.map(
            lambda dx: jnp.zeros(dx.shape) if isinstance(dx, SymbolicZero) else dx, tangents
        )
        return with_rule(*primals), jnp.sum(gradient(*primals) * ravel_pytree(direction)[0])

    with_rule = _custom_jvp(value, rule)
    return cast(Kernel, with_rule)


def with_derivatives_of(function: Kernel, value: Kernel) -> Kernel:
    """`value`, which equals `function` but cannot itself be differentiated."""
    return cast(Kernel, _custom_jvp(value, partial(_along_moving, function)))


def _custom_jvp(
    function: Callable[..., Array], rule: Callable[..., tuple[Array, Array]]
) -> Callable[..., Array]:
    """`jax.custom_jvp` with symbolic zeros, which is safe under nested `vmap`.

    JAX assumes that a function and its rule leave a mapped axis in the same place, and would
    silently transpose a square result where they do not. A reshape moves that axis to the front.
    """

    def mapped_axis_first(x: Array) -> Array:
        return jax.lax.reshape(jax.lax.reshape(x, (1, *x.shape)), x.shape)

    with_rule = jax.custom_jvp(lambda *args: mapped_axis_first(function(*args)))
    with_rule.defjvp(lambda *args: tuple(map(mapped_axis_first, rule(*args))), symbolic_zeros=True)
    return with_rule


def _along_moving(function: Kernel, primals: Any, tangents: Any) -> tuple[Array, Array]:
    """`jax.jvp`, with no tangent at all for a leaf that has a symbolic zero."""
    leaves, structure = jax.tree.flatten(primals)
    moves = jax.tree.leaves(tangents)
    moving = {i: move for i, move in enumerate(moves) if not isinstance(move, SymbolicZero)}

    def of_moving(moved: dict[int, Array]) -> Array:
        return function(*jax.tree.unflatten(structure, (dict(enumerate(leaves)) | moved).values()))

    return jax.jvp(of_moving, ({i: leaves[i] for i in moving},), (moving,))


def clip_rounding(
    x: Float[Array, "*shape"], low: _Bound = None, high: _Bound = None
) -> Float[Array, "*shape"]:
    """x within bounds that only its own error can break, and with its own derivatives.

    `jnp.clip` would give the bound's. A price that lies on its bound, as a cap does that no path
    reaches, still leaves it when an input moves.
    """
    frozen = jax.lax.stop_gradient
    return frozen(jnp.clip(x, low, high)) + (x - frozen(x))


def along_each(function: Callable[[Any], Any], x: Any, directions: Any, axis: int) -> Any:
    """The value at x, and its derivative along each direction, stacked on a new axis."""
    return jax.vmap(lambda dx: jax.jvp(function, (x,), (dx,)), out_axes=(None, axis))(directions)


def value_and_jacobian(
    function: Callable[[Array], Array], x: Float[Array, " inputs"]
) -> tuple[Float[Array, "*result"], Float[Array, "*result inputs"]]:
    """A function of a vector, and its derivatives along a new last axis, from one pass."""
    return along_each(function, x, jnp.eye(len(x)), -1)


def _with_rule(
    function: Callable[..., Array], first_by_row: int, wrap: _Wrap
) -> Callable[..., Array]:
    """`reversible` on flat leaves, of which those from `first_by_row` on hold rows."""

    def rule(primals: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
        moving = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]

        def value_then_jacobian(*leaves: Array) -> Array:
            # One shift serves every row of a leaf, so its shape leaves out their axis.
            shapes = [jnp.shape(leaves[i])[i >= first_by_row :] for i in moving]
            x, unravel = ravel_pytree([jnp.zeros(shape) for shape in shapes])

            def of_moving(x: Array) -> Array:
                moved = {i: leaves[i] + shift for i, shift in zip(moving, unravel(x), strict=True)}
                return function(*(moved.get(i, leaf) for i, leaf in enumerate(leaves)))

            value, jacobian = value_and_jacobian(of_moving, x)
            return jnp.concatenate([value[..., None], jacobian], axis=-1)

        # The same rule again, so that derivatives of every order transpose.
        both = _with_rule(value_then_jacobian, first_by_row, wrap)(*primals)
        rows = (len(both), *[1] * (both.ndim - 2)) if moving[-1] >= first_by_row else ()

        def by_row(i: int) -> Array:
            if i >= first_by_row:
                return tangents[i].reshape(*rows, -1)
            return jnp.broadcast_to(jnp.ravel(tangents[i]), (*rows, jnp.size(tangents[i])))

        direction = jnp.concatenate(list(map(by_row, moving)), axis=-1)
        return both[..., 0], jnp.sum(both[..., 1:] * direction, axis=-1)

    return _custom_jvp(wrap(function), rule)


def elementwise(algebra: Algebra, function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """Differentiate an analytic function through its partials, however many tangents there are.

    Its argument has shape (inputs, components, ...) and its result (outputs, components, ...).
    """

    def rule(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        (x,), (dx,) = primals, tangents

        # For an analytic function, the derivative along the number one gives all the others.
        units = np.zeros((len(x), *x.shape))
        units[range(len(x)), range(len(x)), 0] = 1
        value, partials = along_each(function, x, units, 0)
        multipliers = jax.vmap(jax.vmap(algebra.multiplier, out_axes=1))(partials)
        return value, weighted_sum(jax.lax.collapse(multipliers, 0, 2), jax.lax.collapse(dx, 0, 2))

    with_rule = jax.custom_jvp(function)
    with_rule.defjvp(rule)
    return with_rule
