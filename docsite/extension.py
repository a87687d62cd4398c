"""Additions to Sphinx: mathematics as MathML, and links from names to the reference."""

import re
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util.nodes import make_refnode
from sphinx.writers.html5 import HTML5Translator


# Browsers draw MathML themselves, so the site needs no script or font from elsewhere.
def inline_math(writer: HTML5Translator, node: nodes.math) -> None:
    writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def block_math(writer: HTML5Translator, node: nodes.math_block) -> None:
    writer.body.append(f'<div class="formula">{convert(node.astext(), display="block")}</div>')
    raise nodes.SkipNode


def link_names(app: Sphinx, tree: nodes.document, page: str) -> None:
    """Make a link of each code span that is a public name or a command."""
    targets = {
        name: (entry.docname, entry.node_id)
        for full, entry in app.env.domains["py"].objects.items()
        for name in (full, full.removeprefix("kstarnn."), *_bare(full, entry.objtype))
    }
    for name in app.env.found_docs:
        if name.startswith("reference/kstarnn-"):
            targets[name.removeprefix("reference/").replace("-", " ")] = name, None
    for span in list(tree.findall(nodes.literal)):
        if span.astext() in targets and not isinstance(span.parent, nodes.reference | nodes.title):
            link = make_refnode(app.builder, page, *targets[span.astext()], span.deepcopy())
            span.replace_self(link)


def _bare(name: str, kind: str) -> list[str]:
    """A class is known by its last word. A function such as `predict` is not."""
    return [name.rpartition(".")[2]] if kind == "class" else []


def unlink_inherited(app: Sphinx, what: str, name: str, *details: Any) -> None:
    """scikit-learn's docstrings link into its own manual. Keep the words of those links."""
    lines = details[-1]
    lines[:] = re.sub(r":(?:ref|term):`([^`<]*?)\s*(<.*?>)?`", r"\1", "\n".join(lines)).split("\n")


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (inline_math, None), (block_math, None))
    app.connect("autodoc-process-docstring", unlink_inherited)
    app.connect("doctree-resolved", link_names)
