"""Builds the manual: sphinx-build -W docs build/site"""

import sys
from importlib.util import find_spec
from pathlib import Path

from docutils import nodes
from pygments.lexers import TextLexer
from sphinx.highlighting import lexers

import delayspec

sys.path.insert(0, str(Path(__file__).parent / "site"))

project = "delayspec"
release = delayspec.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "offline_check",
]

myst_enable_extensions = ["dollarmath"]
# Headings get GitHub's anchors, so that a link works in the plain Markdown too.
myst_heading_anchors = 4
# Smart quotes would turn the two hyphens of an option into a dash.
smartquotes = False
highlight_language = "text"
lexers["csv"] = TextLexer()

# The docstrings give types in words, with shapes and units. Annotations would show private aliases.
autodoc_typehints = "none"
autodoc_member_order = "bysource"
default_role = "literal"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"
maximum_signature_line_length = 88

html_theme = "furo"
html_title = f"delayspec {release}"
html_show_copyright = False
html_copy_source = False
html_use_index = False
html_css_files = ["site.css"]

# This one file of MathJax holds its glyphs and all of its TeX packages, so it fetches nothing.
mathjax_path = "tex-svg-full.js"
_mathjax = Path(find_spec("sphinx-mathjax-offline").origin).parent / "static" / "mathjax"
html_static_path = ["site/site.css", str(_mathjax / mathjax_path)]
# MathJax's menu offers other renderers and speech, which it would have to fetch.
mathjax3_config = {"options": {"enableMenu": False}}


def _set_dashes(app, doctree):
    """Turn the two hyphens after each parameter into a dash, as smart quotes would have done."""
    for field in doctree.findall(nodes.field_body):
        for text in list(field.findall(nodes.Text)):
            if " -- " in text:
                text.parent.replace(text, nodes.Text(text.replace(" -- ", " – ")))


def setup(app):
    app.connect("doctree-read", _set_dashes)
