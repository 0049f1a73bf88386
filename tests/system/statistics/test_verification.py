"""`verify`: the second program agrees with a sound first one, and only with that."""

import subprocess
import sys
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from doseswitch.analysis.addons import verification
from doseswitch.analysis.request import AnalysisRequest, check_request
from doseswitch.errors import RefusalError
from doseswitch.second import solvers
from doseswitch.second.cost import MOST_SECONDS, nominal_seconds
from doseswitch.second.inputs import AtVisits, PatientData
from doseswitch.stats import working_models
from doseswitch.stats.inference import influence
from doseswitch.stats.inference.uncertainty import ClusterJackknife
from doseswitch.stats.outcomes import courses, risk_sets
from doseswitch.stats.outcomes.censoring import Censoring
from doseswitch.tables.reading import read_table
from tests.support.cases import lookup
from tests.support.data import CASES, read_frame, refused, request_with, rows_of, run, to_csv, warnings

BINARY = {"column": "RESPONDER", "family": "binomial"}
COUNT = {"column": "EVENTS", "family": "poisson", "exposure": "WEEKS"}
COX = {"observed": "BASE + SEX"}


def verified(frame, request):
    return run(frame, {"estimators": ["doubly_robust"], **request, "verify": True})


def case(name, models=None, **changes):
    request = {key: value for key, value in CASES[name]["request"].items() if key not in ("sensitivity", "subgroups")}
    return read_frame(CASES[name]["data"]), request | changes | {"models": request["models"] | (models or {})}


def assert_agrees(result):
    assert result.verification.agrees, warnings(result)["verification_failed"]
    assert "verification_failed" not in warnings(result)


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "expected" in case])
def test_each_known_answer_is_found_again(name):
    result = verified(*case(name))
    assert_agrees(result)
    expected = CASES[name]["expected"]
    found = {
        comparison.path: comparison.recomputed
        for comparison in result.verification.comparisons
        if comparison.path in expected
    }
    assert found == pytest.approx({path: expected[path] for path in found}, rel=1e-6)
    assert result.verification.largest_relative_difference < 1e-9


def test_checked_names_the_first_estimators_figures(trials):
    result = verified(trials, request_with(estimators=["regression", "doubly_robust"]))
    assert [path.removeprefix("estimates.regression.") for path in result.verification.checked] == [
        "estimate",
        "std_errors.sandwich",
        "components.target_mean.estimate",
        "components.transported_mean.estimate",
        "components.switch_probability.estimate",
        "switchers.actual.estimate",
        "std_errors.hc3",
        "std_error",
    ]
    whole = result.model_dump()
    assert [comparison.reported for comparison in result.verification.comparisons] == [
        lookup(whole, path) for path in result.verification.checked
    ]
    assert run(trials).verification is None


@pytest.mark.parametrize(
    ("name", "models", "changes"),
    [
        ("event_risk", COX | {"switching": "BASE"}, {"weights": {"method": "calibrated"}}),
        ("event_restricted_mean", {"observed": "1"}, {"estimators": ["semiparametric"]}),
        ("visits_gaps", {"switching": "BASE", "observed": "ns(previous(CHG), 2) + previous(SWITCHFL)"}, {}),
    ],
)
def test_options_together(name, models, changes):
    assert_agrees(verified(*case(name, models, **changes)))


@pytest.mark.parametrize("group", ["never censored", "censored first"])
def test_a_separated_cox_model(group):
    frame, request = case("event_risk", {"observed": "BASE + GROUP"})
    frame["GROUP"] = (frame.CNSR == 0) & (frame.index % 3 == 0) if group == "never censored" else frame.AVAL < 9
    assert_agrees(verified(frame, request))


@pytest.mark.parametrize(
    "changes",
    [
        {"source_outcome": "AGE + MONTHS + START + END + WEIGHTBL", "selection": "DATE + SEX + I(SEX == 'F')"},
        {"source_outcome": "YBL + REGION", "selection": "AGE + REGION", "estimators": ["semiparametric"]},
        {"source_outcome": "YBL + REGION", "selection": "AGE + REGION", "weights": {"method": "calibrated"}},
        {"outcome": BINARY, "switching": "ETHNIC"},
        {"outcome": COUNT},
        {"outcome": {"column": "CHG_OBS"}, "missing": {"outcome": "weight"}, "observed": "AGE + ETHNIC"},
        {"outcome": {"column": "ZERO", "family": "poisson"}},
        {"outcome": {"column": "CONSTANT"}},
        {"outcome": {"column": "YBL_AGAIN"}, "target_outcome": "YBL", "source_outcome": "YBL"},
        {"outcome": {"column": "TINY"}},
    ],
    ids=[
        "aliased and badly scaled",
        "a level in the source trial only",
        "the same, calibrated",
        "separated risks",
        "separated rates",
        "separated dropout",
        "no events",
        "a constant outcome",
        "an exact fit",
        "tiny units",
    ],
)
def test_hard_data_raise_no_false_alarm(trials, changes):
    trials.loc[trials.ETHNIC == "UNKNOWN", ["RESPONDER", "EVENTS", "CHG_OBS"]] = 0
    trials = trials.assign(MONTHS=12 * trials.AGE, DATE=20240101 + trials.index % 31, START=1e7 + trials.HEIGHTBL)
    trials = trials.assign(END=trials.START + trials.WEIGHTBL, ZERO=0, CONSTANT=7.3, TINY=1e-12 * trials.CHG)
    assert_agrees(verified(trials.assign(YBL_AGAIN=trials.YBL - 37), request_with(**changes)))


