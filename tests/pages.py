"""The manual's pages, the commands on them, and the names that it must cover."""

import ast
import re
import shlex

import numpy as np
from locations import ROOT
from typer.testing import CliRunner

import jaxpricer as jp
from jaxpricer.cli import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Every public function and class, by its full name.
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (jp, jp.plots, jp.paper)
    for name in module.__all__
    if name not in ("plots", "paper")
}
COMMAND = re.compile(r"^jaxpricer (.*)", re.MULTILINE)
# A comment that starts with numbers, or with a shape, shows the result of its line.
SHOWN = re.compile(r"  # (shape \()?(-?[\d.]*\d(?:(?:, | and )-?[\d.]*\d)*)")


def run_python(block: str, names: dict) -> int:
    """Run a block, and check each result that it shows to its last digit. Returns their count."""
    count = 0
    for statement in ast.parse(block).body:
        code, shown = (
            ast.unparse(statement),
            SHOWN.search(block.splitlines()[statement.end_lineno - 1]),
        )
        if not shown:
            exec(code, names)
            continue
        result = eval(code.removeprefix("print"), names)
        found = np.shape(result) if shown[1] else np.ravel(result)
        numbers = re.split(", | and ", shown[2])
        assert len(found) == len(numbers), code
        for value, number in zip(found, numbers, strict=True):
            assert f"{value:.{len(number.partition('.')[2])}f}" == number, code
        count += 1
    return count


def run_commands(block: str) -> list[str]:
    """What each `jaxpricer` command in a block of shell code prints."""
    printed = []
    for command in COMMAND.findall(block.replace("\\\n", "")):
        result = CliRunner().invoke(app, shlex.split(command, comments=True))
        assert result.exit_code == 0, result.output
        printed.append(result.stdout)
    return printed
