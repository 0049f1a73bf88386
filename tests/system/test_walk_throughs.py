"""The manual's commands run, and print what it shows."""

import re
import subprocess
import sys

import pytest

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
    with Serve(tmp_path / "data", workers=0) as separate:  # a key would lock the other tests out
        walk_through(separate, tmp_path, page)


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
