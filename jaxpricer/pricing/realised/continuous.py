"""The Laplace transform of Y for continuous sampling, where Y is the quadratic variation.

Y is the integral of the variances plus the squared jumps. So E[discount exp(-s Y)] is the bond's
sweep with two additions while returns are observed: -s in each d', and
intensity (E[exp(-s jump^2)] - 1) in u'.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpricer.contracts.sampling import Returns
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState
from jaxpricer.numerics.algebra import Complexes, weighted_sum
from jaxpricer.numerics.shapes import ByLane, ComplexByLane
from jaxpricer.numerics.stiff import StiffSolution, integrate_stiff, start_stiff
from jaxpricer.pricing.realised.squares import with_jumps
from jaxpricer.pricing.settings import Numerics
from jaxpricer.pricing.sweep import equations
from jaxpricer.support.validation import nan_unless

_JUMP_PARTS = 201  # See `with_jumps`. More than in `discrete.py`, for a finer tolerance.


def variation_transform(
    model: Model,
    state: PricingState,
    s: ComplexByLane,
    importance: ByLane,
    legs: Float[Array, "3"],
    returns: Returns,
    numerics: Numerics,
) -> ComplexByLane:
    """E[discount exp(-s Y)]. Each point's error times its importance is within the tolerance.

    `legs` are the times from payment back to maturity, to the start and to today.
    """
    bond = equations(Complexes(), model, jnp.zeros((2, len(s))))
    constant = jnp.stack([*[-s] * len(model.variance_factors), 0 * s])
    offset = jnp.zeros((model.regimes, len(s)), complex)
    if (jumps := model.jumps) is not None:
        per_jump = with_jumps(s, jnp.zeros(len(s)), jumps, 1, returns, _JUMP_PARTS) - 1
        offset = jumps.intensity[:, None] * per_jump

    def leg(start: StiffSolution, inputs: tuple[Array, Array]) -> tuple[StiffSolution, None]:
        length, is_observed = inputs

        def added(to: Array, z: Array) -> Array:
            return to + is_observed * jnp.stack([z.real, z.imag])

        riccati = bond.riccati._replace(constant=added(bond.riccati.constant, constant))
        system = bond._replace(riccati=riccati, offset=added(bond.offset, offset))
        start = start._replace(step=jnp.asarray(np.inf))
        end = integrate_stiff(numerics.solver, system, start, length, importance / numerics.rtol)
        return end, None

    at_payment = start_stiff(jnp.zeros_like(constant), jnp.ones_like(offset))
    end = jax.lax.scan(leg, at_payment, (legs, jnp.array([0.0, 1, 0])))[0]
    growth = jnp.exp(end.level + weighted_sum(state.factors, end.y))
    return nan_unless(end.resolved, growth * (state.probabilities @ end.u))
