"""Every page of the built book works in a browser."""

import os
import re

import pytest

from browser.book import PAGES
from browser.checks import (
    CLIPPED_TABLES,
    UNFOLD,
    WIDE_EQUATIONS,
    WIDTHS,
    page_faults,
    search_faults,
    snippets,
    visit,
)

pytestmark = pytest.mark.browser

SOURCE = "_modules/ecb_lib/inference/analysis.html"


@pytest.mark.parametrize("screen", WIDTHS)
@pytest.mark.parametrize("path", [*PAGES, "genindex.html", "search.html", SOURCE])
def test_page(chromium, site, path, screen):
    assert page_faults(chromium, site, path, WIDTHS[screen]) == []


@pytest.mark.parametrize("path", PAGES)
def test_no_table_or_equation_is_clipped_on_a_phone(chromium, site, path):
    """At 390 pixels. On a narrower phone the widest scroll in their own box."""
    with visit(chromium, site, path, 390) as (page, _):
        page.evaluate(UNFOLD)
        assert page.evaluate(CLIPPED_TABLES) + page.evaluate(WIDE_EQUATIONS) == []


@pytest.mark.parametrize("screen", WIDTHS)
def test_search_finds_influence(chromium, site, screen):
    assert search_faults(chromium, site, PAGES[0], WIDTHS[screen], "influence") == []


@pytest.mark.parametrize("term", ["influence", "sampling score", "calibration", "tipping_point"])
def test_search_quotes_sentences(chromium, site, term):
    with visit(chromium, site, PAGES[0], WIDTHS["desktop"]) as (page, faults):
        found = snippets(page, site, term)
        assert len(found) >= 0.9 * page.locator("#search-results li").count() > 0
        assert [text for text in found if not re.search(r"[.?!][)”]?$", text)] == []
        assert faults == []


@pytest.mark.parametrize(
    ("term", "chapter"), [("sampling score", "04-"), ("calibration", "06-"), ("tipping", "14-")]
)
def test_a_chapter_is_quoted_where_it_uses_the_term(chromium, site, term, chapter):
    with visit(chromium, site, PAGES[0], WIDTHS["desktop"]) as (page, _):
        snippets(page, site, term)
        link = page.locator(f"a[href^='book/{chapter}'][href$='.html']")
        result = page.locator("#search-results li", has=link).last
        assert term in result.locator("p.context").inner_text().lower()


@pytest.mark.skipif("GITHUB_REPOSITORY" not in os.environ, reason="for the published form")
def test_a_published_chapter_links_to_its_repository_and_to_both_services(chromium, site):
    with visit(chromium, site, PAGES[1], WIDTHS["desktop"]) as (page, _):
        for text in "Repository", "Binder", "Colab":
            link = page.locator(".article-header-buttons a", has_text=text)
            assert os.environ["GITHUB_REPOSITORY"] in link.get_attribute("href")


def test_root_leads_to_the_home_page(chromium, site):
    with visit(chromium, site, "", WIDTHS["desktop"]) as (page, faults):
        page.wait_for_url(site.origin + PAGES[0])
        assert page.locator("article h1").count() == 1
        assert faults == []


def test_an_abbreviation_leads_to_its_entry_in_the_glossary(chromium, site):
    with visit(chromium, site, "book/05-how-many-to-borrow.html", WIDTHS["desktop"]) as (page, _):
        link = page.locator("article a.abbreviation", has_text="AIPW")
        assert link.count() == 1
        link.click()
        page.wait_for_url("**/glossary.html#*")
        assert page.locator("dt:target").inner_text().startswith("AIPW")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("small-trials", "12-shape-and-level"),
        ("12-borrowing-that-pays", "13-which-method"),
        ("13-your-own-trial", "18-your-own-trial"),
        ("14-binary-and-survival", "14-secukinumab"),
        ("15-planning-a-trial", "17-planning"),
    ],
)
def test_an_old_address_leads_to_its_page(chromium, site, old, new):
    assert f"book/{new}.html" in PAGES
    with visit(chromium, site, f"book/{old}.html", WIDTHS["desktop"]) as (page, _):
        page.wait_for_url(f"**/book/{new}.html")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("07-simulations.html#sec-sim-paired", "reference/evidence.html#sec-sim-paired"),
        ("09-neural-models.html#three-solvers", "computation.html#sec-computation-solvers"),
        ("10-ledger.html#the-rules", "10-ledger.html#sec-ledger-rules"),
    ],
)
def test_an_old_anchor_leads_to_its_content(chromium, site, old, new):
    with visit(chromium, site, f"book/{old}", WIDTHS["desktop"]) as (page, _):
        page.wait_for_url(f"**/{new}")
        assert page.locator(":target").count() == 1


SECTIONS = ["data", "methods", "inference", "diagnostics", "outcome-models", "influence-scores"]
SECTIONS += ["simulation", "plots", "errors-and-warnings", "module-ecb_lib.designs"]
NAMES = ["analyze", "PrognosticBorrowing", "HybridTrial.from_frames", "plots.tipping_point"]


@pytest.mark.parametrize("anchor", [*SECTIONS, *(f"ecb_lib.{name}" for name in NAMES)])
def test_an_anchor_on_the_api_page_leads_to_its_entry(chromium, site, anchor):
    address = f"book/reference/api.html#{anchor}"
    with visit(chromium, site, address, WIDTHS["desktop"]) as (page, _):
        assert page.locator(":target").get_attribute("id") == anchor
