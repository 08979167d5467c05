"""What a user's own script does first: a loss and its gradient, batches, and `jit(vmap)`."""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from harness import fresh, ratio, seconds, warm

import jaxpricer as jp

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from models import build, market_like

TENORS = np.array([1, 2, 3, 6, 12, 24]) / 12
STRIKES = np.linspace(0.8, 1.2, 9)


def strike_of(swap: object) -> Callable[..., object]:
    return partial(jp.fair_strike, swap=swap)


def price_of(option: object, **spot: float) -> Callable[..., object]:
    return lambda model, state: jp.option_price(model, state, option, **spot)


CONTRACTS = {
    "variance swap": strike_of(jp.VarianceSwap(1, 252, "log")),
    "gamma swap": strike_of(jp.GammaSwap(1, 252, "log")),
    "capped swap": strike_of(jp.VarianceSwap(1, 252, "log", cap=2.5)),
    "volatility swap": strike_of(jp.VolatilitySwap(1, 252, "log")),
    "variance option": price_of(jp.VarianceOption(500, 1, 252, returns="log")),
    "Europeans": price_of(jp.EuropeanOption(100 * STRIKES, 0.5), spot=100.0),
    "VIX options": price_of(jp.VixOption(20 * STRIKES, 0.25)),
    "bond": lambda model, state: jp.bond_price(model, state, 5.0),
    "forward_mgf": lambda model, state: jp.forward_mgf(model, state, 0.5 + 3j, 0.5, 1.0),
}


def random_markets(count: int) -> list[tuple[jp.Model, jp.State]]:
    """Three regimes and jumps, as fits give them."""
    rng, markets = np.random.default_rng(0), []
    while len(markets) < count:
        parameters, state = market_like(rng)
        if parameters["jumps"] and parameters["rho"] > -1:
            markets.append((build(parameters), state))
    return markets


def losses() -> None:
    """To the model and to every state's variance, on the first random model."""
    (model, _), variances = random_markets(1)[0], np.linspace(0.01, 0.2, 4000)

    def as_batch(swaps: jp.VarianceSwap, model: jp.Model, variances: jax.Array) -> jax.Array:
        return jp.fair_strike(model, jp.State(variances[..., None], 0.03), swaps)

    def by_vmap(swaps: jp.VarianceSwap, model: jp.Model, variances: jax.Array) -> jax.Array:
        return jax.vmap(lambda v: jp.fair_strike(model, jp.State(v, 0.03), swaps))(variances)

    def loss(strikes: Callable[..., jax.Array], *inputs: object) -> jax.Array:
        return jnp.mean((jnp.sqrt(strikes(*inputs)) - 20) ** 2)

    for returns, strikes in (("log", as_batch), ("log", by_vmap), ("simple", as_batch)):
        swaps = jp.VarianceSwap(TENORS, np.round(252 * TENORS), returns)
        own = partial(loss, partial(strikes, swaps))
        calls = {"value": jax.jit(own), "gradient": jax.jit(jax.grad(own, (0, 1)))}
        t = warm({name: partial(call, model, variances) for name, call in calls.items()})
        label = f"gradient / loss, 4,000 states, {returns} returns, {strikes.__name__}"
        ratio(label, t["gradient"], t["value"], at_most=8)


def lengths() -> None:
    batch = "jp.fair_strike(model, state, jp.VarianceSwap(np.linspace(0.1, 2, {}), 52))"
    first, _ = fresh("", batch.format(20), runs=3)
    second, _ = fresh(batch.format(7), batch.format(20), runs=3)
    ratio("a batch of 20 swaps after one of 7 / at first", second, first, at_most=0.1)


def mapped() -> None:
    def loop(price: Callable[..., object], markets: list) -> list:
        found = []
        for market in markets:
            with suppress(jp.ResolutionError):
                found.append(price(*market))
        return found

    for name, price in CONTRACTS.items():
        loop(price, random_markets(1))
        for count, rounds in ((100, 3), (1000, 1)):
            markets = random_markets(count)
            stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *markets)
            program = jax.jit(jax.vmap(price)).lower(*stacked).compile()
            calls = partial(program, *stacked), partial(loop, price, markets)
            times = np.median([list(map(seconds, calls)) for _ in range(rounds)], axis=0)
            ratio(f"jit(vmap) / loop, {count:,} models: {name}", *times, at_most=1)
