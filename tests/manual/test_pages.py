"""The examples and links on the manual's pages."""

import ast
import re
import shutil
from pathlib import Path

import pytest
import tutorial
from locations import ROOT
from pages import COMMAND, PAGES, PUBLIC, SHOWN, run_commands, run_python

import jaxpricer as jp


def read(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def blocks_on(page):
    """The language and the text of each block that can be run."""
    text = page.read_text(encoding="utf-8")
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    return [
        (kind, code) for kind, code in blocks if kind in ("python", "toml") or COMMAND.search(code)
    ]


WITH_CODE = [page for page in PAGES if page != tutorial.PAGE and blocks_on(page)]


def test_the_pages_with_examples_are_found():
    names = "README calibration chains estimation extending files hedging model numerics"
    names += " listed options paper_to_code payoffs profit realised risk trades trust"
    assert {page.stem for page in WITH_CODE} >= set(names.split())
    assert sum(len(SHOWN.findall(code)) for page in WITH_CODE for _, code in blocks_on(page)) >= 6


@pytest.mark.slow
@pytest.mark.parametrize("page", WITH_CODE, ids=lambda page: page.name)
def test_examples_give_what_they_show(page, tmp_path, monkeypatch):
    for folder in ("examples", "calibration"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, block in blocks_on(page):
        if language == "python":
            assert run_python(block, names) == len(SHOWN.findall(block))
        elif language == "toml":
            Path("example.toml").write_text(block)
            assert jp.load_model("example.toml") == jp.paper_example()
        else:
            assert all(run_commands(block))


@pytest.mark.parametrize(
    "stale", ["2 / 3  # 0.66", "print(1.0)  # 2 points", "[1, 2]  # 1 and 3", "[1]  # shape (2, 3)"]
)
def test_a_stale_output_is_noticed(stale):
    assert run_python("x = 2\nx / 3  # 0.67\n[[1, 2]]  # shape (1, 2)\nx  # in points", {}) == 2
    with pytest.raises(AssertionError):
        run_python(stale, {})


def test_links_lead_somewhere():
    """`make docs` also checks the headings that they point to."""
    links = [
        page.parent / link
        for page in PAGES
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    ]
    assert len(links) > 100
    assert [link for link in links if not link.exists()] == []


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
