"""Reports and plots, in a browser."""

import json
import re

import pytest

from tests.support.browser import quiet_page
from tests.support.fonts import FONTS, WIDE_FONT, cut_off, force_font, overlapping
from tests.support.jobs import hostile_job, varied_jobs

HEADINGS = [
    "Warnings",
    "Estimand and assumptions",
    "Counts",
    "Estimates",
    "Diagnostics",
    "Sensitivity",
    "Working models",
]


@pytest.fixture(scope="module")
def jobs(service):
    return varied_jobs(service)


def test_reports_open_cleanly_on_a_phone_with_nothing_cut_off_or_overlapping(service, jobs):
    with quiet_page(service.url, width=375) as page:
        for job in jobs:
            answer = page.goto(service.url + job["links"]["report"])
            assert answer.headers["content-security-policy"].startswith("default-src 'none'")
            headings = [*HEADINGS, "Methods", "Provenance"]
            if "checks" in job["result"]:  # a simulation has none
                headings.insert(1, "How far to trust it")
            assert page.locator("h2").all_inner_texts() == headings
            assert page.locator("svg").count() == len(job["links"]["plots"])
            assert json.loads(page.inner_text("pre")) == job["request"]
            assert not re.search(r"benefit|\bRow \d|\bNone\b(?! of)|\bnan\b", page.inner_text("body"))
            for font in FONTS:
                force_font(page, font)
                assert page.evaluate("document.documentElement.scrollWidth") == 375, font
                assert cut_off(page) == [], font
                assert overlapping(page) == [], font
        page.goto(service.url + jobs[0]["links"]["report"])
        assert page.inner_text(".answer") == (
            "In the 74 patients on Flexible dose who switched, mean CHG was an estimated 5.03 lower than it would have "
            "been had they stayed on Low dose (difference −5.03, 95% confidence interval −9.47 to −0.59): they "
            "averaged −21.16, and would have averaged −16.13."
        )


def test_a_plot_on_its_own_is_whole_in_any_font(service, client, jobs):
    with quiet_page(service.url) as page:
        for links in jobs[0]["links"]["plots"].values():
            page.set_content(client.get(links["svg"]).text)
            for font in FONTS:
                force_font(page, font)
                assert cut_off(page) == [], font
                assert overlapping(page) == [], font


def test_the_wide_font_spoils_a_plot_whose_text_has_no_stated_length(service, client, jobs):
    """So the tests of fonts can fail, whichever fonts this machine has."""
    drawing = client.get(jobs[0]["links"]["plots"]["forest"]["svg"]).text
    with quiet_page(service.url) as page:
        page.set_content(re.sub(r' textLength="[^"]*"', "", drawing))
        force_font(page, WIDE_FONT)
        assert "−5.03 (−9.47 to −0.59)" in cut_off(page)

        page.set_content(
            re.sub(r' textLength="[^"]*"', "", client.get(jobs[0]["links"]["plots"]["balance"]["svg"]).text)
        )
        force_font(page, WIDE_FONT)
        assert ("Before weighting", "After weighting") in overlapping(page)


def test_callers_text_stays_text_in_a_report(service, client, trials):
    job = hostile_job(client, trials)
    with quiet_page(service.url) as page:
        page.goto(service.url + job["links"]["report"])
        assert page.locator("script, b").count() == 0
        assert "{{7*7}}" in page.inner_text("h1")
