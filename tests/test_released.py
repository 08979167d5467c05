"""What has been released keeps working. The files in `data/` are added to, and never changed."""

import importlib
import json
import pickle
import runpy

import interface
import jax
import numpy as np
import pandas as pd
import pytest
from locations import DATA
from models import build
from two_factor_values import LIKE_A_FIT

import jaxpricer as jp

RELEASES = {
    commit: json.loads((DATA / f"released_{commit}.json").read_text())
    for commit in ("d4483ab", "10252fe", "5d67c3e")
}
WITH_CHAINS = list(RELEASES)[1:]
JSON_CASES = dict.fromkeys(case for release in RELEASES.values() for case in release["json"])
QUICK_CASES = ("price", "greeks", "simulate", "calibrate", "replicate", "strip")


def load_pickles(commit):
    return pickle.loads((DATA / f"objects_{commit}.pickle").read_bytes())


@pytest.fixture(scope="module", params=RELEASES)
def commit(request):
    return request.param


@pytest.fixture(scope="module")
def release(commit):
    return RELEASES[commit]


@pytest.fixture(scope="module")
def pickled(commit):
    """One of each public class and error, as that release saved them, with its own answers."""
    return load_pickles(commit)


def test_every_name_imports_from_the_package_and_from_its_module(release):
    objects = interface.public_objects()
    for name, module in release["modules"].items():
        assert getattr(importlib.import_module(module), name.split(".")[-1]) is objects[name]


def test_every_module_path_still_imports():
    paths = [path for commit in WITH_CHAINS for path in RELEASES[commit]["paths"]["all"]]
    found = {importlib.import_module(path).__name__ for path in paths}
    assert len(paths) > 300
    assert found <= set(interface.module_paths())


def test_every_argument_keeps_its_name_position_and_default(release):
    current = interface.signatures()
    for name, released in release["signatures"].items():
        # An argument that had no default may gain one.
        current[name] = [
            bare if (bare := new.partition("=")[0]) in released else new for new in current[name]
        ]
        positional = [argument for argument in released if not argument.startswith("*")]
        assert current[name][: len(positional)] == positional, name
        assert set(released) <= set(current[name]), name
        if name != "Fit":  # Only `calibrate` can build one.
            assert all("=" in new for new in set(current[name]) - set(released)), name


def test_every_field_and_method_remains(release):
    for name, released in release["members"].items():
        assert set(released) <= set(interface.members(getattr(jp, name))), name


@pytest.mark.versions
def test_every_command_keeps_its_flags_and_their_defaults(release):
    current = interface.flags()
    for command, released in release["flags"].items():
        assert set(released) <= set(current[command]), command


@pytest.mark.parametrize(
    "case",
    [c if c in QUICK_CASES else pytest.param(c, marks=pytest.mark.slow) for c in JSON_CASES],
)
def test_every_json_key_remains(case):
    released = {key for release in RELEASES.values() for key in release["json"].get(case, ())}
    assert released <= set(interface.json_keys(case))


def test_pytrees_keep_the_order_of_their_leaves(model, state):
    def names(record):
        return " ".join(path[-1].name for path, _ in jax.tree.leaves_with_path(record))

    assert names(model) == "kappa sigma rho alpha eta dividend_yield theta beta generator"
    jumpy = model.replace(jumps=jp.Jumps(1.0, -0.1, 0.1))
    assert names(jumpy) == f"{names(model)} intensity mean volatility"
    assert names(state) == "variance rate regime"
    uneven = jp.VarianceSwap.from_times([0, 0.3, 1])
    assert names(uneven) == "maturity observations start settlement_lag times"
    assert names(uneven.replace(cap=2.5)) == f"{names(uneven)} cap"
    assert names(jp.EuropeanOption(100.0, 1.0)) == "strike maturity"


def test_a_version_1_model_file_opens(model, state):
    assert jp.load_model(DATA / "model_v1.toml") == (model, state)


