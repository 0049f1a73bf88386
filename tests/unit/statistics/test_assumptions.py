"""A design that breaks an assumption is named, clean data raise nothing, and advice fits the request."""

import json

import numpy as np
import pandas as pd
import pytest

from doseswitch.analysis.request import AnalysisRequest, check_request
from doseswitch.analysis.run import analyse
from doseswitch.analysis.study.cohort import needed_columns
from doseswitch.stats.inference.resampling import Resampler
from tests.support.data import CASES, ROOT, data_path, figures, public_path, refused, run, to_csv, warnings
from tests.support.files import read
from tests.unit.tables.test_derive import apply

ABOUT_THE_DATA = {
    *("few_events", "not_randomised", "repeated_patients", "similar_levels", "skipped_for_positivity"),
    *("source_switchers", "suspect_values", "unequal_follow_up"),
    *("censoring_flag", "competing_event", "imputed_rows", "mixed_measures", "outcome_as_covariate", "switch_flag"),
    *("unflagged_rows", "visit_order"),
}


def patients(n=120, seed=0):
    """Synthetic, with one arm in each trial: then the arm does not help to tell a patient from a site."""
    rng = np.random.default_rng(seed)
    target = np.arange(n) < n / 2
    frame = pd.DataFrame(
        {
            "TRIAL": np.where(target, "FLEX", "FIX"),
            "ARM": np.where(target, "Flexible dose", "Low dose"),
            "SW": np.where(target & (rng.random(n) < 0.6), "Y", "N"),
            "X": rng.integers(20, 40, n),
            "AGE": rng.integers(18, 80, n),
            "SEX": rng.choice(["F", "M"], n),
        }
    )
    return frame.assign(Y=(frame.X / 2 + rng.normal(size=n)).round(1), EVENT=rng.integers(0, 2, n))


def request(model="X", **changes):
    models = dict.fromkeys(("target_outcome", "source_outcome", "selection"), model) | changes.pop("models", {})
    return {
        "outcome": {"column": "Y"},
        "trial": {"column": "TRIAL", "target": "FLEX", "source": "FIX"},
        "arm": {"column": "ARM", "target": "Flexible dose", "source": "Low dose"},
        "switched": {"column": "SW", "yes": "Y"},
        "models": models,
    } | changes


def raised(frame, *arguments, **changes):
    found = warnings(run(frame, request(*arguments, **changes)))
    return {code: message for code, message in found.items() if code in ABOUT_THE_DATA}


def on_table(table, asked):
    return analyse(AnalysisRequest(dataset="test", **asked), table, "")


def visits(frame, seed=0):
    """Up to four rows for each patient, in any order."""
    rng = np.random.default_rng(seed)
    rows = pd.concat([frame.assign(T=visit, Y=frame.Y + rng.normal(size=len(frame))) for visit in range(4)])
    return rows.sample(frac=0.8, random_state=seed)


@pytest.mark.parametrize("model", ["X", "X + SEX + factor(T)", "SEX", "1"])
@pytest.mark.parametrize(("name", "spell"), [("PATIENT", int), ("Who", "P-{}".format), ("V1", int), ("pid", str)])
def test_long_data_is_found_whatever_its_id_is_called(model, name, spell):
    frame = patients()
    long = visits(frame.assign(**{name: [spell(1000 + row) for row in frame.index]}))
    message = raised(long, model)["repeated_patients"]
    assert message.split()[0] == name
    assert f"of {long[name].nunique()} patients" in message


def test_long_data_is_found_with_no_visit_column_in_a_large_table_and_on_the_needed_columns_alone():
    frame = patients(3000)
    table = read(to_csv(visits(frame.assign(V1=frame.index)).drop(columns="T")))[0]
    narrow = needed_columns(check_request(AnalysisRequest(dataset="test", **request()), table), table)
    assert ["repeated_patients" in warnings(on_table(form, request())) for form in (table, narrow)] == [True, True]


