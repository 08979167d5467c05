"""The derivatives of `simulate_value` against a formula's: `simulated_greeks.py [MODELS]`.

The payoff is a weekly variance swap of six months. Each seeded model has three regimes, jumps and a
second factor, and every other one has a factor like a fit's, with a sigma of 3 to 7.
"""

import sys
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

import jaxpricer as jp

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from models import build, fitted_factor, market_like

YEARS, WEEKS, KEYS, PATHS = 0.5, 26, 50, 2048


def simulated(model: jp.Model, state: jp.State, key: int) -> jax.Array:
    def realised(paths: jp.Paths) -> jax.Array:
        return 1e4 / YEARS * jnp.sum(jnp.diff(jnp.log(paths.price)) ** 2, axis=1)

    times = np.linspace(0, YEARS, WEEKS + 1)
    return jp.simulate_value(model, state, realised, times, PATHS, key, steps_per_year=500).value


def exact(model: jp.Model, state: jp.State) -> jax.Array:
    strike = jp.fair_strike(model, state, jp.VarianceSwap(YEARS, WEEKS, "log"))
    return strike * jp.bond_price(model, state, YEARS)


def market(seed: int) -> tuple[jp.Model, jp.State]:
    rng = np.random.default_rng(seed)
    parameters, state = market_like(rng)
    jumps = {"intensity": rng.uniform(0, 2, 3), "mean": -0.1, "volatility": 0.1}
    factor, variance = fitted_factor(rng)
    if seed % 2 == 0:
        factor["sigma"] /= 10
    parts = {"rho": max(parameters["rho"], -0.9), "jumps": jumps, "second_factor": factor}
    chances = rng.dirichlet(np.ones(3))
    return build(parameters | parts), jp.State(state.variance, state.rate, chances, variance)


def main(count: int = 12) -> None:
    of_key, formula = (jax.jit(jax.grad(value, (0, 1))) for value in (simulated, exact))
    scores = []
    for seed in range(count):
        model, state = market(seed)
        found = np.array(
            [ravel_pytree(g)[0] for g in map(partial(of_key, model, state), range(KEYS))]
        )
        errors, expected = (
            found.std(axis=0, ddof=1) / KEYS**0.5,
            ravel_pytree(formula(model, state))[0],
        )
        moves = errors != 0  # The generator's diagonal has no derivative.
        scores.append(np.abs(found.mean(axis=0) - expected)[moves] / errors[moves])
        print(f"model {seed}: the largest gap is {scores[-1].max():.2f} standard errors")
    every = np.concatenate(scores)
    print(f"{np.sum(every <= 3)} of {len(every)} are within three standard errors")
    print(f"their root mean square is {np.mean(every**2) ** 0.5:.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
