"""Open a built site in Chromium and list what a reader would find broken."""

import json
import re
import threading
from contextlib import contextmanager
from functools import cache, partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

from playwright.sync_api import TimeoutError as BrowserTimeout

WIDTHS = {"phone": 360, "desktop": 1280}
SUBPATH = "/repository/"  # Pages serves a project's site below the root

UNFOLD = """async () => {
    document.querySelectorAll('article details').forEach(box => box.open = true);
    document.querySelectorAll('.toggle-hidden').forEach(b => b.classList.remove('toggle-hidden'));
    await window.MathJax?.startup?.promise;
    await document.fonts.ready;
}"""
PROSE = """() => {
    const copy = document.body.cloneNode(true);
    copy.querySelectorAll('pre, code, script, style, .math').forEach(node => node.remove());
    return copy.textContent;
}"""
# MathJax marks a syntax error with merror, and prints an unknown command in red.
BAD_MATHS = '.math:not(:has(mjx-container)), mjx-merror, mjx-mtext[style*="color: red"]'
RAW_MATHS = re.compile(r"\$\$|\$[^$\s]*[_^][^$\s]*\$|\\[(\[]|\\[A-Za-z]{2,}")
OVERFLOW = """() => {
    const boxes = [...document.querySelectorAll('html, .bd-article-container, article')];
    return Math.max(...boxes.map(box => box.scrollWidth - box.clientWidth));
}"""
CLIPPED_TABLES = """() => [...document.querySelectorAll('article table')]
    .filter(table => table.offsetParent)
    .filter(table => Math.max(table.scrollWidth, table.offsetWidth)
        > table.parentElement.clientWidth + 2)
    .map(table => table.textContent.replace(/\\s+/g, ' ').slice(0, 40))"""
WIDE_EQUATIONS = """() => [...document.querySelectorAll('article div.math')]
    .filter(box => [box, box.querySelector('mjx-container')]
        .some(node => node.scrollWidth > node.clientWidth + 2))
    .map(box => box.id || box.textContent.replace(/\\s+/g, ' ').slice(0, 40))"""
MENU_IN_VIEW = """() => [...document.querySelectorAll('nav.bd-links a')].some(link => {
    const box = link.getBoundingClientRect();
    const top = document.elementFromPoint(box.x + box.width / 2, box.y + box.height / 2);
    return link.contains(top);
})"""


class Handler(SimpleHTTPRequestHandler):
    """Serves a folder under SUBPATH, and calls a notebook JSON, which a browser would display."""

    extensions_map = SimpleHTTPRequestHandler.extensions_map | {".ipynb": "application/json"}

    def send_head(self):
        if not self.path.startswith(SUBPATH):
            return self.send_error(404)
        return super().send_head()

    def translate_path(self, path):
        return super().translate_path("/" + path.removeprefix(SUBPATH))

    def log_message(self, *args):
        self.server.requests.append(self.path)


