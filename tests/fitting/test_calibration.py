import runpy

import jax
import numpy as np
import optax
import pytest
from locations import ROOT

import jaxpricer as jp
from jaxpricer.fitting.interpolation import interpolated
from jaxpricer.fitting.loss import Block
from jaxpricer.fitting.objective import Objective
from jaxpricer.market.by_date import regime_labels

SCRIPT = runpy.run_path(str(ROOT / "calibration" / "synthetic_history.py"))
TRUTH, synthetic_history = SCRIPT["TRUTH"], SCRIPT["synthetic_history"]

TRADED = jp.Quotes(np.array([79, 203, 330]) / 252, [30.40, 30.35, 29.70])
HESTON = jp.Model(kappa=2, theta=0.05, sigma=0.5, rho=-0.7, alpha=0.5, beta=0.03, eta=0.05)
TENORS = np.array([1, 2, 3, 6, 12, 24]) / 12
CLOSED = jp.Numerics("closed_form")


def heston_quotes(noise=0.0, returns="log", observations=None):
    """Five synthetic curves, one with a gap."""
    counts = np.round(252 * TENORS) if observations is None else observations
    states = jp.State(np.array([[0.01], [0.03], [0.08], [0.2], [0.5]]), 0.03)
    strikes = np.sqrt(
        jp.fair_strike(HESTON, states, jp.VarianceSwap(TENORS, counts, returns), CLOSED)
    )
    strikes = np.random.default_rng(0).normal(strikes, noise)
    strikes[1, 2] = np.nan
    return jp.Quotes(TENORS, strikes, returns=returns, observations=counts)


@pytest.fixture(scope="module")
def recovered():
    quotes, yields = synthetic_history()
    return jp.calibrate(quotes, regimes=3, yields=yields)


@pytest.mark.slow
def test_a_clean_history_gives_back_its_parameters(recovered):
    assert recovered.converged
    assert recovered.not_identified == ()
    for name in ("kappa", "theta", "alpha", "beta", "generator"):
        np.testing.assert_allclose(getattr(recovered.model, name), getattr(TRUTH, name), rtol=0.01)
    swap = jp.VarianceSwap(1, 252, "log")
    assert jp.fair_strike(recovered.model, recovered.state, swap) ** 0.5 == pytest.approx(
        recovered.fitted[-1, 4], rel=1e-6
    )


@pytest.mark.slow
@pytest.mark.optimised
def test_standard_errors_cover_the_truth_at_their_stated_rate(recovered):
    scores = []
    for seed in range(12):
        quotes, yields = synthetic_history(noise=0.01, seed=seed)
        labels = jp.simulate_paths(
            TRUTH, jp.State(0.04, 0.03), np.arange(120) / 12, 1, seed
        ).regime[0]
        fit = jp.calibrate(quotes, yields=yields, initial=TRUTH, labels=labels, starts=1)
        table = fit.to_frame()
        scores += list(
            ((table["value"] - recovered.to_frame()["value"]) / table["standard_error"])
            .dropna()
            .abs()
        )
    assert len(scores) > 150
    assert np.mean(np.array(scores) < 1) == pytest.approx(0.68, abs=0.12)
    assert np.mean(np.array(scores) < 1.96) == pytest.approx(0.95, abs=0.06)


@pytest.mark.slow
def test_mixed_regimes_and_par_yields_are_found_with_the_parameters_held():
    state = jp.State(0.07, 0.02, [0.2, 0.5, 0.3])
    strikes = jp.fair_strike(
        TRUTH, state, jp.VarianceSwap(TENORS, np.round(252 * TENORS), "log"), CLOSED
    )
    bonds = np.asarray(jp.bond_price(TRUTH, state, [0.25, 0.5, 1, 1.5, 2], CLOSED))
    par = [(1 / bonds[0] - 1) / 0.25, 2 * (1 - bonds[4]) / bonds[1:].sum()]
    fit = jp.calibrate(
        jp.Quotes(TENORS, strikes, "variance_points"),
        yields=jp.Yields([0.25, 2], par, "decimal"),
        initial=TRUTH,
        free=(),
    )
    assert fit.model == TRUTH
    assert (fit.fitted_per_date, fit.yield_rmse < 0.01) == (4, True)
    np.testing.assert_allclose(
        [fit.state.variance, fit.state.rate, *fit.state.regime],
        [0.07, 0.02, 0.2, 0.5, 0.3],
        atol=1e-4,
    )


