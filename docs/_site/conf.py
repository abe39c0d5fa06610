"""Sphinx's settings. Formulas become MathML as the site is built, so its pages load nothing from elsewhere."""

from docutils import nodes
from latex2mathml.converter import convert

import rocc

project, release = "rocc", rocc.__version__
extensions = ["myst_parser"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
html_theme, html_title = "furo", f"rocc {release}"
html_math_renderer = "mathml"
html_static_path, html_css_files = ["static"], ["manual.css"]
html_show_copyright = html_show_sphinx = html_copy_source = False


def typeset(display):
    def visit(translator, node):
        translator.body.append(convert(node.astext(), display=display))
        raise nodes.SkipNode

    return visit, None


def setup(app):
    from pygments.lexers.special import TextLexer

    app.add_html_math_renderer("mathml", typeset("inline"), typeset("block"))
    app.add_lexer("csv", TextLexer)
