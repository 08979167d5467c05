"""Strikes and yields as linear functions of the state, which is what a Kalman filter needs."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpricer.compilation.exports import exportable
from jaxpricer.dynamics.model import Model, balanced_generator
from jaxpricer.numerics.algebra import weighted_sum
from jaxpricer.numerics.autodiff import reversible
from jaxpricer.pricing.bonds import bond_curve
from jaxpricer.pricing.settings import Numerics

_SQUARINGS = 24  # With three terms of the series, this is exact to rounding up to a norm of 1,000.
_BOND_NUMERICS = Numerics("closed_form", rtol=1e-8)


@exportable
class Loadings(NamedTuple):
    """At each maturity, a value is on_regimes[regime] + on_factors @ factors."""

    on_regimes: Float[Array, "maturities regimes"]
    on_factors: Float[Array, "maturities factors"]


def variance_loadings(model: Model, maturities: Float[Array, " maturities"]) -> Loadings:
    """Of the mean variance from now until each maturity, which is a continuous swap's strike.

    The regimes' chances, the mean variances and their integral obey one linear equation.
    """
    factors = model.variance_factors
    speeds = jnp.stack([factor.kappa for factor in factors])
    inflows = jnp.stack([factor.kappa * factor.theta for factor in factors], axis=1)
    n, k = inflows.shape
    rates = jnp.block(  # From each row's quantity into each column's.
        [
            [balanced_generator(model.generator), inflows, jnp.zeros((n, 1))],
            [jnp.zeros((k, n)), -speeds * np.eye(k), jnp.ones((k, 1))],
            [jnp.zeros((1, n + k + 1))],
        ]
    )
    means = exponentials(rates, maturities)[:, :-1, -1] / maturities[:, None]
    return Loadings(means[:, :n], means[:, n:])


def yield_loadings(model: Model, maturities: Float[Array, " maturities"]) -> Loadings:
    """Of the zero rates, to the short rate. The maturities must rise."""
    of_rates = jax.lax.stop_gradient(model)  # Bonds do not depend on the variance.

    @reversible
    def curve(moving: dict[str, Array], held: Model, maturities: Array) -> Array:
        return bond_curve(held.with_leaves(**moving), maturities, _BOND_NUMERICS)

    moving = {name: getattr(model, name) for name in ("alpha", "beta", "eta", "generator")}
    bonds = curve(moving, of_rates, maturities)
    per_year = -1 / maturities[:, None]
    return Loadings(per_year * jnp.log(bonds[:, 1:]), per_year * bonds[:, :1])


def exponentials(
    matrix: Float[Array, "size size"], times: Float[Array, " times"]
) -> Float[Array, "times size size"]:
    """expm(time matrix) at each time, by scaling and squaring.

    JAX's own calls LAPACK, which cannot run in a kernel. This one squares expm less the identity,
    as adding the identity to a tiny matrix would lose its digits.
    """

    def product(left: Array, right: Array) -> Array:
        return weighted_sum(jnp.swapaxes(left, 0, 1)[:, :, None], right[:, None])

    small = matrix[..., None] * times / 2**_SQUARINGS
    excess = small + product(small, small + product(small, small) / 3) / 2
    excess = jax.lax.fori_loop(0, _SQUARINGS, lambda _, x: 2 * x + product(x, x), excess)
    return jnp.moveaxis(excess, -1, 0) + np.eye(len(matrix))
