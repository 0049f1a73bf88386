"""Switching by a rule on the visits' scores, missed visits, responders, and the datasets that are handed out."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.visits import four_visits
from doseswitch.analysis.run import analyse
from doseswitch.reports.text.simulation import summarise_simulation
from doseswitch.simulation.design import Design
from doseswitch.simulation.request import SimulationRequest
from doseswitch.simulation.run import simulate
from doseswitch.simulation.synthetic import SyntheticTrials
from tests.support import seeded_trials
from tests.support.data import run
from tests.support.simulations import (
    MODELS,
    PLAIN,
    ROLES,
    assert_summarises,
    baseline_frame,
    drawn,
    first_problem,
    simulated,
)

ESTIMATORS = ["history_adjusted", "early_adjusted", "doubly_robust"]
VISITS = {"count": 3, "rating_sd": 2}
BY_RULE = PLAIN | {
    "outcome": {"low_dose": "X - 2 * VISIT", "switched": "X - 2 * VISIT - 3 * SINCE_SWITCH", "sd": 6},
    "visits": VISITS,
    "switching": {"rule": "PREVIOUS > 0"},
    "missing": {"outcome": "sequential"},
}
WITH_GAPS = VISITS | {"missed": 0.1, "dropout": "expit(-2 + PREVIOUS / 10)", "responder": "SCORE < -5"}


def truth(design):
    return SyntheticTrials(Design(**design)).truth()


def test_the_runs_are_analyses_of_responders_with_the_score_as_history():
    design = BY_RULE | {"visits": WITH_GAPS, "models": MODELS | {"observed": "PREVIOUS"}, "estimators": ESTIMATORS}
    patients = drawn(design)
    request = ROLES | {
        "patient_id": "ID",
        "outcome": {"column": "Y", "family": "binomial"},
        "visits": {"column": "V", "order": [1, 2, 3], "history": ["SCORE"]},
        "missing": {"outcome": "sequential"},
        "models": MODELS | {"observed": "previous(SCORE)"},
        "estimators": ESTIMATORS,
    }
    analyses = []
    for number in range(2):
        baseline = baseline_frame(patients, number)
        frames = [baseline.assign(V=0, S=0)]
        for place in range(3):
            score = patients.visits.score[place, number]
            flags = patients.visits.switched[place, number] * 1
            frames.append(baseline.assign(V=place + 1, SCORE=score, Y=(score < -5) * 1, S=flags).dropna())
        analyses.append(run(pd.concat(frames), request))
    result = simulated(design)
    for name in ESTIMATORS:
        assert_summarises(result.estimators[name], result.truth, [each.estimates[name] for each in analyses])


def test_a_planner_sees_the_size_that_each_estimator_needs():
    # With a wide lasting prognosis, the scores before the switch say nearly all that there is to know.
    covariates = [*PLAIN["covariates"], {"distribution": "normal", "name": "PROGNOSIS", "sd": 40}]
    outcome = {"low_dose": "PROGNOSIS + VISIT", "switched": "PROGNOSIS + VISIT - 5"}
    design = BY_RULE | {"covariates": covariates, "outcome": outcome, "estimators": ["doubly_robust", ESTIMATORS[0]]}
    result = simulate(SimulationRequest(design=design, arm_sizes=[80], replicates=10, seed=1))
    assert result.power_curve.smallest_arm_size is None
    assert result.power_curve.smallest_arm_sizes == {"history_adjusted": 80}
    assert "doubly robust none; history-adjusted 80." in " ".join(summarise_simulation(result).split())


def test_the_history_estimators_need_a_sequential_analysis():
    last_visit_only = BY_RULE | {"missing": {"outcome": "drop"}}
    assert first_problem(last_visit_only | {"estimators": ESTIMATORS}).pointer == "/design/estimators"
    result = simulated(last_visit_only | {"estimators": ESTIMATORS[::-1]})
    assert list(result.unavailable) == ["early_adjusted", "history_adjusted"]


def test_a_run_in_which_nobody_switches_fails_under_every_estimator():
    design = BY_RULE | {"switching": {"rule": "PREVIOUS > 11.5"}, "estimators": ESTIMATORS}
    without_switchers = (drawn(design, runs=6).switched.sum(axis=1) == 0).sum()
    assert without_switchers > 0
    for figures in simulated(design, 6).estimators.values():
        assert figures.failed["no_switchers"] == without_switchers


@pytest.mark.parametrize("variable", ["PREVIOUS", "AVERAGE"])
def test_a_patient_switches_after_the_first_score_that_meets_the_rule(variable):
    records = drawn(BY_RULE | {"switching": {"rule": f"{variable} > 0"}}).visits
    first, second, _ = records.score[:, :, :80]
    looked_at = second if variable == "PREVIOUS" else (first + second) / 2
    assert not records.switched[0].any()
    assert not records.switched[:, :, 80:].any()
    np.testing.assert_array_equal(records.switched[1, :, :80], first > 0)
    np.testing.assert_array_equal(records.switched[2, :, :80], (first > 0) | (looked_at > 0))


def test_the_scores_are_a_random_walk_with_rating_noise():
    scores = drawn(BY_RULE, runs=500).visits.score[:, :, 120:200].reshape(3, -1)
    visits = np.arange(1, 4)
    assert scores.mean(axis=1) == pytest.approx(-2 * visits, abs=0.1)
    assert np.cov(scores) == pytest.approx(1 + 12 * np.minimum.outer(visits, visits) + 4 * np.eye(3), rel=0.04)


def test_a_missed_visit_is_no_dropout():
    seen = ~np.isnan(drawn(BY_RULE | {"visits": VISITS | {"missed": "0.1 * VISIT"}}, runs=100).visits.score)
    assert seen.mean(axis=(1, 2)) == pytest.approx([0.9, 0.8, 0.7], abs=0.01)


def test_the_truth_under_a_rule_follows_from_the_normal_distribution():
    early = stats.norm.sf(0, -2, np.sqrt(17))
    ever = 1 - stats.multivariate_normal([-2, -4], [[17, 13], [13, 29]]).cdf([0, 0])
    assert truth(BY_RULE) == pytest.approx(-3 * (2 * early + (ever - early)) / ever, abs=0.01)


def test_the_truth_for_responders_follows_from_the_normal_distribution():
    outcome = {"low_dose": "X - 6", "switched": "X - 9", "sd": 6}
    design = BY_RULE | {"outcome": outcome, "switching": {"probability": 0.3}, "visits": WITH_GAPS}
    stayed, switched = stats.norm.cdf(-5, [-6, -9], np.sqrt(41))
    assert truth(design) == pytest.approx(switched - stayed, abs=1e-3)


def test_the_benchmark_design_has_the_law_of_a_separate_program():
    rng = np.random.default_rng(0)
    patients = seeded_trials.patients(rng, 40_000).query("ARM == 'Flexible dose'")
    scores, had_they_stayed, switched = seeded_trials.courses(rng, patients)
    design = four_visits(40_000) | {"visits": {"count": 4}}
    records = drawn(design, runs=1).visits
    ours = records.score[:, 0, :40_000]
    assert truth(design) == pytest.approx((scores - had_they_stayed)[switched[:, 3], 3].mean(), abs=0.015)
    assert records.switched[:, 0, :40_000].mean(axis=1) == pytest.approx(switched.mean(axis=0), abs=0.012)
    assert ours.mean(axis=1) == pytest.approx(scores.mean(axis=0), abs=0.25)
    assert np.cov(ours) == pytest.approx(np.cov(scores.T), rel=0.04)


def test_a_dataset_that_is_handed_out_is_analysed_by_its_request():
    trials = SyntheticTrials(Design(**four_visits(1000)))
    table = trials.draw(seed=3)
    estimate = analyse(trials.request, table, "").estimates["doubly_robust"]
    assert {"USUBJID", "AVISITN", "AVAL", "SWITCHFL"} <= set(table.columns)
    assert (table["AVISITN"].values == 0).sum() == 4000
    assert estimate.estimate == pytest.approx(trials.truth(), abs=3 * estimate.std_error)
    np.testing.assert_array_equal(trials.draw(seed=3)["AVAL"].values, table["AVAL"].values)


def test_a_covariate_keeps_a_name_that_a_column_or_a_variable_would_have():
    covariates = [*PLAIN["covariates"], *({"distribution": "normal", "name": name} for name in ("ARM", "visit"))]
    design = BY_RULE | {"covariates": covariates, "switching": {"probability": 0.5}}
    trials = SyntheticTrials(Design(**design | {"outcome": {"low_dose": 0, "switched": "VISIT + 2"}}))
    assert trials.draw(seed=1)["ARM"].type == "numeric"
    assert trials.truth() == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize(
    ("changes", "code", "pointer"),
    [
        ({"visits": VISITS | {"switch_after": 0}}, "unsupported_combination", "/visits/switch_after"),
        ({"covariates": [{"distribution": "normal", "name": "AVERAGE"}]}, "unsupported_combination", "/covariates"),
        ({"switching": {"rule": "PREVIOUS"}}, "invalid_formula", "/switching/rule"),
        ({"switching": {"rule": "PREVIOUS > 1000"}}, "no_switchers", "/switching"),
        ({"switching": {"probability": 0.5}}, "unknown_column", "/outcome/switched"),
        ({"visits": VISITS | {"missed": "VISIT == 2"}}, "missing_values", "/visits"),
        ({"visits": VISITS | {"responder": "SCORE < -1000"}}, "invalid_outcome", "/visits/responder"),
    ],
)
def test_a_design_that_cannot_work_is_refused(changes, code, pointer):
    problem = first_problem(BY_RULE | changes)
    assert problem.code == code
    assert problem.pointer == f"/design{pointer}"
