"""The outcomes of one day."""

import numpy as np
import pytest
from models import build, fitted_factor, market_like, wide_factor, wide_parameters
from scipy.stats import gamma

import jaxpricer as jp
from jaxpricer.numerics.quadrature import gauss_rule
from jaxpricer.pricing.engine.checks import prepare_one
from jaxpricer.trades.hedging.outcomes import one_day

DAY = 1 / 252


def day_of(model, state):
    return one_day(*prepare_one(model, state), DAY)


@pytest.mark.parametrize("shape", [1e-4, 0.5, 1e6])
def test_gauss_rule_has_the_moments_of_a_gamma_variable(shape):
    orders = np.arange(2, 9)
    nodes, chances = gauss_rule([0, *np.cumprod(orders - 1) * shape ** (1 - orders / 2)])
    values = shape + np.sqrt(shape) * nodes
    expected = [gamma.moment(n, shape) for n in range(8)]
    np.testing.assert_allclose([chances @ values**n for n in range(8)], expected, 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_day_has_the_moments_of_a_simulated_one(seed):
    rng = np.random.default_rng(seed)
    parameters, state = market_like(rng)
    parameters["jumps"] = {"intensity": [3, 30, 10], "mean": -0.03, "volatility": 0.04}
    parameters["second_factor"], _ = fitted_factor(rng)
    model, state = build(parameters), state.replace(second_variance=0.02, regime=[0.5, 0.3, 0.2])
    day = day_of(model, state)
    paths = jp.simulate_paths(model, state, [0, DAY], 200_000, seed, steps_per_year=4 * 252)

    def products(x, v, w, regime):
        return np.array([x, x**2, x**4, v, w, v**2, w**2, x * v, x * w, regime, regime * v])

    ends = (np.log(paths.price), paths.variance, paths.second_variance, paths.regime)
    simulated = products(*(np.asarray(end)[:, -1] for end in ends))
    regimes = day.states.probabilities.argmax(axis=1)
    found = products(day.moves, *day.states.variances.T, regimes)[:, :-2] @ day.chances
    allowed = 4 * simulated.std(axis=1) / 200_000**0.5 + 0.02 * np.abs(found)
    np.testing.assert_array_less(np.abs(found - simulated.mean(axis=1)), allowed)


@pytest.mark.slow
def test_the_sources_add_up_anywhere_in_the_supported_range():
    rng = np.random.default_rng(5)
    for trial in range(30):
        parameters, (factor, w) = wide_parameters(rng, 2), wide_factor(rng)
        parameters["second_factor"] = factor if trial % 2 else None
        state = jp.State(rng.choice([0, 1e-9, 0.04, 1]), 0.03, 0, w * (trial % 2))
        day = day_of(build(parameters), state)
        profits = (day.moves**2 + day.states.variances.sum(axis=1))[:, None]
        parts = sum(np.sum(rows**2) for rows in day.deviations(profits).values())
        whole = np.cov(profits[:-2, 0], aweights=day.chances, ddof=0)
        assert parts == pytest.approx(whole, rel=1e-8, abs=1e-20)
        assert day.chances @ np.exp(day.moves[:-2]) == pytest.approx(1, abs=1e-3)


def test_each_risk_lands_in_its_own_source():
    model, state = jp.paper_example()
    model = model.replace(rho=0, jumps=jp.Jumps(1, -0.1, 0.1))
    day = day_of(model, state)
    profits = np.column_stack([day.moves, day.states.variance, day.states.rate])
    variances = {name: np.sum(rows**2, axis=0) for name, rows in day.deviations(profits).items()}
    assert variances["price"][0] == pytest.approx(0.05 * DAY, rel=0.01)
    assert variances["jumps"][0] == pytest.approx(0.02 * DAY, rel=0.02)
    assert variances["variance"][1] == pytest.approx(0.1**2 * 0.05 * DAY, rel=0.01)
    assert variances["rate"][2] == pytest.approx(0.01**2 * 0.05 * DAY)
