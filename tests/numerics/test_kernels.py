import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxpricer.numerics.kernels import as_one_kernel, needs_kernels, step_kernel, with_kernels

pytestmark = pytest.mark.versions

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


def test_a_users_kernel_may_have_inputs_that_are_constant_or_come_to_nothing():
    def first_only(start, added, other):
        return doubling(jnp.stack([start, other])[0], added)

    def users(x):
        return as_one_kernel(first_only)(jnp.ones(2), x, x * GROWTH)

    assert jax.jit(users)(1.0).tolist() == [15, 40]


@pytest.mark.slow
@pytest.mark.skipif(not needs_kernels(), reason="this JAX merges small loops by itself")
def test_no_shape_of_model_aborts_the_adjoints_kernels():
    # With one regime XLA can simplify the most away. It aborts, so this needs a process of its own.
    program = """
import jaxpricer as jp
from jaxpricer.compilation.programs import quick_compilation
heston = dict(kappa=2, theta=[0.05], sigma=0.5, rho=-0.5, alpha=1, beta=[0.04], eta=0.02)
more = dict(jumps=jp.Jumps(0.3, -0.1, 0.1), second_factor=jp.VarianceFactor(4, 0.03, 2, -0.9))
for model in (jp.Model(**heston, generator=[[0]]), jp.Model(**heston, generator=[[0]], **more)):
    for returns in ("log", "simple"):
        rest = jp.State(0.04, 0.03), jp.VarianceSwap(1, 52, returns), jp.Numerics("closed_form")
        with quick_compilation():
            up, down = (jp.fair_strike(model.replace(kappa=k), *rest) for k in (2.001, 1.999))
            print(jp.greeks(model, *rest).kappa / ((up - down) / 0.002))
"""
    ratios = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert list(map(float, ratios)) == pytest.approx([1] * 4, rel=1e-5)
