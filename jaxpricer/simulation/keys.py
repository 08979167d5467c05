"""Random keys in a form that can be stacked and sharded as NumPy."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import is_traced, untraced, whole_number


def as_key_data(key: Any) -> Array:
    """Two words for a threefry key, from any key or a seed."""
    is_typed = jnp.issubdtype(getattr(key, "dtype", int), jax.dtypes.prng_key)
    is_seed = not is_typed and np.ndim(key) == 0
    if is_seed and not is_traced(key):
        key = whole_number("key", key, 0, 2**53)
    try:
        return jax.random.bits(jax.random.key(key) if is_seed else key, (2,), jnp.uint32)
    except (TypeError, ValueError):
        raise InputError(f"key is {key!r}, but must be one JAX random key or a seed") from None


def known_key_data(key: Any) -> np.ndarray:
    """The same, for work that Python drives in chunks."""
    with untraced("this simulation", "Use simulate_value or simulate_paths"):
        return np.asarray(as_key_data(key))


def wrap_key(key_data: Array) -> Array:
    return jax.random.wrap_key_data(key_data, impl="threefry2x32")
