"""The checks of a result, and the severity of its warnings."""

import json
from collections import Counter
from functools import cache
from typing import get_args

import numpy as np
import pandas as pd
import pytest

from doseswitch.analysis.request import AnalysisRequest, check_request
from doseswitch.analysis.result.checks import CheckName
from doseswitch.analysis.result.naming import with_patients_named
from doseswitch.analysis.result.warnings import AnalysisWarning
from doseswitch.analysis.run import analyse
from doseswitch.analysis.study.cohort import needed_columns
from tests.support.data import CASES, ROOT, read_frame, request_with, run, to_csv, warnings
from tests.support.files import read

REQUEST = {
    "outcome": {"column": "Y"},
    "trial": {"column": "TRIAL", "target": "FLEX", "source": "FIXED"},
    "arm": {"column": "ARM", "target": "Flexible", "source": "Low"},
    "switched": {"column": "SWITCHED", "yes": 1},
    "models": "X",
    "estimators": ["doubly_robust"],
}


def checks(result):
    return {check.name: check for check in result.checks}


@cache
def of_case(name, **changes):
    case = CASES[name]
    return run(read_frame(case["data"]), case["request"] | changes)


def of_fault(name):
    folder = ROOT / "tests" / "faults"
    case = json.loads((folder / f"{name}.json").read_text())
    return run(pd.read_csv(folder / case["data"]), case["request"])


