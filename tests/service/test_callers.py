"""The command line and the example caller, against a service that needs a key."""

import json
import subprocess
import sys
from types import SimpleNamespace

import pytest

from tests.support.data import ROOT, data_path, request_with
from tests.support.processes import doseswitch, environment, free_port

DATA = data_path("two_trials.csv")
REQUEST = ROOT / "examples/analysis.json"


@pytest.fixture(scope="module")
def remote(keyed):
    return SimpleNamespace(url=keyed.service.url, key=keyed.new_key("callers"))


def analyze(remote, request, *flags, key=None):
    return doseswitch("analyze", DATA, request, "--url", remote.url, *flags, DOSESWITCH_API_KEY=key or remote.key)


def test_analyze_against_a_service(remote, tmp_path):
    run = analyze(remote, REQUEST, "--json", "--report", tmp_path / "report.html", "--option", "missing=SEX:NA")
    assert run.returncode == 0, run.stderr
    assert json.loads(run.stdout)["result"]["estimates"]["doubly_robust"]["estimate"] == pytest.approx(-5.03152597642)
    assert "5.03 lower" in (tmp_path / "report.html").read_text()


def test_analyze_exit_codes(remote, tmp_path):
    (tmp_path / "fails.json").write_text(json.dumps(request_with(source_outcome="COUNTRY")))
    runs = [
        analyze(remote, tmp_path / "absent.json"),
        analyze(remote, tmp_path / "fails.json"),
        analyze(remote, REQUEST, key="wrong"),
        analyze(remote, REQUEST, "--url", f"http://127.0.0.1:{free_port()}"),
    ]
    assert [(run.returncode, run.stdout) for run in runs] == [(1, ""), (3, ""), (4, ""), (5, "")]
    assert "not_estimable at /models/source_outcome" in runs[1].stderr


def test_the_python_caller(remote, tmp_path):
    command = [sys.executable, ROOT / "examples/caller.py", remote.url, DATA, REQUEST]
    variables = environment(DOSESWITCH_API_KEY=remote.key, no_proxy="*")
    run = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True, timeout=120)
    assert "doubly_robust: -5.032 (-9.474 to -0.589)" in run.stdout, run.stderr
    assert (tmp_path / "report.html").exists()
