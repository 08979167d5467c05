"""What has been released keeps working. Entries in `data/released.json` are only ever added."""

import importlib
import json
import pickle

import interface
import jax
import numpy as np
import pytest
from locations import DATA

import jaxpricer as jp

RELEASED = json.loads((DATA / "released.json").read_text())


@pytest.fixture(scope="module")
def pickled():
    """One of each public class and error, as release 0.1.0 saved them, with its own answers."""
    return pickle.loads((DATA / "objects_0.1.0.pickle").read_bytes())


def test_every_name_imports_from_the_package_and_from_its_module():
    objects = interface.public_objects()
    for name, module in RELEASED["modules"].items():
        assert getattr(importlib.import_module(module), name.split(".")[-1]) is objects[name]


def test_every_argument_keeps_its_name_position_and_default():
    current = interface.signatures()
    for name, released in RELEASED["signatures"].items():
        # An argument that had no default may gain one.
        current[name] = [
            bare if (bare := new.partition("=")[0]) in released else new for new in current[name]
        ]
        positional = [argument for argument in released if not argument.startswith("*")]
        assert current[name][: len(positional)] == positional, name
        assert set(released) <= set(current[name]), name
        if name != "Fit":  # Only `calibrate` can build one.
            assert all("=" in new for new in set(current[name]) - set(released)), name


def test_every_field_and_method_remains():
    for name, released in RELEASED["members"].items():
        assert set(released) <= set(interface.members(getattr(jp, name))), name


def test_every_command_keeps_its_flags_and_their_defaults():
    current = interface.flags()
    for command, released in RELEASED["flags"].items():
        assert set(released) <= set(current[command]), command


@pytest.mark.parametrize(
    "case",
    [pytest.param(case, marks=[pytest.mark.slow] * ("slow" in case)) for case in RELEASED["json"]],
)
def test_every_json_key_remains(case):
    assert set(RELEASED["json"][case]) <= set(interface.json_keys(case))


def test_pytrees_keep_the_order_of_their_leaves(model, state):
    def names(record):
        return " ".join(path[0].name for path, _ in jax.tree.leaves_with_path(record))

    assert names(model) == "kappa sigma rho alpha eta dividend_yield theta beta generator"
    assert names(state) == "variance rate regime"
    uneven = jp.VarianceSwap.from_times([0, 0.3, 1])
    assert names(uneven) == "maturity observations start settlement_lag times"


def test_a_version_1_model_file_opens(model, state):
    assert jp.load_model(DATA / "model_v1.toml") == (model, state)


def test_pickles_open_with_every_field(pickled):
    for name, members in RELEASED["members"].items():
        kind = getattr(jp, name)
        assert type(pickled[name]) is kind
        for member in {*members, *interface.members(kind)}:
            getattr(pickled[name], member)
        assert repr(pickled[name])
        assert type(pickle.loads(pickle.dumps(pickled[name]))) is kind


def test_pickled_inputs_price_as_they_did(pickled):
    market = pickled["Model"], pickled["State"]
    strike = jp.fair_strike(*market, pickled["VarianceSwap"], pickled["Numerics"])
    assert strike == pytest.approx(pickled["strike"], rel=1e-7)
    value = jp.value(*market, pickled["Trade"], "2020-03-31", pickled["Closes"]).value
    assert value == pytest.approx(pickled["Valuation"].value, rel=1e-7)


@pytest.mark.slow
def test_a_pickled_fit_still_gives_its_sensitivities(pickled):
    slopes = pickled["Fit"].quote_sensitivities(pickled["VarianceSwap"]).quotes
    np.testing.assert_allclose(slopes, pickled["sensitivities"], rtol=1e-5)
