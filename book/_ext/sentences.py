"""Sphinx extension: the book's sentences, from which search results quote.

Sphinx would cut its snippets from a page's HTML, with the contents list and the raw LaTeX, and
could not read that HTML without a server. ``_static/snippets.js`` chooses among these instead.
"""

import html
import json
import re
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx

FILE = "sentences.js"
#: For each page, its sentences as HTML, each with the anchors that it stands under.
PAGES: dict[str, list[tuple[str, list[str]]]] = {}
#: A full stop, unless it is in a formula or ends an abbreviation, and then a new sentence.
BREAK = re.compile(r"(?<=[.?!])(?<!\b[A-Z]\.)(?<!et al\.) (?=[A-Z<])")
WHOLE = re.compile(r"[A-Z<].* .*[.?!][)”]?")


def as_html(node: nodes.Node) -> str:
    if isinstance(node, nodes.Text):
        return html.escape(node.astext(), quote=False)
    if isinstance(node, nodes.math):
        latex = html.escape(re.sub(r"\.\s+", ".", node.astext()), quote=False)
        return rf'<span class="math">\({latex}\)</span>'
    if isinstance(node, nodes.literal):
        return f"<code>{html.escape(node.astext(), quote=False)}</code>"
    if isinstance(node, nodes.raw | nodes.footnote_reference):
        return ""
    return "".join(map(as_html, node.children))


def anchors(node: nodes.Element) -> list[str]:
    """Those of the parts around a node, and of the title, term or signature that heads each."""
    outer = node.parent
    if outer is None:
        return []
    heading = outer[0]["ids"] if isinstance(outer[0], nodes.Element) else []
    return [*outer["ids"], *heading, *anchors(outer)]


def collect(app: Sphinx, doctree: nodes.document, page: str) -> None:
    """Keep whole sentences: not a table's labels, nor the halves around an equation."""
    PAGES[page] = [
        (sentence, anchors(block))
        for block in doctree.findall(
            lambda node: isinstance(node, nodes.paragraph | nodes.caption)
        )
        for sentence in BREAK.split(" ".join(as_html(block).split()))
        if WHOLE.fullmatch(sentence)
    ]


def load(
    app: Sphinx, page: str, template: str, context: dict[str, Any], doctree: object
) -> None:
    if page == "search":
        for script in app.config.mathjax_path, FILE, "snippets.js":
            app.add_js_file(script, loading_method="defer")


def write(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        script = f"const SENTENCES = {json.dumps(PAGES, sort_keys=True)};"
        Path(app.outdir, "_static", FILE).write_text(script, encoding="utf-8")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-resolved", collect, priority=900)
    app.connect("html-page-context", load)
    app.connect("build-finished", write)
    return {"parallel_read_safe": True}
