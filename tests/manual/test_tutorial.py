"""The tutorial runs, and what it shows is what it prints today."""

import re
import runpy
import shutil

import pandas as pd
import pytest
import tutorial
from pages import run_commands

TEXT = tutorial.PAGE.read_text(encoding="utf-8")
STEPS = list(tutorial.STEP.finditer(TEXT))
NUMBER = re.compile(r"-?\d[\d,]*(?:\.(\d+))?")


def is_same(shown, printed):
    """Another processor may move a number by one in its last digit, or by a thousandth."""
    if not (number := NUMBER.fullmatch(shown)) or not NUMBER.fullmatch(printed):
        return shown == printed
    old, new = (float(word.replace(",", "")) for word in (shown, printed))
    return new == pytest.approx(old, rel=1e-3, abs=1.01 * 10.0 ** -len(number[1] or ""))


def is_current(shown, printed):
    old, new = (re.sub("─+", "─", text).split() for text in (shown, printed))
    return len(old) == len(new) and all(map(is_same, old, new))


@pytest.mark.parametrize("printed", ["error 0.236 points", "error 0.234", "miss 0.234 points"])
def test_a_changed_number_or_word_is_stale(printed):
    assert is_current("error 0.234 points", "error  0.235 points")
    assert not is_current("error 0.234 points", printed)


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.filterwarnings("error::UserWarning")
def test_the_tutorial_prints_and_draws_what_it_shows():
    for step, (printed, figures) in zip(STEPS, tutorial.run(TEXT), strict=True):
        assert is_current(step["output"] or "", printed), f"Run `make tutorial`. Now:\n{printed}"
        assert len(figures) == bool(step["picture"])


def test_the_figures_in_its_prose_are_from_its_output():
    printed = {word for step in STEPS for word in (step["output"] or "").split()}
    quoted = set(re.findall(r"`(\d[\d,./]*)`", TEXT))
    assert quoted
    assert quoted <= printed


def test_it_shows_the_book_that_it_reads():
    for line in (tutorial.FOLDER / "book.csv").read_text().splitlines():
        assert f"| {line.replace(',', ' | ')} |".replace("  ", " ") in TEXT


@pytest.mark.slow
def test_its_market_is_what_the_script_writes(tmp_path):
    runpy.run_path(tutorial.FOLDER / "synthetic_market.py")["write_market"](tmp_path)
    written = list(tmp_path.iterdir())
    assert len(written) == 3
    for path in written:
        titles = 3 if path.name.startswith("chain") else 0
        new, kept = (pd.read_csv(p, skiprows=titles) for p in (path, tutorial.FOLDER / path.name))
        # A price that lies on a tick may be rounded to either side of it.
        pd.testing.assert_frame_equal(new, kept, rtol=0, atol=0.051)


@pytest.mark.slow
@pytest.mark.optimised
def test_its_commands_reach_the_profit_and_the_hedge_of_its_python(tmp_path, monkeypatch):
    shutil.copytree(tutorial.FOLDER, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    *_, profit, hedge = run_commands(re.search(r"```sh\n(.*?)```", TEXT, re.DOTALL)[1])
    assert is_current(STEPS[-3]["output"], profit), profit
    assert is_current(STEPS[-1]["output"], hedge), hedge