def test_three_quotes_determine_no_generator_and_stay_near_the_start():
    fit = jp.calibrate(TRADED, initial=TRUTH)
    assert fit.converged
    assert fit.rmse < 0.01
    assert fit.standard_errors == {}
    assert set(fit.free) <= set(fit.not_identified)
    assert np.abs(np.log(fit.model.generator / TRUTH.generator)).max() < 0.5
    assert "not identified" in str(fit)


@pytest.mark.slow
def test_strikes_alone_never_determine_beta():
    fit = jp.calibrate(heston_quotes(), initial=HESTON.replace(kappa=1), free=["kappa", "beta"])
    assert fit.not_identified == ("beta[0]",)
    assert "no yields were given" in " ".join(fit.notes)


@pytest.mark.slow
def test_simple_returns_are_fitted_as_the_pricer_prices_them():
    fit = jp.calibrate(heston_quotes(returns="simple", observations=2), regimes=1)
    assert fit.rmse < 1e-5
    assert (fit.model.kappa, *fit.model.theta) == pytest.approx((2, 0.05), rel=1e-5)
    assert np.isnan(fit.residuals[1, 2])


@pytest.mark.parametrize(
    "optimizer", [None, optax.adam(0.05), optax.lbfgs()], ids=["default", "adam", "lbfgs"]
)
@pytest.mark.slow
def test_the_optax_loop_converges_without_the_polish(optimizer):
    quotes = heston_quotes(noise=0.2)
    fit = jp.calibrate(
        quotes, regimes=1, optimizer=optimizer, polish=False, starts=1, max_steps=600
    )
    assert fit.converged
    assert fit.model.kappa == pytest.approx(jp.calibrate(quotes, regimes=1).model.kappa, rel=1e-3)


@pytest.mark.slow
def test_an_optimiser_may_hold_a_random_key():
    noisy = optax.noisy_sgd(1e-3, key=jax.random.key(0))
    fit = jp.calibrate(heston_quotes(), regimes=1, optimizer=noisy, starts=1, max_steps=40)
    assert fit.model.kappa == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize(
    ("optimizer", "message"),
    [
        (optax.lookahead(optax.adam(0.1), 5, 0.5), "This one needs more"),
        (optax.contrib.sam(optax.adam(0.1), optax.sgd(0.01)), "This one needs more"),
        (optax.adam, r"must be one such as optax.adam\(0.05\)"),
    ],
)
@pytest.mark.slow
def test_an_optimiser_that_cannot_serve_is_refused(optimizer, message):
    with pytest.raises(jp.InputError, match=message):
        jp.calibrate(heston_quotes(), regimes=1, optimizer=optimizer)


@pytest.mark.parametrize("transform", [jax.jit, jax.grad])
def test_a_fit_cannot_be_traced(transform, model):
    quotes = heston_quotes()
    for fit, given in (
        (lambda values: jp.calibrate(jp.Quotes(quotes.maturities, values)), quotes.values),
        (lambda initial: jp.calibrate(quotes, initial=initial), model),
    ):
        with pytest.raises(jp.InputError, match=r"under jit, grad or vmap.*quote_sensitivities"):
            transform(fit)(given)


@pytest.mark.slow
def test_an_unfinished_fit_says_so():
    fit = jp.calibrate(
        heston_quotes(noise=0.2),
        initial=HESTON.replace(kappa=20),
        max_steps=1,
        starts=1,
        polish=False,
    )
    assert not fit.converged
    assert fit.status.startswith("not converged")
    assert fit.standard_errors == {}


