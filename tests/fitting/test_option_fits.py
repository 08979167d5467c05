import pickle
import runpy

import numpy as np
import optax
import pytest
from chains import model_chain
from known_values import JUMPY
from locations import CHAIN, ROOT
from matplotlib.figure import Figure
from models import build, heston

import jaxpricer as jp
from jaxpricer.fitting import search
from jaxpricer.fitting.coordinates import make_space
from jaxpricer.fitting.options.markets import OPTIONS, Market

SCRIPT = runpy.run_path(str(ROOT / "calibration" / "synthetic_chain.py"))
TRUE, CALM, CRISIS = SCRIPT["MODEL"], SCRIPT["STATE"], jp.State(0.09, 0.04, 1)
DAYS, STRIKES, VIX_STRIKES = [14, 45, 120, 365], np.geomspace(40, 170, 60), np.arange(12, 60, 2.0)
CLOSED = jp.Numerics("closed_form")


def index_chain(state, date="2024-03-01", model=TRUE):
    return model_chain(model, state, date, DAYS, STRIKES, spot=100)


def assert_recovers(fit, model=TRUE):
    assert fit.converged
    for name in ("kappa", "sigma", "rho", "theta", "generator"):
        np.testing.assert_allclose(getattr(fit.model, name), getattr(model, name), 0.01)


@pytest.fixture(scope="module")
def fit():
    return jp.calibrate(options=jp.read_chain(CHAIN), regimes=2, starts=2)


def test_the_sample_chain_identifies_everything(fit):
    assert_recovers(fit)
    assert not fit.not_identified
    truth = dict(zip(fit.to_frame().index, TRUE.to_vector(), strict=True))
    assert set(fit.standard_errors) == set(fit.free)
    assert all(
        abs(fit.to_frame()["value"][n] - truth[n]) < 4 * e for n, e in fit.standard_errors.items()
    )
    assert fit.inside_spread == {"options": 1.0}
    assert (fit.vix_option_rmse, fit.vix_future_rmse) == (None, None)
    assert "inside the spread" in repr(pickle.loads(pickle.dumps(fit)))


@pytest.mark.slow
@pytest.mark.optimised
def test_reported_errors_are_those_of_the_saved_model(fit):
    rows = fit.option_quotes.query("market == 'options'")
    years, strikes = rows["years"].to_numpy(), rows["strike"].to_numpy()
    assert np.unique(252 * years) == pytest.approx(list(SCRIPT["EXPIRIES"].values()))
    prices = jp.option_price(fit.model, fit.state, jp.EuropeanOption(strikes, years), spot=5000)
    found = 100 * jp.implied_volatility(
        prices,
        rows["forward"].to_numpy(),
        strikes,
        rows["maturity"].to_numpy(),
        np.exp(-0.04 * years),
    )
    np.testing.assert_allclose(found, rows["fitted"], 0, 0.02)
    assert fit.option_rmse == pytest.approx(
        np.sqrt(np.mean((rows["fitted"] - rows["quoted"]) ** 2))
    )
    assert fit.rmse == pytest.approx(np.sqrt(np.mean(fit.residuals**2)))


@pytest.mark.slow
def test_the_sample_is_what_its_script_writes():
    assert SCRIPT["chain_text"]() == CHAIN.read_text()


def test_plots_draw_the_model_as_a_curve(fit):
    axes = jp.plots.fitted_smiles(fit, Figure().subplots(3))
    assert [ax.get_title() for ax in axes] == ["14 days", "112 days", "658 days"]
    assert [text.get_text() for text in axes[0].get_legend().texts] == ["market", "model"]
    years, strikes = jp.plots.fitted_curve(fit, Figure().subplots()).lines[0].get_data()
    assert len(years) > 50
    np.testing.assert_allclose(
        np.interp(fit.quotes.maturities, years, strikes), fit.fitted[0], 1e-3
    )
    with pytest.raises(jp.InputError, match="no vix_futures"):
        jp.plots.fitted_futures(fit)


