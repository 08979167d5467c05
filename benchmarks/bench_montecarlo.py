"""Monte Carlo on the paper's parameters, with 52 observations."""

import time
from functools import partial
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np
from harness import fresh, note, ratio, seconds, warm
from scipy.linalg import expm

import jaxpricer as jp

MODEL, STATE = jp.paper_example()
WEEKLY = jp.VarianceSwap(1.0, 52)


def numpy_euler(paths: int, substeps: int = 5) -> tuple[float, float]:
    """The strike and its standard error from a plain vectorised Euler simulation."""
    m, rng, dt = MODEL, np.random.default_rng(0), 1 / (52 * substeps)
    cumulative = np.cumsum(expm(dt * m.generator), axis=1)[:, :-1]
    v, r = np.full(paths, STATE.variance), np.full(paths, STATE.rate)
    regime, squares, interest = np.zeros(paths, int), np.zeros(paths), np.zeros(paths)
    for _ in range(52):
        log_return = np.zeros(paths)
        for _ in range(substeps):
            z = rng.standard_normal((3, paths)) * np.sqrt(dt)
            volatility = np.sqrt(v)
            log_return += (r - v / 2) * dt + volatility * (
                m.rho * z[0] + np.sqrt(1 - m.rho**2) * z[1]
            )
            interest += r * dt
            v = np.maximum(
                v + m.kappa * (m.theta[regime] - v) * dt + m.sigma * volatility * z[0], 0
            )
            r = np.maximum(r + m.alpha * (m.beta[regime] - r) * dt + m.eta * np.sqrt(r) * z[2], 0)
            regime = (rng.random((paths, 1)) >= cumulative[regime]).sum(axis=1)
        squares += np.expm1(log_return) ** 2
    weights = np.exp(-interest) / np.exp(-interest).mean()
    strike = 1e4 * np.mean(weights * squares)
    return strike, np.std(weights * (1e4 * squares - strike)) / np.sqrt(paths)


def montecarlo() -> None:
    target, paths = 0.25, 200_000
    start = time.perf_counter()
    _, error = numpy_euler(paths)
    plain = (time.perf_counter() - start) * (error / target) ** 2

    pilot = jp.simulate_strike(MODEL, STATE, WEEKLY, paths)
    needed = int(paths * (pilot.standard_error / target) ** 2)
    ours = seconds(lambda: jp.simulate_strike(MODEL, STATE, WEEKLY, needed, key=1))
    ratio(f"NumPy Euler / ours, to a standard error of {target}", plain, ours, at_least=10)
    note(
        "standard error at 200,000 paths, NumPy and ours",
        f"{error:.3f} and {pilot.standard_error:.3f}",
    )

    busy = time.process_time()
    elapsed = seconds(lambda: jp.simulate_strike(MODEL, STATE, WEEKLY, paths))
    ratio("processor time / elapsed time", time.process_time() - busy, elapsed)
    call = "jp.simulate_strike(model, state, jp.VarianceSwap(1.0, 52), {})"
    small, large = (fresh("", call.format(count))[1] for count in (paths, 10 * paths))
    note("peak memory at 200,000 and 2,000,000 paths", f"{small:.0f} and {large:.0f} MB")


def payoff_value(model: jp.Model, paths: int = 20_480) -> jax.Array:
    def squares(paths: jp.Paths) -> jax.Array:
        return jnp.sum(jnp.diff(jnp.log(paths.price)) ** 2, axis=1)

    return jp.simulate_value(model, STATE, squares, np.linspace(0, 1, 53), paths).value


def payoffs() -> None:
    """`simulate_value`, with jumps and a second factor."""
    factor = jp.VarianceFactor(kappa=4, theta=0.03, sigma=0.5, rho=-0.8)
    model = MODEL.replace(jumps=jp.Jumps(0.5, -0.1, 0.1), second_factor=factor)
    calls = {"price": payoff_value, "gradient": jax.grad(payoff_value)}
    calls |= {f"jit {name}": jax.jit(call) for name, call in calls.items()}
    t = warm({name: partial(call, model) for name, call in calls.items()}, rounds=3)
    ratio("gradient / price, 20,480 paths", t["gradient"], t["price"], at_most=5)
    ratio("the same under jit", t["jit gradient"], t["jit price"], at_most=5)
    with patch("jaxpricer.simulation.loops.is_traced", lambda _: True):
        compiled = warm({"price": partial(payoff_value, model)}, rounds=2)["price"]
    ratio("a plain price with a compiled loop / with loops.py", compiled, t["price"])
    setup, call = "from bench_montecarlo import payoff_value", "jax.grad(payoff_value)(model, {})"
    small, large = (fresh(setup, call.format(count))[1] for count in (20_000, 200_000))
    note("a gradient's peak memory at 20,000 and 200,000 paths", f"{small:.0f} and {large:.0f} MB")
