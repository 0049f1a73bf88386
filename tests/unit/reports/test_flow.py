"""The flow of patients, against counts by pandas."""

import pandas as pd
import pytest

import doseswitch
from tests.support.data import request_with
from tests.support.reports import page_of, table_of
from tests.unit.tables.test_from_adam import EXAMPLES

REQUEST = {
    "patient_id": "USUBJID",
    "visits": {"column": "AVISIT", "order": ["Week 2", "Week 4", "Week 6", "Week 8"]},
    "missing": {"outcome": "sequential", "covariates": "drop"},
    "outcome": {"column": "CHG"},
    "trial": {"column": "STUDYID", "target": "FLEX", "source": "FIXED"},
    "arm": {"column": "TRT01P", "target": "Flexible dose", "source": "Low dose"},
    "switched": {"column": "SWITCHFL", "yes": "Y"},
    "models": "BASE + AGE + SEX",
}


def flow_of(result):
    """Each line's figures, by its label and then by arm."""
    head, *lines = table_of(page_of(result), "The flow of patients")
    return {
        label: {arm: int(cell) for arm, cell in zip(head[1:], cells, strict=True) if cell.isdigit() and int(cell)}
        for label, *cells in lines
    }


def by_arm(patients, arm="TRT01P"):
    return (patients.STUDYID + ", " + patients[arm]).value_counts().to_dict()


def test_the_flow_goes_from_the_adam_files_to_the_analysis():
    files = {path.stem: pd.read_sas(path, encoding="ascii") for path in EXAMPLES}
    files["flex_adeff"] = files["flex_adeff"].query("USUBJID not in ('FLEX-003', 'FLEX-004')")
    files["fixed_adsl"].loc[:6, "SEX"] = None
    subjects = pd.concat([files["flex_adsl"], files["fixed_adsl"]], ignore_index=True)
    reasons = {
        "Left out: no row in the outcome data": subjects.USUBJID.isin(["FLEX-003", "FLEX-004"]),
        "Left out: not flagged by FASFL": subjects.FASFL != "Y",
        "Left out: did not meet AGE < 75": subjects.AGE >= 75,
        "Left out: a needed covariate is missing": subjects.SEX.isna(),
    }
    fields = {"parameter": "SCORE", "population": "FASFL", "filter": "AGE < 75", "dose_changes": "after_assessment"}
    flow = flow_of(doseswitch.analyze(doseswitch.from_adam(list(files.values()), **fields), REQUEST))

    assert flow["In the files"] == by_arm(subjects)
    remaining = pd.Series(True, subjects.index)
    for reason, applies in reasons.items():
        assert flow[reason] == by_arm(subjects[remaining & applies])
        remaining &= ~applies
    assert flow["Analysed"] == by_arm(subjects[remaining])


@pytest.mark.parametrize("same_derivation", [True, False])
def test_the_flow_follows_a_callers_own_filters(trials, same_derivation):
    steps = [{"filter": "ARM != 'High dose'"}, {"filter": "AGE < 55"}]
    if same_derivation:
        derived = doseswitch.derive(trials, steps)
    else:
        derived = doseswitch.derive(doseswitch.derive(trials, steps[:1]), steps[1:])
    flow = flow_of(doseswitch.analyze(derived, request_with()))
    assert flow["In the files"] == by_arm(trials, "ARM")
    assert flow['Left out: did not meet ARM != "High dose"'] == by_arm(trials.query("ARM == 'High dose'"), "ARM")
    assert flow["Left out: did not meet AGE < 55"] == by_arm(trials.query("ARM != 'High dose' and AGE >= 55"), "ARM")


def test_the_flow_withholds_a_patients_id(trials):
    derived = doseswitch.derive(trials, [{"filter": f"USUBJID != '{trials.USUBJID[0]}'"}])
    result = doseswitch.analyze(derived, request_with())
    assert sum(flow_of(result)["Left out: did not meet USUBJID != [withheld]"].values()) == 1
    assert trials.USUBJID[0] not in page_of(result)
