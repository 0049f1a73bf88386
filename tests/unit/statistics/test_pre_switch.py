"""`early_adjusted` and `history_adjusted`, which use what was seen before the switch."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

from doseswitch.stats.estimators import estimate_effect
from doseswitch.stats.recipes import RECIPES
from doseswitch.stats.working_models import WorkingModels
from tests.support import seeded_trials
from tests.support.data import CASES, fitted, read_frame, refused, request_with, run, warnings

PLAIN = CASES["history_regression"]["request"]
WITH_GAPS = CASES["history_gaps"]["request"]
BINARY = CASES["history_binary"]["request"]
VISITS = PLAIN["visits"]["order"]
BOTH = ["history_adjusted", "early_adjusted"]


@pytest.fixture
def long():
    return read_frame("history.csv")


def first(request, estimator, **changes):
    return request | {"estimators": [estimator]} | changes


def completers(long):
    return long[long.groupby("USUBJID").AVISIT.transform(lambda visits: "Day 28" in set(visits))]


def test_with_nobody_missing_it_is_the_switchers_outcome_less_its_prediction(long):
    long = completers(long)
    wide = long.pivot(index=["USUBJID", "ARM", "BASE"], columns="AVISIT", values="CHG")[VISITS]
    wide = wide.set_axis(["Y1", "Y2", "Y3", "Y4"], axis=1).reset_index()
    wide["U"] = wide.USUBJID.map(
        long[long.AVISIT.isin(VISITS)].groupby("USUBJID").SWITCHFL.agg(lambda flags: (flags != "Y").sum())
    )
    low = wide[wide.ARM == "Low dose"]
    gains = []
    for unswitched, terms in ((1, "Y1"), (2, "Y1 + Y2")):
        switchers = wide[unswitched == wide.U]
        gains += list(switchers.Y4 - smf.ols(f"Y4 ~ BASE + {terms}", low).fit().predict(switchers))

    models = {"target_outcome": "1", "source_outcome": "BASE", "selection": "1"}
    result = run(long, PLAIN | {"models": models})
    assert result.estimates["history_adjusted"].estimate == pytest.approx(np.mean(gains))
    at_the_end = [course.visits[-1] for course in result.diagnostics.switching.courses]
    total_gain = sum(visit.patients * (visit.actual - visit.had_they_stayed) for visit in at_the_end)
    assert total_gain == pytest.approx(np.sum(gains))


def test_a_lone_late_switchers_outcome_does_not_follow_by_subtraction(long):
    long = completers(long).copy()
    stayers = long[(long.AVISIT == "Day 28") & (long.SWITCHFL == "N")]
    long.loc[stayers.index[0], "SWITCHFL"] = "Y"
    largest, smaller, alone = run(long, PLAIN).diagnostics.switching.courses
    assert alone.patients == 1
    assert alone.visits[-1].actual is None
    assert 5 <= smaller.patients < largest.patients
    assert smaller.visits[-1].actual is None
    assert smaller.visits[-2].actual is not None
    assert largest.visits[-1].actual is not None


def test_a_subgroup_with_one_switcher_takes_no_part_in_the_test_of_heterogeneity(long):
    long = completers(long)
    at_the_end = long[long.AVISIT == "Day 28"]
    one_switcher = at_the_end[at_the_end.SWITCHFL == "Y"].USUBJID[:1]
    others = at_the_end[at_the_end.SWITCHFL != "Y"].USUBJID[::3]
    long = long.assign(GROUP=long.SEX.mask(long.USUBJID.isin([*one_switcher, *others]), "X"))

    result = run(long, first(PLAIN, "history_adjusted", subgroups=["GROUP"]))
    assert result.subgroups[0].heterogeneity.levels == ["F", "M"]
    assert "GROUP = X" in warnings(result)["small_subgroups"]

    paper = run(long, first(PLAIN, "doubly_robust", subgroups=["GROUP"]))
    assert paper.subgroups[0].heterogeneity.levels == ["F", "M", "X"]
    assert "small_subgroups" not in warnings(paper)


def test_the_papers_estimator_stands_beside_them_and_shares_two_parts(long):
    result = run(long, PLAIN)
    assert list(result.estimates) == [*BOTH, "doubly_robust"]
    paper = run(long, first(PLAIN, "doubly_robust"))
    assert result.estimates["doubly_robust"] == paper.estimates["doubly_robust"]
    assert paper.diagnostics.switching is None
    for name in BOTH:
        parts = result.estimates[name].components
        assert parts.target_mean == paper.estimates["doubly_robust"].components.target_mean
        assert parts.switch_probability == paper.estimates["doubly_robust"].components.switch_probability
    assert result.visits[0].early_check == paper.visits[0].early_check


def test_an_earlier_visit_is_the_analysis_that_ends_there(long):
    shorter = run(long, PLAIN | {"visits": {"column": "AVISIT", "order": VISITS[:3]}}).estimates["history_adjusted"]
    at_that_visit = run(long, PLAIN).visits[2].effect
    assert at_that_visit.estimate == pytest.approx(shorter.estimate)
    assert at_that_visit.std_error == pytest.approx(shorter.std_error)


def test_a_rule_in_the_record_is_reproduced_and_a_hidden_one_is_not(long):
    result = run(long, PLAIN)
    record = result.diagnostics.switching
    assert record.last_unswitched_visit == 1
    assert record.patients_setting_it == len(long.query("AVISIT == 'Day 15' and SWITCHFL == 'Y'"))
    assert record.reproduced_share == 1
    assert result.warnings == []

    blurred = long.assign(CHG=long.CHG + np.random.default_rng(0).normal(0, 5, len(long)))
    result = run(blurred, PLAIN)
    assert 0.6 < result.diagnostics.switching.reproduced_share < 0.95
    assert "our extension" in warnings(result)["unexplained_switches"]


def test_one_patient_who_switches_at_once_leaves_no_early_visit(long):
    long.loc[(long.USUBJID == "P00000") & (long.AVISIT == "Day 8"), "SWITCHFL"] = "Y"
    result = run(long, PLAIN | {"verify": True})
    assert result.diagnostics.switching.last_unswitched_visit == 0
    assert warnings(result)["no_early_visit"].startswith("1 patient switched")
    assert result.verification.agrees
    early, paper = (result.estimates[name].estimate for name in ("early_adjusted", "doubly_robust"))
    assert early == pytest.approx(paper)


def test_switchers_who_missed_the_visit_before_are_counted(long):
    switchers = long.query("AVISIT == 'Day 15' and SWITCHFL == 'Y'").USUBJID[:3]
    missed = long[~(long.USUBJID.isin(switchers) & (long.AVISIT == "Day 8"))]
    assert warnings(run(missed, PLAIN))["filled_before_switch"].startswith("3 switchers")
    assert "filled_before_switch" not in warnings(run(missed, first(PLAIN, "early_adjusted")))


@pytest.mark.parametrize("estimator", BOTH)
@pytest.mark.parametrize(
    "changes",
    [
        {"weights": {"method": "calibrated"}, "models": WITH_GAPS["models"] | {"switching": "BASE"}},
        {"outcome": {"column": "COUNT", "family": "poisson"}, "visits": BINARY["visits"]},
        {"inference": {"cluster": "SITEID"}},
    ],
    ids=["calibrated", "counts", "sites"],
)
def test_the_second_program_agrees(estimator, changes):
    frame = read_frame("history_gaps.csv")
    frame["COUNT"] = np.round((frame.CHG + 80) / 20)
    frame["SITEID"] = frame.USUBJID.str[1:].astype(int) % 3
    result = run(frame, first(WITH_GAPS, estimator, verify=True, **changes))
    assert result.verification.largest_relative_difference < 1e-9


@pytest.mark.parametrize("estimator", BOTH)
def test_a_replicate_is_the_analysis_of_its_patients(long, estimator):
    request = first(PLAIN, estimator, models=WITH_GAPS["models"])
    patients = long.USUBJID.unique()
    kept = np.random.default_rng(1).random(len(patients)) < 0.8
    trials = fitted(long, request).primary.study.trials
    batch = WorkingModels(trials, np.array([np.ones(len(kept)), kept]))
    replicate = estimate_effect(batch, RECIPES[estimator]).effect.value[1]
    assert replicate == pytest.approx(
        fitted(long[long.USUBJID.isin(patients[kept])], request).estimates[estimator].estimate
    )


def test_the_options_all_follow_the_first_estimator(long):
    options = {
        "subgroups": ["SEX"],
        "sensitivity": {"tipping_point": {"shifts": [0]}, "dropout_shift": {"target": [0], "source": [0]}},
        "inference": {"bootstrap": {"replicates": 200, "seed": 1}},
    }
    result = run(long, PLAIN | options)
    primary = result.estimates["history_adjusted"]
    assert result.sensitivity.tipping_point.curve[0].estimate == pytest.approx(primary.estimate)
    assert result.sensitivity.dropout_shift.grid[0].estimate == pytest.approx(primary.estimate)
    assert primary.bootstrap.std_error == pytest.approx(primary.std_errors.sandwich, rel=0.2)
    levels = result.subgroups[0].levels
    difference = sum(level.counts.target_trial * level.components.difference.estimate for level in levels)
    assert difference / result.diagnostics.counts.target_trial == pytest.approx(primary.components.difference.estimate)


@pytest.mark.parametrize(("arm", "side"), [("Flexible dose", "target"), ("Low dose", "source")])
def test_a_dropout_shift_is_what_shifting_the_unseen_outcomes_would_do(arm, side):
    rng = np.random.default_rng(2)
    patients = seeded_trials.patients(rng, 1500)
    scores, _, switched = seeded_trials.courses(rng, patients)
    leaves = rng.random(len(patients)) < np.where(scores[:, 0] > -5, 0.4, 0.1)
    whole = patients.loc[patients.index.repeat(4)].assign(
        AVISIT=np.tile(VISITS, len(patients)), CHG=scores.ravel(), SWITCHFL=np.where(switched.ravel(), "Y", "N")
    )
    unseen = np.repeat(leaves, 4) & (whole.AVISIT == "Day 28")
    shifted = whole.assign(CHG=whole.CHG + 10 * (unseen & (arm == whole.ARM)))
    before, after = (fitted(frame, PLAIN).estimates["history_adjusted"].estimate for frame in (whole, shifted))

    shifts = {"target": [0], "source": [0]} | {side: [10]}
    result = run(whole[~unseen], PLAIN | {"sensitivity": {"dropout_shift": shifts}})
    change = result.sensitivity.dropout_shift.grid[0].estimate - result.estimates["history_adjusted"].estimate
    assert change == pytest.approx(after - before, rel=0.03)


@pytest.mark.parametrize(
    ("changes", "mentions"),
    [
        ({"switched": None}, "needs `switched`"),
        ({"visits": PLAIN["visits"] | {"history": []}}, "needs a history"),
        ({"outcome": BINARY["outcome"]}, "explicit visits.history"),
        ({"sensitivity": {"placebo": {"arm": "Placebo"}}}, "Put doubly_robust first"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(changes, mentions):
    request = {key: value for key, value in (PLAIN | changes).items() if value is not None}
    error = refused(read_frame("history_gaps.csv"), request)
    assert error.code == "unsupported_combination"
    assert "history_adjusted" in error.detail
    assert mentions in error.detail


def test_without_visits_they_are_refused_or_unavailable(trials):
    assert "needs `visits`" in refused(trials, estimators=["early_adjusted"]).detail
    result = run(trials, request_with(estimators=["doubly_robust", "history_adjusted"]))
    assert result.unavailable["history_adjusted"].code == "unsupported_combination"


def test_a_visit_that_one_trial_did_not_record_is_refused_and_not_read_as_zero(long):
    long["SCORE"] = long.CHG.mask((long.STUDYID == "FLEX") & (long.AVISIT == "Day 15"))
    request = PLAIN | {"visits": PLAIN["visits"] | {"history": ["SCORE"]}}
    assert "the target arm has no SCORE at the visit 'Day 15'" in refused(long, request).detail
    assert run(long, first(request, "early_adjusted")).unavailable == {}
