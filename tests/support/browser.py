"""Headless Chromium, which may talk to the test's own servers alone."""

from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.support.processes import need


@contextmanager
def quiet_page(*origins, width=1000):
    """On leaving, there must have been no console error, no dialog and no request to anywhere else."""
    faults = []

    def keep_local(route):
        if route.request.url.startswith(tuple(f"{origin}/" for origin in origins)):
            route.continue_()
        else:
            faults.append(route.request.url)
            route.abort()

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=need("chromium")).new_page(
            viewport={"width": width, "height": 800}
        )
        page.route("**/*", keep_local)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        yield page
    assert faults == []
