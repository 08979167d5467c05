"""Most of these share one estimate, and so one compiled program."""

import pickle
from dataclasses import replace

import filter_reference
import numpy as np
import pandas as pd
import pytest
from histories import HESTON, SWITCHING, TENORS, TWO_FACTORS, simulate

import jaxpricer as jp
from jaxpricer.estimation.coordinates import Coordinates
from jaxpricer.estimation.history import lay_out
from jaxpricer.estimation.search import Objective
from jaxpricer.estimation.starts import usual_start

DAYS, PREMIUM, LEVEL = 1000, -1.0, 0.7
PAST = simulate(SWITCHING, DAYS, seed=1, premium=PREMIUM, level=LEVEL)
QUOTES, CLOSES = PAST[:2]


def slow(test):
    return pytest.mark.slow(pytest.mark.optimised(test))


@pytest.fixture(scope="module")
def found():
    return jp.estimate(QUOTES, CLOSES, regimes=2, starts=2)


def likeliest(estimate, frame="smoothed"):
    return getattr(estimate, frame)[list(estimate.model.regime_labels)].to_numpy().argmax(axis=1)


def misses(estimate, model, **premia):
    """Of each parameter that has a standard error, in standard errors."""
    truth = replace(estimate, model=model, premia=jp.Premia(**premia)).to_frame()["value"]
    frame = estimate.to_frame()
    return ((frame["value"] - truth) / frame["standard_error"]).dropna().abs()


@slow
def test_it_recovers_the_model_and_the_regimes(found):
    errors = misses(found, SWITCHING, variance=PREMIUM, level=LEVEL)
    assert found.converged
    assert {"kappa", "sigma", "rho", "theta[0]", "theta[1]", "premia.level"} <= set(errors.index)
    assert errors.max() < 3
    assert found.standard_errors["theta[1]"] < 0.1 * SWITCHING.theta[1]
    assert np.mean(likeliest(found) == PAST.regimes) > 0.99
    assert found.regimes["spells"].sum() == 1 + np.count_nonzero(np.diff(PAST.regimes))
    assert list(found.noise.quotes.values()) == pytest.approx([0.02] * 4, rel=0.2)
    assert not found.warnings


@slow
def test_its_likelihood_is_the_public_one_and_beats_the_truths(found):
    def of(model, premia):
        return float(jp.log_likelihood(model, QUOTES, CLOSES, premia=premia, noise=found.noise))

    assert found.log_likelihood == pytest.approx(of(found.model, found.premia), rel=1e-12)
    assert found.log_likelihood == pytest.approx(found.log_likelihoods.sum())
    assert found.log_likelihood > of(SWITCHING, jp.Premia(variance=PREMIUM, level=LEVEL))


@slow
def test_hindsight_helps(found):
    filtered, smoothed = (
        np.std(frame["variance"] - PAST.variances[:, 0])
        for frame in (found.filtered, found.smoothed)
    )
    assert smoothed < 0.97 * filtered
    pd.testing.assert_series_equal(found.smoothed.iloc[-1], found.filtered.iloc[-1])
    np.testing.assert_allclose(found.smoothed[["regime 0", "regime 1"]].sum(axis=1), 1)


@slow
def test_nothing_looks_ahead(found):
    day = QUOTES.dates[599]
    early = found.apply(QUOTES.between(end=day), CLOSES)
    assert early.model == found.model
    pd.testing.assert_frame_equal(early.filtered, found.filtered[:600], rtol=1e-10)
    pd.testing.assert_series_equal(early.forecast("3M"), found.forecast(0.25)[:600], rtol=1e-10)
    assert early.state.variance == pytest.approx(found.state_on(day).variance)
    with pytest.raises(jp.InputError, match="the history runs from 2011-01-03"):
        early.state_on(QUOTES.dates[-1])


@slow
def test_other_data_need_not_visit_every_regime(found):
    brief = found.apply(QUOTES.between(end=QUOTES.dates[9]), CLOSES)
    assert brief.regimes["share"].tolist() == [1, 0]
    assert not brief.warnings


@slow
def test_regimes_that_are_alike_draw_a_warning(found):
    alike = replace(found, model=found.model.replace(theta=[0.05, 0.0505]))
    assert "regime 0 and regime 1 give nearly the same strikes" in " ".join(alike.warnings)


@slow
def test_strikes_and_forecasts_are_the_pricers(found):
    swaps = jp.VarianceSwap(TENORS, 252 * TENORS, "log")
    strikes, real = (jp.fair_strike(m, found.state, swaps) for m in (found.model, found.real_world))
    np.testing.assert_allclose(found.fitted.iloc[-1] ** 2, strikes, 1e-3)
    forecasts = [found.forecast(years).iloc[-1] for years in TENORS]
    np.testing.assert_allclose(forecasts, found.premia.level * real, 1e-3)
    np.testing.assert_allclose(found.strike_premia.iloc[-1], QUOTES.values[-1] ** 2 - forecasts)
    assert found.real_world.kappa == pytest.approx(found.model.kappa - found.premia.variance)