@pytest.mark.parametrize("name", ["SUBJID", "V1"])
def test_long_data_is_found_where_numbers_start_afresh_at_each_site_or_a_covariate_changes(name):
    frame = patients().assign(SITEID=lambda rows: rows.index // 20, **{name: lambda rows: rows.index % 20})
    long = visits(frame).rename(columns={"T": "VISIT"}).assign(DAYS=lambda rows: rows.VISIT * 7 + rows.Y.round() % 3)
    for model in ("X", "X + DAYS"):
        assert f"{name} within SITEID repeats" in raised(long, model)["repeated_patients"]


@pytest.mark.parametrize("switched", [{"column": "SW", "yes": "Y"}, None])
@pytest.mark.parametrize(("name", "model"), [("Subject", "Days"), ("Subject", "PULSE"), ("V1", "PULSE + Days")])
def test_long_data_is_found_where_every_covariate_changes_over_the_visits(name, model, switched):
    frame = patients()
    long = visits(frame.assign(**{name: 1000 + frame.index}))
    long["PULSE"] = np.random.default_rng(0).integers(60, 100, len(long))
    long["Days"] = 7 * long["T"]
    long = long[[name, "TRIAL", "ARM", "SW", "Y", *model.split(" + ")]]
    assert f"of {long[name].nunique()} patients" in raised(long, model, switched=switched)["repeated_patients"]


@pytest.mark.parametrize("seed", range(4))
def test_numbers_that_start_afresh_at_unnamed_sites_are_not_one_patient(seed):
    frame = patients(300, seed)
    frame["SUBJID"] = frame.index % 15
    frame["SW"] = np.where((frame.index < 150) & (frame.AGE > 74), "Y", "N")
    assert raised(frame, "X") == {}


def test_a_column_that_follows_from_the_covariates_is_no_identifier():
    frame = patients(2000).assign(new_patient=lambda rows: rows.SEX)
    frame = frame.assign(KIND=frame.SEX + frame.X.astype(str), YEARS=frame.AGE.astype(str) + "Y", P=frame.X / frame.AGE)
    assert [raised(frame, model) for model in ("X + SEX", "AGE", "X + AGE", "SEX", "1")] == [{}] * 5


def test_a_few_patients_entered_twice():
    frame = patients().assign(KEY=lambda rows: [f"K{row}" for row in rows.index])
    assert "rows 121, 122" in raised(pd.concat([frame, frame[:2].assign(Y=9)]), "X + AGE + SEX")["repeated_patients"]


def test_the_visits_of_a_real_trial():
    frame = pd.read_csv(public_path("antidepressant.csv"))
    groups = {"trial": {"column": "GRP", "target": "A", "source": "B"}, "switched": None}
    asked = request(
        "BASVAL", outcome={"column": "CHANGE"}, arm={"column": "THERAPY", "target": "DRUG", "source": "PLACEBO"}
    )
    for named in (frame, frame.rename(columns={"PATIENT": "V1"})):
        assert "608 rows seem to be of 172 patients" in warnings(run(named, asked | groups))["repeated_patients"]
    assert not ABOUT_THE_DATA & set(warnings(run(frame[frame.VISIT == 7], asked | groups)))


@pytest.mark.parametrize("model", ["1", "SEX", "BAND", "AREA", "X + AREA", "X + AGE"])
@pytest.mark.parametrize("seed", range(4))
def test_rows_that_share_a_site_a_number_or_a_value_are_not_one_patient(model, seed):
    frame = patients(300, seed)
    rng = np.random.default_rng(seed)
    frame["SITEID"] = frame.index // 10
    frame["SUBJID"] = frame.index % 10
    frame["AREA"] = rng.choice(["North", "South", "West"], 30)[frame.SITEID]
    frame["BAND"], frame["BORN"] = pd.cut(frame.AGE, [0, 40, 60, 99]).astype(str), 2024 - frame.AGE
    frame["EARNINGS"] = (rng.lognormal(8, 2, 300) * (rng.random(300) < 0.4)).round()
    assert raised(pd.concat([frame, frame[frame.EARNINGS == 0][:3].assign(SITEID=99)]), model) == {}


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "expected" in case])
def test_the_reference_cases_raise_no_false_alarm(name):
    table, notes = read(data_path(CASES[name]["data"]).read_bytes())
    assert ABOUT_THE_DATA & set(warnings(on_table(table, CASES[name]["request"]))) == set()
    assert [note for note in notes if "Skipped" in note or "far from" in note] == []


