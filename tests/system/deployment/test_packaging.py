"""The wheel, away from the checkout."""

import re
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from doseswitch import example
from tests.support.data import ROOT
from tests.support.files import FORMS
from tests.support.processes import WAIT, Serve, doseswitch


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The command, from a wheel built by way of an sdist, in an environment that cannot see the checkout."""
    folder = tmp_path_factory.mktemp("wheel") / "a space"
    subprocess.run([sys.executable, "-m", "build", "--no-isolation", "-o", folder, ROOT], check=True)
    venv.create(folder / "env")
    python = folder / "env/bin/python"
    pip = [sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-index"]
    subprocess.run([*pip, next(folder.glob("*.whl"))], check=True)
    # The dependencies are borrowed. A path in a .pth file brings none of that folder's own .pth files along.
    (next(folder.glob("env/lib/*/site-packages")) / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    found = doseswitch("-c", "import doseswitch; print(doseswitch.__file__)", command=[python]).stdout
    assert found.startswith(str(folder))
    return [folder / "env/bin/doseswitch"]


def test_demo_prints_what_the_readme_shows_and_writes_its_report(installed, tmp_path):
    run = doseswitch("demo", "--report", tmp_path / "report.html", command=installed)
    assert str(tmp_path) in run.stdout, run.stderr
    assert "<svg" in (tmp_path / "report.html").read_text(), run.stderr
    assert run.returncode == 0, run.stderr
    assert re.search(r"```console\n(Estimator.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1] in run.stdout


def test_serve(installed, tmp_path):
    with Serve(tmp_path, command=installed) as running:
        job = running.client.post("/v1/analyses", json=example.request(), headers=WAIT).json()
    assert job["status"] == "succeeded", job["error"]
    assert job["result"]["estimates"]["doubly_robust"]["estimate"] == pytest.approx(-5.03152597642)


def test_the_service_runs_without_what_has_no_wheel_for_musl(tmp_path, database_url, trials):
    venv.create(tmp_path / "env", symlinks=True)
    left_out = re.search(r"GLIBC_ONLY := \^\((.*)\)", (ROOT / "Makefile").read_text())[1]
    for package in Path(sysconfig.get_path("purelib")).iterdir():
        if not re.match(left_out.replace("-python", "").replace("-", "_"), package.name):
            (next(tmp_path.glob("env/lib/*/site-packages")) / package.name).symlink_to(package)
    command = [tmp_path / "env/bin/python", "-m", "doseswitch"]
    assert "Set DOSESWITCH_DATABASE_URL" in doseswitch("demo", command=command).stderr
    with Serve(tmp_path, command=command, DOSESWITCH_DATABASE_URL=database_url) as running:
        job = running.client.post("/v1/analyses", json=example.request(), headers=WAIT).json()
        assert "lacks vl-convert-python" in running.client.get(job["links"]["report"]).json()["detail"]
        assert "lacks pyreadstat" in running.client.post("/v1/datasets", content=FORMS["sav"](trials)).json()["detail"]
    assert doseswitch("backup", tmp_path / "b", command=command, DOSESWITCH_DATABASE_URL=database_url).returncode == 0
