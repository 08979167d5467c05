"""Price inside a user's own programs over four devices, and compare with plain calls."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import jaxpricer as jp

MODEL, STATE = jp.paper_example()
MODEL = MODEL.replace(
    theta=[0.1] * 4, beta=[0.05] * 4, generator=1 - 4 * np.eye(4), regime_names=None
)
THETAS = np.outer([0.5, 1, 1.5, 2], [0.02, 0.04, 0.06, 0.08])
ROWS, CLOSED = PartitionSpec("x"), jp.Numerics("closed_form")


def strike(theta, numerics=CLOSED):
    return jp.fair_strike(MODEL.replace(theta=theta), STATE, jp.VarianceSwap(1.0, 12), numerics)


def call(theta):
    return jp.option_price(MODEL.replace(theta=theta), STATE, jp.EuropeanOption(1.0, 1.0), spot=1.0)


def check(found, function):
    np.testing.assert_allclose(found, [function(theta) for theta in THETAS[: len(found)]], 1e-5)


if __name__ == "__main__":
    for kind in (AxisType.Explicit, AxisType.Auto):
        mesh = jax.make_mesh((4,), ("x",), (kind,))
        one, many = (jax.device_put(x, NamedSharding(mesh, ROWS)) for x in (THETAS[0], THETAS))
        check([jax.jit(strike)(one)], strike)
        check(jax.jit(jax.vmap(strike))(many), strike)

    def on_each(function):
        return jax.shard_map(jax.vmap(function), mesh=mesh, in_specs=ROWS, out_specs=ROWS)

    check(on_each(lambda theta: strike(theta, None))(many), strike)
    check(jax.jit(on_each(call))(many), call)
    check(jax.jit(jax.grad(lambda x: jnp.sum(on_each(strike)(x))))(many), jax.grad(strike))
