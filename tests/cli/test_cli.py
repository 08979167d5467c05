import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from known_values import FELLER_VIOLATED, GREEKS
from typer.testing import CliRunner

import jaxpricer as jp
from jaxpricer.cli import app

ROOT = Path(__file__).parents[2]
CURVE = ROOT / "calibration" / "data" / "spx_2020-08-27_quotes.csv"
MARKET = (
    "--model",
    ROOT / "examples/model.toml",
    "--closes",
    ROOT / "examples/synthetic_closes.csv",
    "--date",
    "2020-03-31",
)


def run(*words, status=0):
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def test_price_shows_each_regime_in_both_units():
    table = run("price").stdout
    assert table.splitlines()[4].split() == ["trough", "0", "599.2833", "24.4803"]
    assert "52 simple returns" in table


def test_json_for_scripts():
    printed = json.loads(
        run("price", "--observations", 4, "--returns", "log", "--regime", "trough", "--json").stdout
    )
    assert printed["strike"]["variance_points"] == pytest.approx(601.33560718)
    printed = json.loads(run("greeks", "--observations", 12, "--json").stdout)
    assert printed["greeks"]["theta"] == pytest.approx(GREEKS["theta"], rel=1e-5)
    printed = json.loads(run("simulate", "--paths", 4000, "--json").stdout)
    assert abs(printed["value"] - printed["formula"]) < 3 * printed["standard_error"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("price", "absent.toml"), "cannot read absent.toml"),
        (("price", "--maturity", "nan"), "maturity is nan"),
        (("price", "--regime", 3), "regime is 3"),
        (("greeks", "--variance", -1), "variance is -1"),
        (("calibrate", CURVE, "--out", CURVE), "would be overwritten"),
        (("calibrate", CURVE, "--out", "absent/model.toml"), "does not exist"),
        (("calibrate", CURVE, "--bound", "theta"), "must look like"),
        (
            ("value", ROOT / "examples/book.csv", *MARKET[:-1], "2020-04-01"),
            "no close for 2020-04-01",
        ),
    ],
)
def test_bad_input_is_one_clear_error(words, message):
    result = run(*words, status=1)
    assert message in result.stderr
    assert result.stdout == ""


def test_an_infinite_moment_is_named(tmp_path):
    jp.save_model(tmp_path / "m.toml", jp.Model(**FELLER_VIOLATED), jp.State(0.8, 0.03))
    result = run("price", tmp_path / "m.toml", "--maturity", 2, "--observations", 1, status=1)
    assert "second moment of a return is infinite" in result.stderr


def test_a_calibrated_file_goes_straight_into_price(tmp_path):
    out = tmp_path / "model.toml"
    report = json.loads(run("calibrate", CURVE, "--out", out, "--plots", tmp_path, "--json").stdout)
    assert "generator[0,1]" in report["not_identified"]
    assert len(list(tmp_path.glob("*.png"))) == 3
    priced = run(
        "price", out, "--maturity", 79 / 252, "--observations", 79, "--returns", "log", "--json"
    )
    assert json.loads(priced.stdout)["strike"]["vol_points"] == pytest.approx(30.40, abs=0.01)


def test_an_unfinished_fit_has_its_own_exit_status():
    assert "not converged" in run("calibrate", CURVE, "--max-steps", 0, status=3).stderr


def test_a_trades_name_stays_text(tmp_path):
    names = ["=1+1", "[bold]x", "@a;=b"]
    rows = "".join(f"{name},2020-01-02,2020-06-19,20,100000\n" for name in names)
    (tmp_path / "book.csv").write_text(f"name,start,end,strike,vega_notional\n{rows}")
    assert (
        "[bold]x"
        in run("value", tmp_path / "book.csv", *MARKET, "--out", tmp_path / "out.csv").stdout
    )
    with (tmp_path / "out.csv").open(encoding="utf-8-sig") as file:
        written = list(csv.DictReader(file))
    assert [row["name"] for row in written] == ["'=1+1", "[bold]x", "'@a;=b"]
    printed = json.loads(run("value", tmp_path / "book.csv", *MARKET, "--json").stdout)
    assert [trade["name"] for trade in printed["trades"]] == names
    assert printed["total"] == pytest.approx(sum(float(row["value"]) for row in written))


def test_paper_writes_its_figures_and_table(tmp_path):
    assert "by 0.98%" in run("paper", "--out", tmp_path, "--paths", 200).stdout
    assert "52,contraction,501.28,501.313" in (tmp_path / "table_2.csv").read_text()
    assert {path.name for path in tmp_path.glob("*.png")} == {"figure_1.png", "figure_2.png"}


def test_help_does_not_import_jax():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "jaxpricer", "price", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "maturity" in result.stdout
    assert "jax" not in {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}


@pytest.mark.skipif(sys.platform != "linux", reason="sets the cache folder as Linux does")
@pytest.mark.parametrize("writable", [True, False])
def test_a_price_compiles_once_and_is_cached_where_it_can_be(tmp_path, writable):
    home = tmp_path / "cache"
    if not writable:
        home.write_text("a file, so that no folder can be made under it")
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    result = subprocess.run(
        [sys.executable, "-m", "jaxpricer", "price"],
        env=environment | {"XDG_CACHE_HOME": str(home)},
        capture_output=True,
        text=True,
        check=True,
    )
    assert "496.4002" in result.stdout
    assert len(list(home.glob("jaxpricer/*strike*-cache"))) == writable


def test_the_closed_form_is_right_when_read_back_from_the_cache(tmp_path):
    # On some JAX releases it is one kernel, which is stored and loaded unlike other programs.
    for _ in range(2):
        printed = subprocess.check_output(
            [sys.executable, "-m", "jaxpricer", "price", "--riccati", "closed_form"],
            env=os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)},
            text=True,
        )
        assert "496.4002" in printed
        assert any(tmp_path.iterdir())
