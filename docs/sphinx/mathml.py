"""Render formulas as MathML at build time, so that reading them needs no script or network."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_visit, None), (_visit, None))


def _visit(writer: HTML5Translator, node: nodes.Element) -> None:
    is_block = isinstance(node, nodes.math_block)
    # As elsewhere in Sphinx, an empty line separates the equations of one block.
    for latex in node.astext().strip().split("\n\n"):
        mathml = convert(latex, display="block" if is_block else "inline")
        # The converter copies a command that it does not know into its output.
        if unknown := re.search(r"\\[A-Za-z]+", mathml):
            logging.getLogger(__name__).warning(f"unknown LaTeX: {unknown[0]}", location=node)
        # The converter marks these operators as variables, which get no space around them.
        mathml = mathml.replace("<mi>&#x0007E;</mi>", "<mo>∼</mo>")
        mathml = mathml.replace("<mi>log</mi>", '<mo lspace="0" rspace="0.17em">log</mo>')
        writer.body.append(f'<div class="formula">{mathml}</div>' if is_block else mathml)
    raise nodes.SkipNode
