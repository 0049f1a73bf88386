"""A value is needed only where it is used, and no row leaves without being counted."""

import numpy as np
import pandas as pd
import pytest

from tests.support.data import figures, refused, rows_of, run, warnings

DROP = {"outcome": "drop", "covariates": "drop"}
KNOWN = {"known_probability": "P"}


def put(frame, column, rows, value):
    frame = frame.astype({column: object})
    frame.loc[rows, column] = value
    return frame


def left_out(result):
    return {left.reason: left.rows for left in result.diagnostics.counts.left_out}


@pytest.mark.parametrize("missing", [{}, DROP])
@pytest.mark.parametrize("junk", [np.nan, np.inf, "n.d."])
def test_gaps_where_nothing_is_needed_change_nothing(trials, missing, junk):
    options = {"target_outcome": "log(HEIGHTBL)", "estimators": ["doubly_robust", "regression"], "missing": missing}
    gappy = put(trials, "CHG", rows_of(trials, "Placebo", 40), junk)
    gappy = put(gappy, "YBL", rows_of(trials, "High dose", 40), junk)
    gappy = put(gappy, "HEIGHTBL", rows_of(trials, "Low dose", 40), junk)
    result = run(gappy, **options)
    assert figures(result) == pytest.approx(figures(run(trials, **options)), rel=1e-12)
    assert left_out(result) == {}


@pytest.mark.parametrize("missing", [{}, DROP])
def test_a_gap_that_only_a_later_estimator_needs_makes_that_one_unavailable(trials, missing):
    result = run(put(trials, "YBL", rows_of(trials, "High dose", 2), np.nan), missing=missing)
    assert result.unavailable["semiparametric"].code == "missing_values"
    assert figures(result) == pytest.approx(figures(run(trials, estimators=["doubly_robust", "regression"])))


@pytest.mark.parametrize(
    ("column", "arm", "reason"),
    [
        ("CHG", "Low dose", "missing_outcome"),
        ("CHG", "Flexible dose", "missing_outcome"),
        ("YBL", "Low dose", "missing_covariate"),
        ("PRIOR", "High dose", "missing_covariate"),
        ("ARM", "Placebo", "missing_trial_or_arm"),
        ("STUDYID", "Placebo", "missing_trial_or_arm"),
    ],
)
def test_a_needed_gap_is_refused_or_else_dropped_and_counted(trials, column, arm, reason):
    rows = rows_of(trials, arm, 3)
    gappy = put(trials, column, rows, np.nan)
    error = refused(gappy)
    assert error.code == "missing_values"
    assert f"{column} is missing for 3 patients (rows {', '.join(map(str, rows + 1))})" in error.detail

    result = run(gappy, missing=DROP)
    assert figures(result) == pytest.approx(figures(run(trials.drop(rows))), rel=1e-12)
    assert left_out(result) == {reason: 3}
    assert "rows_left_out" in warnings(result)


def test_a_third_trial_is_left_out_and_counted(trials):
    third = trials.head(30).assign(STUDYID="OTHER", ETHNIC="ELSE", CHG=np.nan, AGE=1000)
    result = run(pd.concat([third, trials]), source_outcome="ns(AGE, 3) + ETHNIC")
    plain = run(trials, source_outcome="ns(AGE, 3) + ETHNIC")
    assert figures(result) == pytest.approx(figures(plain), rel=1e-12)
    assert left_out(result) == {"other_trial": 30}
    assert result.diagnostics.influential[0].row == plain.diagnostics.influential[0].row + 30


def test_every_problem_in_the_rows_is_reported_at_once(trials):
    faulty = put(trials, "SWITCHFL", rows_of(trials, "Flexible dose", 1), np.nan)
    faulty = put(faulty, "YBL", rows_of(trials, "Low dose", 1), "<5")
    error = refused(faulty, outcome={"column": "CHG_OBS"}, selection="sqrt(AGE - 30)")
    assert [(problem.code, problem.pointer) for problem in error.errors] == [
        ("missing_values", "/outcome/column"),
        ("missing_values", "/switched/column"),
        ("not_numeric", "/models/source_outcome"),
        ("non_finite", "/models/selection"),
    ]


def test_a_blank_is_no_only_beside_the_yes_level(trials):
    assert figures(run(trials.replace({"SWITCHFL": {"N": np.nan}}))) == figures(run(trials))


def test_a_third_switch_level_must_be_explained(trials):
    unclear = put(trials, "SWITCHFL", trials.index[trials.SWITCHFL == "N"][:2], "DOWN")
    assert refused(unclear).code == "invalid_switch"
    assert figures(run(unclear, switched={"column": "SWITCHFL", "yes": "Y", "no": ["N", "DOWN"]})) == figures(
        run(trials)
    )


@pytest.mark.parametrize("elsewhere", ["Y", "N", np.nan])
def test_no_switchers(trials, elsewhere):
    nobody = put(trials.assign(SWITCHFL=elsewhere), "SWITCHFL", rows_of(trials, "Flexible dose"), "N")
    assert refused(nobody).code == "no_switchers"


@pytest.mark.parametrize("yes", [1, 1.0, "1", "1.0", True])
def test_levels_match_as_people_write_them(trials, yes):
    coded = trials.assign(SWITCHFL=trials.SWITCHFL.map({"Y": 1.0, "N": 0.0}))
    arm = {"column": "arm", "target": "flexible dose ", "source": "Low dose"}
    assert figures(run(coded, switched={"column": "SWITCHFL", "yes": yes}, arm=arm)) == figures(run(trials))


