"""The manual's pages, the commands on them, and the names that it must cover."""

import re
import shlex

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


def run_commands(block: str) -> list[str]:
    """What each `jaxpricer` command in a block of shell code prints."""
    printed = []
    for command in re.findall(r"^jaxpricer (.*)", block.replace("\\\n", ""), re.MULTILINE):
        result = CliRunner().invoke(app, shlex.split(command, comments=True))
        assert result.exit_code == 0, result.output
        printed.append(result.stdout)
    return printed
