"""The figure with a slider shows what the library computes, with no kernel and no network."""

from dataclasses import replace

import numpy as np
import pytest

import ecb_lib as ecb
from browser.checks import WIDTHS, visit

pytestmark = pytest.mark.browser

PAGE = "book/05-how-many-to-borrow.html"
METHODS = {"AIB": ecb.InfluenceBorrowing(), "ALB": ecb.AdaptiveLasso(), "FB": ecb.FullBorrowing()}
FILLED = "dots => dots.map(dot => dot.getAttribute('fill') !== 'none')"


@pytest.mark.parametrize("screen", WIDTHS)
def test_the_slider_shows_the_librarys_fits(chromium, site, screen):
    data = ecb.designs.Linear(delta=0, n_external=300).draw(seed=0)
    with visit(chromium, site, PAGE, WIDTHS[screen]) as (page, faults):
        figure = page.locator(".explorer")
        heights = []
        for bias, keys in (0, []), (0.4, ["ArrowRight"] * 4), (-3, ["Home"]):
            for key in keys:
                figure.get_by_role("slider").press(key)
            for name, method in METHODS.items():
                figure.get_by_role("radio", name=name, exact=True).check()
                fit = method.fit(replace(data, external_y=data.external_y + bias))
                filled = figure.locator(".patient").evaluate_all(FILLED)
                assert np.flatnonzero(filled).tolist() == fit.borrowed.tolist()
                expected = (
                    f"{name} borrows {fit.n_borrowed} of 300 and estimates {fit.estimate:.2f}"
                )
                assert figure.locator("output").inner_text().replace("−", "-").startswith(expected)
            marks = figure.locator(".patient").first, figure.locator(".marker")
            heights.append([-float(mark.get_attribute("cy")) for mark in marks])
        # Higher external outcomes lower the estimate of full borrowing.
        assert np.argsort(heights, axis=0).T.tolist() == [[2, 0, 1], [1, 0, 2]]
        assert "off the chart" in figure.locator("output").inner_text()
        assert page.url.endswith(PAGE)
        assert faults == []


def test_after_back_the_controls_and_the_picture_agree(chromium, site):
    with visit(chromium, site, PAGE, WIDTHS["desktop"]) as (page, _):
        figure = page.locator(".explorer")
        figure.get_by_role("slider").press("End")
        figure.get_by_role("radio", name="FB", exact=True).check()
        page.locator("article a.abbreviation:visible").first.click()
        page.wait_for_url("**/glossary.html#*")
        page.go_back()
        page.wait_for_timeout(500)  # a browser restores a form after the page has loaded
        picture = figure.locator("form").inner_html()
        figure.locator("form").dispatch_event("input")  # draw what the controls now say
        assert figure.locator("form").inner_html() == picture


def test_without_scripts_a_still_picture_shows(chromium, site):
    with chromium.new_context(java_script_enabled=False) as context:
        page = context.new_page()
        page.goto(site.origin + PAGE)
        assert page.locator(".explorer img").bounding_box()["height"] > 100
