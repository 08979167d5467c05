import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.optimize import minimize

import jaxpricer as jp
from jaxpricer.fitting.price_slopes import PriceOfFit

pytestmark = pytest.mark.slow

CLOSED = jp.Numerics("closed_form")
TENORS = np.array([1, 2, 3, 6, 12, 24]) / 12
CURVE = np.array([16.2, 17.9, 18.3, 20.6, 21.8, 23.4])
FIVE_YEARS = jp.VarianceSwap(5, 1260, "log")


def heston_strike(kappa, theta, variance, years):
    """With no volatility of variance and no drift to speak of, in volatility points."""
    return 100 * np.sqrt(theta - (variance - theta) * np.expm1(-kappa * years) / (kappa * years))


def fit_of(curves):
    return jp.calibrate(jp.Quotes(TENORS, curves, observations=np.inf), regimes=1)


@pytest.fixture(scope="module")
def fit():
    return fit_of(CURVE)


@pytest.fixture(scope="module")
def span(fit):
    return fit.price_range(FIVE_YEARS.replace(observations=np.inf))


def test_the_ends_are_those_of_a_general_constrained_optimiser(fit, span):
    def error(x):
        return np.sqrt(np.mean((heston_strike(*np.exp(x), TENORS) - CURVE) ** 2))

    best = np.log([fit.model.kappa, fit.model.theta[0], fit.state.variance])
    assert fit.error == pytest.approx(error(best), rel=1e-4)
    limit = {"type": "ineq", "fun": lambda x: 1.1 * fit.error - error(x)}
    for side, found in ((-1, span.low), (1, span.high)):
        end = minimize(
            lambda x, side=side: -side * heston_strike(*np.exp(x), 5),
            best,
            bounds=np.c_[best - 1, best + 1],
            constraints=limit,
        )
        assert 0.97 < (found - span.value) / (end.fun**2 - span.value) <= 1.001
    assert span.converged


def test_both_ends_are_real_fits(fit, span):
    swaps = jp.VarianceSwap([*TENORS, 5], np.inf, "log")
    for end, price in ((span.low_fit, span.low), (span.high_fit, span.high)):
        *strikes, five_years = jp.fair_strike(end.model, end.state, swaps, CLOSED).tolist()
        assert five_years == pytest.approx(price, rel=1e-6)
        np.testing.assert_allclose(end.fitted[0], np.sqrt(strikes), 1e-5)
        assert 1.09 * fit.error < end.error == pytest.approx(end.rmse)
        assert end.error <= 1.1 * fit.error
        assert "end of a price's range" in repr(pickle.loads(pickle.dumps(end)))
        with pytest.raises(jp.InputError, match="need a converged fit"):
            end.quote_sensitivities(FIVE_YEARS)


def test_the_report_and_the_picture_say_what_the_range_is(fit, span):
    assert "no confidence interval" in " ".join(repr(span).split())
    strikes, errors = jp.plots.price_range(span, Figure().subplots()).lines[0].get_data()
    assert (np.min(strikes), np.max(strikes)) == pytest.approx(np.sqrt([span.low, span.high]))
    assert np.all(np.diff(strikes) > 0)
    assert np.min(errors) == fit.error


def test_a_range_grows_with_the_root_of_the_error_allowed(fit, span):
    narrow = fit.price_range(FIVE_YEARS.replace(observations=np.inf), worse=0.01)
    ratio = np.sqrt((1.1**2 - 1) / (1.01**2 - 1))
    assert (span.high - span.low) / (narrow.high - narrow.low) == pytest.approx(ratio, rel=0.03)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("swap",), "must be a Contract"),
        ((FIVE_YEARS, 0), "worse is 0"),
        ((jp.VarianceSwap([1, 2], np.inf),), "a batch"),
        ((jp.EuropeanOption(100, 1),), "spot is missing"),
    ],
)
def test_bad_arguments_are_named(fit, arguments, message):
    with pytest.raises(jp.InputError, match=message):
        fit.price_range(*arguments)


def test_in_a_history_each_date_keeps_its_best_state():
    fit = fit_of([CURVE, CURVE[::-1] / 4 + 17, CURVE - 1 / (1 + 4 * TENORS)])
    span = fit.price_range(FIVE_YEARS)
    assert span.low < span.value < span.high
    again = jp.calibrate(fit.quotes, initial=span.high_fit.model, free=())
    np.testing.assert_allclose(again.states.variance, span.high_fit.states.variance, 1e-5)


def test_quotes_that_are_met_exactly_still_leave_a_range():
    fit = jp.calibrate(jp.Quotes([0.25, 0.5], [20.0, 21.0], observations=np.inf), regimes=1)
    span = fit.price_range(FIVE_YEARS)
    # A fast reversion gives a flat curve beyond the quotes, and a slow one a straight line.
    assert np.sqrt(span.low) < 22.2 < 30 < np.sqrt(span.high)
    assert max(span.low_fit.error, span.high_fit.error) <= 1.1 * fit.error


def test_any_contract_has_a_range(fit):
    for contract, spot in (
        (jp.EuropeanOption(80, 3, "put"), 100),
        (jp.VixFuture(2), None),
        (jp.VarianceOption(600, 3, 156), None),
        (jp.GammaSwap(3, 756), None),
    ):
        span = fit.price_range(contract, spot=spot)
        assert span.low < span.value < span.high
        assert span.converged


def test_a_model_that_is_only_scored_has_no_range(fit):
    held = {"initial": fit.model, "initial_state": fit.state, "hold": "variance", "free": ()}
    scored = jp.calibrate(fit.quotes, **held)
    span = scored.price_range(FIVE_YEARS)
    assert span.low == span.value == span.high
    assert span.low_fit is scored


def test_a_range_that_cannot_be_searched_is_no_range_of_zero(fit, monkeypatch):
    monkeypatch.setattr(PriceOfFit, "slopes", lambda _, objective, point: np.nan * point.w)
    with pytest.raises(jp.ResolutionError, match="cannot price it"):
        fit.price_range(FIVE_YEARS)