@pytest.mark.slow
@pytest.mark.optimised
def test_filters_and_weights_can_be_changed(fit):
    settings = jp.OptionSettings(min_days=20, max_days=400, min_delta=0.1, replicated_weight=0)
    narrow = jp.calibrate(
        options=jp.read_chain(CHAIN), initial=fit.model, initial_state=fit.state, settings=settings
    )
    assert narrow.quotes.maturities * 365 == pytest.approx([49, 112, 203, 385], abs=0.1)
    assert 30 < len(narrow.option_quotes) < 70
    assert_recovers(narrow)


@pytest.mark.slow
def test_a_held_model_is_only_scored(fit):
    held = {"initial": fit.model, "initial_state": fit.state, "hold": ("variance", "regime")}
    scored = jp.calibrate(options=jp.read_chain(CHAIN), free=(), **held)
    assert scored.converged
    assert scored.option_rmse == pytest.approx(fit.option_rmse, rel=1e-4)


@pytest.mark.slow
@pytest.mark.optimised
def test_two_dates_share_parameters():
    found = jp.calibrate(
        options=[index_chain(CRISIS, "2024-03-04"), index_chain(CALM)], regimes=2, starts=2
    )
    assert_recovers(found)
    np.testing.assert_allclose(found.states.regime, np.eye(2), 0, 0.01)
    assert found.state_on("2024-03-01").variance == pytest.approx(0.025, rel=0.01)


@pytest.mark.slow
@pytest.mark.optimised
def test_index_and_vix_surfaces_give_back_the_model():
    vix = model_chain(TRUE, CALM, "2024-03-01", [19, 75, 166], VIX_STRIKES)
    found = jp.calibrate(options=index_chain(CALM), vix_options=vix, regimes=2)
    assert_recovers(found)
    assert max(found.option_rmse, found.vix_future_rmse, found.vix_option_rmse / 10) < 0.01
    assert len(jp.plots.fitted_futures(found, Figure().subplots()).lines) == 2


@pytest.mark.slow
@pytest.mark.optimised
def test_quotes_yields_and_futures_join_the_options():
    model = TRUE.replace(beta=[0.05, 0.01], eta=0.05)
    years, dates = np.array([0.25, 0.5, 1, 2]), ["2024-03-01", "2024-03-04"]
    swaps = jp.VarianceSwap(years, 252 * years, "log")
    quotes = jp.Quotes(
        years,
        [np.sqrt(jp.fair_strike(model, s, swaps, CLOSED)) for s in (CALM, CRISIS)],
        dates=dates,
    )
    yields = jp.Yields(
        years,
        [100 * jp.zero_yield(model, s, years, CLOSED) for s in (CALM, CRISIS)],
        dates=dates,
        kind="zero",
    )
    futures = jp.VixFutures(
        years[:2] - 0.01, [jp.vix_future(model, CALM, years[:2] - 0.01)], dates=dates[:1]
    )
    found = jp.calibrate(
        quotes,
        2,
        options=index_chain(CALM, model=model),
        vix_futures=futures,
        yields=yields,
        starts=2,
    )
    assert_recovers(found, model)
    np.testing.assert_allclose(found.states.variance, [0.025, 0.09], 0.02)
    assert max(found.rmse, found.vix_future_rmse, found.yield_rmse / 100) < 0.01
    assert "VIX futures" in repr(found)
    with pytest.raises(jp.InputError, match="without options"):
        found.quote_sensitivities(jp.VarianceSwap(1, 252))


@pytest.mark.slow
@pytest.mark.optimised
def test_bates_with_another_optimiser():
    model = build(
        heston(3, 0.05, 0.6, -0.7, 0.04, jumps={"intensity": 0.4, "mean": -0.15, "volatility": 0.1})
    )
    chain = index_chain(jp.State(0.03, 0.04), model=model)
    found = jp.calibrate(
        options=chain, regimes=1, jumps=True, starts=1, optimizer=optax.adam(0.05), max_steps=60
    )
    np.testing.assert_allclose(found.model.to_vector()[-3:], [0.4, -0.15, 0.1], 0.01)


@pytest.mark.slow
@pytest.mark.optimised
def test_the_best_single_regime():
    found = jp.calibrate(options=jp.read_chain(CHAIN), regimes=2, starts=1, assignment="best")
    assert found.state.regime == 0
    assert_recovers(found)


