import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxpricer.numerics.kernels import as_one_kernel, needs_kernels, step_kernel, with_kernels

GROWTH = np.array([2.0, 3.0])


def doubling(start, added):
    @step_kernel
    def step(carry):
        return {"x": GROWTH * carry["x"] + added, "steps": carry["steps"] + 1}

    return jax.lax.while_loop(lambda c: c["steps"] < 3, step, {"x": start, "steps": 0})["x"]


def lowered(function):
    return jax.jit(function).lower(np.ones(2), 1.0).as_text()


@pytest.mark.skipif(not needs_kernels(), reason="this JAX merges small loops by itself")
@pytest.mark.parametrize("kernels", ["whole", "steps"])
def test_a_kernel_gives_the_same_numbers(kernels):
    merged = with_kernels(doubling, kernels)
    assert jax.jit(merged)(np.ones(2), 1.0).tolist() == [15, 40]
    assert lowered(merged).count("xla_cpu_small_call") == 1
    assert "xla_cpu_small_call" not in lowered(doubling)


def test_a_users_constants_may_be_a_kernels_inputs():
    def users(x):
        return x + as_one_kernel(doubling)(jnp.ones(2), jnp.ones(()))

    assert jax.jit(users)(1.0).tolist() == [16, 41]