def small_trials(seed, size=90):
    """A random request, on so few patients that models are often separated."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=size).round(2)
    family = ["gaussian", "binomial", "poisson"][seed % 3]
    target = rng.random(size) < expit(x / 2)
    level = rng.choice(list("abc"), size, p=[0.6, 0.25, 0.15])
    rows = []
    here = np.ones(size, bool)
    switched = np.zeros(size, bool)
    for visit in range(1, 4):
        switched |= target & (rng.random(size) < 0.3)
        y = {"gaussian": rng.normal(x), "binomial": rng.binomial(1, expit(x - 1)), "poisson": rng.poisson(expit(x))}
        columns = {"ID": range(size), "T": 1 * target, "X": x, "G": level, "V": visit, "S": 1 * switched}
        here &= rng.random(size) > 0.06
        rows.append(pd.DataFrame(columns).assign(Y=np.where(here & (rng.random(size) > 0.05), y[family], np.nan)))
    names = ("target_outcome", "source_outcome", "selection", "observed", "switching")[: rng.integers(3, 6)]
    groups = {"column": "T", "target": 1, "source": 0}
    return pd.concat(rows), {
        "patient_id": "ID",
        "trial": groups,
        "arm": groups,
        "switched": {"column": "S", "yes": 1},
        "outcome": {"column": "Y", "family": family},
        "visits": {"column": "V", "order": [1, 2, 3]},
        "missing": {"outcome": "sequential"},
        "estimators": [str(rng.choice(["doubly_robust", "semiparametric", "regression"]))],
        "models": {name: str(rng.choice(["1", "X", "G", "X + G"])) for name in names},
    }


def test_small_random_trials():
    results = []
    for seed in range(6):
        with suppress(RefusalError):
            results.append(verified(*small_trials(seed)))
    assert len(results) >= 5
    for result in results:
        assert_agrees(result)


def change_result(monkeypatch, owner, name, change):
    original = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: change(original(*given)))


def skip_a_sequential_step(monkeypatch):
    steps = courses.Course.steps.fget
    monkeypatch.setattr(courses.Course, "steps", property(lambda course: [steps(course)[0], 1]))


def clip_the_weights(monkeypatch):
    def clipped(odds):
        return replace(odds, values=np.minimum(odds.values, 1))

    change_result(monkeypatch, working_models.WorkingModels, "odds", clipped)


def take_the_weights_as_known(monkeypatch):
    change_result(monkeypatch, working_models.WorkingModels, "odds", lambda odds: working_models.Weights(odds.values))


def take_the_censoring_as_known(monkeypatch):
    monkeypatch.setattr(Censoring, "add_influence", lambda *given: None)


def put_censorings_before_events(monkeypatch):
    of = risk_sets.RiskSets.of
    monkeypatch.setattr(
        risk_sets.RiskSets,
        "of",
        lambda follow_up, arm: of(replace(follow_up, time=follow_up.time - 1e-6 * follow_up.lost), arm),
    )


def stretch_every_error_slightly(monkeypatch):
    change_result(monkeypatch, influence.Estimate, "variance", lambda variance: 1.00001 * variance)


@pytest.mark.parametrize(
    ("fault", "name", "models", "moves_the_estimate"),
    [
        (clip_the_weights, "core_binary", None, True),
        (take_the_weights_as_known, "core_binary", None, False),
        (stretch_every_error_slightly, "core_count", None, False),
        (put_censorings_before_events, "event_risk", None, True),
        (take_the_censoring_as_known, "event_risk", COX, False),
        (skip_a_sequential_step, "visits_weighted", None, True),
    ],
)
def test_a_fault_in_the_first_program_is_found(monkeypatch, fault, name, models, moves_the_estimate):
    fault(monkeypatch)
    result = verified(*case(name, models))
    estimate, error, *_ = result.verification.comparisons
    assert not result.verification.agrees
    assert result.warnings[0].code == "verification_failed"
    assert (estimate.relative_difference > 1e-6) == moves_the_estimate
    assert f"sandwich is {error.reported:.9g} here, and {error.recomputed:.9g} there" in result.warnings[0].message


def with_sites(frame):
    return frame.assign(SITEID=frame.USUBJID.str[1:].astype(int) % 3 + 2 * (frame.STUDYID == "FLEX"))


CLUSTERED = {"inference": {"cluster": "SITEID"}}


@pytest.mark.parametrize(
    ("name", "models", "changes"),
    [
        ("review_ratios", {"switching": "BASE"}, {"estimators": ["semiparametric"]}),
        ("event_risk", COX, {"weights": {"method": "calibrated"}}),
        ("visits_gaps", {"observed": "ns(previous(CHG), 2)"}, {}),
    ],
)
def test_the_jackknife_is_verified(name, models, changes):
    frame, request = case(name, models, **changes | CLUSTERED)
    result = verified(with_sites(frame), request)
    assert_agrees(result)
    (first,) = result.estimates.values()
    assert result.verification.comparisons[-1].recomputed == pytest.approx(first.std_errors.cluster, rel=1e-9)


@pytest.mark.parametrize("name", ["core_application", "core_binary", "core_aliased", "core_no_switch"])
def test_the_papers_error_is_verified_when_it_is_printed(name):
    result = verified(*case(name, inference={"variance": "paper"}))
    assert_agrees(result)
    printed = result.verification.comparisons[-1]
    assert printed.recomputed == pytest.approx(CASES[name]["expected"]["estimates.doubly_robust.std_errors.paper"])


def test_a_wrong_leverage_is_found(monkeypatch):
    monkeypatch.setattr(influence, "FULL_LEVERAGE", 0.1)
    message = warnings(verified(*case("core_binary")))["verification_failed"]
    assert "std_errors.hc3 is" in message
    assert "sandwich" not in message


def test_a_wrong_jackknife_is_found(monkeypatch):
    change_result(monkeypatch, ClusterJackknife, "covariance", lambda covariance: 1.001 * covariance)
    frame, request = case("review_ratios", **CLUSTERED)
    assert "std_errors.cluster is" in warnings(verified(with_sites(frame), request))["verification_failed"]


def test_a_jackknife_that_is_too_long_to_verify_is_said_to_be_unchecked(monkeypatch):
    monkeypatch.setattr(verification, "MOST_JACKKNIFE_SECONDS", 0)
    result = verified(*case("review_sites"))
    assert list(result.verification.unchecked) == ["estimates.doubly_robust.std_error"]
    assert "was not verified" in warnings(result)["verification_partial"]


def test_with_no_second_answer_the_result_stands_unverified(trials, monkeypatch):
    def fail(*given, **options):
        raise RuntimeError("row 7 holds 123.4")

    monkeypatch.setattr(solvers.GLM, "fit", fail)
    result = verified(trials, request_with())
    found = result.verification
    message = warnings(result)["verification_failed"]
    assert not found.agrees
    assert found.checked == []
    assert found.largest_relative_difference is None
    assert "no answer" in message
    assert "123.4" not in message
    assert result.estimates["doubly_robust"] == run(trials).estimates["doubly_robust"]


def test_too_many_rows_are_refused_at_submission(trials):
    request = AnalysisRequest(**request_with(verify=True))
    table = read_table(to_csv(trials))[0]
    check_request(request, table, 200_000)
    with pytest.raises(RefusalError) as caught:
        check_request(request, table, 200_001)
    assert [(problem.code, problem.pointer) for problem in caught.value.errors] == [("too_large", "/verify")]


def test_too_many_times_of_censoring_fail_the_job():
    frame, request = case("event_risk", verify=True, estimators=["regression"])
    frame = frame[frame.ARM.isin(["Flexible dose", "Low dose"])].sample(12_000, replace=True, random_state=0)
    number = np.arange(len(frame))
    frame = frame.assign(USUBJID=number, AVAL=number / 400, CNSR=(number % 5 > 0) * 1)
    assert [(problem.code, problem.pointer) for problem in refused(frame, request).errors] == [("too_large", "/verify")]


def test_a_large_real_trial_is_within_the_limit():
    target = np.arange(8000) % 2 == 0
    design = np.ones((8000, 20))
    values = np.zeros((6, 8000))
    outcome = AtVisits("binomial", values, values > 0, {"Y": values}, ["Y"])
    patients = PatientData(target, target, ~target, outcome, design, design, design, switching_design=design)
    assert nominal_seconds(patients, pooled_columns=26) < MOST_SECONDS


SCRIPT = """
import sys, warnings
import doseswitch.jobs.running
from doseswitch import example
from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.run import analyse
from doseswitch.tables.reading import read_table

table = read_table(sys.stdin.buffer.read())[0]
request = example.request() | {"dataset": "test", "outcome": {"column": "RESPONDER", "family": "binomial"}}
analyse(AnalysisRequest(**request), table, "")
print("statsmodels" in sys.modules)
filters = list(warnings.filters)
print(analyse(AnalysisRequest(**request, verify=True), table, "").verification.agrees, warnings.filters == filters)
"""


def test_statsmodels_is_loaded_only_when_asked_for_and_says_nothing(trials):
    trials.loc[rows_of(trials, "Low dose"), "RESPONDER"] = 0  # which statsmodels warns of
    done = subprocess.run([sys.executable, "-c", SCRIPT], input=to_csv(trials), capture_output=True, check=False)
    assert done.stdout.decode().split() == ["False", "True", "True"]
    assert done.stderr.decode() == ""


def test_the_second_programs_library_is_recorded(trials):
    assert ["statsmodels" in run(trials, verify=verify).provenance.libraries for verify in (True, False)] == [
        True,
        False,
    ]