def two_trials(seed, *, size=150, effect=0.0, trial_gap=0.0):
    """Half of the flexible arm switch. `trial_gap` is added to every outcome of the target trial."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "TRIAL": np.repeat(["FLEX", "FLEX", "FIXED", "FIXED"], size),
            "ARM": np.repeat(["Flexible", "Placebo", "Low", "Placebo"], size),
            "X": rng.normal(size=4 * size),
        }
    )
    frame["SWITCHED"] = (frame.ARM == "Flexible") * rng.integers(0, 2, 4 * size)
    frame["Y"] = frame.X + effect * frame.SWITCHED + trial_gap * (frame.TRIAL == "FLEX") + rng.normal(size=4 * size)
    return frame


def test_every_check_is_there_and_one_that_was_not_run_names_its_field(trials):
    result = run(trials)
    assert [check.name for check in result.checks] == list(get_args(CheckName))
    fields = {
        "early_visits": "visits",
        "sources": "trial.source",
        "sites": "inference.cluster",
        "switching_rule": "estimators",
        "second_program": "verify",
    }
    not_run = {check.name: check.detail for check in result.checks if check.status == "not_run"}
    assert not_run.keys() == fields.keys()
    assert [name for name, field in fields.items() if f"(`{field}`)" not in not_run[name]] == []


@pytest.mark.parametrize("asked", [{}, {"sensitivity": {"placebo": {"arm": "Placebo"}}}])
@pytest.mark.parametrize(
    ("design", "status"),
    [({"effect": 2}, "passed"), ({"effect": 0.1}, "inconclusive"), ({"effect": 2, "trial_gap": 1}, "failed")],
)
def test_the_placebo_check_passes_only_if_it_excludes_the_whole_effect(asked, design, status):
    result = run(two_trials(3, **design), REQUEST | asked)
    assert checks(result)["placebo"].status == status
    assert (result.sensitivity.placebo is None) == (not asked)


def test_the_placebo_check_seldom_passes_when_the_trials_gap_is_the_whole_effect():
    """Here a plain test of the gap would reassure in most runs, since it has little power."""
    statuses = Counter(
        checks(run(two_trials(seed, size=60, trial_gap=0.25), REQUEST))["placebo"].status for seed in range(200)
    )
    assert statuses["failed"] < 50
    assert statuses["passed"] < 20


def test_the_unasked_placebo_check_passes_on_the_jackknife_and_not_on_independent_patients():
    frame = two_trials(3, effect=2).assign(SITE=lambda rows: rows.TRIAL + (rows.index % 8).astype(str))
    request = REQUEST | {"inference": {"cluster": "SITE"}}
    asked = run(frame, request | {"sensitivity": {"placebo": {"arm": "Placebo"}}})
    assert checks(run(frame, request))["placebo"] == checks(asked)["placebo"]
    assert checks(asked)["placebo"].status == "passed"


def test_one_imputed_copy_cannot_pass_the_placebo_check():
    frame = two_trials(3, effect=2)
    frame.loc[::30, "X"] = np.nan
    request = REQUEST | {"missing": {"covariates": "impute"}, "imputation": {"count": 3, "seed": 1}}
    assert checks(run(frame, request))["placebo"].status == "inconclusive"
    assert checks(run(frame, request | {"sensitivity": {"placebo": {"arm": "Placebo"}}}))["placebo"].status == "passed"


@pytest.mark.parametrize(("shift", "status"), [(0, "passed"), (6, "failed")])
def test_the_early_check_follows_its_interval(shift, status):
    case = CASES["visits_regression"]
    frame = read_frame(case["data"])
    frame.loc[frame.STUDYID == "FLEX", "CHG"] += shift
    # A large effect, so that a gap which would explain it lies outside the interval.
    frame.loc[frame.SWITCHFL == "Y", "CHG"] -= 10
    assert checks(run(frame, case["request"]))["early_visits"].status == status


@pytest.mark.parametrize(("effect", "shift", "status"), [(4, 0, "passed"), (0.1, 0, "inconclusive"), (4, 1, "failed")])
def test_source_trials_pass_only_if_their_difference_excludes_the_effect(effect, shift, status):
    other = two_trials(4).query("TRIAL == 'FIXED'").assign(TRIAL="OLDER", Y=lambda rows: rows.Y + shift)
    request = REQUEST | {"trial": {"column": "TRIAL", "target": "FLEX", "source": ["FIXED", "OLDER"]}}
    result = run(pd.concat([two_trials(3, effect=effect), other]), request)
    first, second = result.sources.trials
    assert checks(result)["sources"].status == status
    assert first.gap.estimate == pytest.approx(first.estimate - second.estimate)
    assert (first.gap.estimate / first.gap.std_error) ** 2 == pytest.approx(result.sources.heterogeneity.statistic)


@pytest.mark.parametrize(
    ("fault", "name", "status"),
    [
        ("curved_outcome", "curvature", "failed"),
        ("straight_outcome", "curvature", "passed"),
        ("unused_placebo", "placebo", "failed"),
        ("one_huge_site", "sites", "inconclusive"),
        ("locf_one_visit", "dropouts", "inconclusive"),
    ],
)
def test_a_check_follows_its_warning(fault, name, status):
    assert checks(of_fault(fault))[name].status == status


@pytest.mark.parametrize(
    ("case", "name", "status"),
    [
        ("core_paper_weak_overlap", "overlap", "failed"),
        ("core_application", "overlap", "passed"),
        ("review_sites", "sites", "passed"),
        ("more_missing_weight", "dropouts", "not_run"),
        ("core_missing_drop", "dropouts", "not_run"),
        ("core_application", "dropouts", "passed"),
        ("history_regression", "switching_rule", "passed"),
        ("history_gaps", "switching_rule", "inconclusive"),
    ],
)
def test_the_reference_cases_have_these_checks(case, name, status):
    assert checks(of_case(case))[name].status == status


def test_an_early_check_on_one_event_cannot_pass():
    case = CASES["visits_binary"]
    frame = read_frame(case["data"])
    outcome = case["request"]["outcome"]["column"]
    early = frame.index[(case["request"]["visits"]["order"][0] == frame.AVISIT) & (frame.ARM == "Low dose")]
    frame.loc[case["request"]["visits"]["order"][0] == frame.AVISIT, outcome] = 0
    frame.loc[early[0], outcome] = 1
    assert checks(run(frame, case["request"]))["early_visits"].status == "inconclusive"


def test_nothing_passes_that_was_not_tested(trials):
    bare = checks(run(trials, request_with(models="1")))
    assert [bare[name].status for name in ("curvature", "overlap", "balance")] == ["not_run"] * 3
    assert checks(run(trials, request_with(models={"flexible": "YBL + AGE"})))["curvature"].status == "not_run"
    unweighted = checks(run(trials, selection=None, estimators=["regression"]))
    assert [unweighted[name].status for name in ("overlap", "balance")] == ["not_run"] * 2


def test_a_covariate_that_the_weights_ignore_fails_the_balance():
    frame = two_trials(3).assign(
        AGE=lambda rows: rows.X.sample(frac=1, random_state=1).to_numpy() + (rows.TRIAL == "FLEX")
    )
    assert checks(run(frame, REQUEST))["balance"].status == "passed"
    assert checks(run(frame, REQUEST | {"describe": ["AGE"]}))["balance"].status == "failed"


@pytest.mark.parametrize(
    ("shifts", "status"),
    [([-2, 2], "passed"), ([-50, 50], "inconclusive"), ([-0.01, 0.01], "inconclusive"), ([2], "inconclusive")],
)
def test_dropouts_pass_only_if_no_shift_changes_the_conclusion(shifts, status):
    frame = two_trials(3, effect=2)
    frame.loc[::10, "Y"] = np.nan
    models = dict.fromkeys(("target_outcome", "source_outcome", "selection", "observed"), "X")
    sensitivity = {"dropout_shift": {"target": shifts, "source": shifts}}
    request = REQUEST | {"models": models, "missing": {"outcome": "weight"}, "sensitivity": sensitivity}
    assert checks(run(frame, request))["dropouts"].status == status


def test_the_second_program_passes_when_it_agrees(trials):
    assert checks(run(trials, verify=True))["second_program"].status == "passed"


@pytest.mark.parametrize(
    ("code", "severity"), [("placebo_gap", "serious"), ("few_switchers", "caution"), ("aliased_columns", "note")]
)
def test_a_stored_warning_gets_its_severity(code, severity):
    assert AnalysisWarning.model_validate({"code": code, "message": ""}).severity == severity


def test_patients_are_named_by_the_rows_that_a_warning_lists():
    frame = two_trials(3, size=30).assign(ID=lambda rows: "P-" + rows.index.astype(str))
    frame.loc[[61, 65], "SWITCHED"] = 1
    request = REQUEST | {"patient_id": "ID"}
    stored = run(frame, request)
    assert "P-61" not in stored.model_dump_json()
    table, _ = read(to_csv(frame))
    named = with_patients_named(stored, AnalysisRequest(dataset="test", **request), table)
    assert warnings(named)["source_switchers"].endswith("are of the patients P-61, P-65.")


def test_a_large_table_keeps_the_columns_that_labels_and_dose_warnings_need():
    frame = two_trials(3, size=30).assign(UNUSED=1, NODOSE=lambda rows: rows.index == 61)
    request = AnalysisRequest(dataset="test", labels={"UNUSED": "A column in no model"}, **REQUEST)
    table, _ = read(to_csv(frame))
    whole = analyse(request, table, "")
    assert "unknown_doses" in warnings(whole)
    assert analyse(request, needed_columns(check_request(request, table), table), "") == whole


@pytest.mark.parametrize(("days_per_unit", "columns"), [(1, {}), (7, {"ADY": lambda rows: rows.AVAL * 7})])
def test_a_switch_after_the_horizon_is_a_serious_warning(days_per_unit, columns):
    case = CASES["event_risk"]
    frame = read_frame(case["data"]).assign(**columns)
    flag = case["request"]["switched"]
    switchers = frame[flag["column"]] == flag["yes"]
    frame["SWITCHDY"] = (frame.AVAL.clip(upper=26) * days_per_unit // 2).where(switchers)
    assert "late_switches" not in warnings(run(frame, case["request"]))
    late = frame.index[switchers & (frame.AVAL > 27)][:2]
    frame.loc[late, "SWITCHDY"] = 27 * days_per_unit
    assert "By SWITCHDY, 2 patients" in warnings(run(frame, case["request"]))["late_switches"]


@pytest.mark.parametrize(
    ("days_per_unit", "unit", "warns"), [(1, "weeks", True), (7, "weeks", False), (1, "days", False)]
)
def test_a_flag_that_was_built_in_another_unit_is_a_serious_warning(days_per_unit, unit, warns):
    case = CASES["event_risk"]
    frame = read_frame(case["data"]).assign(ASSESSDY=lambda rows: rows.AVAL * days_per_unit, SWITCHDY=1)
    request = case["request"] | {"outcome": case["request"]["outcome"] | {"unit": unit}}
    assert ("switch_flag" in warnings(run(frame, request))) == warns