def test_the_bundled_examples_and_skewed_earnings_raise_no_false_alarm(trials):
    plain, searched = (
        warnings(run(trials, json.loads((ROOT / f"examples/{name}.json").read_text())))
        for name in ("analysis", "section4")
    )
    # As in the paper, some countries are in one trial only.
    assert "passed over COUNTRY" in searched.pop("skipped_for_positivity")
    assert ABOUT_THE_DATA & {*plain, *searched} == set()
    table, notes = read(public_path("lalonde_nsw_cps.csv").read_bytes())
    groups = {"column": "experimental", "target": 1, "source": 0}
    for model in ("1", "nodegree", "age + educ + re74"):
        asked = request(model, outcome={"column": "change"}, trial=groups, arm=groups, switched=None)
        assert notes == []
        assert ABOUT_THE_DATA & set(warnings(on_table(table, asked))) == set()


@pytest.mark.parametrize(
    "unrandomised",
    [
        {"ARM": "Screen Failure"},
        {"ARM": "SCRNFAIL"},
        {"ARM": "Not Assigned"},
        {"ARM": "NOTASSGN"},
        {"ARMNRS": "SCREEN FAILURE"},
    ],
)
def test_people_never_randomised_are_left_out_and_counted(unrandomised):
    frame = patients()
    extra = pd.DataFrame({"TRIAL": ["FLEX"] * 5 + ["FIX"], "X": [1, 2, 3, 4, None, 5], **unrandomised})
    result = run(pd.concat([extra, frame]), request())
    assert figures(result) == pytest.approx(figures(run(frame, request())))
    assert [(left.reason, left.rows) for left in result.diagnostics.counts.left_out] == [("not_randomised", 6)]
    assert next(iter(unrandomised.values())) in warnings(result)["not_randomised"]


@pytest.mark.parametrize(("column", "target", "source"), [("ARMN", 1, 2), ("TRIAL", "FLEX", "FIX")])
def test_screen_failures_are_found_whichever_column_is_the_arm(column, target, source):
    frame = patients().assign(ARMN=lambda rows: 1 + (rows.TRIAL == "FIX"))
    extra = pd.DataFrame({"TRIAL": "FLEX", "ARM": "Screen Failure", "ARMN": 99, "X": [1, 2, 3]})
    asked = request(arm={"column": column, "target": target, "source": source})
    assert figures(run(pd.concat([frame, extra]), asked)) == pytest.approx(figures(run(frame, asked)))


def test_the_untreated_were_randomised_and_a_named_arm_is_taken_at_its_word():
    frame = patients().replace({"Low dose": "Not Assigned"})
    frame.loc[:5, "ARM"] = "Not Treated"
    asked = request(arm={"column": "ARM", "target": "Flexible dose", "source": "Not Assigned"})
    assert run(frame, asked).diagnostics.counts.analysed == len(frame)


@pytest.mark.parametrize(
    ("column", "spelling", "is_near"),
    [
        *(("ARM", near, True) for near in ("Low dose.", "Low-dose", "Lowdose", "Low dsoe", "Low dos", "Loww dose")),
        *(("ARM", far, False) for far in ("High dose", "Low dose 2", "Low dose + X", "Mid dose", "Placebo")),
        *(("ARM", near, True) for near in ("Lo dose", "Low dosr", "L0w dose")),
        ("TRIAL", "FIX.", True),
        ("TRIAL", "FIX2", False),
    ],
)
def test_a_near_spelling_of_a_named_level(column, spelling, is_near):
    frame = patients()
    frame.loc[110:, column] = spelling
    assert (f"'{spelling}' in 10 rows" in raised(frame).get("similar_levels", "")) == is_near


