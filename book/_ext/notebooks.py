"""Sphinx extension: every page as a reader's notebook, for each way of getting one.

======================== ========================== ===================================
Under ``_build``         For                        Begins with
======================== ========================== ===================================
``notebooks/``           ``make lab``               the chapter
``html/notebooks.zip``   the download of all pages  the chapter; a README is beside it
``html/notebooks/``      the download of one page   what else the notebook needs
``launch/``              Binder and Colab           a cell that sets Colab up
======================== ========================== ===================================

The last is made only for a book that has a repository. Nothing runs again: the outputs are those
that MyST-NB saved while it made the page. Pages without code become notebooks too, so that links
to the glossary or the API work offline.
"""

import json
import shutil
import zipfile
from pathlib import Path
from typing import Any

import nbformat
import publishing
import unexecuted
from docutils import nodes
from nbformat.v4 import new_markdown_cell, new_notebook
from plain_markdown import Markdown
from reader_notebook import convert, folded_code
from sphinx.application import Sphinx

BOOK = "book"
LOCAL, LAUNCH = (
    f"../{publishing.FOLDER}",
    f"../{publishing.BRANCH}",
)  # from the site
ALONE = """\
> **To run this notebook,** put it in its folder from `notebooks.zip`, which holds the helper \
modules and data and is in the download menu of every page of the book. Install the library with \
{install}."""
README = """\
# The book's notebooks

Install the library with {install}. Then open `index.ipynb` in JupyterLab. Keep the notebooks in \
this folder, which holds the helper modules and data that they read.
"""
FIXED_NUMBERS = (
    "<small>Numbers in the text come from the book's own run, "
    "and do not follow your changes to the cells.</small>"
)


def file_name(page: str) -> str:
    return f"{Path(page).relative_to(BOOK).as_posix()}.ipynb"


def address(page: str) -> str:
    """Where the page's notebook lies, from the root of the site or of the launch branch."""
    return f"{publishing.FOLDER}/{file_name(page)}"


def write_notebooks(app: Sphinx, doctree: nodes.document, page: str) -> None:
    saved = Path(app.env.mystnb_config.output_folder, f"{page}.ipynb")
    executed = (
        nbformat.read(saved, as_version=4) if saved.exists() else new_notebook()
    )
    if unexecuted.ENABLED:
        note = unexecuted.NOTE
        for cell in executed.cells:
            cell.get("outputs", []).clear()
    else:
        quotes_results = any("{eval}" in cell.source for cell in executed.cells)
        note = FIXED_NUMBERS if quotes_results else ""
    advice = ALONE.format(install=publishing.install_advice())
    prefaces = {LOCAL: [], publishing.FOLDER: [new_markdown_cell(advice)]}
    if setup_code := publishing.colab_setup(address(page)):
        prefaces[LAUNCH] = [folded_code(setup_code)]
    for folder, preface in prefaces.items():
        markdown = Markdown(app.env, page)
        notebook = convert(doctree, markdown, executed, preface, note)
        nbformat.validate(notebook)
        file = Path(app.outdir, folder, file_name(page)).resolve()
        file.parent.mkdir(parents=True, exist_ok=True)
        nbformat.write(notebook, file)
    # A page that was opened from a file can read a notebook only as a script: see book.js.
    text = Path(app.outdir, address(page)).read_text(encoding="utf-8")
    script = f"saveNotebook({json.dumps(file.name)}, {json.dumps(text)});"
    Path(app.outdir, f"{address(page)}.js").write_text(script, encoding="utf-8")


def offer_notebook(
    app: Sphinx, page: str, template: str, context: dict[str, Any], doctree: object
) -> None:
    """Make the download and launch buttons give the reader's notebook, not the source."""
    for group in context.get("header_buttons", []):
        if group.get("label") == "launch-buttons":
            for button in group["buttons"]:
                button["url"] = publishing.launch_url(button["text"], address(page))
        if group.get("label") == "download-buttons":
            source, *others = group["buttons"]
            notebook = source | {
                "url": context["pathto"](address(page), 1),
                "text": "This notebook",
                "label": "save-notebook",
            }
            archive = source | {
                "url": context["pathto"](f"{publishing.FOLDER}.zip", 1),
                "text": "notebooks.zip",
                "icon": "fas fa-file-zipper",
                "label": "download-archive-button",
            }
            group["buttons"] = [notebook, archive, *others]


def not_for_readers(folder: str, names: list[str]) -> set[str]:
    """Pages, and what only the build uses. The rest of ``book/`` goes with the notebooks."""
    paths = (Path(folder, name) for name in names)
    return {
        path.name
        for path in paths
        if path.name.startswith((".", "_") if path.is_dir() else ".")
        or path.suffix in (".ipynb", ".md", ".bib", ".toml")
    }


def pack(app: Sphinx, error: Exception | None) -> None:
    """Put the helpers and data beside the notebooks, and make the archive."""
    if error is not None:
        return
    folders = [LOCAL, publishing.FOLDER]
    if publishing.repository():
        folders.append(LAUNCH)
    for folder in (Path(app.outdir, name).resolve() for name in folders):
        sources = Path(app.srcdir, BOOK)
        shutil.copytree(sources, folder, ignore=not_for_readers, dirs_exist_ok=True)
        shutil.copy(Path(app.srcdir, "LICENSE"), folder)
    name = publishing.FOLDER
    file = shutil.make_archive(
        str(Path(app.outdir, name)), "zip", Path(app.outdir).parent, name
    )
    with zipfile.ZipFile(file, "a") as archive:
        readme = README.format(install=publishing.install_advice())
        archive.writestr(f"{name}/README.md", readme)


def setup(app: Sphinx) -> dict[str, bool]:
    # Both come last: after the other extensions' changes, and after the theme makes its buttons.
    app.connect("doctree-resolved", write_notebooks, priority=900)
    app.connect("html-page-context", offer_notebook, priority=900)
    app.connect("build-finished", pack)
    return {"parallel_read_safe": True}
