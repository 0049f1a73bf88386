"""Plots, reports and the per-patient file."""

import csv
import io
import json
import re
from xml.etree import ElementTree

import docx
import numpy as np
import pandas as pd
import pytest

from doseswitch.reports.word import MEDIA_TYPE
from tests.support.data import data_path, request_with, to_csv
from tests.support.jobs import HOSTILE, hostile_job, succeed, varied_jobs
from tests.support.processes import WAIT, doseswitch, problem, upload
from tests.support.reports import table_of
from tests.unit.statistics.test_options import EVERY, OUTCOMES


@pytest.fixture(scope="module")
def jobs(service):
    return varied_jobs(service)


def test_a_job_links_to_the_plots_that_it_has(client, jobs):
    assert [list(job["links"]["plots"]) for job in (jobs[0], jobs[2], jobs[4])] == [
        ["forest", "overlap", "balance", "weights", "influence", "tipping_point", "bootstrap"],
        ["forest", "influence"],
        ["bias", "coverage", "power"],
    ]
    assert list(jobs[5]["links"]["plots"])[-3:] == ["courses", "visits", "dropout_shift"]
    assert list(jobs[6]["links"]["plots"])[-3:] == ["curve", "subgroups", "omitted_covariate"]
    for links in (*jobs[0]["links"]["plots"].values(), *jobs[4]["links"]["plots"].values()):
        spec = client.get(links["vega_lite"])
        drawing = client.get(links["svg"])
        assert "vega-lite" in spec.json()["$schema"]
        assert '"url"' not in spec.text
        assert ElementTree.fromstring(drawing.content).findall(".//*[@class='mark-text role-axis-title']")
    assert (
        "forest" in problem(client.get(f"/v1/analyses/{jobs[2]['id']}/plots/weights.svg"), 404, "not_found")["detail"]
    )


def test_the_forest_plot_holds_the_results_own_numbers(client, jobs):
    result = jobs[0]["result"]
    spec = client.get(jobs[0]["links"]["plots"]["forest"]["vega_lite"]).json()
    squares = next(layer["data"]["values"] for layer in spec["layer"] if layer["mark"]["type"] == "square")
    wanted = [
        *result["estimates"].values(),
        result["sensitivity"]["placebo"]["anchored"],
        *result["sensitivity"]["models"],
    ]
    assert [(row["lower"], row["estimate"]) for row in squares] == [
        (w["ci"]["lower"], w["estimate"]) for w in wanted if w["ci"]
    ]
    assert [row["figures"] for row in squares if row["primary"]] == ["−5.03 (−9.47 to −0.59)"] * 2


def test_a_report_of_rates_states_that_they_are_taken_for_constant(client, jobs):
    rates = succeed(client, request_with(outcome={"column": "EVENTS", "family": "poisson", "exposure": "WEEKS"}))
    assert ["A constant rate." in client.get(job["links"]["report"]).text for job in (rates, jobs[0])] == [True, False]


def test_callers_text_stays_text(client, trials):
    job = hostile_job(client, trials)
    texts = "".join(
        "".join(ElementTree.fromstring(client.get(links["svg"]).content).itertext())
        for links in job["links"]["plots"].values()
    )
    assert all(text in texts for text in ("<b>y.z[0]\\", "SEX: __proto__", "</svg><script>"))
    answer = client.get(job["links"]["patients"])
    assert re.fullmatch(
        r"""attachment; filename="[\w .-]+"; filename\*=UTF-8''[\w%.-]+""", answer.headers["content-disposition"]
    )
    found = {row["arm"] for row in csv.DictReader(io.StringIO(answer.text, newline=""))}
    assert found == {f"'=1+1{HOSTILE}a", "-5", "'@cmd", "High dose"}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"inference": {"variance": "paper"}},
        {"estimators": ["semiparametric"], "outcome": OUTCOMES["poisson"], "switched": None},
        {"outcome": {"column": "CHG_OBS"}, "missing": {"outcome": "drop"}},
        {"outcome": {"column": "CHG_OBS"}, **EVERY},
    ],
)
def test_a_second_programmer_rebuilds_the_estimate_from_the_patients(client, trials, changes):
    job = succeed(client, request_with(**changes))
    estimate = next(iter(job["result"]["estimates"].values()))
    patients = pd.read_csv(io.BytesIO(client.get(job["links"]["patients"]).content), dtype={"patient_id": str})
    assert list(patients.patient_id) == list(trials.USUBJID[patients.row - 1])
    difference = (patients.averaging_share * (patients.target_prediction - patients.source_prediction)).sum()
    share = (patients.switch_prediction if "switching" in changes else patients.switched).mean()
    assert difference / share == pytest.approx(estimate["estimate"])
    assert np.linalg.norm(patients.influence) == pytest.approx(estimate["std_error"])
    if not changes:
        source = patients[patients.arm == "Low dose"]
        assert list(source.weight) == pytest.approx(
            list(source.selection_probability / (1 - source.selection_probability))
        )
        assert source.leverage.sum() == pytest.approx(6, abs=1e-9)
        assert source.weight @ (source.outcome - source.source_prediction) == pytest.approx(0, abs=1e-9)


