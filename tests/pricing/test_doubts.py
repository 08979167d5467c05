import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import jaxpricer as jp
from jaxpricer.pricing.doubts import (
    chain_warnings,
    level_warnings,
    long_run_volatility,
    range_warnings,
    rare_share,
    tail_warnings,
)

QUIET = jp.Model(kappa=2, theta=0.04, sigma=0.3, rho=-0.7, alpha=0.5, beta=0.03, eta=0)
STATE = jp.State(0.04, 0.03)


def with_crisis(rate):
    """Its variance heads for 4 and stays there."""
    return QUIET.replace(theta=[0.04, 4], beta=[0.03] * 2, generator=[[-rate, rate], [0, 0]])


def test_a_regime_is_rare_under_one_chance_in_a_hundred():
    def added(entry):
        return 0.009 * np.exp(-0.009 * entry) * 3.96 * (1 - entry + np.expm1(2 * entry - 2) / 2)

    extra = quad(added, 0, 1)[0]
    assert rare_share(with_crisis(0.009), STATE) == pytest.approx(extra / (0.04 + extra))
    assert rare_share(with_crisis(0.011), STATE) == pytest.approx(0)
    assert rare_share(with_crisis(0), jp.State(0.04, 0.03, [0.995, 0.005])) > 0.2


def test_jumps_are_rare_as_far_as_their_size_is():
    seldom = QUIET.replace(jumps=jp.Jumps(0.008, -1.0, 0.5))
    assert rare_share(seldom, STATE) == pytest.approx(0.01 / 0.05)
    # A tenth of these jumps come once in a hundred years: those beyond 1.645 deviations.
    largest = 2 * quad(lambda x: x**2 * norm.pdf(x), norm.ppf(0.95), np.inf)[0]
    often = QUIET.replace(jumps=jp.Jumps(0.1, 0.0, 0.5))
    assert rare_share(often, STATE) == pytest.approx(0.025 * largest / 0.065)
    assert rare_share(QUIET.replace(jumps=jp.Jumps(1, -0.1, 0)), STATE) < 0.003


def test_warnings_name_the_cause_and_the_quotes_that_would_help():
    assert not list(tail_warnings(QUIET, STATE, []))
    rare, remedy = tail_warnings(with_crisis(0.009), STATE, ["options", "far_puts"])
    assert rare.startswith("16% of the one-year swap's variance comes from events rarer than")
    assert "VIX futures" in remedy
    assert "index options" not in remedy


def test_the_long_run_is_where_the_regimes_lead():
    trapped = QUIET.replace(theta=[0.04, 0], beta=[0.03] * 2, generator=[[-1, 1], [0, 0]])
    jumping = QUIET.replace(jumps=jp.Jumps(0.5, -0.1, 0.3))
    assert long_run_volatility(jumping, STATE) == pytest.approx(30)
    assert long_run_volatility(QUIET.replace(kappa=0), jp.State(0.01, 0.03)) == pytest.approx(10)
    assert not list(level_warnings(QUIET, STATE, 35))
    assert "heads for 20.0" in next(level_warnings(QUIET, STATE, 9))
    assert "heads for 0.0" in next(level_warnings(trapped, STATE, 20))


def test_each_parameter_beyond_the_supported_range_is_named():
    assert not list(range_warnings(QUIET.replace(kappa=50)))
    wild = with_crisis(150).replace(second_factor=jp.VarianceFactor(1, 2, 0.3, 0))
    second, exits = range_warnings(wild)
    assert "second_factor.theta is 2, above 1" in second
    assert "leaving a regime is 150" in exits


def test_a_missed_log_contract_is_judged_around_one_year():
    maturities = np.array([0.1, 0.6, 0.8, 1.0, 1.1])
    assert not list(chain_warnings(maturities, np.array([3, 0.1, -0.2, 1.2, np.nan])))
    assert not list(chain_warnings(maturities[:1], np.array([3.0])))
    (warning,) = chain_warnings(maturities, np.array([0, -0.7, -0.8, -0.9, np.nan]))
    assert "0.8 volatility points below the market's" in warning


@pytest.mark.slow
def test_a_report_warns_of_a_swap_far_from_its_log_contract():
    model = QUIET.replace(jumps=jp.Jumps(0.5, -0.4, 0))
    swap, log_contract = (100 * np.sqrt(0.04 + 0.5 * x) for x in (0.16, 2 * (np.exp(-0.4) - 0.6)))
    assert swap - log_contract == pytest.approx(1.4, abs=0.05)
    held = {"initial": model, "initial_state": STATE, "free": (), "hold": "variance"}
    fit = jp.calibrate(jp.Quotes([0.5, 1.0], [34.0, 34.0]), **held)
    assert "is 1.4 volatility points above the log contract" in fit.warnings[0]
    assert "index options (--options)" in " ".join(repr(fit).split())
