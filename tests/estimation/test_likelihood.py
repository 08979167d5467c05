from dataclasses import replace

import filter_reference
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from histories import HESTON, SWITCHING, TENORS, TWO_FACTORS, sessions, simulate
from scipy.linalg import expm

import jaxpricer as jp
from jaxpricer.estimation.history import lay_out
from jaxpricer.estimation.loadings import exponentials, variance_loadings, yield_loadings
from jaxpricer.estimation.parameters import noise_at, real_world
from jaxpricer.market.clock import years_between

DAYS = 80
GAUSSIAN = jp.Noise(quotes=0.02, bad_days=0)
SHORT = simulate(SWITCHING, DAYS, seed=4)


def laid_out(quotes, closes=None, yields=None, labels=None, calendar="XNYS"):
    return lay_out(quotes, closes, yields, labels, calendar)


def on_rows(quotes, rows):
    return replace(quotes, values=quotes.values[rows], dates=quotes.dates[rows])


@pytest.mark.parametrize("model", [HESTON, pytest.param(TWO_FACTORS, marks=pytest.mark.slow)])
def test_one_regime_is_a_kalman_filter(model):
    quotes, closes, *_ = simulate(model, DAYS)
    exact, _ = filter_reference.kalman(model, quotes, closes, 0.02)
    assert jp.log_likelihood(model, quotes, closes, noise=GAUSSIAN) == pytest.approx(exact, 1e-8)


@pytest.mark.slow
def test_a_known_variance_gives_hamiltons_filter():
    """A swap of no length, quoted with next to no noise, tells the variance."""
    quotes, _, variances, regimes = SHORT
    strikes = (quotes.values / 100) ** 2
    told = jp.Quotes([1e-6, *TENORS], np.c_[variances, strikes], "variance", dates=quotes.dates)
    noise = jp.Noise(quotes={1e-6: 1e-4, "1M": 0.3}, bad_days=0)
    whole, first = (
        jp.log_likelihood(SWITCHING, on_rows(told, rows), noise=noise)
        for rows in (slice(None), [0])
    )
    exact, _ = filter_reference.hamilton(SWITCHING, variances[:, 0], strikes, TENORS, 0.3)
    assert len(set(regimes)) == 2
    assert whole - first == pytest.approx(exact, abs=1e-3)


@pytest.mark.slow
def test_a_particle_filter_agrees():
    """It draws from the CIR law, where the filter takes a Gaussian with the same two moments."""
    quotes, closes, *_ = simulate(SWITCHING, DAYS, noise=0.2, seed=4)
    found = jp.log_likelihood(SWITCHING, quotes, closes, noise=GAUSSIAN.replace(quotes=0.2))
    exact, _ = filter_reference.particles(SWITCHING, quotes, closes, 0.2, count=30_000)
    assert found == pytest.approx(exact, abs=0.005 * DAYS)


@pytest.mark.slow
def test_labels_split_the_likelihood_into_its_paths():
    """Over two dates the filter merges nothing that matters, so the four paths add up."""
    quotes = simulate(SWITCHING, 2, noise=0.3).quotes
    noise = GAUSSIAN.replace(quotes=0.5)
    paths = [
        jp.log_likelihood(SWITCHING, quotes, noise=noise, labels=[first, second])
        for first in range(2)
        for second in range(2)
    ]
    hidden = jp.log_likelihood(SWITCHING, quotes, noise=noise)
    assert np.logaddexp.reduce(paths) == pytest.approx(float(hidden), abs=1e-3)
    assert max(paths) < hidden


@pytest.mark.slow
@pytest.mark.versions
def test_it_works_under_jit_grad_and_vmap():
    def of(kappa, premium, noise):
        model, premia = SWITCHING.replace(kappa=kappa), jp.Premia(variance=premium)
        return jp.log_likelihood(model, *SHORT[:2], premia=premia, noise=jp.Noise(quotes=noise))

    point, step = np.array([3.0, -0.5, 0.02]), 1e-6
    points = np.vstack([point, point + step * np.eye(3), point - step * np.eye(3), -point])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(lambda x: of(*x))))(points)
    assert values[0] == pytest.approx(float(of(*point)), rel=1e-12)
    np.testing.assert_allclose(slopes[0], (values[1:4] - values[4:7]) / (2 * step), 1e-4)
    assert np.isnan(values[-1])


def test_exponentials_match_scipys():
    matrix, times = np.array([[-90, 90, 1], [0.1, -0.1, 2], [0, 0, -50]]), np.array([1e-6, 0.3, 10])
    exact = [expm(matrix * time) for time in times]
    np.testing.assert_allclose(jax.jit(exponentials)(matrix, times), exact, 1e-9, 1e-15)