def test_with_censoring_the_share_who_switched_is_rebuilt_under_the_weights(client, jobs):
    patients = pd.read_csv(io.BytesIO(client.get(jobs[6]["links"]["patients"]).content))
    seen = patients.dropna(subset=["switched", "weight"])
    estimate = jobs[6]["result"]["estimates"]["doubly_robust"]
    difference = (patients.averaging_share * (patients.target_prediction - patients.source_prediction)).sum()
    assert difference / np.average(seen.switched, weights=seen.weight) == pytest.approx(estimate["estimate"])
    assert np.linalg.norm(patients.influence) == pytest.approx(estimate["std_error"])
    assert set(seen.outcome) == {0, 1}


def test_no_output_without_a_result_and_no_patients_without_their_dataset(service, client, trials):
    failed = client.post("/v1/analyses", json=request_with(source_outcome="COUNTRY"), headers=WAIT).json()
    for part in ("report", "report.docx", "patients", "plots/forest.json"):
        problem(client.get(f"/v1/analyses/{failed['id']}/{part}"), 409, "no_result")
    job = succeed(client, request_with(dataset=upload(client, to_csv(trials))["id"]))
    client.delete(f"/v1/datasets/{job['request']['dataset']}")
    problem(client.get(job["links"]["patients"]), 404, "not_found")
    problem(client.get(job["links"]["plots"]["influence"]["svg"]), 404, "not_found")
    assert client.get(job["links"]["report"]).status_code == 200
    with service.connect() as database:
        assert not database.execute("SELECT FROM job_parts WHERE job_id = %s", [job["id"]]).rowcount


def test_the_word_file_has_every_plot(service, client, jobs, tmp_path):
    answer = client.get(jobs[2]["links"]["report_docx"])
    assert answer.headers["content-type"] == MEDIA_TYPE
    assert "report.docx" in answer.headers["content-disposition"]
    assert len(docx.Document(io.BytesIO(answer.content)).inline_shapes) == len(jobs[2]["links"]["plots"])
    (tmp_path / "request.json").write_text(json.dumps(jobs[2]["request"]))
    files = data_path("two_trials.csv"), tmp_path / "request.json"
    assert doseswitch("analyze", *files, "--url", service.url, "--report", tmp_path / "a.docx").returncode == 0
    assert docx.Document(tmp_path / "a.docx").paragraphs[1].text.startswith("In the 221 patients of the target trial")


@pytest.mark.parametrize("is_recorded", [True, False], ids=["stored now", "stored by an earlier release"])
def test_the_lineage_outlives_the_datasets(service, client, trials, is_recorded):
    def derive(source, *steps):
        return client.post("/v1/datasets/derived", json={"from": source["id"], "steps": steps}).json()

    flexible, fixed = (
        upload(client, to_csv(trials[name == trials.STUDYID]), name=f"{name}.csv", missing="-99")
        for name in ("FLEX", "FIXED")
    )
    patient = trials.USUBJID[trials.STUDYID == "FIXED"].iloc[0]
    rows = (flexible["rows"], fixed["rows"])
    fewer = derive(fixed, {"filter": f"USUBJID != '{patient}'"})
    client.delete(f"/v1/datasets/{fixed['id']}")
    both = derive(flexible, {"append": {"dataset": fewer["id"]}})
    if not is_recorded:
        with service.connect() as database:
            ids = [dataset["id"] for dataset in (flexible, fewer, both)]
            database.execute("DELETE FROM dataset_parts WHERE form = 'trace' AND dataset_id = ANY(%s)", [ids])
            old = "(lineage::jsonb #- '{steps,0,description}')::json"
            database.execute(f"UPDATE datasets SET lineage = {old} WHERE id = ANY(%s)", [ids])
    job = succeed(client, request_with(dataset=both["id"], estimators=["regression"], selection=None))
    for dataset in (flexible, fewer, both):
        assert client.delete(f"/v1/datasets/{dataset['id']}").is_success
    lineage = client.get(f"/v1/analyses/{job['id']}").json()["result"]["provenance"]["lineage"]
    assert [dataset["sha256"] for dataset in lineage] == [
        dataset["sha256"] for dataset in (flexible, fixed, fewer, both)
    ]
    assert [(dataset.get("name"), dataset.get("rows"), dataset.get("options")) for dataset in lineage[:2]] == (
        [("FLEX.csv", rows[0], {"missing": "-99"}), ("FIXED.csv", rows[1], {"missing": "-99"})]
        if is_recorded
        else [("FLEX.csv", rows[0], None), (None, None, None)]
    )
    page = client.get(job["links"]["report"]).text
    assert [table_of(page, caption)[1] for caption in ("Dataset 3: steps from dataset 2", "Dataset 4: .* 1")] == [
        ["1. Kept the rows where USUBJID != [withheld].", str(rows[1]), str(rows[1] - 1)],
        ["1. Appended rows, from dataset 3.", str(rows[0]), str(sum(rows) - 1)],
    ]
    assert patient not in json.dumps([step["description"] for dataset in lineage for step in dataset["steps"]])
