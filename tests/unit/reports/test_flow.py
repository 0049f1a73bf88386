"""The flow of patients, against counts by pandas."""

import numpy as np
import pandas as pd
import pytest

import doseswitch
from tests.support.data import request_with, warnings
from tests.support.reports import page_of, table_of
from tests.unit.tables.test_from_adam import EXAMPLES

FIELDS = {"parameter": "SCORE", "population": "FASFL", "filter": "AGE < 75", "dose_changes": "after_assessment"}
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
    return (patients.STUDYID + ", " + patients[arm].fillna("(missing)")).value_counts().to_dict()


def test_the_flow_goes_from_the_adam_files_to_the_analysis():
    files = {path.stem: pd.read_sas(path, encoding="ascii") for path in EXAMPLES}
    files["flex_adeff"] = files["flex_adeff"].query("USUBJID not in ('FLEX-003', 'FLEX-004')")
    files["fixed_adsl"].loc[:6, "SEX"] = None
    screen_failures = files["flex_adsl"][:7].assign(USUBJID=list("ABCDEFG"), TRT01P=None, FASFL="N")
    files["flex_adsl"] = pd.concat([files["flex_adsl"][:-3], screen_failures])
    subjects = pd.concat([files["flex_adsl"], files["fixed_adsl"]], ignore_index=True)
    reasons = {
        "Left out: not flagged by FASFL": subjects.FASFL != "Y",
        "Left out: no row in the outcome data": subjects.USUBJID.isin(["FLEX-003", "FLEX-004"]),
        "Left out: did not meet AGE < 75": subjects.AGE >= 75,
        "Left out: a needed covariate is missing": subjects.SEX.isna(),
    }
    flow = flow_of(doseswitch.analyze(doseswitch.from_adam(list(files.values()), **FIELDS), REQUEST))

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


@pytest.mark.parametrize(
    ("condition", "warns"), [("AVISIT == 'Week 8'", True), ("(AVISIT == 'Week 8' & AGE < 75)", False)]
)
def test_dropouts_whom_a_filter_removed_keep_the_check_from_passing(condition, warns):
    last_visit = doseswitch.from_adam(EXAMPLES, **FIELDS | {"filter": condition})
    request = {name: value for name, value in REQUEST.items() if name not in ("visits", "missing")}
    result = doseswitch.analyze(last_visit, request)
    assert {check.name: check.status for check in result.checks}["dropouts"] == "inconclusive"
    assert ("rows_left_out" in warnings(result)) == warns


def dropouts_check(result):
    return next(check for check in result.checks if check.name == "dropouts")


@pytest.fixture(scope="module")
def completers():
    return doseswitch.from_adam(EXAMPLES, **FIELDS | {"filter": "AGE < 75 and AVISIT == 'Week 8'"})


AT_ONE_VISIT = {name: value for name, value in REQUEST.items() if name not in ("visits", "missing")}


def test_the_flow_and_the_check_follow_arms_that_were_renamed(completers):
    names = {"Flexible dose": "20-40 mg", "Low dose": "20 mg"}
    renamed = doseswitch.derive(completers, [{"recode": {"column": "TRT01P", "map": names}}])
    arm = {"column": "TRT01P", "target": "20-40 mg", "source": "20 mg"}
    before = doseswitch.analyze(completers, AT_ONE_VISIT)
    after = doseswitch.analyze(renamed, AT_ONE_VISIT, arm=arm)
    assert dropouts_check(after) == dropouts_check(before)
    assert "68 patients" in dropouts_check(after).detail
    assert flow_of(after)["In the files"]["FIXED, 20 mg"] == flow_of(before)["In the files"]["FIXED, Low dose"]


def test_patients_lost_before_arms_were_merged_are_still_counted(completers):
    merged = doseswitch.derive(completers, [{"recode": {"column": "TRT01P", "map": {"High dose": "Low dose"}}}])
    result = doseswitch.analyze(merged, AT_ONE_VISIT)
    assert dropouts_check(result).status == "inconclusive"
    assert "up to" in warnings(result)["rows_left_out"]
    assert "Left out before the arms were renamed" in page_of(result)


@pytest.mark.parametrize(("flag", "warns"), [("COMPLFL", True), ("COMP8FL", True), ("PPROTFL", False)])
def test_an_analysis_set_of_completers_keeps_the_check_from_passing(flag, warns):
    files = {path.stem: pd.read_sas(path, encoding="ascii") for path in EXAMPLES}
    for study in ("flex", "fixed"):
        subjects = files[f"{study}_adsl"]
        seen_last = files[f"{study}_adeff"].query("AVISIT == 'Week 8' and PARAMCD == 'SCORE' and DTYPE != 'LOCF'")
        subjects[flag] = np.where(subjects.USUBJID.isin(seen_last.USUBJID), "Y", "N")
    result = doseswitch.analyze(doseswitch.from_adam(list(files.values()), **FIELDS | {"population": flag}), REQUEST)
    assert dropouts_check(result).status == "inconclusive"
    assert ("rows_left_out" in warnings(result)) == warns


def test_a_patient_who_was_filtered_out_hides_no_failed_check(trials):
    rng = np.random.default_rng(1)
    leaves = rng.random(len(trials)) < 1 / (1 + np.exp((52 - trials.AGE) / 3))
    frame = trials.assign(CHG=trials.CHG.mask(leaves), COMPLFL=np.where(trials.index % 50, "Y", "N"))
    request = request_with(observed="AGE") | {"missing": {"outcome": "weight"}}
    result = doseswitch.analyze(doseswitch.derive(frame, [{"filter": "COMPLFL == 'Y'"}]), request)
    assert {"rows_left_out", "extreme_dropout_weights"} <= warnings(result).keys()
    assert dropouts_check(result).status == "failed"


def test_source_patients_with_no_dose_record_are_counted_and_warned_of():
    files = {path.stem: pd.read_sas(path, encoding="ascii") for path in EXAMPLES}
    low_dose = files["fixed_adsl"].query("TRT01P == 'Low dose' and AGE < 75").USUBJID[:4]
    files["fixed_adex"] = files["fixed_adex"][~files["fixed_adex"].USUBJID.isin(low_dose)]
    kept = doseswitch.analyze(doseswitch.from_adam(list(files.values()), **FIELDS), REQUEST)
    assert "no dose record: 4 patients" in warnings(kept)["unknown_doses"]

    filtered = doseswitch.from_adam(list(files.values()), **FIELDS | {"filter": "AGE < 75 and not NODOSE"})
    result = doseswitch.analyze(filtered, REQUEST)
    assert result.warnings == []
    assert flow_of(result)["Left out: marked as No dose record"] == {"FIXED, Low dose": 4}
    assert table_of(page_of(result), "What the dose records")[1][-1] == "4"


def test_a_zero_from_pandas_read_sas_is_zero():
    doses = pd.read_sas(EXAMPLES[4], encoding="ascii")
    assert doses.EXDOSE.min() > 0
    assert doseswitch.derive(doses, [{"filter": "EXDOSE == 0"}]).num_rows == (doses.EXDOSE < 1).sum()


def test_the_flow_withholds_a_patients_id(trials):
    derived = doseswitch.derive(trials, [{"filter": f"USUBJID != '{trials.USUBJID[0]}'"}])
    result = doseswitch.analyze(derived, request_with())
    assert sum(flow_of(result)["Left out: did not meet USUBJID != [withheld]"].values()) == 1
    assert trials.USUBJID[0] not in page_of(result)
