"""The manual as a site. Formulas become MathML as it is built, so it is read without a network."""

from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

import feuot

project, release = "feuot", feuot.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "code"

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3

autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_mock_imports = ["jax", "torch"]
autodoc_typehints = "none"
napoleon_use_ivar = True

html_theme = "furo"
html_title = "feuot"
html_show_copyright = html_copy_source = False
html_math_renderer = "mathml"


def _write_formula(writer: Any, node: nodes.Element) -> None:
    if isinstance(node, nodes.math_block):
        formula = convert(node.astext(), display="block")
        writer.body.append(f'<div style="overflow-x: auto; padding: 0.5em 0">{formula}</div>')
    else:
        writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def setup(app: Any) -> None:
    """Sphinx calls this."""
    app.add_html_math_renderer("mathml", (_write_formula, None), (_write_formula, None))