def test_a_version_2_model_file_opens(model, state):
    jumps = jp.Jumps(intensity=[0.05, 0.15, 2.0], mean=-0.12, volatility=0.15)
    assert jp.load_model(DATA / "model_v2.toml") == (model.replace(jumps=jumps), state)


@pytest.mark.parametrize("name", ["model_v3.toml", "model_5d67c3e.toml"])
def test_a_version_3_model_file_opens(name):
    expected = build(LIKE_A_FIT), jp.State(0.018, 0.045, second_variance=0.004)
    assert jp.load_model(DATA / name) == expected


@pytest.mark.versions
@pytest.mark.parametrize("commit", WITH_CHAINS)
def test_quotes_saved_by_replicate_open(commit):
    path = DATA / f"replicated_{commit}.csv"
    years, strikes = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 2), unpack=True)
    quotes = jp.read_quotes(path)
    np.testing.assert_allclose(quotes.maturities, years, 1e-9)
    np.testing.assert_allclose(quotes.values, [strikes], 1e-12)
    assert (str(*quotes.dates), quotes.log_contract) == ("2024-03-01", True)
    assert np.isinf(quotes.observations).all()
    if commit != "10252fe":
        assert list(map(str, quotes.expiries[0])) == list(pd.read_csv(path)["expiry"])


@pytest.mark.slow
def test_a_contract_from_the_released_recipe_still_prices(model, state):
    swap = runpy.run_path(str(DATA / "recipe_10252fe.py"))["SquareSwap"](1.0)
    expected = jp.forward_mgf(model, state, 2.0, 0.0, 1.0)
    assert jp.fair_strike(model, state, swap) == pytest.approx(float(expected), rel=1e-6)


@pytest.mark.versions
def test_pickles_open_with_every_field(release, pickled):
    for name, members in release["members"].items():
        kind = getattr(jp, name)
        assert type(pickled[name]) is kind
        for member in {*members, *interface.members(kind)}:
            getattr(pickled[name], member)
        assert repr(pickled[name])
        assert type(pickle.loads(pickle.dumps(pickled[name]))) is kind


@pytest.mark.slow
def test_pickled_inputs_price_as_they_did(pickled):
    market = pickled["Model"], pickled["State"]
    strike = jp.fair_strike(*market, pickled["VarianceSwap"], pickled["Numerics"])
    assert strike == pytest.approx(pickled["strike"], rel=1e-7)
    value = jp.value(*market, pickled["Trade"], "2020-03-31", pickled["Closes"]).value
    assert value == pytest.approx(pickled["Valuation"].value, rel=1e-7)


@pytest.mark.versions
@pytest.mark.parametrize("commit", WITH_CHAINS)
def test_a_pickled_chain_fit_and_marked_book_still_report(commit):
    pickled = load_pickles(commit)
    fit = pickle.loads(pickle.dumps(pickled["option fit"]))
    far_puts = set() if commit == "10252fe" else {"far_puts"}
    assert set(fit.option_quotes["market"]) == {"options", "replicated", "vix_futures", *far_puts}
    assert f"{fit.option_rmse:.3f}" in repr(fit)
    assert "vega[3M]" in pickled["marked"].to_frame()


@pytest.mark.slow
def test_a_pickled_fit_still_gives_its_sensitivities(pickled):
    slopes = pickled["Fit"].quote_sensitivities(pickled["VarianceSwap"]).quotes
    np.testing.assert_allclose(slopes, pickled["sensitivities"], rtol=1e-5)


def test_a_pickled_fit_has_the_error_that_it_had():
    pickled = load_pickles("5d67c3e")
    span = pickled["PriceRange"]
    assert pickled["Fit"].error == pytest.approx(span.error, rel=1e-12)
    assert span.high_fit.error == pytest.approx(span.profile["error"].iloc[-1], rel=1e-12)