@pytest.mark.parametrize(
    ("named", "other"),
    [
        ("Arm A", "Arm B"),
        ("DrugA", "DrugB"),
        ("Dose III", "Dose IIII"),
        ("1.5 mg X", "15 mg X"),
        ("HER2+", "HER2-"),
        ("X BID", "X TID"),
        ("Drug .5 mg", "Drug 5 mg"),
        ("Dose 1", "Dose -1"),
        ("CHOP", "RCHOP"),
    ],
)
def test_different_arms_may_have_like_names(named, other):
    frame = patients().replace({"Low dose": named})
    frame.loc[110:, "ARM"] = other
    assert raised(frame, arm={"column": "ARM", "target": "Flexible dose", "source": named}) == {}


def test_a_near_spelling_of_a_level_that_a_formula_or_a_filter_names():
    frame = patients().replace({"M": "Male"})
    frame.loc[:4, "SEX"] = "Male."
    assert "'Male.' in 5 rows" in raised(frame, "(SEX == 'Male')")["similar_levels"]
    assert "'Male.' in 5 rows" in apply({"filter": "SEX in ['Male', 'F']"}, table=read(to_csv(frame))[0])[1].notes[0]


def test_case_that_a_format_keeps_apart_is_warned_of():
    frame = patients().replace({"F": "Female", "M": "Male"})
    frame.loc[[1, 2, 70, 71], "SEX"] = "male"
    frame.loc[110:, "ARM"] = "LOW DOSE"
    found = [
        warning.message[:3]
        for warning in on_table(read(frame.to_parquet())[0], request("SEX")).warnings
        if warning.code == "similar_levels"
    ]
    assert found == ["ARM", "SEX"]


def test_a_suspect_value_is_warned_of_where_it_is_used_and_through_what_is_computed_from_it():
    frame = patients()
    frame.loc[3, "AGE"] = 999
    assert raised(frame) == {}
    assert "AGE is 999" in raised(frame, "(AGE > 50)")["suspect_values"]
    table, _ = apply({"compute": {"column": "Y", "expression": "Y - AGE"}}, table=read(to_csv(frame))[0])
    message = warnings(on_table(table, request()))["suspect_values"]
    assert "row 4" in message
    assert "98" not in message
    assert "suspect_values" not in warnings(on_table(read(to_csv(frame), types=["AGE:numeric"])[0], request("AGE")))


BINARY = {"column": "EVENT", "family": "binomial"}


@pytest.mark.parametrize(("events", "words"), [(9, "9 events"), (51, "9 non-events"), (10, None)])
def test_few_events(events, words):
    frame = patients()
    frame.loc[60:, "EVENT"] = 1 * (np.arange(60) < events)
    message = raised(frame, outcome=BINARY).get("few_events")
    assert f"source_outcome has {words} for its 2 coefficients" in message if words else message is None


@pytest.mark.parametrize(("longer", "warns"), [(1.3, False), (2, True), (0.5, True)])
def test_unequal_follow_up(longer, warns):
    frame = patients().assign(YEARS=lambda rows: np.where(rows.TRIAL == "FIX", longer, 1))
    asked = request(outcome={"column": "AGE", "family": "poisson", "exposure": "YEARS"})
    assert ("unequal_follow_up" in warnings(run(frame, asked))) == warns


@pytest.mark.parametrize("model", ["selection", "source_outcome"])
def test_a_search_says_what_it_passed_over_for_want_of_overlap(model):
    frame = patients().assign(LAND=lambda rows: np.where(rows.index < 20, "Only here", "Both"))
    search = {"stepwise": {"candidates": ["X", "LAND"]}}
    assert "passed over LAND" in raised(frame, models={model: search})["skipped_for_positivity"]


