"""Builds the sidebar from the README's lists of pages, so that the two cannot differ."""

import re

from sphinx.application import Sphinx


def add_sidebar(app: Sphinx, name: str, source: list[str]) -> None:
    if name != "README":
        return
    documentation = source[0].partition("\n## Documentation\n")[2]
    for section in documentation.split("\n### ")[1:]:
        caption, _, text = section.partition("\n")
        pages = re.findall(r"^- \[(.+?)\]\((.+?)\)", text, re.MULTILINE)
        entries = "\n".join(f"{title} <{path}>" for title, path in pages)
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}\n```\n"


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_sidebar)
