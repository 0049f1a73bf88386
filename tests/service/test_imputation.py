"""Multiple imputation through the API, Postgres and a worker."""

import io

import pandas as pd

import doseswitch
from tests.support.data import CASES, read_frame, to_csv
from tests.support.processes import WAIT, upload

STACKED = CASES["imputed_copies"]["request"]


def submit(client, frame, request):
    body = {"dataset": upload(client, to_csv(frame))["id"], **request}
    job = client.post("/v1/analyses", json=body, headers=WAIT).json()
    assert job["status"] == "succeeded", job
    return job


def test_the_drawn_seed_gives_the_workers_result_again(client):
    original = read_frame("imputed.csv").query("IMPUTATION == 0")
    request = STACKED | {"missing": {"covariates": "impute"}, "imputation": {"count": 4}}
    job = submit(client, original, request)
    again = doseswitch.analyze(original, request | {"imputation": job["request"]["imputation"]})
    assert again.model_dump(mode="json")["estimates"] == job["result"]["estimates"]
    report = client.get(f"/v1/analyses/{job['id']}/report").text
    assert "The gaps that were filled" in report
    assert "It shows imputed copy 1." in report


def test_the_per_patient_file_is_of_the_first_copy_and_has_the_datasets_rows(client):
    stacked = read_frame("imputed.csv")
    job = submit(client, stacked, STACKED | {"patient_id": "USUBJID"})
    patients = pd.read_csv(io.BytesIO(client.get(f"/v1/analyses/{job['id']}/patients").content))
    rows = stacked.iloc[patients.row - 1]
    assert set(patients["copy"]) == {1}
    assert set(rows.IMPUTATION) == {1}
    assert list(rows.USUBJID) == list(patients.patient_id)
