"""The fair strike under a cap, which is itself a multiple of that strike.

The limit must solve limit = cap^2 strike(limit). Newton's method finds it on one `Law`. But a law
is good only for limits near the scale that it was built for, so a limit that lands far from it is
sought again on a new one.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpricer.numerics.laplace import Estimates, Law
from jaxpricer.numerics.shapes import Scalar
from jaxpricer.pricing.realised.laws import MOST_LIMIT, least_scale
from jaxpricer.pricing.realised.variance import RealisedVariance

_NEWTON_STEPS, _MAX_ROUNDS = 8, 12
# As shares of a law's scale: a limit is sought from the first to the last, and accepted between the
# middle two. Above them errors are magnified, and below them the series is too coarse.
_LOWEST, _LOW, _HIGH, _HIGHEST = 0.3, 0.5, 1.08, 1.1

_Strike = Callable[[Law, Scalar], Estimates]


def fair_under_cap(
    variance: RealisedVariance, cap: Scalar, strike: _Strike, with_roots: bool = False
) -> Estimates:
    """Two estimates of the K that solves K = strike(law, limit = cap^2 K), as a sum of squares."""
    cap = jnp.minimum(cap, MOST_LIMIT**0.5)
    least = least_scale(variance.mean, variance.observations)

    def attempt(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        _, scale, _, rounds = carry
        at = partial(strike, variance.law(with_roots, scale))

        def newton(limit: Array, _: None) -> tuple[Array, Array]:
            strikes, slopes = jax.jvp(at, (limit,), (jnp.ones(()),))
            # The floor keeps the step finite where nearly every path is capped.
            limits = limit + (cap**2 * strikes - limit) / jnp.maximum(1 - cap**2 * slopes[0], 0.01)
            return jnp.clip(limits[0], _LOWEST * scale, _HIGHEST * scale), limits

        limits = jax.lax.scan(newton, scale, length=_NEWTON_STEPS)[1][-1]
        share = limits[0] / scale
        is_found = (share <= _HIGH) & (share >= jnp.where(scale > least, _LOW, _LOWEST))
        following = jnp.maximum(scale * jnp.clip(share, _LOWEST, 2), least)
        return jnp.where(is_found, 1, np.nan) * limits, following, ~is_found, rounds + 1

    scale = jnp.maximum(cap**2 * variance.mean, least)
    limits, *_ = jax.lax.while_loop(
        lambda carry: carry[2] & jnp.isfinite(carry[1]) & (carry[3] < _MAX_ROUNDS),
        attempt,
        (jnp.full(2, np.nan), scale, jnp.asarray(True), jnp.zeros((), int)),
    )
    return limits / cap**2
