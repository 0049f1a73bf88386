"""The lock files agree with pyproject.toml."""

import re
import tomllib

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.data import ROOT


def test_the_lock_files_pin_what_the_project_asks_for_and_hold_no_url():
    runtime, development = ((ROOT / f"requirements{kind}.lock").read_text().splitlines() for kind in ("", "-dev"))
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+( ; [^/]+)?", line) for line in development)
    assert set(runtime) <= set(development) | {line for line in runtime if ";" in line}
    for wanted in map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]):
        pins = [re.split("==| ", line)[1] for line in runtime if line.startswith(f"{canonicalize_name(wanted.name)}==")]
        assert pins, f"{wanted} is not locked: run `make lock`"
        assert all(pin in wanted.specifier for pin in pins)
