"""The API describes each field once, and code is one click from its names and from formulas."""

import re
from urllib.parse import urlsplit

import pytest
from bs4 import BeautifulSoup

from browser.book import HTML, PAGES
from browser.checks import WIDTHS, visit

pytestmark = pytest.mark.browser

API = [page for page in PAGES if "/api-" in page]


def read(file):
    return BeautifulSoup(file.read_text(encoding="utf-8"), "html.parser")


@pytest.mark.parametrize("path", API)
def test_every_name_links_to_the_line_that_defines_it(path):
    entries = read(HTML / path).select("dt.sig")
    assert entries
    for entry in entries:
        link = urlsplit(entry.select_one(".viewcode-link").parent["href"])
        lines = read((HTML / path).parent / link.path).find(id=link.fragment)
        while lines.text.strip().startswith("@"):
            lines = lines.find_next_sibling("span")
        name = entry.select_one(".sig-name").text
        assert re.match(rf"\s*(def |class )?{name}\b", lines.text), entry["id"]


@pytest.mark.parametrize("path", API)
def test_each_field_is_described_once(path):
    for fields in read(HTML / path).select("dl.field-list"):
        for heading in fields.find_all("dt", recursive=False):
            if heading.text.startswith(("Parameters", "Attributes", "Variables")):
                body = heading.find_next_sibling("dd")
                items = [" ".join(item.text.split()) for item in body.select("li") or [body]]
                found = [re.match(r"(\w+(?:, \w+)*)(?: \(.*?\))? – (.+)", i) for i in items]
                assert all(found), items
                names = [name for match in found for name in match[1].split(", ")]
                assert len(set(names)) == len(names), names
                assert len({match[2] for match in found}) == len(found), items


@pytest.mark.parametrize(
    ("chapter", "equation", "function"),
    [
        ("03-influence-scores", "eq-score", "influence_score"),
        ("04-efficient-estimator", "eq-eff-fused", "fused_estimate"),
        ("05-how-many-to-borrow", "eq-many-mse", "estimated_mse"),
        ("06-calibration", "eq-cal-loss", "fit_gap"),
    ],
)
def test_a_formula_is_one_click_from_its_function(chromium, site, chapter, equation, function):
    with visit(chromium, site, f"book/{chapter}.html", WIDTHS["desktop"]) as (page, _):
        page.locator(f"#equation-{equation} + .in-code a").first.click()
        page.wait_for_url("**/source.html#*")
        assert page.locator(":target").inner_text().startswith(f"def {function}(")
