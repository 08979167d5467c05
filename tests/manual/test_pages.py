"""The examples and links on the manual's pages."""

import ast
import re
import shutil
from pathlib import Path

import pytest
import tutorial
from locations import ROOT
from pages import PAGES, PUBLIC, run_commands

import jaxpricer as jp


def read(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


@pytest.mark.parametrize("page", sorted({*PAGES} - {tutorial.PAGE}), ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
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


def test_links_lead_somewhere():
    """`make docs` also checks the headings that they point to."""
    for page in PAGES:
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / link).exists(), f"{link} in {page.name}"


def test_the_reference_lists_each_public_name_once():
    listed = re.findall(r"^   ([\w.]+)$", read("api.md"), re.MULTILINE)
    assert sorted(f"jaxpricer.{name}" for name in listed) == sorted(PUBLIC)


def test_the_recipe_for_a_contract_describes_all_that_it_imports():
    text = read("extending.md")
    imported = ", ".join(re.findall(r"^from jaxpricer\S+ import (.*)", text, re.MULTILINE))
    assert set(imported.split(", ")) == set(re.findall(r"^\| `(\w+)` \|", text, re.MULTILINE))


def test_the_page_of_warnings_quotes_the_words_that_users_see():
    messages = "\n".join(
        node.value
        for path in (ROOT / "jaxpricer").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )
    quoted = "…".join(re.findall(r"\*([^*|]+)\*", read("warnings.md"))).split("…")
    assert len(quoted) > 30
    assert [words for words in quoted if words.strip() not in messages] == []
