"""Random keys in a form that can be stacked and sharded as NumPy."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import whole_number


def as_key_data(key: Any) -> np.ndarray:
    """Two words for a threefry key, from any key or a seed."""
    if np.ndim(key) == 0 and not jnp.issubdtype(getattr(key, "dtype", int), jax.dtypes.prng_key):
        key = jax.random.key(whole_number("key", key, 0, 2**53))
    try:
        return np.asarray(jax.random.bits(key, (2,), jnp.uint32))
    except (TypeError, ValueError):
        raise InputError(f"key is {key!r}, but must be one JAX random key or a seed") from None


def wrap_key(key_data: Array) -> Array:
    return jax.random.wrap_key_data(key_data, impl="threefry2x32")
