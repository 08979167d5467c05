"""Monte Carlo with its default steps, under a second factor like a fit's."""

import numpy as np
import pytest
from models import build
from two_factor_values import LIKE_A_FIT

import jaxpricer as jp

CLOSED = jp.Numerics("closed_form")
FACTOR = {"kappa": 6.0, "theta": 0.05, "sigma": 7.0, "rho": -0.99}
MODEL, STATE = build(LIKE_A_FIT | {"second_factor": FACTOR}), jp.State(0.018, 0.045)


@pytest.mark.slow
def test_paths_hold_the_second_variance():
    paths = jp.simulate_paths(MODEL, STATE.replace(second_variance=0.2), [0, 0.05], 20_000)
    assert np.all(paths.second_variance[:, 0] == 0.2)
    assert np.all(paths.variance[:, 0] == 0.018)
    for sample, mean in [
        (paths.second_variance, 0.05 + 0.15 * np.exp(-0.3)),
        (paths.discount * paths.price, np.exp(-0.015 * 0.05)),
    ]:
        last = np.asarray(sample[:, -1])
        assert abs(last.mean() - mean) < 3 * last.std() / len(last) ** 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    "swap", [jp.VarianceSwap(1 / 12, 21, "log"), jp.VarianceSwap(1 / 12, 21, "log", cap=2.5)]
)
def test_strikes(swap):
    found = jp.simulate_strike(MODEL, STATE, swap, 100_000)
    assert abs(found.value - jp.fair_strike(MODEL, STATE, swap, CLOSED)) < 3 * found.standard_error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "spot"),
    [
        (jp.EuropeanOption([97.0, 100, 101], 1 / 252), 100.0),
        (jp.VixOption([0, 20, 25], 1 / 252), None),
    ],
)
def test_options_of_one_day(options, spot):
    """With one step a day, the VIX calls would be many standard errors out."""
    found = jp.simulate_price(MODEL, STATE, options, 1_000_000, spot=spot)
    expected = jp.option_price(MODEL, STATE, options, spot=spot)
    assert np.all(np.abs(found.value - expected) < 3 * found.standard_error)