@pytest.mark.parametrize("missing", [{}, {"outcome": "drop"}])
@pytest.mark.parametrize(
    ("levels", "event", "trials"),
    [
        ({1: "Y", 0: None}, "Y", ["FLEX", "FIX"]),
        ({1: 1, 0: None}, None, ["FLEX", "FIX"]),
        ({1: "Y", 0: "N"}, "Y", ["FIX"]),
    ],
)
def test_an_outcome_of_events_and_blanks_is_refused_with_the_recode_that_cures_it(missing, levels, event, trials):
    clean = patients()
    frame = clean.assign(EVENT=clean.EVENT.map(levels).mask(clean.TRIAL.isin(trials) & (clean.EVENT == 0)))
    asked = request(outcome=BINARY | {"event": event}, missing=missing)
    error = refused(frame, asked)
    assert error.code == "invalid_outcome"
    assert "drop" not in error.detail
    step = json.JSONDecoder().raw_decode(error.detail[error.detail.index("{") :])[0]
    cured = on_table(apply(step, table=read(to_csv(frame))[0])[0], asked)
    assert figures(cured) == pytest.approx(figures(run(clean, request(outcome=BINARY))))


def test_dropouts_from_an_arm_in_which_all_others_had_the_event_can_be_weighted_for():
    frame = patients().assign(EVENT=lambda rows: rows.EVENT.mask(rows.TRIAL == "FLEX", 1).mask(rows.index < 15))
    asked = request(outcome=BINARY, missing={"outcome": "weight"}, models={"observed": "1"})
    assert run(frame, asked).estimates["doubly_robust"].components.target_mean.estimate == 1


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_replicate_with_no_events_counts(family):
    frame = patients().assign(EVENT=lambda rows: 1 * rows.index.isin([0, 1, 60]))
    options = {
        "outcome": {"column": "EVENT", "family": family},
        "inference": {"bootstrap": {"replicates": 200, "seed": 1}},
    }
    bootstrap = run(frame, request("1", switched=None, **options)).estimates["doubly_robust"].bootstrap
    events = Resampler(1 * (frame.index < 60), "stratified", 1).counts(range(200)) * frame.EVENT.to_numpy()
    by_hand = events[:, :60].mean(axis=1) - events[:, 60:].mean(axis=1)
    assert bootstrap.failed == {}
    assert bootstrap.std_error == pytest.approx(by_hand.std(ddof=1))
    assert (
        "no_events" not in run(frame, request("X", switched=None, **options)).estimates["regression"].bootstrap.failed
    )


@pytest.mark.parametrize(
    ("apart", "blamed"),
    [
        (lambda rows: rows.assign(AGE=rows.AGE + 100 * (rows.TRIAL == "FLEX")), {"AGE"}),
        (
            lambda rows: rows.assign(
                AGE=np.where(rows.TRIAL == "FLEX", rows.AGE.clip(lower=50), rows.AGE.clip(upper=50))
            ),
            {"AGE"},
        ),
        (
            lambda rows: rows.assign(AGE=rows.X + np.where(rows.TRIAL == "FLEX", 1, -1) * (1 + rows.AGE / 99)),
            {"AGE", "X"},
        ),
    ],
)
def test_a_positivity_error_blames_only_what_parts_the_trials(apart, blamed):
    frame = apart(patients()).assign(CODE=lambda rows: "0" + (rows.index % 4).astype(str))
    error = refused(frame, request(models={"selection": "SEX + CODE + X + AGE + SEX:AGE"}))
    assert [problem.code for problem in error.errors] == ["positivity_violation"]
    assert {
        name for name in ("SEX", "CODE", "X", "AGE") if f" {name}" in error.detail or f":{name}" in error.detail
    } == blamed


