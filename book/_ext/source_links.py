"""Sphinx extension: links from the API's names, and from the chapters' formulas, to the code.

The site holds the library's source, so the links work offline. They are made for
``sphinx.ext.linkcode``, because ``viewcode`` gives none to an inherited method or a constant.
"""

import inspect
from collections.abc import Iterator
from functools import reduce
from importlib import import_module
from pathlib import Path
from typing import Any

from docutils import nodes
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.pycode import ModuleAnalyzer
from sphinx.util.docutils import SphinxDirective

FOLDER = "_modules"
ROOT = "../.."  # of the site, from the API's pages


def definition(module: str, name: str) -> tuple[str, int]:
    """The module and the line at which a documented name is defined."""
    *path, last = name.split(".")
    owner = reduce(getattr, path, import_module(module))
    if path:  # a member, which may be inherited
        owner = next(
            base
            for base in owner.__mro__
            if last in vars(base) or last in inspect.get_annotations(base)
        )
        module, name = owner.__module__, f"{owner.__qualname__}.{last}"
    else:
        module = getattr(getattr(owner, last), "__module__", module)
    analyzer = ModuleAnalyzer.for_module(module)
    analyzer.analyze()
    if name in analyzer.tags:
        return module, analyzer.tags[name][1]
    start = analyzer.tags[name.rpartition(".")[0]][1] if path else 1
    lines = enumerate(analyzer.code.splitlines()[start - 1 :], start)
    assigned = f"{last}:", f"{last} ="
    return module, next(n for n, line in lines if line.strip().startswith(assigned))


def page_of(module: str) -> str:
    return f"{FOLDER}/{module.replace('.', '/')}"


def link(domain: str, info: dict[str, str]) -> str:
    module, line = definition(info["module"], info["fullname"])
    return f"{ROOT}/{page_of(module)}.html#line-{line}"


def use_links(app: Sphinx, config: Config) -> None:
    config.linkcode_resolve = link


def write_sources(app: Sphinx) -> Iterator[tuple[str, dict[str, Any], str]]:
    """A page for each module that defines a documented name."""
    pages = {entry.docname for entry in app.env.get_domain("py").objects.values()}
    modules = {
        definition(signature["module"], signature["fullname"])[0]
        for page in pages
        for signature in app.env.get_doctree(page).findall(addnodes.desc_signature)
    }
    for module in sorted(modules):
        code = Path(import_module(module).__file__).read_text(encoding="utf-8")
        listing = highlight(code, PythonLexer(), HtmlFormatter(linespans="line"))
        title = f"{module.replace('.', '/')}.py"
        body = f'<div class="source-file"><h1>{title}</h1>{listing}</div>'
        yield page_of(module), {"title": title, "body": body}, "page.html"


class InCode(SphinxDirective):
    """Under a formula, links to the functions in ``paper/`` that compute it.

    Each function is a listing named ``src-<function>`` on the page "The paper in code".
    """

    required_arguments, optional_arguments = 1, 5

    def run(self) -> list[nodes.Node]:
        line = nodes.paragraph("", "In code: ", classes=["in-code"])
        for position, name in enumerate(self.arguments):
            if position:
                line += nodes.Text(", ")
            line += addnodes.pending_xref(
                "",
                nodes.inline("", name),
                refdomain="std",
                reftype="ref",
                reftarget=f"src-{name}".lower(),
                refexplicit=True,
                refwarn=True,
                refdoc=self.env.docname,
            )
        self.set_source_info(line)
        return [line]


def setup(app: Sphinx) -> dict[str, bool]:
    app.setup_extension("sphinx.ext.linkcode")
    app.connect("config-inited", use_links)
    app.connect("html-collect-pages", write_sources)
    app.add_directive("in-code", InCode)
    return {"parallel_read_safe": True}
