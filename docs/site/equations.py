"""Typesets equations as SVG while the site is built, so that reading it needs no network."""

from html import escape

import ziamath
from docutils import nodes

ziamath.config.svg2 = False  # Its shared glyphs would clash between the equations of one page.


def typeset(node, is_inline):
    source = " ".join(node.astext().split())
    equation = ziamath.Latex(source, size=18, inline=is_inline, color="currentColor")
    style = f"vertical-align: {equation.getyofst() - 1:.1f}px"  # Its margin is one pixel.
    label = f'role="img" aria-label="{escape(source)}"'
    return equation.svg().replace("<svg ", f'<svg {label} style="{style}" ', 1)


def inline(writer, node):
    """A word joiner keeps any punctuation after the equation on its line."""
    writer.body.append(f'<span class="symbols">{typeset(node, is_inline=True)}&#8288;</span>')
    raise nodes.SkipNode


def block(writer, node):
    writer.body.append(f'<div class="equation">{typeset(node, is_inline=False)}</div>')
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("svg", (inline, None), (block, None))
