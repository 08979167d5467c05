"""A user's payoff as a pure function of the paths and of its own numbers."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxpricer.simulation.paths import Fields, Paths, TwoFactorPaths, as_paths
from jaxpricer.support.errors import InputError


def traced_payoff(
    payoff: Callable[[Any], Any], times: np.ndarray, paths: int, has_second_factor: bool
) -> Partial:
    """The amount that is paid on each of this many paths, as a function of their `Fields`.

    The result is a pytree. Its leaves are the numbers that the payoff closes over, such as a
    strike, so a derivative rule can see them.
    """
    if not callable(payoff):
        raise InputError(f"payoff is a {type(payoff).__name__}, but must be a function of Paths")

    def paid(fields: Fields) -> Array:
        amounts = payoff(as_paths(times, fields))
        if (shape := np.shape(amounts)) != (paths,):
            raise InputError(
                f"payoff returned the shape {shape} for {paths} paths, but must return one amount "
                "for each path that it is given"
            )
        if jnp.iscomplexobj(amounts):
            raise InputError("payoff returned complex numbers, but must return real ones")
        return jnp.asarray(amounts, float)

    names = (TwoFactorPaths if has_second_factor else Paths)._fields[1:]
    shape = paths, len(times)
    fields = tuple(jax.ShapeDtypeStruct(shape, int if n == "regime" else float) for n in names)
    try:
        program = jax.make_jaxpr(paid)(fields)
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
        raise InputError(
            "payoff must be a JAX function: use jax.numpy for NumPy, and jnp.where for `if`"
        ) from error

    def evaluate(numbers: list[Array], fields: Fields) -> Array:
        return jax.core.eval_jaxpr(program.jaxpr, numbers, *fields)[0]

    return Partial(evaluate, list(program.consts))