@slow
def test_bad_days_force_no_switch(found):
    values, prices = QUOTES.values.copy(), CLOSES.prices.copy()
    values[100] *= 1.5
    values[300, -1] *= 1.4
    values[500, -1] *= 10
    values[700] = values[700, ::-1] * 3
    prices[900] *= 0.72
    spoilt = found.apply(replace(QUOTES, values=values), replace(CLOSES, prices=prices))
    assert set(spoilt.bad_days) >= set(pd.DatetimeIndex(QUOTES.dates[100::200]))
    for frame in ("filtered", "smoothed"):
        assert np.array_equal(likeliest(spoilt, frame), likeliest(found, frame))


@slow
def test_it_follows_a_crash_at_once_though_the_curve_is_bent(found):
    values = QUOTES.values.copy()
    slopes = filter_reference.loadings(SWITCHING, TENORS)[1][:, 0]
    values[-1] = np.sqrt(values[-1] ** 2 + 1e4 * 0.15 * slopes * [1.03, 0.98, 0.97, 0.98])
    crashed = found.apply(replace(QUOTES, values=values), CLOSES)
    assert crashed.state.variance == pytest.approx(found.state.variance + 0.15, rel=0.05)


@slow
def test_weekly_listed_expiries_with_gaps_find_the_same_regimes(found):
    """Each quote is of a swap to one of the next three quarterly expiries."""
    sessions = np.arange(1, 190)
    every = simulate(
        SWITCHING, DAYS, seed=1, maturities=sessions / 252, premium=PREMIUM, level=LEVEL
    )
    days = np.arange(DAYS)[:, None]
    rows = np.flatnonzero((days % 5 == 0) & (abs(days - 400) > 20))
    values = np.where((days + sessions) % 63 == 0, every.quotes.values, np.nan)[rows]
    listed = jp.Quotes(sessions / 252, values, dates=QUOTES.dates[rows])
    again = jp.estimate(listed, CLOSES, regimes=2, starts=1)
    assert np.mean(likeliest(again) == PAST.regimes[rows]) > 0.97
    assert misses(again, SWITCHING, variance=PREMIUM, level=LEVEL).max() < 3
    assert np.array_equal(again.fitted.isna(), np.isnan(values))
    assert again.rmse < 0.3


@slow
def test_labels_are_observed_and_keep_their_names():
    names = np.array(["quiet", "loud"])[PAST.regimes]
    told = jp.estimate(QUOTES, CLOSES, labels=names, starts=1)
    assert told.model.regime_names == ("loud", "quiet")
    assert told.model.theta == pytest.approx(SWITCHING.theta[::-1], rel=0.1)
    assert np.array_equal(told.filtered["loud"], PAST.regimes)
    assert "theta[loud]" in told.standard_errors
    assert "probability of loud" in repr(told)


@slow
def test_two_factors_are_told_apart_and_rho_needs_closes():
    quotes = simulate(TWO_FACTORS, 500, noise=0.005).quotes
    both = jp.estimate(quotes, regimes=1, factors=2, starts=1)
    errors = misses(both, TWO_FACTORS)
    assert {"kappa", "second_factor.kappa", "second_factor.sigma"} <= set(errors.index)
    assert errors.max() < 3
    assert {"rho", "second_factor.rho", "premia.level"} <= set(both.not_identified)
    assert both.state.second_variance == both.filtered["second_variance"].iloc[-1] > 0
    assert both.smoothed["second_variance"].iloc[-1] == both.state.second_variance
    assert "second variance" in repr(both)


@slow
def test_yields_give_the_rates_parameters():
    days, years = 500, np.array([0.25, 2, 10])
    quotes, closes, _, regimes = simulate(SWITCHING, days, seed=1)
    rng, rates = np.random.default_rng(0), [0.04]
    for regime in regimes[1:]:
        mean, variance = filter_reference.cir_moments(0.5, SWITCHING.beta[regime], 0.05, rates[-1])
        rates.append(rng.normal(mean, variance**0.5))
    states = jp.State(0.04, np.array(rates)[:, None], regimes[:, None])
    quoted = rng.normal(jp.zero_yield(SWITCHING, states, years), 1e-4)
    yields = jp.Yields(years, quoted, "decimal", dates=quotes.dates, kind="zero")
    whole = jp.estimate(quotes, closes, regimes=2, yields=yields, starts=1)
    errors = misses(whole, SWITCHING)
    assert {"alpha", "beta[0]", "beta[1]", "eta"} <= set(errors.index)
    assert errors.max() < 3
    assert whole.state.rate == pytest.approx(rates[-1], abs=3e-4)
    assert whole.yield_rmse < 1.2
    filtered, smoothed = (
        np.std(frame["rate"] - rates) for frame in (whole.filtered, whole.smoothed)
    )
    assert smoothed < filtered
    assert "yield error" in repr(whole)