@contextmanager
def serve(folder):
    """Serve a folder on loopback. The server has ``folder``, ``origin`` and ``requests``."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        server.folder, server.requests = folder, []
        server.origin = f"http://127.0.0.1:{server.server_port}{SUBPATH}"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@contextmanager
def visit(browser, site, path, width, **device):
    """Open a page. Also yields its errors, and its requests that fail or are kept from leaving."""
    faults = []

    def gate(route):
        if route.request.url.startswith(site.origin):
            route.continue_()
        else:
            faults.append(f"request outside the site: {route.request.url}")
            route.abort()

    def note_failure(response):
        if response.status >= 400:
            faults.append(f"missing file: {response.url}")

    def note_message(message):
        if message.type == "error" and "Failed to load resource" not in message.text:  # as above
            faults.append(f"error in the console: {message.text}")

    size = {"width": width, "height": 800}
    with browser.new_context(viewport=size, service_workers="block", **device) as context:
        context.route("**/*", gate)
        context.on("response", note_failure)
        page = context.new_page()
        page.on("console", note_message)
        page.on("pageerror", lambda error: faults.append(f"error in the console: {error}"))
        page.goto(site.origin + path)
        yield page, faults


def page_faults(browser, site, path, width, patience=10_000):
    """Everything wrong with one page at one width. ``patience`` is in milliseconds."""
    with visit(browser, site, path, width) as (page, faults):
        page.evaluate(UNFOLD)
        faults += maths_faults(page) + eval_faults(page, site, path) + link_faults(page, site)
        broken = "images => images.filter(image => !image.naturalWidth).map(image => image.src)"
        faults += [f"broken image: {src}" for src in page.locator("img").evaluate_all(broken)]
        if (excess := page.evaluate(OVERFLOW)) > 1:
            faults.append(f"sideways overflow: {excess} px")
        return faults + menu_faults(page, patience)


def maths_faults(page):
    found = page.locator(BAD_MATHS).evaluate_all(
        "nodes => nodes.map(node => node.closest('.math').textContent)"
    )
    prose = page.evaluate(PROSE)
    found += [prose[hit.start() : hit.end() + 30] for hit in RAW_MATHS.finditer(prose)]
    return [f"unrendered maths: {text}" for text in found]


def eval_faults(page, site, path):
    """An {eval} that fails leaves no trace, so count the page's against its notebook's."""
    source = (site.folder / "_sources" / path).with_suffix(".ipynb")
    cells = json.loads(source.read_text(encoding="utf-8"))["cells"] if source.exists() else []
    written = sum(
        json.dumps(cell["source" if cell["cell_type"] == "markdown" else "metadata"]).count(
            "{eval}"
        )
        for cell in cells
    )
    texts = page.locator("span.output").all_text_contents()
    shown = sum(bool(text.strip()) for text in texts)
    faults = [f"eval is no number: {text}" for text in texts if re.search(r"\b(nan|inf)\b", text)]
    if shown < written:
        faults.append(f"empty eval: {written} written, {shown} shown")
    return faults


@cache
def anchors(file):
    return set(re.findall(r'\bid="([^"]*)"', file.read_text(encoding="utf-8")))


def link_faults(page, site):
    faults = []
    for link in sorted(set(page.locator("a[href]").evaluate_all("all => all.map(a => a.href)"))):
        if urlsplit(link)[:2] != urlsplit(site.origin)[:2]:
            continue
        parts = urlsplit(link.removeprefix(site.origin))
        file, anchor = site.folder / unquote(parts.path), unquote(parts.fragment)
        if parts.scheme or not file.is_file() or (anchor and anchor not in anchors(file)):
            faults.append(f"broken link: {link}")
    return faults


def menu_faults(page, patience):
    """The button must show the chapters where they are hidden, and hide them where they show."""
    was_in_view = page.evaluate(MENU_IN_VIEW)
    try:
        page.locator(".primary-toggle:visible").first.click(timeout=patience)
        changed = f"before => ({MENU_IN_VIEW})() !== before"
        page.wait_for_function(changed, arg=was_in_view, timeout=patience)
    except BrowserTimeout:
        return ["dead menu"]
    return []


def search_faults(browser, site, path, width, word, patience=20_000):
    """Search as a reader does: press the button, type the word, press Enter."""
    with visit(browser, site, path, width) as (page, faults):
        page.set_default_timeout(patience)
        try:
            page.locator(".search-button__button:visible").first.click()
            page.locator("input[name=q]:visible").first.fill(word)
            page.keyboard.press("Enter")
            page.locator("#search-results li a").first.wait_for()
        except BrowserTimeout:
            faults.append(f"search finds nothing: {word}")
        return faults


def snippets(page, site, term):
    """The text under each result of a search, once its formulas are set."""
    page.goto(f"{site.origin}search.html?q={term}")
    page.get_by_text("Search finished").wait_for()
    page.evaluate(UNFOLD)
    assert maths_faults(page) == []
    return page.locator("#search-results li p.context").all_inner_texts()


def download(page, item):
    """Choose an item of the download menu. Return the name and content of the saved file."""
    page.get_by_label("Download this page", exact=True).click()
    with page.expect_download() as saved:
        page.locator(".dropdown-download-buttons a", has_text=item).click()
    return saved.value.suggested_filename, saved.value.path().read_bytes()
