import json

import pytest
from known_values import EUROPEANS, JUMPY, VIX
from locations import CHAIN, EXAMPLES
from models import build
from test_cli import run
from two_factor_values import VIX_TODAY

import jaxpricer as jp


@pytest.fixture
def model_file(tmp_path):
    jp.save_model(tmp_path / "model.toml", build(JUMPY), jp.State(0.021, 0.045))
    return tmp_path / "model.toml"


@pytest.mark.versions
def test_option_prints_prices_and_draws_the_smile(model_file, tmp_path):
    words = ("option", model_file, "--strike", "70.5,100", "--strike", 900, "--maturity", 0.25)
    options = json.loads(run(*words, "--json", "--plot", tmp_path / "smile.png").stdout)["options"]
    assert options[1]["price"] == pytest.approx(EUROPEANS[3][-1][0][2], abs=1e-6)
    assert options[0]["implied_volatility"] > options[1]["implied_volatility"] > 10
    assert options[2]["implied_volatility"] is None
    assert (tmp_path / "smile.png").stat().st_size > 10_000
    assert "3.45803" in run(*words).stdout


def test_vix_prints_the_level_futures_and_options(model_file, tmp_path):
    words = ("vix", model_file, "--strike", 20, "--maturity", 0.25)
    printed = json.loads(run(*words, "--json", "--plot", tmp_path / "smile.svg").stdout)
    found = [printed["vix"], printed["futures"][0]["price"], printed["options"][0]["price"]]
    assert found == pytest.approx([VIX[1][2][0], VIX[1][3][0], VIX[1][4][0][1]], abs=1e-5)
    assert "Today's VIX is 15.5057" in run(*words).stdout


@pytest.mark.slow
def test_greeks_and_the_simulated_check(model_file):
    words = ("option", model_file, "--greeks", "--paths", 20_000)
    (option,) = json.loads(run(*words, "--json").stdout)["options"]
    assert abs(option["simulated"] - option["price"]) < 3 * option["standard_error"]
    assert 0.5 < option["greeks"]["delta"] < 1
    assert option["greeks"]["jumps"]["volatility"] > 0
    assert "gamma" in run(*words).stdout


@pytest.mark.versions
def test_replicate_writes_quotes_that_read_back(tmp_path):
    out, plot = tmp_path / "quotes.csv", tmp_path / "curve.png"
    assert "By Cboe's rule" in run("replicate", CHAIN, "--out", out, "--plot", plot).stdout
    expected, found = jp.read_chain(CHAIN).variance_quotes(), jp.read_quotes(out)
    for name in ("maturities", "values", "observations", "log_contract"):
        assert getattr(found, name) == pytest.approx(getattr(expected, name))
    assert found.dates == expected.dates
    assert plot.stat().st_size > 10_000
    assert json.loads(run("replicate", CHAIN, "--json").stdout)["left_out"] == {"zero": 19}


def test_calibrate_takes_a_chain(tmp_path):
    words = (
        "calibrate",
        "--options",
        CHAIN,
        "--regimes",
        2,
        "--starts",
        1,
        "--setting",
        "min-days=8",
    )
    low, high = tmp_path / "model.low.toml", tmp_path / "model.high.toml"
    low.write_text("# The fit with the lowest strike for a one-year variance swap capped at 2.5.")
    high.write_text("# The user's own")
    result = run(*words, "--out", tmp_path / "model.toml", "--plots", tmp_path, "--json")
    assert (low.exists(), high.exists()) == (False, True)
    assert f"{high} is not of this fit" in result.stderr
    assert jp.load_model(tmp_path / "model.toml")[1].date == jp.read_chain(CHAIN).dates[0]
    assert json.loads(result.stdout)["option_rmse"] < 0.01
    assert "Finishing" in result.stderr
    assert jp.load_model(tmp_path / "model.toml")[0].sigma == pytest.approx(0.7, rel=0.01)
    assert (tmp_path / "fitted_smiles.png").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("option", "--strike", "abc"), "must list numbers"),
        (("option", "--strike", "4,000"), "commas must separate"),
        (("option", "--plot", "smile.txt"), "must end in .png"),
        (("calibrate", "--options", CHAIN, "--out", CHAIN), "would be overwritten"),
        (("calibrate", "--options", CHAIN, "--factors", 3), "factors is 3"),
        (("calibrate", "m.low.csv", "--ranges", "--out", "m.csv"), "would be overwritten"),
        (("calibrate", "--options", CHAIN, "--setting", "min_day=3"), "Did you mean 'min_days'"),
        (("replicate", CHAIN, "--chain-column", "strike=X"), "0 columns headed 'X'"),
        (("vix", "--kind", "cal"), "Did you mean 'call'"),
    ],
)
def test_bad_flags_are_named(words, message):
    assert message in run(*words, status=1).stderr


@pytest.mark.slow
def test_a_second_variance_comes_from_the_file_or_a_flag():
    words = ("vix", EXAMPLES / "two_factors.toml", "--maturity", 0.5)
    printed = json.loads(run(*words, "--json").stdout)
    assert printed["vix"] == pytest.approx(VIX_TODAY[0], abs=1e-5)
    assert printed["state"]["second_variance"] == 0.004
    assert (
        "variance 0.018, second variance 0.1 and rate"
        in run(*words, "--second-variance", 0.1).stdout
    )
    assert "no second_factor" in run("price", "--second-variance", 0.1, status=1).stderr


@pytest.mark.slow
def test_greeks_to_the_second_factor():
    words = ("greeks", EXAMPLES / "two_factors.toml", "--observations", "inf", "--returns", "log")
    greeks = json.loads(run(*words, "--riccati", "closed_form", "--json").stdout)["greeks"]
    # With continuous sampling, a strike's slopes to theta and to today's value add up to one.
    assert greeks["second_factor"]["theta"] + greeks["second_variance"] == pytest.approx(
        1e4, rel=1e-6
    )
