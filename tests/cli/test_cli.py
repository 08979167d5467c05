import csv
import errno
import json
import math
import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from chains import black_table
from known_values import FELLER_VIOLATED, GREEKS
from locations import BOOK, CHAIN, CURVE, EXAMPLES, MARKET_FLAGS
from typer.testing import CliRunner

import jaxpricer as jp
from jaxpricer.cli import app

pytestmark = pytest.mark.versions


def run(*words, status=0):
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def test_price_shows_each_regime_in_both_units():
    table = run("price").stdout
    assert table.splitlines()[4].split() == ["trough", "0", "599.2833", "24.4803"]
    assert "52 simple returns" in table


@pytest.mark.slow
def test_each_contract_has_a_name():
    def printed(command, words):
        return json.loads(run(command, *words.split(), "--json").stdout)

    root = printed("price", "--contract volatility")
    assert (root["swap"]["returns"], root["strike"]["vol_points"]) == (
        "log",
        pytest.approx(22.0869, abs=1e-3),
    )
    gamma = printed("price", "--contract gamma-swap --riccati closed_form")["strike"]
    assert gamma["variance_points"] == pytest.approx(503.2902377)
    call = printed("simulate", "--contract call --strike 500 --paths 4000")
    assert call["formula"] == pytest.approx(call["value"], abs=3 * call["standard_error"])
    assert "out of reach" in run("simulate", "--cap=2.5", "--observations=4", "--paths=200").stdout
    for words, message in {
        "--contract put": "--strike goes with",
        "--contract gamma --cap 2": "only variance and volatility take --cap",
        "--contract volatilty": "Did you mean 'volatility'",
        "--cap 2.5 --observations 4": "jaxpricer simulate",
    }.items():
        assert message in run("price", *words.split(), status=1).stderr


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
            ("value", BOOK, *MARKET_FLAGS[:-1], "2020-04-01"),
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
        in run("value", tmp_path / "book.csv", *MARKET_FLAGS, "--out", tmp_path / "out.csv").stdout
    )
    with (tmp_path / "out.csv").open(encoding="utf-8-sig") as file:
        written = list(csv.DictReader(file))
    assert [row["name"] for row in written] == ["'=1+1", "[bold]x", "'@a;=b"]
    printed = json.loads(run("value", tmp_path / "book.csv", *MARKET_FLAGS, "--json").stdout)
    assert [trade["name"] for trade in printed["trades"]] == names
    assert printed["total"] == pytest.approx(sum(float(row["value"]) for row in written))


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_the_closed_form_is_right_from_the_cache_and_a_truncated_entry_is_replaced(tmp_path):
    # On some JAX releases it is one kernel, which is stored and loaded unlike other programs.
    def price():
        printed = subprocess.check_output(
            [sys.executable, "-m", "jaxpricer", "price", "--riccati", "closed_form"],
            env=os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)},
            text=True,
        )
        assert "496.4002" in printed
        return max(tmp_path.iterdir(), key=lambda entry: entry.stat().st_size)

    entry = price()
    entry.write_bytes(entry.read_bytes()[:100])
    replaced = price().stat()
    assert entry.stat().st_size > 1000
    assert price().stat().st_mtime_ns == replaced.st_mtime_ns