def test_an_arm_of_the_wrong_trial_is_refused(trials):
    error = refused(trials, arm={"column": "ARM", "target": "Low dose", "source": "Low dose"})
    assert error.code == "unknown_level"
    assert error.errors[0].pointer == "/arm/target"
    assert "'Flexible dose', 'Placebo'" in error.detail


def test_a_named_event_equals_zero_and_one(trials):
    named = trials.assign(RESPONDER=trials.RESPONDER.map({1: "better", 0: "worse"}))
    outcome = {"column": "RESPONDER", "family": "binomial"}
    assert figures(run(named, outcome=outcome | {"event": "better"})) == figures(run(trials, outcome=outcome))
    assert refused(named, outcome=outcome).code == "invalid_outcome"
    three = put(named, "RESPONDER", rows_of(trials, "Low dose", 1), "unknown")
    assert refused(three, outcome=outcome | {"event": "better"}).code == "invalid_outcome"


@pytest.mark.parametrize(
    ("family", "column", "value", "code"),
    [
        ("binomial", "RESPONDER", 9, "invalid_outcome"),
        ("poisson", "EVENTS", -1, "invalid_outcome"),
        ("poisson", "EVENTS", 1.5, "invalid_outcome"),
        ("poisson", "WEEKS", 0, "invalid_outcome"),
        ("poisson", "WEEKS", np.nan, "missing_values"),
        ("gaussian", "CHG", np.inf, "non_finite"),
        ("gaussian", "CHG", 1e200, "non_finite"),
        ("gaussian", "CHG", "n.d.", "invalid_outcome"),
    ],
)
def test_an_impossible_outcome_matters_only_in_a_compared_arm(trials, family, column, value, code):
    outcome = {"column": column, "family": family}
    if family == "poisson":
        outcome |= {"column": "EVENTS", "exposure": "WEEKS"}
    error = refused(put(trials, column, rows_of(trials, "Low dose", 1), value), outcome=outcome)
    assert error.code == code
    assert column in error.detail
    harmless = put(trials, column, rows_of(trials, "Placebo", 1), value)
    assert figures(run(harmless, outcome=outcome)) == figures(run(trials, outcome=outcome))


@pytest.mark.parametrize(
    ("arm", "value", "code"),
    [
        ("Low dose", 1, "positivity_violation"),
        ("Flexible dose", 1, "positivity_violation"),
        ("Flexible dose", 0, "invalid_probability"),
        ("Low dose", 40, "invalid_probability"),
        ("Low dose", np.nan, "missing_values"),
    ],
)
def test_an_impossible_known_probability(trials, arm, value, code):
    assert refused(put(trials.assign(P=0.4), "P", rows_of(trials, arm, 1), value), selection=KNOWN).code == code


def test_doubly_robust_needs_known_probabilities_in_the_source_arm_only(trials):
    trials["P"] = trials.AGE / 100
    result = run(trials.assign(P=trials.P.where(trials.ARM == "Low dose")), selection=KNOWN)
    assert result.estimates["doubly_robust"] == run(trials, selection=KNOWN).estimates["doubly_robust"]
    assert list(result.unavailable) == ["semiparametric"]
    assert result.diagnostics.overlap.target is None


def test_repeated_patients_are_refused_if_named_and_warned_of_if_not(trials):
    twice = pd.concat([trials, trials.head(2)])
    error = refused(twice)
    assert error.code == "repeated_patients"
    assert "rows 563, 564" in error.detail
    assert trials.USUBJID[0] not in error.model_dump_json()
    assert "rows 563, 564" in warnings(run(twice, patient_id=None))["repeated_patients"]


def test_two_trials_may_number_their_patients_alike(trials):
    assert warnings(run(trials.assign(USUBJID=trials.groupby("STUDYID").cumcount()))) == {}


def test_words_in_rows_that_are_not_needed_change_nothing(trials):
    trials["SCORE"] = trials.AGE // 5
    options = {"outcome": {"column": "RESPONDER", "family": "binomial"}, "target_outcome": "SCORE"}
    options["estimators"] = ["doubly_robust"]
    clean = figures(run(trials, **options))
    unused = (trials.STUDYID == "FIXED") & (trials.ARM != "Low dose")
    messy = trials.astype(object).replace({"SWITCHFL": {"N": None}})
    messy.loc[unused, ["SCORE", "RESPONDER", "SWITCHFL"]] = ["ND", "ND", "NA"]
    assert figures(run(messy, **options)) == clean


def test_doubtful_readings_of_a_used_column_raise_warnings(trials):
    trials["PADDED"] = (trials.AGE // 15).map("{:02}".format)
    trials["CASED"] = [("F", "f", "M")[row % 3] for row in trials.index]
    found = warnings(run(trials, target_outcome="1", source_outcome="1", selection="PADDED + CASED"))
    assert {"numbers_as_categories", "merged_levels"} <= found.keys()


def test_a_misspelt_arm_does_not_pass_in_silence(trials):
    trials.loc[rows_of(trials, "Low dose", 1), "ARM"] = "Low dose."
    assert "Low dose. in FIXED" in warnings(run(trials))["tiny_arm"]