@pytest.mark.slow
def test_a_bound_is_kept_and_reported():
    fit = jp.calibrate(heston_quotes(), regimes=1, bounds={"kappa": (0.1, 1.5)})
    assert (fit.converged, fit.at_bounds) == (True, {"kappa": "upper"})
    assert 1.499 < fit.model.kappa <= 1.5


@pytest.mark.slow
def test_a_wide_spread_discounts_its_quote():
    values, spreads = heston_quotes().values.copy(), np.full((5, 6), 0.1)
    values[0, 5], spreads[0, 5] = 40, 1000
    fit = jp.calibrate(jp.Quotes(TENORS, values, spreads=spreads), regimes=1)
    assert fit.model.theta[0] == pytest.approx(0.05, rel=1e-4)


def checked_sensitivity(quotes, initial):
    """A long swap's slope to one quote, which must be that of fitting again."""
    swap = jp.VarianceSwap(3, 36)

    def refit(bump):
        values = quotes.values.copy()
        values[0, 1] += bump
        return jp.calibrate(jp.Quotes(quotes.maturities, values), initial=initial, starts=1)

    up, down = (
        float(jp.fair_strike(fit.model, fit.state, swap)) for fit in map(refit, (0.05, -0.05))
    )
    slope = refit(0).quote_sensitivities(swap).quotes.iloc[0, 1]
    assert slope == pytest.approx((up - down) / 0.1, rel=0.01)
    return slope


@pytest.mark.slow
def test_quote_sensitivities_of_an_underdetermined_fit_match_refitting():
    checked_sensitivity(TRADED, TRUTH)


@pytest.mark.slow
def test_quote_sensitivities_match_refitting_with_any_penalty(monkeypatch):
    def curved(w):
        return Block(5 * w[:1] ** 2, 10 * w[:1, None] * np.eye(1, len(w)))

    usual, without = Objective.penalties.fget, checked_sensitivity(heston_quotes(0.5), HESTON)
    monkeypatch.setattr(Objective, "penalties", property(lambda o: usual(o) | {"curved": curved}))
    assert checked_sensitivity(heston_quotes(0.5), HESTON) != pytest.approx(without, rel=0.1)


@pytest.mark.slow
def test_named_labels_name_the_regimes():
    quotes, yields = synthetic_history()
    regimes = jp.simulate_paths(TRUTH, jp.State(0.04, 0.03), np.arange(120) / 12, 1, 0).regime[0]
    labels = dict(zip(quotes.dates, np.array(["calm", "uneasy", "crisis"])[regimes], strict=True))
    model = jp.calibrate(quotes, yields=yields, labels=labels, starts=1).model
    assert dict(zip(model.regime_names, model.theta, strict=True)) == pytest.approx(
        {"calm": 0.02, "uneasy": 0.06, "crisis": 0.2}, rel=1e-3
    )


@pytest.mark.parametrize(
    ("labels", "indices", "names"),
    [
        (["v2.0", "v2", "v2.0"], [1, 0, 1], ["v2", "v2.0"]),
        (["2.0", "2", "calm"], [1, 0, 2], ["2", "2.0", "calm"]),
        ([2.0, 0.0, 1.0], [2, 0, 1], None),
    ],
)
def test_labels_are_indices_only_if_all_are_whole_numbers(labels, indices, names):
    found, found_names = regime_labels(None, 3, labels, None)
    assert (found.tolist(), found_names) == (indices, names)