@pytest.fixture
def home(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("out", ["~/input.csv", "sub/../input.csv", "link.csv"])
@pytest.mark.parametrize(
    "words",
    [
        ("value", "input.csv", *MARKET_FLAGS),
        ("value", BOOK, *MARKET_FLAGS, "--dividends=~/input.csv"),
        ("calibrate", "~/input.csv"),
        ("calibrate", CURVE, "--yields", "input.csv"),
    ],
)
def test_no_spelling_of_an_input_is_overwritten(home, words, out):
    (home / "sub").mkdir()
    (home / "input.csv").write_text("mine")
    (home / "link.csv").hardlink_to(home / "input.csv")
    assert "would be overwritten" in run(*words, f"--out={out}", status=1).stderr
    assert (home / "input.csv").read_text() == "mine"


def test_a_tilde_is_the_home_folder(home):
    run("calibrate", CURVE, "--plots=~/plots", "--out=~draft.toml")
    assert {path.name for path in home.iterdir()} >= {"plots", "~draft.toml"}
    assert not (home / "~").exists()


@pytest.mark.parametrize(
    "failure", [BrokenPipeError(errno.EPIPE, "Broken pipe"), OSError(errno.ENOSPC, "No space left")]
)
def test_a_fit_is_saved_though_it_cannot_be_printed(tmp_path, monkeypatch, failure):
    def fail(*_):
        raise failure

    monkeypatch.setattr("rich.console.Console.print", fail)
    result = run("calibrate", CURVE, "--out", tmp_path / "model.toml", status=1)
    assert ("cannot print the result" in result.stderr) == (failure.errno == errno.ENOSPC)
    assert jp.load_model(tmp_path / "model.toml")[0].regimes == 3


def test_a_fit_is_printed_though_it_cannot_be_saved(tmp_path, monkeypatch):
    def fill_disk(*_, **__):
        raise OSError(errno.ENOSPC, "No space left")

    monkeypatch.setattr(Path, "write_text", fill_disk)
    result = run("calibrate", CURVE, "--out", tmp_path / "model.toml", status=1)
    assert "kappa" in result.stdout
    assert "No space left" in result.stderr


def test_a_console_that_lacks_a_letter_still_shows_the_report(write):
    book = write("name,start,end,strike,vega\n\u0416,2020-01-02,2020-06-19,20,1\n")
    result = CliRunner(charset="cp1252").invoke(app, ["value", *map(str, (book, *MARKET_FLAGS))])
    assert (result.exit_code, "\\u0416" in result.stdout) == (0, True)


def test_dividends_splits_and_a_books_columns_from_flags(write):
    book = write(
        "start,end,strike,vega,Sens,Qty\n2020-01-02,2020-03-31,20,100,Sell,7\n", "book.csv"
    )
    dividends = write("Date,Dividends\n2020-02-07,1\n")
    words = ("value", book, *MARKET_FLAGS, "--book-column", "side=Sens", "--ignore-column", "Qty")
    actions = (
        "--dividends",
        dividends,
        "--dividends",
        "2020-03-02=2",
        "--splits",
        "2020-02-10=2:1",
    )
    result = run(*words, *actions, "--json")
    with pytest.warns(UserWarning, match="split"):
        expected = jp.value(
            *jp.paper_example(),
            jp.Trade(
                start="2020-01-02", end="2020-03-31", strike=20, vega_notional=100, side="short"
            ),
            "2020-03-31",
            jp.read_closes(EXAMPLES / "synthetic_closes.csv"),
            dividends={"2020-02-07": 1, "2020-03-02": 2},
            splits={"2020-02-10": 2},
        )
    printed = json.loads(result.stdout)
    assert (printed["total"], printed["notes"]) == (expected.value, list(expected.notes))
    assert "looks like a split" in result.stderr


@pytest.mark.parametrize("given", [MARKET_FLAGS[2:], MARKET_FLAGS[:4]], ids=["model", "date"])
def test_a_required_option_is_enforced(given):
    result = run("value", BOOK, *given, status=2)
    assert "Missing option" in result.stderr
    assert not result.stdout


def test_two_outputs_cannot_share_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for words in (
        ("replicate", CHAIN, "--out", "x.png", "--plot", tmp_path / "x.png"),
        ("calibrate", CURVE, "--out", "x", "--plots", "./x"),
        ("calibrate", CURVE, "--out", "residuals.png", "--plots", "."),
    ):
        assert "would both write" in run(*words, status=1).stderr
    assert not list(tmp_path.iterdir())


def test_control_characters_in_a_file_never_reach_the_terminal(write):
    name, table = "A\x1b[2J\x9b\x07B", black_table(0.25).assign(years=0.25)
    one = write(table.assign(ticker=name).to_csv(index=False))
    two = write(pd.concat([table.assign(ticker=n) for n in (name, "C")]).to_csv(), "two.csv")
    printed = (
        CliRunner().invoke(app, ["replicate", str(path)], color=True).output for path in (one, two)
    )
    for text in (*printed, repr(jp.read_chain(one))):
        assert r"A\x1b[2J\x9b\x07B" in text


def test_a_sheet_reaches_every_workbook_that_has_it(tmp_path):
    def workbook(name, **sheets):
        with pd.ExcelWriter(tmp_path / name) as writer:
            for title, table in sheets.items():
                table.to_excel(writer, sheet_name=title, index=False)
        return tmp_path / name

    def total(book, *words):
        words = ("value", book, *MARKET_FLAGS, *words, "--json")
        return json.loads(run(*words).stdout)["total"]

    book = pd.DataFrame({"start": ["2020-01-02"], "end": "2020-06-19", "strike": 20, "vega": 1e5})
    closes = pd.read_csv(EXAMPLES / "synthetic_closes.csv", comment="#")
    both, alone = workbook("both.xlsx", Book=book, Px=closes), workbook("book.xlsx", Trades=book)
    expected = total(alone)
    assert total(alone, "--closes", both, "--sheet", "Px") == expected
    assert total(alone, "--closes", both, "--sheet", "Trades", "--sheet", "Px") == expected
    assert total(both, "--closes", both, "--sheet", "Book", "--close-sheet", "Px") == expected
    assert (
        "Did you mean 'Book'" in run("value", both, *MARKET_FLAGS, "--sheet=Bok", status=1).stderr
    )


@pytest.mark.parametrize(("words", "day"), [((), 21), (("--calendar", "XNYS"), 18)])
def test_calibrate_gives_an_explicit_calendar_to_the_chain(write, monkeypatch, words, day):
    def refuse(options, **_):
        raise jp.InputError(f"quoted on {options.dates[0]}")

    monkeypatch.setattr(jp, "calibrate", refuse)
    holiday = write(black_table(0.25).assign(date="2022-02-21", years=0.25).to_csv())
    assert f"2022-02-{day}" in run("calibrate", "--options", holiday, *words, status=1).stderr


@pytest.fixture
def live_ctrl_c():
    """Tests that run as a shell's background job start with Ctrl-C ignored."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.mark.usefixtures("live_ctrl_c")
def test_ctrl_c_stops_a_fit_and_saves_its_best_model(tmp_path, monkeypatch):
    errors, calibrate = [], jp.calibrate

    def impatient(stage, error):
        errors.append(error)
        if len(errors) == 3:
            try:
                signal.raise_signal(signal.SIGINT)
            finally:  # While the first is still unwinding.
                signal.raise_signal(signal.SIGINT)
                errors.append(math.inf)

    monkeypatch.setattr(
        jp, "calibrate", lambda **given: calibrate(**given | {"progress": impatient})
    )
    printed = run("calibrate", CURVE, "--out", tmp_path / "model.toml", status=130).stderr
    (saved,) = tmp_path.iterdir()
    assert (saved.name, len(errors)) == ("model.unfinished.toml", 4)
    assert saved.read_text().startswith(
        f"# Unfinished: the fit was stopped at an error of {min(errors):.4f}"
    )
    assert str(saved) in printed
    assert jp.load_model(saved)[0].regimes == 3
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.slow
def test_value_flags_take_several_models(tmp_path):
    model, state = jp.load_model(EXAMPLES / "model.toml")
    jp.save_model(tmp_path / "high.toml", model.replace(theta=2 * model.theta), state)
    words = ("value", BOOK, *MARKET_FLAGS)
    alone, other, both = (
        json.loads(run(*given, "--json").stdout)
        for given in (
            words,
            (*words[:3], tmp_path / "high.toml", *words[4:]),
            (*words, "--model", tmp_path / "high.toml"),
        )
    )
    assert both["totals"] == [alone["total"], other["total"]]
    for first, second, found in zip(alone["trades"], other["trades"], both["trades"], strict=True):
        low, high = sorted([first["value"], second["value"]])
        assert found == first | {"lowest_value": low, "highest_value": high}
    table = run(*words, "--model", tmp_path / "high.toml").stdout
    (total,) = (line.split() for line in table.splitlines() if line.startswith("Total"))
    assert total[-3:-1] == [f"{x:,.0f}" for x in sorted(both["totals"])]
    with pytest.raises(jp.InputError, match="two lists of the same length"):
        jp.value([model, model], state, [], "2020-03-31")
