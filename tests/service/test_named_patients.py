"""Warnings name patients only for a caller who may see rows, and never in a report."""

from tests.support.data import request_with, to_csv
from tests.support.processes import WAIT, upload


def test_only_the_scope_data_sees_who_a_warning_is_about(keyed, trials):
    frame = trials.assign(USUBJID="PATIENT-" + trials.USUBJID.astype(str))
    row = frame.index[frame.ARM == "Low dose"][3]
    frame.loc[row, "SWITCHFL"] = "Y"
    patient = frame.USUBJID[row]
    with keyed.caller("named") as owner, keyed.caller("named", "--scopes", "results") as reader:
        dataset = upload(owner, to_csv(frame))["id"]
        job = owner.post("/v1/analyses", json=request_with(dataset=dataset, patient_id="USUBJID"), headers=WAIT).json()
        (warning,) = job["result"]["warnings"]
        assert warning["patients"] == [patient]
        assert patient in warning["message"]

        path = f"/v1/analyses/{job['id']}"
        assert patient in owner.get(f"{path}/events").text
        assert patient not in reader.get(path).text
        assert patient not in reader.get(f"{path}/events").text
        report = owner.get(f"{path}/report").text
        assert "The source arm has the switch flag" in report
        assert patient not in report
        assert job["headline"] in report

        owner.delete(f"/v1/datasets/{dataset}")
        assert owner.get(path).json()["result"]["warnings"] == reader.get(path).json()["result"]["warnings"]
