"""The manual's commands run, and its tables of codes are complete."""

import re
import subprocess
import sys
from typing import get_args

import pytest

from doseswitch.analysis.result.warnings import WarningCode
from doseswitch.errors import Code
from doseswitch.settings import Limits, Settings
from doseswitch.tables.options import ReadOptions
from tests.support.data import ROOT
from tests.support.processes import Serve, environment, need


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


PAGES = [str(path.relative_to(ROOT)) for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh") or blocks(page, "python")])
def test_a_walk_through_prints_what_it_says(service, tmp_path, page):
    if "keys create" not in "".join(blocks(page, "sh")):
        walk_through(service, tmp_path, page)
        return
    with Serve(tmp_path / "data", workers=0) as own:  # a key would lock the other tests out
        walk_through(own, tmp_path, page)


def walk_through(service, tmp_path, page):
    need("curl")
    for name, target in (("service", ROOT / "service"), ("examples", ROOT / "examples"), (".venv", sys.prefix)):
        (tmp_path / name).symlink_to(target)
    script = "".join(block for block in blocks(page, "sh") if not block.startswith("make"))
    script += f"{sys.executable} - <<'END'\n{''.join(blocks(page, 'python'))}END\n" if blocks(page, "python") else ""
    script = script.replace("http://127.0.0.1:8000", service.url)
    variables = environment(no_proxy="*", DOSESWITCH_DATA_DIR=str(service.data_dir))
    run = subprocess.run(["bash", "-euo", "pipefail", "-c", script], cwd=tmp_path, env=variables, capture_output=True)
    assert run.returncode == 0, run.stderr
    shown = blocks(page, "console")
    assert shown
    for output in shown:
        assert output in run.stdout.decode()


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


def test_links_between_pages_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings], anchor
