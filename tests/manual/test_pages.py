"""The examples and links on the manual's pages."""

import re
import shutil
from pathlib import Path

import pytest
import tutorial
from locations import ROOT
from pages import PAGES, run_commands

import jaxpricer as jp


@pytest.mark.parametrize("page", sorted({*PAGES} - {tutorial.PAGE}), ids=lambda page: page.name)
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
        run_commands(block)
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link