@slow
def test_errors_that_persist_widen_the_standard_errors(found):
    exact = simulate(SWITCHING, DAYS, noise=0, seed=1, premium=PREMIUM, level=LEVEL).quotes
    shocks = pd.DataFrame(np.random.default_rng(0).normal(size=exact.values.shape))
    errors = shocks.ewm(halflife=20, adjust=False).mean().to_numpy()
    quotes = replace(exact, values=exact.values * (1 + 0.01 * errors / errors.std()))
    lasting = jp.estimate(quotes, CLOSES, regimes=2, starts=1)
    assert lasting.standard_errors["kappa"] > 2 * found.standard_errors["kappa"]
    assert misses(lasting, SWITCHING)["kappa"] < 3


@slow
def test_a_search_that_is_cut_short_says_so():
    stages = []
    cut = jp.estimate(
        QUOTES, CLOSES, 2, starts=1, max_steps=1, progress=lambda *x: stages.append(x)
    )
    assert not cut.converged
    assert cut.status.startswith("not converged after 4 steps")
    assert not cut.standard_errors
    assert stages[0][0] == "start 1 of 1"


@slow
def test_it_prints_and_pickles(found):
    report = repr(pickle.loads(pickle.dumps(found)))
    assert "4,000 quotes on 1,000 dates" in report
    assert f"{found.durations['regime 1']:.2f}" in report
    assert found.durations["regime 1"] == 1 / found.model.generator[1, 0]


@slow
def test_the_comparison_finds_the_true_number_of_regimes():
    comparison = jp.compare_regimes(QUOTES, CLOSES, [3, 1, 2], starts=1)
    frame, two = comparison.to_frame(), comparison.estimates[2]
    assert comparison.best == 2
    assert frame.loc[1, "behind"] > 1 > 100 * frame.loc[2, "behind"]
    assert frame.loc[2, "held_out"] == pytest.approx(two.log_likelihoods.iloc[700:].mean())
    assert f"Dates from {QUOTES.dates[700]} were held out. They support 2." in repr(comparison)


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"regimes": 3}, "must list numbers"),
        ({"held_out": 0.95}, "50 dates to estimate on"),
        ({"labels": PAST.regimes}, "nothing to compare"),
        ({"closes": jp.Closes(CLOSES.dates[:800], CLOSES.prices[:800])}, "do not cover"),
    ],
)
def test_a_comparison_names_bad_input(choices, message):
    with pytest.raises(jp.InputError, match=message):
        jp.compare_regimes(QUOTES, **choices)


@slow
def test_the_pictures_show_the_history_and_its_regimes(found):
    strikes, smoothed, _ = jp.plots.regime_history(found)
    assert np.array_equal(strikes.lines[1].get_ydata(), QUOTES.values[:, -1])
    assert smoothed.get_legend().texts[0].get_text() == "regime 0\ntheta at 17 points"
    forecast = jp.plots.forecast(found).lines[1].get_ydata()
    np.testing.assert_allclose(forecast**2, found.forecast(1))


@pytest.mark.versions
def test_the_gradient_that_the_search_compiles_as_one_kernel_is_right():
    history = lay_out(QUOTES.between(end=QUOTES.dates[19]), CLOSES, None, None, "XNYS").history
    coordinates = Coordinates.for_history(history, regimes=1, factors=1, slowest=0.2)
    start = usual_start(coordinates, history)
    objective, steps = Objective(coordinates, history, start), 1e-6 * np.eye(len(start))
    rises = [objective.at(start + step).loss - objective.at(start - step).loss for step in steps]
    np.testing.assert_allclose(objective.at(start).gradient, np.divide(rises, 2e-6), atol=1e-5)


def test_renumbering_the_regimes_moves_all_of_their_parameters():
    yields = jp.Yields([1], [[3.0]], dates=QUOTES.dates[:1])
    history = lay_out(QUOTES, CLOSES, yields, None, "XNYS").history
    coordinates = Coordinates.for_history(history, regimes=3, factors=2, slowest=0.2)
    point = np.random.default_rng(1).normal(usual_start(coordinates, history), 2)
    before, after = (
        coordinates.parameters(x).model for x in (point, coordinates.ordered_by_theta(point))
    )
    order = np.argsort(before.theta)
    assert order.tolist() != [0, 1, 2]
    np.testing.assert_allclose([after.theta, after.beta], [before.theta[order], before.beta[order]])
    np.testing.assert_allclose(after.generator, before.generator[np.ix_(order, order)])
    assert np.all(-np.diag(after.generator) > 0.2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"quotes": simulate(HESTON, 59).quotes}, "quotes on 59 dates.*at least 60"),
        ({"closes": jp.Closes(CLOSES.dates[:500], CLOSES.prices[:500])}, "do not cover"),
        ({"factors": 3}, "factors is 3"),
        ({"regimes": 0}, "regimes is 0"),
        ({"regimes": 3, "labels": ["a", "b"] * 500}, "the labels name 2"),
        ({"labels": [0, 1]}, "2 labels for 1000 dates"),
        ({"slowest": -1}, "slowest"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(jp.InputError, match=message):
        jp.estimate(**{"quotes": QUOTES, "closes": CLOSES} | changes)
