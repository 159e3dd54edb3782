"""Sphinx's settings for `make docs`."""

import pynn_net

project = "pynn-net"
release = pynn_net.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 3
myst_enable_extensions = ["html_image"]
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings say more, with units
autodoc_default_options = {"members": True}
napoleon_use_ivar = True

html_theme = "furo"
html_title = project
html_show_copyright = False


def setup(app):
    from pygments.lexers.python import PythonLexer

    app.add_lexer("nestml", PythonLexer)  # near enough: indentation, and comments after #
