"""A browser for each file of tests, and the page in it."""

import pytest
from playwright.sync_api import sync_playwright

from tests.support.processes import need
from tests.system.page.driving import PATIENCE, watched


@pytest.fixture(scope="module")
def tab():
    """One for all tests of a file, since a new one takes longer than most of them."""
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=need("chromium")) as browser:
        opened = browser.new_page(permissions=["clipboard-read", "clipboard-write"])
        opened.set_default_timeout(PATIENCE)
        yield opened


@pytest.fixture
def page(tab, service):
    with watched(tab, service.url) as opened:
        # The last test's unsent work would come back. The icon is of the same origin, and has no script to save it.
        opened.goto(f"{service.url}/page-files/icon.svg")
        opened.evaluate("sessionStorage.clear()")
        opened.goto(service.url)
        yield opened
