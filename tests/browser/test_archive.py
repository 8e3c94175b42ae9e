"""The readers' notebooks in notebooks.zip are plain, whole, and run outside the checkout."""

import re
import subprocess
import sys
import zipfile
from itertools import pairwise
from pathlib import Path
from urllib.parse import urlsplit

import nbformat
import pytest
from nbclient import NotebookClient
from playwright.sync_api import expect

from book.cell_rules import computes
from book.student import is_visible, results, tags
from browser.book import HTML, PAGES, ROOT
from browser.checks import WIDTHS, download, visit

pytestmark = pytest.mark.browser

NAMES = [page.removeprefix("book/").replace(".html", ".ipynb") for page in PAGES]
MYST = re.compile(
    r"\{[\w:-]+\}\\?`"  # a role
    r"|(:::|```)+\s*\{|^[> ]*:::"  # a directive
    r"|^[> ]*:[a-z]+:( |$)"  # its options
    r"|^\([\w-]+\)=$"  # a target
    r"|\$\$ *\([\w-]+\)",  # an equation's label
    re.MULTILINE,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    target = tmp_path_factory.mktemp("unpacked")
    assert ROOT not in target.parents
    with zipfile.ZipFile(HTML / "notebooks.zip") as archive:
        archive.extractall(target)
    return target / "notebooks"


def cells(file, kind):
    return [cell for cell in nbformat.read(file, as_version=4).cells if cell.cell_type == kind]


def as_written(cell):
    """A cell's code, less the comment that stands in for it when it is folded."""
    return re.sub(r"\A# Folded code.*\n", "", cell.source)


def prose(file):
    return "\n\n".join(cell.source for cell in cells(file, "markdown"))


def printed(code_cells):
    """The results as text."""
    shown = (output.data for cell in code_cells for output in cell.outputs if "data" in output)
    return [data["text/plain"] for data in shown]


@pytest.mark.parametrize(
    "construct",
    ["is {eval}`x`", "{cite:t}`a`", ":::{note}", "> :::", ":class: a", "(sec-a)=", "$$ (eq-a)"],
)
def test_each_construct_is_recognised(construct):
    assert MYST.search(f"Before.\n{construct}\nAfter.")


@pytest.mark.parametrize("name", NAMES)
def test_no_myst_remains(folder, name):
    assert [found.group() for found in MYST.finditer(prose(folder / name))] == []


@pytest.mark.parametrize("name", NAMES)
def test_links_lead_somewhere(folder, name):
    file = folder / name
    for link in map(urlsplit, re.findall(r"(?<!\\)\]\(([^ )]+)[ )]", prose(file))):
        if not link.scheme:
            target = file.parent / link.path if link.path else file
            assert target.exists(), link.geturl()
            assert not link.fragment or f'id="{link.fragment}"' in prose(target), link.geturl()


@pytest.mark.parametrize("name", NAMES)
def test_shown_cells_come_with_their_figures_and_captions(folder, name):
    source = ROOT / "book" / name
    written = cells(source, "code") if source.exists() else []
    shown = [cell for cell in written if "remove-cell" not in cell.metadata.get("tags", [])]
    code = [cell for cell in cells(folder / name, "code") if cell.source]
    given = {as_written(cell): cell for cell in code}
    # So what tests/book/test_experiments.py finds of the sources is true of these notebooks.
    assert [as_written(cell) for cell in code] == [cell.source for cell in shown]
    figures = [cell for cell in shown if "figure" in cell.metadata.get("mystnb", {})]
    assert all(given[cell.source].outputs for cell in figures)
    numbered = sum("name" in cell.metadata.mystnb.figure for cell in figures)
    assert len(re.findall(r"\*\*Figure\s[\d.]+\*\*", prose(folder / name))) >= numbered


@pytest.mark.parametrize("name", NAMES)
def test_a_notebook_begins_with_its_title_and_has_a_cell_for_each_answer(folder, name):
    found = nbformat.read(folder / name, as_version=4).cells
    assert re.match(r"(<a id=[^>]*></a>\s*)*# ", found[0].source)
    page = (HTML / "book" / name).with_suffix(".html").read_text(encoding="utf-8")
    below = [b for a, b in pairwise(found) if re.match(r"#+ Exercise\s\d", a.source)]
    exercises = len(re.findall(r'<div class="exercise admonition', page))
    assert [(cell.cell_type, cell.source) for cell in below] == [("code", "")] * exercises


def test_no_cell_needs_a_name_from_a_dropped_one(folder):
    check = ["ruff", "check", "--isolated", "--no-cache", "--select", "F821", folder]
    result = subprocess.run([sys.executable, "-m", *check], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout


@pytest.mark.parametrize("name", NAMES)
def test_a_visible_cell_that_computes_shows_a_result(folder, name):
    source = ROOT / "book" / name
    written = cells(source, "code")[1:] if source.exists() else []  # the first cell sets things up
    working = {c.source for c in written if is_visible(c) and "settings" not in tags(c)}
    silent = [cell.source for cell in cells(folder / name, "code") if not results([cell])]
    assert [code for code in silent if code in working and computes(code)] == []


@pytest.mark.parametrize("name", NAMES)
def test_no_path_of_the_build_machine_is_published(folder, name):
    text = (folder / name).read_text(encoding="utf-8")
    assert [path for path in (f"{ROOT}/", f"{sys.prefix}/") if path in text] == []


@pytest.mark.parametrize("name", NAMES)
def test_no_progress_bar_is_published(folder, name):
    assert "%|" not in (folder / name).read_text(encoding="utf-8")


# The first needs the helpers and the studies; the second, the example's files.
@pytest.mark.parametrize("pattern", ["index.ipynb", "*your-own-trial.ipynb"])
def test_notebook_runs_from_the_archive_and_gives_what_it_shows(folder, pattern):
    (file,) = folder.glob(pattern)
    notebook = nbformat.read(file, as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": folder}}).execute()
    again = printed(cell for cell in notebook.cells if cell.cell_type == "code")
    assert again == printed(cells(file, "code")) != []


@pytest.mark.parametrize(
    ("button", "file"),
    [("This notebook", f"notebooks/{NAMES[1]}"), ("notebooks.zip", "notebooks.zip")],
)
def test_download_menu(chromium, site, button, file):
    with visit(chromium, site, PAGES[1], WIDTHS["desktop"]) as (page, _):
        assert download(page, button) == (Path(file).name, (HTML / file).read_bytes())


def test_the_download_menu_is_usable_on_a_phone(chromium, site):
    touch = {"has_touch": True, "is_mobile": True}
    with visit(chromium, site, PAGES[1], WIDTHS["phone"], **touch) as (page, _):
        button = page.get_by_label("Download this page", exact=True)
        items = page.locator(".dropdown-download-buttons .dropdown-item")
        button.tap()
        for item in items.all():
            item.focus()  # as a tap does
            page.wait_for_timeout(800)  # a tooltip takes half a second
            assert page.locator(".tooltip:visible").count() == 0
            expect(item).to_be_in_viewport(ratio=1)
        button.tap()
        expect(items.first).to_be_hidden()