@pytest.mark.slow
def test_negative_yields_are_pointed_out():
    yields = jp.Yields([0.25, 2], [-0.6, -0.4])
    fit = jp.calibrate(jp.Quotes(TENORS, [20.0] * 6), yields=yields, initial=TRUTH, free=())
    assert fit.state.rate == 0
    assert "2 yields are negative" in " ".join(fit.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"free": ["thetas"]}, "Did you mean 'theta'"),
        ({"bounds": {"kappa": (2, 1)}}, "low < high"),
        ({"initial": TRUTH, "bounds": {"theta[2]": (0, 0.1)}}, r"initial theta\[2\] is 0.2"),
        ({"initial": TRUTH, "regimes": 2}, "initial has 3"),
        ({"labels": [5], "regimes": 2}, "a label is 5"),
        ({"assignment": "labels"}, "neither labels"),
        ({"weights": [1, 1]}, "weights has shape"),
        ({"hold": ["variance"]}, "needs initial_state"),
        ({"yields": jp.Yields([1], [[1], [2]])}, "no dates to match"),
    ],
)
def test_bad_choices_are_named(options, message):
    with pytest.raises(jp.InputError, match=message):
        jp.calibrate(TRADED, **options)


@pytest.mark.slow
def test_plots_of_a_fit_show_its_numbers(recovered):
    market = jp.plots.fitted_curve(recovered, date="2001-01-31").lines[1]
    np.testing.assert_array_equal(market.get_ydata(), recovered.quotes.values[0])
    legend = jp.plots.regime_probabilities(recovered).get_legend()
    assert legend.texts[2].get_text() == "regime 2\ntheta = 0.2"
    assert len(jp.plots.residuals(recovered).get_legend().texts) == 6


def listed_quotes():
    """A synthetic history of four listed expiries, and so of 64 maturities."""
    maturities = np.arange(1, 65) * 8 / 365
    swaps = jp.VarianceSwap(maturities, np.round(252 * maturities), "log")
    states = jp.State(np.geomspace(0.01, 0.3, 16)[:, None], 0.03)
    strikes = np.sqrt(jp.fair_strike(HESTON, states, swaps, CLOSED))
    is_listed = (np.arange(64) + np.arange(16)[:, None]) % 16 == 15
    return jp.Quotes(maturities, np.where(is_listed, strikes, np.nan)), swaps


@pytest.mark.slow
@pytest.mark.parametrize("is_too_coarse", [False, True])
def test_listed_expiries_are_interpolated_within_a_bound(monkeypatch, is_too_coarse):
    if is_too_coarse:
        for module in ("calibration", "interpolation"):
            coarse = f"jaxpricer.fitting.{module}.interpolated"
            monkeypatch.setattr(coarse, lambda swaps, _: interpolated(swaps, 0.03))
    quotes, swaps = listed_quotes()
    fit = jp.calibrate(quotes, regimes=1)
    assert ("of the 64 maturities" in fit.notes[-1]) != is_too_coarse
    assert fit.converged
    assert (fit.model.kappa, *fit.model.theta) == pytest.approx((2, 0.05), rel=1e-5)
    states = jp.State(fit.states.variance[:, None], 0.03)
    exact = np.sqrt(jp.fair_strike(fit.model, states, swaps, CLOSED)) + 0 * quotes.values
    np.testing.assert_allclose(fit.fitted, exact, rtol=1e-9)


@pytest.mark.slow
def test_a_stray_theta_is_brought_back_unless_the_quotes_insist():
    """A straight curve is the start of a slow climb to any theta that is high enough."""
    years = np.array([1, 2, 3, 6, 9, 12]) / 12
    straight = np.sqrt(400 + 60 * years)
    rough = jp.Quotes(years, straight + 0.1 * np.array([1, -1, 0, -1, 0, 1]))
    near, free = (jp.calibrate(rough, 1, bounds=bounds) for bounds in ({}, {"theta": (0, 10)}))
    assert free.model.theta[0] > 0.44**2 == pytest.approx(near.model.theta[0])
    assert free.rmse < near.rmse < 1.1 * free.rmse
    assert "Each theta is kept from 0.01 to 0.1936" in " ".join(near.notes)

    steep = jp.calibrate(jp.Quotes(years, np.sqrt(400 + 2000 * years)), 1)
    assert steep.model.theta[0] > 1
    assert "in the long run, far from its quotes" in steep.warnings[0]
