"""Sphinx extension: with BOOK_UNEXECUTED set, make the readers' notebooks without running them."""

import os
import re

import nbformat
from nbformat.v4 import new_output
from sphinx.application import Sphinx
from sphinx.config import Config

ENABLED = bool(os.environ.get("BOOK_UNEXECUTED"))
NOTE = """\
> **This notebook has not been run.** Choose *Run All Cells* for its tables and figures. The \
numbers in the text show as […] until the book is built: run `make book`, then `make lab` again."""
_PIXEL = (
    "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAAAAAA6fptVAAAA"
    "CklEQVR4nGP4DwABAQEAsTj2FAAAAABJRU5ErkJggg=="
)


def do_not_execute(app: Sphinx, config: Config) -> None:
    config.nb_execution_mode = "off"


def stand_in_for_results(app: Sphinx, page: str, source: list[str]) -> None:
    """Mark each computed number, and give each figure an image, for its caption and number."""
    if not str(app.env.doc2path(page)).endswith(".ipynb"):
        return
    marked = re.sub(
        r"\{eval\}`[^`]*`", "[…]", source[0]
    )  # in prose and in captions
    notebook = nbformat.reads(marked, as_version=4)
    # A kernel would supply this, for highlighting.
    notebook.metadata.setdefault("language_info", {"name": "python"})
    for cell in notebook.cells:
        if "figure" in cell.metadata.get("mystnb", {}):
            cell.outputs = [new_output("display_data", {"image/png": _PIXEL})]
    source[0] = nbformat.writes(notebook)


def setup(app: Sphinx) -> dict[str, bool]:
    if ENABLED:
        app.connect("config-inited", do_not_execute, priority=100)
        app.connect("source-read", stand_in_for_results)
    return {"parallel_read_safe": True}
