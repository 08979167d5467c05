"""Likelihood ratios, which give derivatives to the chances of discrete events.

A switch or a jump happens or does not, so a path has no derivative to its chance p. Draw it with
a fixed chance q instead, and give the path the weight p / q. The weighted mean is right for every
p, and so is its derivative (P. Glasserman, "Monte Carlo methods in financial engineering").

Mostly q equals p, and every weight is one. A rare event is drawn more often than it happens, so
that it has a derivative even at a chance of zero.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxpricer.support.validation import Numbers

LEAST_EVENTS = 0.05
"""The mean count of switches on a path, and of jumps, that is drawn however rare they are."""


def regimes_to_draw(chances: Array, share: Numbers) -> tuple[Array, Array]:
    """The chances to draw regimes with, along the last axis, and the weight of each outcome.

    `share` is the part of a path's rare events that falls on this draw.
    """
    least = LEAST_EVENTS * share / chances.shape[-1]
    drawn = jnp.maximum(jax.lax.stop_gradient(chances), jnp.maximum(least, 1e-100))
    drawn /= drawn.sum(axis=-1, keepdims=True)
    return drawn, chances / drawn


def weighted_poisson(key: Array, mean: Array, share: Numbers) -> tuple[Array, Array]:
    """Counts of jumps over this share of a path's time, and their weights."""
    drawn = jnp.maximum(jax.lax.stop_gradient(mean), jnp.maximum(LEAST_EVENTS * share, 1e-100))
    count = jax.random.poisson(key, drawn)
    return count, jnp.exp(drawn - mean) * (mean / drawn) ** count


def weighted_mean_terms(amounts: Array, weights: Array) -> tuple[Array, Array]:
    """Each path's baseline and its weighted excess over that. Their sum has the wanted mean.

    A weight has a mean of one, so any baseline that does not depend on its own path will do. The
    mean of the other paths takes most of the noise out of the weights' derivatives.
    """
    weighted = amounts * weights
    baseline = (weighted.sum() - weighted) / (weights.sum() - weights)
    return baseline, weights * (amounts - baseline)
