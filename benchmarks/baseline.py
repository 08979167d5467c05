"""The plain pricer that the library is measured against.

It is the textbook arrangement: `diffeqsolve` for the Riccati equations, `jax.scipy.linalg.expm` on
midpoint steps, and `vmap` over every sampling date. Simple returns from today only.

`jp.paper.fair_strike` does more work, to check its own error. It would flatter every ratio, so this
stays the yardstick.
"""

from functools import partial

import diffrax
import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import expm

import jaxpricer as jp


def _leg(
    model: jp.Model, phi: Array, length: Array, y: Array, u: Array, steps: int
) -> tuple[Array, Array]:
    def slope(_: object, y: Array, __: object) -> Array:
        d, e = y
        drift = model.rho * model.sigma * phi - model.kappa
        dd = phi * (phi - 1) / 2 + drift * d + model.sigma**2 * d**2 / 2
        return length * jnp.stack([dd, phi - 1 - model.alpha * e + model.eta**2 * e**2 / 2])

    midpoints_and_end = jnp.append((jnp.arange(steps) + 0.5) / steps, 1.0)
    ys = diffrax.diffeqsolve(
        diffrax.ODETerm(slope),
        diffrax.Tsit5(),
        t0=0.0,
        t1=1.0,
        dt0=None,
        y0=y,
        saveat=diffrax.SaveAt(ts=midpoints_and_end),
        stepsize_controller=diffrax.PIDController(rtol=1e-10, atol=1e-12),
    ).ys

    def step(u: Array, y: Array) -> tuple[Array, None]:
        potential = model.kappa * model.theta * y[0] + model.alpha * model.beta * y[1]
        matrix = model.generator + jnp.diag(potential - phi * model.dividend_yield)
        return expm(matrix * length / steps) @ u, None

    return ys[-1], jax.lax.scan(step, u, ys[:-1])[0]


@partial(jax.jit, static_argnames=("observations", "steps"))
def baseline_strike(
    model: jp.Model, state: jp.State, maturity: float, observations: int, steps: int = 32
) -> Array:
    period = maturity / observations

    def discounted_mgf(phi: Array, start: Array) -> Array:
        y, u = jnp.zeros(2), jnp.ones(model.regimes)
        for leg_phi, length in (
            (0 * phi, maturity - start - period),
            (phi, period),
            (0 * phi, start),
        ):
            y, u = _leg(model, leg_phi, length, y, u, steps)
        return jnp.exp(y[0] * state.variance + y[1] * state.rate) * u @ state.probabilities(model)

    def squared_return(start: Array) -> Array:
        f = jax.vmap(discounted_mgf, (0, None))(jnp.arange(3.0), start)
        return (f[2] - 2 * f[1] + f[0]) / f[0]

    return 1e4 / maturity * jnp.sum(jax.vmap(squared_return)(period * jnp.arange(observations)))
