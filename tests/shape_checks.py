"""Trace every formula with the shapes in the signatures of `numerics` and `pricing` enforced.

`python tests/shape_checks.py` prints how many arrays it checked. It must run in its own process,
since the checks are added as the modules are imported.
"""

import inspect
from functools import wraps
from typing import get_args, get_origin

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import AbstractArray, install_import_hook, jaxtyped

checked = []


def check(value, hint, where):
    """Only shapes and kinds of number: a NumPy array or a float may stand for a JAX array."""
    if isinstance(hint, type) and issubclass(hint, AbstractArray):
        like = np.zeros(np.shape(value), jnp.result_type(value))
        like = like if hint.array_type is np.ndarray else jnp.asarray(like)
        assert isinstance(like, hint), f"{where} is {like.dtype}{like.shape}, and not {hint}"
        checked.append(where)
    elif get_origin(hint) is tuple and ... not in get_args(hint):
        for part, own in zip(value, get_args(hint), strict=True):
            check(part, own, where)
    elif hasattr(hint, "_fields") and hasattr(value, "_fields"):
        with jaxtyped("context"):
            for name, own in hint.__annotations__.items():
                check(getattr(value, name), own, f"{where}.{name}")


def enforce(function):
    signature = inspect.signature(function)

    @wraps(function)
    def call(*args, **keywords):
        for name, value in signature.bind(*args, **keywords).arguments.items():
            check(value, function.__annotations__.get(name), f"{name} of {function.__name__}")
        result = function(*args, **keywords)
        check(result, function.__annotations__.get("return"), f"the result of {function.__name__}")
        return result

    return call


def trace_everything():
    import jaxpricer as jp

    model, state = jp.paper_example()
    model, closed = model.replace(jumps=jp.Jumps(1.0, -0.1, 0.1)), jp.Numerics("closed_form")
    swap, option = jp.VarianceSwap(1.0, 12), jp.VarianceOption(500.0, 1.0, 52)
    factor = jp.VarianceFactor(4.0, 0.035, 3.5, -0.97)
    for price in (
        lambda m: jax.grad(jp.fair_strike)(m, state, swap, closed),
        lambda m: jp.fair_strike(m, state, jp.VarianceSwap.from_times([0, 0.3, 1])),
        lambda m: jp.fair_strike(m, state, jp.GammaSwap(1.0, 12), closed),
        lambda m: jp.fair_strike(m, state, jp.VolatilitySwap(1.0, [52, np.inf], "simple", cap=2)),
        lambda m: jp.option_price(m.replace(second_factor=factor), state, option),
        lambda m: jp.option_price(m, state, jp.EuropeanOption([90.0, 110.0], 1.0), spot=100.0),
        lambda m: jp.vix_future(m.replace(second_factor=factor), state, 0.5),
        lambda m: jp.forward_mgf(m, state, 1j, 0.0, 1.0, numerics=closed),
        lambda m: jp.forward_generator(m, 0.0, 1.0, closed),
        lambda m: jp.zero_yield(m, state, [1.0, 2.0], closed),
    ):
        jax.eval_shape(price, model)


if __name__ == "__main__":
    import jaxpricer  # noqa: F401  Turns on float64.

    with install_import_hook(["jaxpricer.numerics", "jaxpricer.pricing"], "__main__.enforce"):
        trace_everything()
    print(len(set(checked)))
