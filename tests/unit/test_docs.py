"""The manual's tables of codes are complete, and its links lead somewhere."""

import re
from typing import get_args

import pytest

from docs import make_combinations
from doseswitch.analysis.result.warnings import WarningCode
from doseswitch.errors import Code
from doseswitch.settings import Limits, Settings
from doseswitch.tables.options import ReadOptions
from tests.support.data import ROOT

PAGES = [str(path.relative_to(ROOT)) for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]]


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("docs/api.md", get_args(Code)),
        ("docs/datasets.md", list(ReadOptions.model_fields)),
        ("docs/results.md", get_args(WarningCode)),
        ("docs/api.md", [f"DOSESWITCH_{name.upper()}" for name in Limits.model_fields]),
        ("docs/running.md", [f"DOSESWITCH_{n.upper()}" for n in Settings.model_fields if n not in Limits.model_fields]),
    ],
)
def test_every_code_and_setting_is_documented(page, names):
    text = (ROOT / page).read_text()
    assert [name for name in names if f"`{name}`" not in text] == []


def test_the_readme_lists_every_page():
    assert [page for page in PAGES[1:] if f"({page})" not in (ROOT / "README.md").read_text()] == []


def anchors_of(path):
    headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_links_between_pages_lead_somewhere():
    broken = []
    for name in PAGES:
        page = ROOT / name
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            if not path.exists() or (anchor and anchor not in anchors_of(path)):
                broken.append(f"{name}: {target}#{anchor}")
    assert not broken, "\n".join(broken)


def test_the_page_of_refused_combinations_is_that_of_todays_checks():
    written = make_combinations.PAGE.read_text(encoding="utf-8")
    assert written == make_combinations.page(), "Run python -m docs.make_combinations"
