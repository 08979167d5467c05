"""Runs docs/tutorial.md. `make tutorial` writes what it prints and draws back into the page.

Each Python block may be followed by a text block with its output, and then by its picture.
"""

import contextlib
import io
import re
from pathlib import Path
from typing import NamedTuple

from locations import EXAMPLES, ROOT
from matplotlib import pyplot

PAGE = ROOT / "docs" / "tutorial.md"
FOLDER = EXAMPLES / "tutorial"
STEP = re.compile(
    r"(?P<head>^```python\n(?P<code>.*?)^```\n)"
    r"(?:\n```text\n(?P<output>.*?)^```\n)?"
    r"(?P<tail>\n!\[[^]]*\]\((?P<picture>[^)]+)\)\n)?",
    re.DOTALL | re.MULTILINE,
)


class Result(NamedTuple):
    output: str
    figures: list


def run(text: str) -> list[Result]:
    """What each step prints and draws, when the steps run in order."""
    names, results = {}, []
    pyplot.close("all")
    for step in STEP.finditer(text):
        with contextlib.chdir(FOLDER), contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(step["code"], names)
        results.append(Result(printed.getvalue(), [*map(pyplot.figure, pyplot.get_fignums())]))
        pyplot.close("all")
    return results


def refresh(page: Path) -> None:
    text = page.read_text(encoding="utf-8")
    results = iter(run(text))

    def with_result(step: re.Match) -> str:
        output, figures = next(results)
        for figure in figures:
            figure.savefig(page.parent / step["picture"], dpi=100)
        return step["head"] + f"\n```text\n{output}```\n" * bool(output) + (step["tail"] or "")

    page.write_text(STEP.sub(with_result, text), encoding="utf-8")


if __name__ == "__main__":
    refresh(PAGE)
