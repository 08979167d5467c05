import numpy as np
import pandas as pd
import pytest
from models import build
from two_factor_values import LIKE_A_FIT

import jaxpricer as jp
from jaxpricer.fitting.starts import state_for, with_factors

CLOSED = jp.Numerics("closed_form")
SLOW = jp.VarianceFactor(kappa=0.7, theta=0.02, sigma=0.4, rho=-0.8)
HESTON = jp.Model(kappa=9, theta=0.025, sigma=0.5, rho=-0.7, alpha=0.5, beta=0.03, eta=0.05)
TRUE = HESTON.replace(second_factor=SLOW)
TENORS = np.array([1, 2, 3, 6, 12, 24]) / 12
VARIANCES = np.array([[0.01, 0.05, 0.2, 0.03, 0.08], [0.03, 0.0, 0.06, 0.1, 0.01]])


def history(returns="log"):
    states = jp.State(VARIANCES[0, :, None], 0.03, 0, VARIANCES[1, :, None])
    swaps = jp.VarianceSwap(TENORS, 252 * TENORS, returns)
    strikes = np.sqrt(jp.fair_strike(TRUE, states, swaps, CLOSED))
    return jp.Quotes(TENORS, strikes, returns=returns, dates=np.datetime64("2024-03-04") + range(5))


@pytest.mark.slow
@pytest.mark.parametrize("returns", ["log", "simple"])
def test_strikes_give_back_both_variances_on_every_date(returns):
    fit = jp.calibrate(history(returns), initial=TRUE, free=())
    np.testing.assert_allclose(
        [fit.states.variance, fit.states.second_variance], VARIANCES, 0, 1e-5
    )
    assert fit.state_on("2024-03-06").second_variance == pytest.approx(0.06, abs=1e-5)
    assert fit.fitted_per_date == 2
    assert "second variance" in repr(fit)


@pytest.mark.slow
def test_a_history_of_strikes_gives_back_both_speeds():
    fit = jp.calibrate(history(), regimes=1, factors=2)
    assert fit.converged
    assert sorted(f.kappa for f in fit.model.variance_factors) == pytest.approx([0.7, 9], rel=0.01)
    slopes = fit.quote_sensitivities(jp.VarianceSwap(1, 252, "log")).quotes
    # A strike is about the square of its quotes, so it doubles their relative change.
    quoted = fit.quotes.values
    assert np.sum(slopes.to_numpy() * quoted) == pytest.approx(2 * quoted[-1, 4] ** 2, rel=0.02)


def test_a_start_gains_or_loses_a_factor_and_keeps_its_variance():
    one, two = with_factors(TRUE, 1), with_factors(HESTON, 2)
    assert one == HESTON.replace(theta=0.025 + 0.02)
    assert two.theta[0] + two.second_factor.theta == pytest.approx(0.025)
    assert with_factors(TRUE, 2) is TRUE
    assert state_for(one, jp.State(0.25, 0.03, 0, 0.5), TRUE) == jp.State(0.75, 0.03)
    assert state_for(two, jp.State(1.0, 0.03), HESTON) == jp.State(0.75, 0.03, 0, 0.25)


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"factors": 3}, "factors is 3"),
        ({"hold": "second_variance", "initial_state": jp.State(0.04, 0.03)}, "Set factors=2"),
        ({"free": "second_factor"}, "no second factor"),
        ({"factors": 2, "bounds": {"second_factor.rho": (-2, 0)}}, "-1 <= low"),
    ],
)
def test_bad_choices_are_named(choices, message):
    with pytest.raises(jp.InputError, match=message):
        jp.calibrate(jp.Quotes([0.5, 1.0], [20.0, 21.0]), **choices)


BURSTING, TODAY = (
    build(LIKE_A_FIT | {"beta": [0] * 3, "dividend_yield": 0}),
    jp.State(0.018, 0.0, 0, 0.004),
)
CAPPED = jp.VarianceSwap(1, 252, "log", cap=2.5)


def smiles(state=TODAY, noise=0.0):
    """A table of implied volatilities, with noise in volatility points."""
    years = np.c_[[10, 21, 42, 63, 126, 189, 252, 378]] / 252
    shares = np.exp(np.sinh(np.linspace(-3.2, 1.2, 50)) * 0.2 * np.sqrt(years))
    kinds = np.where(shares < 1, "put", "call")
    prices = jp.option_price(BURSTING, state, jp.EuropeanOption(shares, years, kinds), spot=1)
    is_quoted = np.asarray(prices) > 1e-6
    found = jp.implied_volatility(np.where(is_quoted, prices, 1e-3), 1, shares, years, 1, kinds)
    found = np.random.default_rng(0).normal(found, noise / 100)
    columns = np.broadcast_arrays(years, 100 * shares, 100, found)
    table = pd.DataFrame(
        np.stack(columns, -1)[is_quoted], columns=["years", "strike", "forward", "iv"]
    )
    return jp.read_chain(table)


def capped_strike(model, state):
    return float(jp.fair_strike(model, state, CAPPED)) ** 0.5


@pytest.mark.slow
@pytest.mark.optimised
def test_a_clean_market_gives_back_its_capped_strike():
    fit = jp.calibrate(options=smiles(), regimes=3, jumps=True, factors=2)
    assert capped_strike(fit.model, fit.state) == pytest.approx(
        capped_strike(BURSTING, TODAY), abs=0.05
    )


@pytest.mark.slow
@pytest.mark.optimised
def test_with_noise_the_true_price_is_in_the_range_and_a_refit_stays_near():
    fit = jp.calibrate(options=smiles(noise=0.2), regimes=3, jumps=True, factors=2)
    span = fit.price_range(CAPPED)
    assert span.low**0.5 < capped_strike(BURSTING, TODAY) < span.high**0.5 < span.low**0.5 + 2

    tomorrow = TODAY.replace(variance=0.025, second_variance=0.012)
    refit = jp.calibrate(options=smiles(tomorrow, noise=0.2), initial=fit.model)
    assert refit.converged
    assert refit.option_rmse < 0.22
    moves = np.log((refit.model.to_vector() + 0.05) / (fit.model.to_vector() + 0.05))
    assert np.abs(moves).max() < 0.3
    total = refit.state.variance + refit.state.second_variance
    assert total == pytest.approx(0.037, abs=0.003)
