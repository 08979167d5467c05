"""The documentation's examples, and the shape of the package."""

import re
import shlex
import shutil
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
from locations import ROOT
from typer.testing import CliRunner

import jaxpricer as jp
from jaxpricer.cli import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    for folder in ("examples", "calibration"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {}
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(block, names)
        elif language == "toml":
            Path("example.toml").write_text(block)
            assert jp.load_model("example.toml") == jp.paper_example()
        for command in re.findall(r"^jaxpricer (.*)", block.replace("\\\n", ""), re.MULTILINE):
            result = CliRunner().invoke(app, shlex.split(command, comments=True))
            assert result.exit_code == 0, result.output
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link


def test_every_public_name_loads_and_is_in_the_reference():
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in jp.__all__:
        assert getattr(jp, name).__doc__
    for name in (*jp.__all__, *jp.plots.__all__, *jp.paper.__all__):
        assert re.search(rf"`(\w+\.)?{name}[`(.]", reference), name


def test_no_modules_import_each_other_in_a_circle():
    """Imports for type checkers count too, since a reader has to follow them."""
    imports = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): re.findall(
            r"^ *from (jaxpricer\S*) import", path.read_text(encoding="utf-8"), re.MULTILINE
        )
        for path in (ROOT / "jaxpricer").rglob("*.py")
    }
    assert set(TopologicalSorter(imports).static_order()) >= set(imports)


@pytest.mark.slow
def test_the_shapes_in_signatures_are_true():
    script = [sys.executable, "-B", ROOT / "tests" / "shape_checks.py"]
    assert int(subprocess.check_output(script)) > 300
