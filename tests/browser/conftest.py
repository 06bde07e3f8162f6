"""A Chromium that can reach nothing but the site, and the site on a local server."""

import os
import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]
PATIENCE_MS = 120_000


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@pytest.fixture(scope="session")
def site():
    """The folder of the built book. Set SITE to try a draft."""
    folder = Path(os.environ.get("SITE") or Path(__file__).parents[2] / "_build" / "html")
    assert (folder / "index.html").exists(), "First run: python noxfile.py -s book"
    return folder.resolve()


@pytest.fixture(scope="session")
def address(site):
    """The book's address, which has a path as it would on GitHub Pages."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(QuietHandler, directory=site.parent)) as web:
        threading.Thread(target=web.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{web.server_port}/{site.name}/"
        web.shutdown()


@pytest.fixture(scope="session")
def chromium():
    names = ("chromium", "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    assert program, f"None of {names} is on the PATH."
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=FLAGS)
        yield browser
        browser.close()


@pytest.fixture
def visit(chromium):
    """Open a page and wait for its maths. An error or a request outside `home` fails the test."""
    problems, contexts = [], []

    def visit(home, path="", width=1280):
        def refuse(route):
            problems.append(f"A request left the site: {route.request.url}")
            route.abort()

        def heard(message):
            if message.type == "error":
                problems.append(f"{message.text} ({message.location['url']})")

        contexts.append(chromium.new_context(viewport={"width": width, "height": 800}))
        contexts[-1].route(lambda url: not url.startswith(home), refuse)
        page = contexts[-1].new_page()
        page.set_default_timeout(PATIENCE_MS)
        page.on("console", heard)
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.goto(home + path)
        page.evaluate(
            "async () => { await window.MathJax?.startup?.promise; await document.fonts.ready }"
        )
        return page

    yield visit
    for context in contexts:
        context.close()
    assert not problems, "\n".join(problems)
