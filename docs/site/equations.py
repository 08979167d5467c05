"""Typesets equations as SVG while the site is built, so that reading it needs no network."""

from html import escape

import ziamath
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

ziamath.config.svg2 = False  # Its shared glyphs would clash between the equations of one page.


def typeset(node: nodes.Element, is_inline: bool) -> str:
    source = " ".join(node.astext().split())
    equation = ziamath.Latex(source, size=18, inline=is_inline, color="currentColor")
    style = f"vertical-align: {equation.getyofst() - 1:.1f}px"  # Its margin is one pixel.
    label = f'role="img" aria-label="{escape(source)}"'
    return equation.svg().replace("<svg ", f'<svg {label} style="{style}" ', 1)


def inline(writer: HTML5Translator, node: nodes.math) -> None:
    """A word joiner keeps any punctuation after the equation on its line."""
    writer.body.append(f'<span class="symbols">{typeset(node, is_inline=True)}&#8288;</span>')
    raise nodes.SkipNode


def block(writer: HTML5Translator, node: nodes.math_block) -> None:
    writer.body.append(f'<div class="equation">{typeset(node, is_inline=False)}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("svg", (inline, None), (block, None))
