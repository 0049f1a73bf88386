"""examples/caller.R, run by Rscript and through source()."""

import json
import subprocess

import pytest

from tests.support.data import ROOT, data_path, request_with
from tests.support.processes import environment, missing, need

CALLER = ROOT / "examples/caller.R"
DATA = data_path("two_trials.csv")
REQUEST = ROOT / "examples/analysis.json"
FROM_A_SESSION = """
arguments <- commandArgs(trailingOnly = TRUE)
source(arguments[1])
trials <- read.csv(arguments[3], na.strings = "")
request <- jsonlite::read_json(arguments[4])
request$models$selection <- ~ ETHNIC + SEX + PRIOR
request$estimators <- list("doubly_robust")
request$sensitivity <- list(tipping_point = list())
fit <- doseswitch_analyze(arguments[2], trials, request, upload = list(types = "WEEKS:text", missing = "-99"))
request$outcome$column <- "ABSENT"
code <- tryCatch(doseswitch_analyze(arguments[2], trials, request), doseswitch_error = function(e) e$code)
found <- list(estimates = fit$estimates, curve = length(fit$job$result$sensitivity$tipping_point$curve), code = code)
found$weeks <- Find(function(column) column$name == "WEEKS", fit$dataset$columns)$type
jsonlite::write_json(found, "found.json", auto_unbox = TRUE, digits = NA)
"""


@pytest.fixture(scope="module", autouse=True)
def _r_is_installed():
    libraries = subprocess.run([need("Rscript"), "-e", "library(curl); library(jsonlite)"], capture_output=True)
    if libraries.returncode:
        missing("R's package curl or jsonlite")


def rscript(folder, *arguments):
    variables = environment(no_proxy="*", R_ENVIRON_USER=str(folder / "absent"))  # ~/.Renviron may hold a key
    return subprocess.run(
        ["Rscript", *arguments], cwd=folder, env=variables, capture_output=True, text=True, timeout=120
    )


def call(service, folder, request, data=DATA):
    (folder / "request.json").write_text(json.dumps(request))
    return rscript(folder, CALLER, service.url, data, "request.json")


def test_it_prints_the_bundled_estimate_and_saves_the_report(service, tmp_path):
    run = rscript(tmp_path, CALLER, service.url, DATA, REQUEST)
    assert run.returncode == 0, run.stderr
    assert "doubly_robust -5.032 2.266 -9.474 -0.5893" in " ".join(run.stdout.split())
    assert "5.03 lower" in (tmp_path / "report.html").read_text()


def test_it_prints_notes_and_warnings(service, tmp_path):
    (tmp_path / "titled.csv").write_text("Two synthetic trials\n" + DATA.read_text())
    run = call(service, tmp_path, request_with(selection="SEX + AGE + I(2 * AGE)"), "titled.csv")
    assert "Note: The header is on line 2" in run.stdout, run.stderr
    assert "Warning (aliased_columns): " in run.stdout


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"selection": "PRIOIR"}, "unknown_column: The dataset has no column 'PRIOIR'."),
        ({"source_outcome": "COUNTRY"}, "not_estimable: "),
    ],
    ids=["refusal", "failed job"],
)
def test_it_stops_with_the_code_and_detail(service, tmp_path, changes, message):
    run = call(service, tmp_path, request_with(**changes))
    assert run.returncode == 1
    assert message in run.stderr
    assert not (tmp_path / "report.html").exists()


def test_a_request_arrives_as_it_was_written(service, tmp_path):
    request = request_with(
        name="Größe π",
        estimators=["doubly_robust"],
        inference={"level": 0.951234567891, "bootstrap": None},
        sensitivity={"tipping_point": {}},
        selection={"stepwise": {"candidates": ["SEX"], "keep": []}},
    )
    run = call(service, tmp_path, request)
    assert run.returncode == 0, run.stderr
    (job,) = service.client.get("/v1/analyses", params={"name": request["name"]}).json()["items"]
    sent = service.client.get(f"/v1/analyses/{job['id']}").json()["request"]
    assert sent["estimators"] == ["doubly_robust"]
    assert sent["inference"]["level"] == 0.951234567891
    assert sent["inference"].get("bootstrap") is None
    assert sent["sensitivity"]["tipping_point"] is not None


def test_a_session_sends_a_data_frame_and_a_list(service, tmp_path):
    (tmp_path / "session.R").write_text(FROM_A_SESSION)
    run = rscript(tmp_path, "session.R", CALLER, service.url, DATA, REQUEST)
    assert run.returncode == 0, run.stderr
    found = json.loads((tmp_path / "found.json").read_text())
    assert [row["estimate"] for row in found["estimates"]] == [pytest.approx(-5.03152597642)]
    assert found["curve"] > 0
    assert found["weeks"] == "text"
    assert found["code"] == "unknown_column"
