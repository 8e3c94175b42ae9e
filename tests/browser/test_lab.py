"""In JupyterLab, a student answers the exercises, and reopens a notebook that showed progress."""

import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import nbformat
import pytest
from nbformat.v4 import new_code_cell
from playwright.sync_api import expect

from browser.book import HTML

pytestmark = pytest.mark.browser

CHAPTER = "04-efficient-estimator.ipynb"
SLOW = """import time
from ecb_lib.inference.repeat import SERIAL, repeat
sum(repeat(lambda rng: time.sleep(0.5) or 7, 8, 0, SERIAL, "resamples"))"""


@contextmanager
def lab(chromium, folder, cells):
    """Open these cells, as a notebook of the book, in a JupyterLab on loopback."""
    notebook = nbformat.read(shutil.copy(HTML.parent / "notebooks" / CHAPTER, folder), 4)
    notebook.cells = cells(notebook.cells)
    nbformat.write(notebook, folder / CHAPTER)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    options = ["--no-browser", "--allow-root", "--ip=127.0.0.1", f"--port={port}"]
    options += ["--IdentityProvider.token=test", "--LabApp.extension_manager=readonly"]
    homes = {f"JUPYTER_{kind}_DIR": str(folder / ".jupyter") for kind in ("CONFIG", "DATA")}
    command = [sys.executable, "-m", "jupyterlab", *options]
    with subprocess.Popen(command, cwd=folder, env=os.environ | homes) as server:
        try:
            wait_until(lambda: is_listening(port))
            with chromium.new_context(viewport={"width": 1280, "height": 2000}) as context:
                page = context.new_page()
                page.goto(f"http://127.0.0.1:{port}/lab/tree/{CHAPTER}?token=test")
                page.get_by_text("| Idle").wait_for(timeout=60_000)
                yield page
        finally:
            server.kill()  # asked to stop, it sometimes hangs; its kernel follows it


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_until(condition):
    for _ in range(300):
        if condition():
            return
        time.sleep(0.2)
    pytest.fail("Waited for a minute.")


def test_shift_enter_goes_through_the_answers_and_opens_no_solution(chromium, tmp_path):
    def exercises(cells):
        (start,) = [i for i, c in enumerate(cells) if c.source.startswith("## Exercises")]
        return cells[start:]

    with lab(chromium, tmp_path, exercises) as page:
        active, answers = page.locator(".jp-Cell.jp-mod-active"), 0
        page.get_by_role("heading", name="Exercises").click()
        for _ in range(20):
            page.keyboard.press("Shift+Enter")
            page.wait_for_timeout(500)
            if active.inner_text().startswith("Solutions"):
                break
            if "jp-CodeCell" in active.get_attribute("class"):
                active.locator(".cm-content").fill("6 * 7")
                answers += 1
        assert answers > 1
        expect(page.locator(".jp-OutputArea-output:visible")).to_have_text(["42"] * answers)
        expect(page.get_by_text("cells hidden").filter(visible=True)).to_have_count(answers)


def test_a_progress_bar_leaves_only_the_result_in_a_saved_notebook(chromium, tmp_path):
    with lab(chromium, tmp_path, lambda _: [new_code_cell(SLOW)]) as page:
        outputs = page.locator(".jp-OutputArea").first
        page.locator(".cm-content").first.press("Shift+Enter")
        expect(outputs).to_contain_text("resamples", timeout=30_000)
        expect(outputs).to_have_text("[1]:56", timeout=30_000)
        page.keyboard.press("Control+s")
        wait_until(lambda: '"56"' in (tmp_path / CHAPTER).read_text(encoding="utf-8"))
        page.reload()
        expect(outputs).to_have_text("[1]:56", timeout=30_000)
        assert page.locator("[data-mime-type$=stderr]").count() == 0