@pytest.mark.slow
def test_loadings_give_the_pricers_strikes_and_yields():
    model = SWITCHING.replace(second_factor=TWO_FACTORS.second_factor)
    state, years = jp.State(0.04, 0.03, 1, second_variance=0.01), jnp.array([0.1, 1.0, 5.0])
    strikes, yields = (jax.jit(find)(model, years) for find in (variance_loadings, yield_loadings))
    # Where rates tell regimes apart, the weight of discounting moves a strike a little.
    for betas, tolerance in ((model.beta, 2e-3), ([0.03, 0.03], 1e-6)):
        exact = jp.fair_strike(model.replace(beta=betas), state, jp.VarianceSwap(years, 1e8, "log"))
        found = strikes.on_regimes[:, 1] + strikes.on_factors @ np.array([0.04, 0.01])
        np.testing.assert_allclose(1e4 * found, exact, tolerance)
    found = yields.on_regimes[:, 1] + 0.03 * yields.on_factors[:, 0]
    np.testing.assert_allclose(found, jp.zero_yield(model, state, years), 1e-5)


def test_the_real_world_model_is_the_papers():
    real = real_world(SWITCHING, jp.Premia(variance=-1.0, rate=0.2))
    fields = {name: getattr(real, name) for name in jp.Model.leaf_names}
    back = jp.Model.from_real_world(variance_premium=-1.0, rate_premium=0.2, **fields)
    assert real.kappa == 4
    np.testing.assert_allclose(back.to_vector(), SWITCHING.to_vector())


def test_noise_is_linear_in_log_maturity():
    sizes = jp.Noise(quotes={"1Y": 0.1, "3M": 0.04}).quotes
    np.testing.assert_allclose(noise_at(sizes, np.array([0.1, 0.5, 2])), [0.04, 0.07, 0.1])


def test_weekly_quotes_keep_the_daily_closes_between_them():
    weekly = on_rows(SHORT.quotes, slice(None, None, 5))
    alone, with_closes = laid_out(weekly).history, laid_out(weekly, SHORT.closes).history
    assert 252 * alone.gaps[alone.gap_of_step[1:]] == pytest.approx(5)
    assert with_closes.has_return.sum() == 75
    assert with_closes.strikes.is_quoted.any(axis=1).sum() == 16


def test_a_quotes_noise_does_not_depend_on_itself_or_on_later_ones():
    values = SHORT.quotes.values.copy()
    values[40:] /= 10
    usual, changed = (
        laid_out(quotes).history.strikes.scales
        for quotes in (SHORT.quotes, replace(SHORT.quotes, values=values))
    )
    assert np.array_equal(usual[:41], changed[:41])


def test_replicated_strikes_keep_their_total_variance_on_the_clock_of_sessions():
    friday, next_friday = np.array([["2023-05-05"], ["2023-05-12"]], "datetime64[D]")
    quotes = jp.Quotes([7 / 365], [20], dates=friday, expiries=next_friday)
    strikes = laid_out(quotes).history.strikes
    assert strikes.maturities == years_between("XNYS", friday, next_friday) == 5 / 252
    assert strikes.values * strikes.maturities == pytest.approx(0.04 * 7 / 365)


def test_par_yields_become_zero_rates_whichever_are_missing():
    dates = sessions(3)
    yields = jp.Yields([0.5, 1], [[4, np.nan], [4, 4]], dates=dates[:2])
    market = laid_out(on_rows(SHORT.quotes, slice(3)), yields=yields)
    rate = 2 * np.log(1.02)
    np.testing.assert_allclose(market.history.yields.values, [[rate, 0], [rate, rate], [0, 0]])
    assert "1 dates have no yields." in market.notes


EVERY_DAY = np.datetime64("2011-01-03") + np.arange(DAYS)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"quotes": replace(SHORT.quotes, dates=None)}, "no dates"),
        ({"quotes": replace(SHORT.quotes, observations=4)}, "1Y swap samples 4 times a year"),
        ({"quotes": replace(SHORT.quotes, dates=EVERY_DAY)}, "not sessions of XNYS.*2011-01-08"),
        ({"closes": jp.Closes(sessions(70), np.ones(70))}, "10 of 80 dates have no close"),
        ({"closes": jp.Closes(sessions(DAYS)[::2], np.ones(40))}, "do not cover"),
        ({"labels": [2] * DAYS}, "a label is 2"),
        ({"model": SWITCHING.replace(jumps=jp.Jumps(1.0, -0.1, 0.1))}, "has jumps"),
        ({"noise": 0.05}, "noise"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(jp.InputError, match=message):
        jp.log_likelihood(**{"model": SWITCHING, "quotes": SHORT.quotes} | changes)


@pytest.mark.parametrize(
    ("record", "fields"),
    [
        (jp.Noise, {"quotes": 0}),
        (jp.Noise, {"quotes": [0.1, 0.2]}),
        (jp.Noise, {"yields": {}}),
        (jp.Noise, {"bad_days": 0.9}),
        (jp.Premia, {"level": -1}),
    ],
)
def test_bad_parameters_are_named(record, fields):
    with pytest.raises(jp.InputError, match=next(iter(fields))):
        record(**fields)
