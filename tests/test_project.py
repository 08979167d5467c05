"""The documentation's examples, and the shape of the package."""

import ast
import re
import shlex
import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

import jaxpricer as jp
from jaxpricer.cli import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

# A module may import from its own layer and from those before it.
LAYERS = [
    "numerics",
    "errors validation records files tables",
    "model state contracts trade parameters model_file example",
    "pricing",
    "market",
    "fitting",
    "paper plots",
    "cli __init__ __main__",
]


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


def test_imports_point_one_way():
    depth = {part: i for i, layer in enumerate(LAYERS) for part in layer.split()}
    for path in (ROOT / "jaxpricer").rglob("*.py"):
        own = path.relative_to(ROOT / "jaxpricer").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("jaxpricer."):
                assert depth[node.module.split(".")[1]] <= depth[own], (path, node.module)
