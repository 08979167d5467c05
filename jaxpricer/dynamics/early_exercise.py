"""What the right to exercise early adds to an option, under Black's model."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.compilation.programs import compiled
from jaxpricer.support.padding import padded_size

_STEPS = 128


def exercise_premiums(
    strikes: np.ndarray, totals: np.ndarray, forward: float, interest: float, dividends: float
) -> np.ndarray:
    """Rows of calls and of puts: the American price less the European.

    Both come from one binomial tree, so most of its error cancels.

    Args:
        totals: Each strike's volatility, times the root of the time to expiry.
        interest: The rate times that time, and `dividends` a continuous yield times it.
    """
    size = padded_size(len(strikes), (32, 256, 2048))
    padded = (np.resize(field, size) for field in (strikes / forward, totals))
    return (
        forward
        * np.asarray(_on_a_tree(*padded, np.array([interest, dividends])))[:, : len(strikes)]
    )


@compiled()
def _on_a_tree(strikes: Array, totals: Array, growth: Array) -> Array:
    """For a forward of one. Each step goes up or down with equal chances."""
    interest, dividends = growth / _STEPS
    move = totals / np.sqrt(_STEPS)
    drift = interest - dividends - jnp.log(jnp.cosh(move))
    ups, signs = np.arange(_STEPS + 1)[:, None, None], np.array([[1], [-1]])
    at_expiry = jnp.exp((2 * ups - _STEPS) * move) / jnp.cosh(move) ** _STEPS

    def held(values: Array) -> Array:
        # Each step back has one node fewer. Those left over at the top are never read.
        return jnp.exp(-interest) * (values + jnp.roll(values, -1, axis=0)) / 2

    def step_back(_: int, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        prices, american, european = carry
        prices *= jnp.exp(move - drift)
        return prices, jnp.maximum(held(american), signs * (prices - strikes)), held(european)

    payoffs = jnp.maximum(signs * (at_expiry - strikes), 0)
    _, american, european = jax.lax.fori_loop(0, _STEPS, step_back, (at_expiry, payoffs, payoffs))
    return american[0] - european[0]
