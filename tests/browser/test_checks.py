"""Each check passes on a small sound page, and fails when that page is broken in its one way."""

import json
import shutil
from importlib.util import find_spec
from pathlib import Path

import pytest

from browser.checks import SUBPATH, WIDTHS, page_faults, search_faults, serve

pytestmark = pytest.mark.browser

SOUND = r"""<!doctype html>
<link rel="icon" href="data:,">
<script defer src="mathjax/tex-chtml.js"></script>
<button class="primary-toggle" onclick="menu.hidden = false">Menu</button>
<nav class="bd-links" id="menu" hidden><a href="page.html">Home</a></nav>
<button class="search-button__button" onclick="form1.hidden = false">Search</button>
<form id="form1" action="results.html" hidden><input name="q"></form>
<article id="top">
  <p>It costs $3 or $4, and <span class="math">\(\tau^2\)</span> is <span class="output">1.6</span>.
  <p><a href="page.html#top">Top</a> <img src="dot.svg">
  <details><div style="width: 100px">Folded</div></details>
</article>"""
FILES = {
    "dot.svg": '<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"/>',
    "results.html": '<div id="search-results"><li><a href="page.html">Influence</a></div>',
    "no-results.html": '<div id="search-results"></div>',
    "_sources/page.ipynb": json.dumps(
        {"cells": [{"cell_type": "markdown", "source": "{eval}`x`"}]}
    ),
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    mathjax = Path(find_spec("sphinx-mathjax-offline").origin).parent / "static" / "mathjax"
    shutil.copytree(mathjax, folder / "mathjax")
    (folder / "_sources").mkdir()
    for name, text in FILES.items():
        (folder / name).write_text(text, encoding="utf-8")
    with serve(folder) as server:
        yield server


def write_page(site, old="", new=""):
    assert old in SOUND
    (site.folder / "page.html").write_text(SOUND.replace(old, new), encoding="utf-8")


def test_sound_page_passes(chromium, site):
    write_page(site)
    assert page_faults(chromium, site, "page.html", WIDTHS["phone"]) == []
    assert search_faults(chromium, site, "page.html", WIDTHS["phone"], "influence") == []


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ('src="mathjax/tex-chtml.js"', "", "unrendered maths"),
        (r"\tau^2", r"\tau^2^3", "unrendered maths"),
        (r"\tau^2", r"\oops", "unrendered maths"),  # a long name would overflow as well
        ("$3 or $4", r"$\hat\tau$", "unrendered maths"),
        ("$3 or $4", "$m_0$", "unrendered maths"),
        (">1.6<", "><", "empty eval"),
        ('<span class="output">1.6</span>', "", "empty eval"),
        ("dot.svg", "results.html", "broken image"),
        ("<article", '<link rel="stylesheet" href="lost.css"><article', "missing file"),
        ("page.html#top", "lost.html", "broken link"),
        ("page.html#top", "page.html#lost", "broken link"),
        ("page.html#top", "/page.html", "broken link"),  # it would work at the root of a host
        ("<article", "<script>const a = 1, a = 2</script><article", "error in the console"),
        ("<article", "<script>console.error('a')</script><article", "error in the console"),
        ("width: 100px", "width: 600px", "sideways overflow"),
    ],
)
def test_broken_page_fails(chromium, site, old, new, fault):
    write_page(site, old, new)
    faults = page_faults(chromium, site, "page.html", WIDTHS["phone"])
    assert {found.split(":")[0] for found in faults} == {fault}


def test_dead_menu_fails(chromium, site):
    write_page(site, "menu.hidden = false")
    assert page_faults(chromium, site, "page.html", WIDTHS["phone"], 1000) == ["dead menu"]


def test_fruitless_search_fails(chromium, site):
    write_page(site, "results.html", "no-results.html")
    faults = search_faults(chromium, site, "page.html", WIDTHS["phone"], "influence", 2000)
    assert faults == ["search finds nothing: influence"]


def test_request_to_another_host_is_reported_and_not_sent(chromium, site, tmp_path):
    with serve(tmp_path) as other:
        write_page(site, "<article", f'<script src="{other.origin}a.js"></script><article')
        faults = page_faults(chromium, site, "page.html", WIDTHS["phone"])
    assert faults == [f"request outside the site: {other.origin}a.js"]
    assert other.requests == []
    assert f"{SUBPATH}page.html" in site.requests
