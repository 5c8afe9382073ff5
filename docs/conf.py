"""The manual as a site. Formulas become MathML as it is built, so it is read without a network."""

import re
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

autodoc_default_options = {"members": True, "inherited-members": "BaseException,Warning"}
autodoc_member_order = "bysource"
autodoc_mock_imports = ["jax", "torch"]
autodoc_typehints = "none"
napoleon_use_ivar = True
_GROUPS = ("Model", "Input", "Resolution", "Solver", "Run")
napoleon_custom_sections = [(f"{group} options", "params_style") for group in _GROUPS]

html_theme = "furo"
html_title = "feuot"
html_show_copyright = html_copy_source = False
html_math_renderer = "mathml"


def _write_formula(writer: Any, node: nodes.Element) -> None:
    block = isinstance(node, nodes.math_block)
    formula = convert(node.astext(), display="block" if block else "inline")
    # Browsers would space every bar like a relation.
    formula = re.sub(r"<mo[^>]*>&#x0007C;</mo>", "<mtext>|</mtext>", formula)
    writer.body.append(f'<p style="overflow: auto hidden">{formula}</p>' if block else formula)
    raise nodes.SkipNode


def setup(app: Any) -> None:
    """Sphinx calls this."""
    app.add_html_math_renderer("mathml", (_write_formula, None), (_write_formula, None))
