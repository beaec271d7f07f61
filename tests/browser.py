"""Fixtures for tests in a real browser. Import both `browser` and `page`."""

import os
import re
import shutil
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import Error, sync_playwright

AXE = Path(__file__).parent / "servers" / "node_modules" / "axe-core" / "axe.min.js"
DESK, PHONE = {"width": 1366, "height": 800}, {"width": 360, "height": 700}
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


# Playwright holds the thread's event loop while it is open, so it may not outlive the module.
@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    path = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, names)), None)
    if path is None:
        pytest.skip("no Chromium on PATH or in $CHROMIUM")
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path, args=QUIET)
        yield chromium
        chromium.close()


@pytest.fixture
def page(browser):
    with strict_page(browser) as tab:
        yield tab


@contextmanager
def strict_page(browser):
    """A page that fails its test on a script error, a dialog, a policy breach or a request to the outside."""
    faults = []

    def refuse(route):
        faults.append(f"request to {route.request.url}")
        route.abort()

    def on_console(message):
        # An HTTP error status is logged too, and tests provoke those on purpose.
        if message.type == "error" and not message.text.startswith("Failed to load resource"):
            faults.append(message.text)

    def on_dialog(dialog):
        faults.append(f"dialog: {dialog.message}")
        dialog.dismiss()

    context = browser.new_context()
    context.route(lambda url: urlsplit(url).hostname not in (None, "127.0.0.1", "localhost"), refuse)
    tab = context.new_page()
    tab.on("pageerror", lambda error: faults.append(str(error)))
    tab.on("console", on_console)
    tab.on("dialog", on_dialog)
    yield tab
    found = list(faults)
    # Closing has no time limit, and has hung on a page that was just then loading another by itself.
    for each in context.pages:
        with suppress(Error):
            each.goto("about:blank")
    context.unroute_all(behavior="ignoreErrors")
    context.close()
    assert found == []


def tab_to(page, wanted):
    """Moves the focus to this locator by the Tab key alone."""
    wanted.wait_for()
    for _ in range(200):
        page.keyboard.press("Tab")
        if wanted.evaluate("element => element === document.activeElement"):
            return
    pytest.fail(f"the keyboard cannot reach {wanted}")


def faults_of(page, name):
    """What axe-core finds, and whether the page is too wide. $SCREENSHOTS names a folder for its picture."""
    width = page.viewport_size["width"]
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=Path(folder) / f"{re.sub(r'[^a-z0-9]+', '-', name)}-{width}.png", full_page=True)
    too_wide = [("too wide", [])] * (page.evaluate("document.documentElement.scrollWidth") > width)
    return [(name, width, *each) for each in _serious_faults(page) + too_wide]


def faults_at_both_widths(page, name):
    faults = []
    for size in (DESK, PHONE):
        page.set_viewport_size(size)
        faults += faults_of(page, name)
    return faults


def _serious_faults(page):
    """What axe-core finds serious or critical on the page as it is now."""
    if not AXE.exists():
        pytest.skip("axe-core is not installed: run `npm install` in tests/servers")
    page.evaluate(AXE.read_text(encoding="utf-8") + ";0")
    found = page.evaluate("axe.run({resultTypes: ['violations'], preload: false}).then(r => r.violations)")
    return [
        (each["id"], [node["html"][:200] for node in each["nodes"][:3]])
        for each in found
        if each["impact"] in ("serious", "critical")
    ]
