"""Headless Chromium, which may talk to the test's own servers alone."""

from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.support.data import ROOT
from tests.support.processes import missing, need

AXE = ROOT / ".venv/node/node_modules/axe-core/axe.min.js"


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


def axe_findings(page):
    """What axe-core finds wrong with the page as it stands, in the light and in the dark scheme."""
    if not AXE.exists():
        missing("axe-core")
    if not page.evaluate("Boolean(window.axe)"):
        page.evaluate(AXE.read_text())
    findings = []
    for scheme in ("dark", "light"):
        page.emulate_media(color_scheme=scheme)
        # Its preloading of style sheets is for rules that are experimental, and so off.
        violations = page.evaluate("axe.run({ preload: false, resultTypes: ['violations'] })")["violations"]
        findings += [(scheme, rule["id"], node["html"]) for rule in violations for node in rule["nodes"]]
    return findings