def imbalanced():
    frame = patients(200)
    return frame.assign(AGE=frame.AGE + 30 * (frame.TRIAL == "FLEX"), Y=frame.Y.mask(frame.index % 7 == 0))


@pytest.mark.parametrize(
    ("models", "advice"),
    [
        ({"target_outcome": "AGE"}, "belongs in selection and source_outcome"),
        ({"source_outcome": "log(AGE)"}, "belongs in selection too"),
        ({"source_outcome": "AGE", "selection": "(AGE > 30)"}, "already hold AGE"),
        ({"observed": "AGE"}, None),
    ],
)
def test_advice_on_imbalance_fits_the_models(models, advice):
    frame = imbalanced()
    asked = request(models=models, missing={"outcome": "weight" if "observed" in models else "drop"})
    message = warnings(run(frame, asked)).get("residual_imbalance")
    assert (advice in message and message.count("belongs") == advice.count("belongs")) if advice else message is None


@pytest.mark.parametrize("variance", ["hc3", "sandwich"])
def test_an_external_control_is_not_told_of_a_low_dose_nor_to_use_what_it_uses(variance):
    frame = imbalanced().replace({"Low dose": "Registry", "Flexible dose": "Drug"})
    arms = {"column": "ARM", "target": "Drug", "source": "Registry"}
    asked = request("AGE", arm=arms, switched=None, missing={"outcome": "drop"}, inference={"variance": variance})
    frame.loc[frame.TRIAL == "FLEX", "AGE"] += 12
    found = warnings(run(frame, asked))
    assert ("hc3" in found["thin_effective_sample"]) == (variance != "hc3")
    assert "extreme_probabilities" in found
    assert "dose" not in " ".join(found.values())


def test_a_constant_is_balanced():
    frame = patients().assign(K=lambda rows: np.where(rows.TRIAL == "FLEX", 0.1 + 0.2, 0.3))
    result = run(frame, request("X + K + scale(K)"))
    assert [(row.before, row.after) for row in result.diagnostics.balance[1:]] == [(0, 0)] * 2
    assert figures(result) == pytest.approx(figures(run(frame, request())))


def test_an_expression_that_fills_a_gap_needs_no_value_there():
    frame = patients()
    gappy = frame.assign(AGE=frame.AGE.mask(frame.index % 5 == 0), SEX=frame.SEX.mask(frame.SEX == "M"))
    filled = frame.assign(AGE=gappy.AGE.fillna(50), GAP=gappy.AGE.isna())
    for missing in ({}, {"covariates": "drop"}):
        result = run(gappy, request("coalesce(AGE, 50) + is.na(AGE) + (SEX %in% 'F')", missing=missing))
        assert figures(result) == pytest.approx(figures(run(filled, request("AGE + GAP + SEX"))))
    assert refused(gappy, request("coalesce(AGE, 50) + AGE")).code == "missing_values"


def test_the_placebo_check_where_the_source_arm_is_the_placebo():
    frame = patients().replace({"Low dose": "Placebo"})
    frame.loc[:24, "ARM"] = "Placebo"
    arms = {"column": "ARM", "target": "Flexible dose", "source": "Placebo"}
    placebo = run(
        frame, request("1", arm=arms, switched=None, sensitivity={"placebo": {"arm": "Placebo"}})
    ).sensitivity.placebo
    placebo_arm = frame.Y[:25]
    drug = frame.Y[25:60]
    external = frame.Y[60:]
    assert placebo.gap.estimate == pytest.approx(placebo_arm.mean() - external.mean())
    # Anchored, the external arm cancels, and what is left is the randomised comparison.
    hc3 = np.sqrt(sum(arm.var() / (len(arm) - 1) for arm in (placebo_arm, drug)))
    assert placebo.anchored.estimate == pytest.approx(drug.mean() - placebo_arm.mean())
    assert placebo.anchored.std_error == pytest.approx(hc3)
