import jax
import numpy as np
import pytest
from known_values import JUMPY, JUMPY_STRIKES
from locations import EXAMPLES
from models import build, each_regime, heston, wide_parameters
from reference import Reference

import jaxpricer as jp

MODEL, STATE, CLOSED = build(JUMPY), jp.State(0.021, 0.045), jp.Numerics("closed_form")
STATES = each_regime(MODEL, 0.021, 0.045)


def test_known_strikes():
    for maturity, observations, *expected in JUMPY_STRIKES:
        for returns, by_regime in zip(("simple", "log"), expected, strict=True):
            swap = jp.VarianceSwap(maturity, observations, returns)
            np.testing.assert_allclose(
                jp.fair_strike(MODEL, STATES, swap, CLOSED)[:, 0], by_regime, 1e-7
            )


@pytest.mark.parametrize("seed", range(8))
def test_the_supported_range_against_the_forward_measure_route(seed):
    rng = np.random.default_rng(seed)
    parameters, returns = wide_parameters(rng, 3), ("simple", "log")[seed % 2]
    times = np.linspace(0, rng.choice([1 / 252, 0.3, 1]), 3)
    expected = Reference(**parameters).strike(0.021, 0.045, times, returns)
    strikes = jp.fair_strike(
        build(parameters), STATES, jp.VarianceSwap(times[-1], 2, returns), CLOSED
    )
    np.testing.assert_allclose(strikes[:, 0], expected, 1e-6)


@pytest.mark.slow
def test_continuous_sampling_adds_the_jumps_mean_square(numerics):
    model = build(
        heston(2.0, 0.04, 0.5, -0.7, jumps={"intensity": 3, "mean": -0.1, "volatility": 0.2})
    )
    strike = jp.fair_strike(model, jp.State(0.04, 0), jp.VarianceSwap(2, np.inf, "log"), numerics)
    assert strike == pytest.approx(1e4 * (0.04 + 3 * (0.1**2 + 0.2**2)), rel=1e-7)


@pytest.mark.slow
def test_forward_mgf():
    phis = np.array([1.0, 2 + 0j, 0.5 + 7j])
    expected = 1 + Reference(**JUMPY).mgf_minus_one(0.021, 0.045, phis, 0.2, 0.7, 1.0)
    np.testing.assert_allclose(
        jp.forward_mgf(MODEL, STATES, phis, 0.2, 0.7, 1.0, CLOSED).T, expected, 1e-6
    )


@pytest.mark.slow
def test_greeks_match_bumps_and_grad():
    swap = jp.VarianceSwap(1.0, 12, "log")
    greeks = jp.greeks(MODEL, STATE, swap, CLOSED)
    assert greeks.names[18:21] == [f"jumps.intensity[{i}]" for i in range(3)]
    for name, step in (("intensity", np.array([0, 0, 1e-4])), ("mean", 1e-4), ("volatility", 1e-4)):
        bumped = (
            MODEL.jumps.replace(**{name: getattr(MODEL.jumps, name) + s * step}) for s in (1, -1)
        )
        up, down = (jp.fair_strike(MODEL.replace(jumps=j), STATE, swap, CLOSED) for j in bumped)
        assert np.sum(getattr(greeks.jumps, name) * step) == pytest.approx(
            float(up - down) / 2, rel=1e-5
        )
    slopes = jax.grad(jp.fair_strike)(MODEL, STATE, swap, CLOSED)
    found, expected = (np.hstack(jax.tree.leaves(x.jumps)) for x in (slopes, greeks))
    np.testing.assert_allclose(found, expected, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("returns", ["simple", "log"])
def test_monte_carlo(returns):
    crisis, swap = STATE.replace(regime=2), jp.VarianceSwap(0.25, 21, returns)
    found = jp.simulate_strike(MODEL, crisis, swap, 40_000)
    assert abs(found.value - jp.fair_strike(MODEL, crisis, swap, CLOSED)) < 3 * found.standard_error
    paths = jp.simulate_paths(MODEL, crisis, [0.25], 40_000)
    assert np.mean(paths.price * paths.discount) == pytest.approx(np.exp(-0.015 / 4), abs=0.005)


@pytest.mark.slow
def test_trades_scenarios_and_calibration():
    closes = jp.read_closes(EXAMPLES / "synthetic_closes.csv")
    trade = jp.Trade(start="2019-12-20", end="2020-06-19", strike=20, vega_notional=100_000)
    book = (STATE, trade, "2020-03-31", closes)
    valued = jp.value(MODEL, *book, greeks=True, numerics=CLOSED)
    grid = jp.scenarios(MODEL, *book, factors={"jumps.intensity": [0, 1]}, numerics=CLOSED)
    plain = jp.value(MODEL.replace(jumps=None), *book, numerics=CLOSED).value
    np.testing.assert_allclose(grid.totals, [plain, valued.value], 1e-6)
    assert valued.greeks["jumps.mean"] < 0 < valued.greeks["jumps.volatility"]

    years = np.array([1, 2, 3, 6, 9, 12, 24]) / 12
    swaps = jp.VarianceSwap(years, np.round(252 * years), "log")
    quotes = jp.Quotes(years, np.sqrt(jp.fair_strike(MODEL, STATE, swaps, CLOSED)))
    start = MODEL.replace(jumps=MODEL.jumps.replace(intensity=[0.05, 0.15, 4.0]))
    fit = jp.calibrate(
        quotes, initial=start, initial_state=STATE, free="jumps.intensity[2]", hold="regime"
    )
    assert fit.model.jumps.intensity[2] == pytest.approx(2.0, rel=1e-3)


def test_one_intensity_serves_all_regimes(model):
    assert model.replace(jumps=jp.Jumps(0.5, -0.1, 0.1)).jumps.intensity.tolist() == [0.5] * 3
    assert model != model.replace(jumps=jp.Jumps(0, 0, 0)) != model.replace(jumps=jp.Jumps(0, 0, 1))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ((-1, 0, 0), "jumps.intensity is -1"),
        (([1, 2], 0, 0), r"jumps.intensity has shape \(2,\)"),
        ((1, [0, 0, 0], 0), "jumps.mean has shape"),
        ((1, np.nan, 0), "jumps.mean is nan"),
        ((1, 0, -0.1), "jumps.volatility is -0.1"),
    ],
)
def test_bad_jumps_are_named(model, terms, message):
    with pytest.raises(jp.InputError, match=message):
        model.replace(jumps=jp.Jumps(*terms))
