"""Sphinx extension: a link to a part of a page leads on to wherever that part is now.

No server sees what follows the ``#`` in an address, so the page itself must forward it. A page
forwards the anchors of the pages under it in the contents, as the API's does, and those that
``moved.yml`` lists.
"""

import json
from pathlib import Path
from typing import Any

import yaml
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util import logging

MOVED = yaml.safe_load(
    Path(__file__).with_suffix(".yml").read_text(encoding="utf-8")
)
SCRIPT = """{
  const moved = %s;
  const forward = () => {
    const name = decodeURIComponent(location.hash.slice(1));
    if (Object.hasOwn(moved, name)) location.replace(moved[name]);
  };
  addEventListener("hashchange", forward);
  forward();
}"""


def anchors(app: Sphinx, page: str) -> set[str]:
    elements = app.env.get_doctree(page).findall(nodes.Element)
    return {name for element in elements for name in element["ids"]}


def destinations(app: Sphinx, page: str) -> dict[str, tuple[str, str]]:
    """For each anchor that a page forwards, the page and the anchor that it leads to."""
    parts = (
        app.env.toctree_includes.get(page, [])
        if page != app.config.root_doc
        else []
    )
    found = {name: (part, name) for part in parts for name in anchors(app, part)}
    for part, names in MOVED.get(page, {}).items():
        there = anchors(app, part)
        for entry in names:
            old, _, new = entry.partition(" -> ")
            found[old] = part, new or old
            if (new or old) not in there:
                logging.getLogger(__name__).warning(
                    "moved.yml: %s is not in %s", entry, part
                )
    return found


def forward(
    app: Sphinx, page: str, template: str, context: Any, doctree: Any
) -> None:
    if found := destinations(app, page):
        own = anchors(app, page)
        moved = {
            old: f"{app.builder.get_relative_uri(page, part)}#{new}"
            for old, (part, new) in found.items()
            if old not in own
        }
        app.add_js_file(None, body=SCRIPT % json.dumps(moved, sort_keys=True))


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("html-page-context", forward)
    return {"parallel_read_safe": True}