@pytest.mark.slow
def test_with_jumps_replicated_quotes_are_not_swaps():
    model, state = build(JUMPY), jp.State(0.021, 0.045)
    quotes = model_chain(
        model, state, "2024-03-01", [30, 91], np.geomspace(20, 200, 120), 100
    ).variance_quotes()
    held = {"initial": model, "initial_state": state, "free": (), "hold": ("variance", "regime")}
    assert jp.calibrate(quotes, **held).rmse < 0.01
    assert jp.calibrate(jp.Quotes(quotes.maturities, quotes.values), **held).rmse > 0.05


def test_what_cannot_be_fitted_is_named():
    chain = jp.read_chain(CHAIN)
    futures = jp.VixFutures([0.1], [20.0], dates=["2020-01-02"])
    for given, message in (
        ({}, "nothing to fit"),
        ({"options": str(CHAIN)}, "must be a Chain"),
        ({"vix_options": chain}, "Give it as options"),
        ({"options": [chain, chain]}, "two chains for 2024-03-01"),
        ({"options": chain, "vix_futures": futures}, "share no date"),
        ({"options": chain, "settings": jp.OptionSettings(min_days=900)}, "no index option passes"),
        ({"options": chain, "weights": 2}, "weights are for quotes"),
    ):
        with pytest.raises(jp.InputError, match=message):
            jp.calibrate(**given)


def test_jumps_are_bounded_by_history_unless_the_user_or_the_start_says_otherwise():
    def bounds(sizes=(-0.1, 0.1), kinds=(OPTIONS,), **given):
        space = make_space(TRUE.replace(jumps=jp.Jumps(0.1, *sizes)), ["jumps"], given, True, kinds)
        return space.model(space.low).jumps.mean, space.model(space.high).jumps.volatility

    assert bounds() == (-0.3, 0.2)
    assert bounds(kinds=()) == (-1, 1)
    assert bounds((-0.9, 0.7)) == (-0.9, 0.7)
    assert bounds(**{"jumps.mean": (-0.6, 0)}) == (-0.6, 0.2)


@pytest.mark.slow
@pytest.mark.optimised
def test_a_refit_moves_as_far_as_the_quotes_insist():
    rough = TRUE.replace(kappa=1.0, sigma=0.3, theta=[0.06, 0.2], generator=[[-1, 1], [1, -1]])
    refit = jp.calibrate(options=jp.read_chain(CHAIN), initial=rough)
    assert_recovers(refit)
    assert "stay near initial" in " ".join(refit.notes)


@pytest.mark.slow
@pytest.mark.optimised
def test_a_refit_leaves_alone_what_the_quotes_barely_see():
    def moved(stickiness):
        near_dates = jp.OptionSettings(max_days=60, min_delta=0.25, stickiness=stickiness)
        fit = jp.calibrate(options=jp.read_chain(CHAIN), initial=start, settings=near_dates)
        return np.abs(np.log(fit.model.to_vector()[[0, 7]] / start.to_vector()[[0, 7]])).max()

    start = TRUE.replace(kappa=5.0, theta=[0.03, 0.3])
    assert moved(1e4) < 0.01 < moved(0)


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize("refines", [True, False])
def test_steps_that_stall_on_the_pricers_error_go_on_with_finer_prices(fit, monkeypatch, refines):
    priced = Market.values_and_slopes

    def with_an_error_that_the_slopes_miss(market, inputs, directions, *settings):
        values, slopes = priced(market, inputs, directions, *settings)
        is_rough = settings[-1] == 1
        return values + is_rough * (0.1 + 0.05 * np.sin(1e6 * inputs.sum())), slopes

    monkeypatch.setattr(Market, "values_and_slopes", with_an_error_that_the_slopes_miss)
    if not refines:
        monkeypatch.setattr(search, "_REFINEMENT", 1)
    untethered = jp.OptionSettings(stickiness=0)
    again = jp.calibrate(options=jp.read_chain(CHAIN), initial=fit.model, settings=untethered)
    assert again.converged == refines
    assert (again.error < 1.1 * fit.error) == refines
