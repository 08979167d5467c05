"""Adds each command's arguments and flags to docs/commands.md, from the text of its --help."""

import re
from collections import defaultdict

import typer
from sphinx.application import Sphinx
from typer.core import TyperArgument, TyperCommand, TyperOption

from jaxpricer.cli import app as command_line


def as_text(words: str | None) -> str:
    """Help as Markdown, with any flag in it set as code."""
    escaped = re.sub(r"([\\`*_\[\]|<>$])", r"\\\1", words or "")
    return re.sub(r"--[a-z-]+", r"`\g<0>`", escaped)


def row(flag: TyperArgument | TyperOption) -> str:
    names = [*flag.opts, *flag.secondary_opts]
    if flag.param_type_name == "argument":
        names = [flag.metavar or flag.name.upper()]
    text = as_text(flag.help)
    if flag.required:
        text += " Required."
    elif flag.default is not None and not isinstance(flag.default, bool) and "default" not in text:
        text += f" By default `{flag.default}`."
    return f"| {', '.join(f'`{name}`' for name in names)} | {text} |\n"


def section(name: str, command: TyperCommand) -> str:
    panels = defaultdict(list)
    for flag in command.params:
        panels[flag.rich_help_panel or "Arguments and options"].append(row(flag))
    tables = [f"| {title} | |\n|---|---|\n{''.join(rows)}" for title, rows in panels.items()]
    return "\n".join([f"\n### jaxpricer {name}\n\n{as_text(command.help)}\n", *tables])


def add_flags(app: Sphinx, name: str, source: list[str]) -> None:
    if name == "docs/commands":
        commands = typer.main.get_command(command_line).commands
        source[0] += "".join(section(*named) for named in commands.items())


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_flags)
