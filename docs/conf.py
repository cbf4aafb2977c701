"""Settings for the manual's site, which `make docs` builds. It needs no network to be read."""

import re
import sys
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

import posthoc

sys.path.insert(0, str(Path(__file__).parent))
from pages import write_pages

project = "posthoc"
release = posthoc.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "literal"
smartquotes_action = "D"  # dashes only, since quotes here are mostly Python's
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
html_theme = "furo"
html_title = f"posthoc {release}"
html_static_path, html_css_files = ["static"], ["manual.css"]
html_show_copyright = html_copy_source = False
html_show_search_summary = False  # a browser does not fetch it from a folder
html_math_renderer = "mathml"


def _inline_math(writer: Any, node: nodes.Element) -> None:
    writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def _block_math(writer: Any, node: nodes.Element) -> None:
    formula = convert(node.astext(), display="block")
    writer.body.append(f'<div style="overflow-x: auto; padding: 0.5em">{formula}</div>')
    raise nodes.SkipNode


def _without_private_constructors(app: Any, what: str, name: str, *more: Any) -> Any:
    is_private = what == "class" and name != "posthoc.ShiftedTemplate"
    return ("", None) if is_private else None


def _with_plain_bars(
    app: Any, what: str, name: str, thing: Any, options: Any, lines: list[str]
) -> None:
    """Docstrings write |S| for a size, which Sphinx would take for a substitution."""
    for at, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")):
            lines[at] = re.sub(r"`[^`]*`|\|", lambda m: r"\|" if m[0] == "|" else m[0], line)


def _wrap_sentences(app: Any, page: nodes.document) -> None:
    """Output in sentences is wrapped. A table, which is aligned by spaces, scrolls instead."""
    for block in page.findall(nodes.literal_block):
        if block.get("language") == "text" and not re.search(r"\S  +\S|\|", block.astext()):
            block["classes"].append("sentences")


def setup(app: Any) -> None:
    # Browsers draw MathML themselves, so no script has to be fetched.
    app.add_html_math_renderer("mathml", (_inline_math, None), (_block_math, None))
    app.connect("autodoc-process-signature", _without_private_constructors)
    app.connect("autodoc-process-docstring", _with_plain_bars)
    app.connect("doctree-read", _wrap_sentences)
    write_pages(Path(app.srcdir) / "generated")
