"""Use the page as a person does: by its labels."""

import json
import re
from contextlib import contextmanager

from playwright.sync_api import Expect

from tests.support.data import to_csv
from tests.support.processes import WAIT

PATIENCE = 60_000
expect = Expect()
expect.set_options(timeout=PATIENCE)


@contextmanager
def watched(page, *origins):
    """On leaving, there must have been no breach of the policy, no fault, no dialog and no request to anywhere else.

    A refusal is no fault, though the browser logs it as one.
    """
    faults = []
    allowed = tuple(f"{scheme}{origin}/" for origin in origins for scheme in ("", "blob:"))
    refusal = re.compile(r"Failed to load resource.* status of 4(01|03|04|22)")
    listeners = {
        "console": lambda message: message.type != "error" or refusal.match(message.text) or faults.append(message),
        "pageerror": lambda fault: faults.append(fault),
        "dialog": lambda dialog: faults.append(dialog),
        "request": lambda request: request.url.startswith(allowed) or faults.append(request.url),
    }
    page.set_viewport_size({"width": 1000, "height": 700})
    for event, listener in listeners.items():
        page.on(event, listener)
    try:
        yield page
    finally:
        # Or what this page still fetches would count against the next test.
        page.goto("about:blank")
        page.unroute_all()
        for event, listener in listeners.items():
            page.remove_listener(event, listener)
    assert faults == []


def control(page, label):
    return page.get_by_label(label, exact=True).filter(visible=True)


def field(page, pointer):
    """The innermost, where one field chooses the shape of another."""
    return page.locator(f'[data-pointer="{pointer}"]').filter(visible=True).last


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def unfold(page, title):
    page.locator("summary", has_text=title).click()


def give_file(page, name, content):
    page.set_input_files("#file", {"name": name, "mimeType": "text/csv", "buffer": content})


def give_files(page, frames):
    """Each frame as a CSV file, by its name."""
    files = [{"name": name, "mimeType": "text/csv", "buffer": to_csv(frame)} for name, frame in frames.items()]
    page.set_input_files("#file", files)


def take(page, name, frame):
    give_file(page, name, to_csv(frame))
    expect(page.locator("#data-status")).to_contain_text(f"{name} has")


def covariates(page):
    """The field that all three models share."""
    return field(page, "/shared/formula")


def type_models(page, formula):
    covariates(page).locator("textarea").fill(formula)


def separate_models(page):
    control(page, "The three models").select_option("Are set one by one")


def start_afresh(page):
    """With no unsent work."""
    with page.expect_navigation():
        page.get_by_role("link", name="New analysis").click()


def finished(client, request):
    return client.post("/v1/analyses", json=request, headers=WAIT).raise_for_status().json()


def reopen(page, job):
    page.goto(f"{page.url.partition('#')[0]}#job={job['id']}")


def shown_job(page, client):
    expect(page.locator(".answer")).to_be_visible()
    return client.get(f"/v1/analyses/{page.url.partition('#job=')[2]}").json()


def guesses(page):
    expect(page.locator("#guesses")).to_be_visible()
    return dict(zip(*(page.locator(f"#guess-list {tag}").all_inner_texts() for tag in ("dt", "dd")), strict=True))


def shown_request(page):
    """That of the curl command."""
    return json.loads(page.locator("#snippets pre").first.text_content().split("<<'END'")[1].removesuffix("END\n"))


def download(page, name):
    with page.expect_download() as saving:
        press(page, name)
    return saving.value.path().read_bytes()


def expect_a_plot(page):
    image = page.locator("#result img").first
    expect(image).to_be_visible()
    assert image.evaluate("image => image.decode().then(() => image.naturalWidth)") > 300


def tab_to(page, target):
    """By the Tab key alone."""
    handle = target.element_handle()
    for _ in range(80):
        if handle.evaluate("node => node === document.activeElement"):
            return
        page.keyboard.press("Tab")
    raise AssertionError(f"Tab does not reach {target}")
