"""The plain build, with no repository, works from a file. Its chapters are not run again."""

import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from browser.book import ROOT
from browser.checks import UNFOLD, WIDTHS, download, link_faults, maths_faults, snippets, visit

pytestmark = pytest.mark.browser

CHAPTER = "05-how-many-to-borrow"


def test_a_reader_opens_the_plain_build_from_a_file(chromium, tmp_path):
    build = [Path(sys.executable).with_name("jupyter-book"), "build", ROOT, "-q", "-W"]
    variables = {name: value for name, value in os.environ.items() if "GITHUB_" not in name}
    variables["BOOK_UNEXECUTED"] = "1"
    subprocess.run([*build, "--path-output", tmp_path], env=variables, check=True)
    folder = tmp_path / "_build" / "html"
    site = SimpleNamespace(folder=folder, origin=f"{folder.as_uri()}/")

    with visit(chromium, site, "index.html", WIDTHS["desktop"]) as (page, faults):
        page.wait_for_url("**/book/index.html")
        page.locator(f"nav.bd-links a[href='{CHAPTER}.html']").click()
        page.wait_for_url(f"**/{CHAPTER}.html")
        page.evaluate(UNFOLD)
        assert maths_faults(page) + link_faults(page, site) == []
        assert page.locator(".dropdown-launch-buttons, .dropdown-source-buttons").count() == 0
        notebook = folder / "notebooks" / f"{CHAPTER}.ipynb"
        assert download(page, "This notebook") == (notebook.name, notebook.read_bytes())
        assert download(page, "notebooks.zip")[0] == "notebooks.zip"
        assert any("influence" in text for text in snippets(page, site, "influence"))
        page.goto(f"{site.origin}book/reference/api-inference.html")
        page.locator(".viewcode-link").first.click()
        assert page.locator("pre :target").inner_text().startswith("def analyze(")
        assert faults == []
