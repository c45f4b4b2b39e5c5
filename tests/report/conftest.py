"""One browser page serves every test: a new one takes seconds to open and to read Plotly."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from trimtab import diagnose, read_log, write_report

FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync"),
]
PATIENCE = 30_000  # ms, for a busy machine
expect.set_options(timeout=PATIENCE)


@pytest.fixture(scope="package")
def tab(require, tmp_path_factory):
    """The page, the report's file, and a list of what went wrong."""
    require(chromium := shutil.which("chromium"), "chromium is not on PATH")
    path, troubles = tmp_path_factory.mktemp("browser") / "report.html", []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=FLAGS)
        page = browser.new_page()
        page.on("console", lambda said: said.type == "error" and troubles.append(said.text))
        page.on("pageerror", lambda error: troubles.append(error))
        page.on("request", lambda sent: sent.url == path.as_uri() or troubles.append(sent.url))
        yield page, path, troubles
        browser.close()


@pytest.fixture
def show(tab):
    """Open the report on a result. The test then fails on a console error or a request."""
    page, path, troubles = tab

    def open_report(result, width=1280):
        write_report(result, path)
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(path.as_uri())
        page.evaluate("scrollTo(0, 0)")  # A file that is opened again keeps its place.
        return page

    troubles.clear()
    yield open_report
    assert troubles == []


@pytest.fixture(scope="package")
def real(flights):
    """A real flight's log, and its diagnosis."""
    log = read_log(flights / "px4" / "gps_height_jump.ulg")
    return log, diagnose(log)
