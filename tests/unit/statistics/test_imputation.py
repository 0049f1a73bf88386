"""Multiple imputation: Rubin's rules against each copy's own analysis, and the copies that chained equations make."""

import re

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight

import doseswitch
from doseswitch.analysis.addons import verification
from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.run import Analysis
from doseswitch.reports.pages import analysis_page
from doseswitch.stats.chained_equations import GAP, CodedCovariate, draw_copy
from doseswitch.stats.inference.rubin import Moments, RubinPool
from doseswitch.stats.outcomes.risk_sets import nelson_aalen
from doseswitch.tables.reading import read_table
from tests.support import seeded_trials
from tests.support.cases import lookup
from tests.support.data import nulls_without_reason, refused, run, to_csv, warnings

PLAIN = seeded_trials.ROLES | {"outcome": {"column": "CHG"}, "models": "BASE + SEX", "estimators": ["doubly_robust"]}
STACKED = {"imputation": {"column": "COPY"}}
IMPUTE = PLAIN | {"missing": {"covariates": "impute"}, "imputation": {"count": 3, "seed": 1}}
VISITS = {"patient_id": "USUBJID", "visits": {"column": "AVISIT", "order": seeded_trials.VISITS}}


def trials(size=80):
    frame = seeded_trials.sites(np.random.default_rng(5), size, 6, 0.1)
    return frame.assign(GOOD=1 * (frame.CHG < -19))


def every(frame, step):
    return frame.USUBJID.str[1:].astype(int) % step == 0


def with_gaps(frame):
    return frame.assign(BASE=frame.BASE.mask(every(frame, 5)), SEX=frame.SEX.mask(every(frame, 7)))


def copies_of(frame):
    """Three copies, in which a third of the patients have another BASE."""
    number = frame.USUBJID.str[1:].astype(int)
    return [frame.assign(COPY=copy, BASE=frame.BASE + every(frame, 3) * (number * copy % 17 - 8)) for copy in (1, 2, 3)]


def pooled_and_each(frame, request):
    copies = copies_of(frame)
    pooled = run(pd.concat(copies), request | STACKED).model_dump(mode="json")
    return pooled, [run(copy, request).model_dump(mode="json") for copy in copies]


def rubin(estimates, std_errors, complete_df=None):
    """The estimate, its standard error and its degrees of freedom, for three copies."""
    added = (1 + 1 / 3) * np.var(estimates, ddof=1)
    total = np.mean(np.square(std_errors)) + added
    df = 2 * (total / added) ** 2
    if complete_df:
        df = 1 / (1 / df + 1 / ((complete_df + 1) / (complete_df + 3) * complete_df * (1 - added / total)))
    return np.mean(estimates), np.sqrt(total), df


def check_pooled(path, pooled, each, complete_df=None):
    parts = [lookup(result, path) for result in each]
    estimate, error, df = rubin([p["estimate"] for p in parts], [p["std_error"] for p in parts], complete_df)
    found = lookup(pooled, path)
    assert found["estimate"] == pytest.approx(estimate), path
    assert found["std_error"] == pytest.approx(error), path
    assert found["ci"]["upper"] == pytest.approx(estimate + stats.t.ppf(0.975, df) * error), path
    if "p_value" in found:
        assert found["p_value"] == pytest.approx(2 * stats.t.sf(abs(estimate) / error, df)), path
    if "degrees_of_freedom" in found:
        assert found["degrees_of_freedom"] == pytest.approx(df), path


def analysis_of(frame, request):
    return Analysis(AnalysisRequest(dataset="test", **request), read_table(to_csv(frame))[0], "")


def page_of(frame, request):
    asked = AnalysisRequest(dataset="test", **request)
    return analysis_page(asked, run(frame, request), {"id": "", "finished": ""}, lambda _: "")


@pytest.mark.parametrize("clusters", [None, 12])
def test_every_estimate_subgroup_and_sensitivity_figure_is_pooled(clusters):
    sensitivity = {"placebo": {"arm": "Placebo"}, "tipping_point": {"shifts": [1]}, "models": {"selection": ["AGE"]}}
    request = PLAIN | {"estimators": ["doubly_robust", "regression"], "subgroups": ["SEX"], "sensitivity": sensitivity}
    request["inference"] = {"cluster": "SITEID"} if clusters else {}
    pooled, each = pooled_and_each(trials(), request)
    for path in (
        "estimates.doubly_robust",
        "estimates.regression",
        "estimates.doubly_robust.components.difference",
        "estimates.doubly_robust.switchers.had_they_stayed",
        "sensitivity.placebo.gap",
        "sensitivity.placebo.anchored",
        "sensitivity.tipping_point.curve.0",
        "sensitivity.models.1",
    ):
        check_pooled(path, pooled, each, clusters and clusters - 1)
    level = "subgroups.0.levels.1"
    check_pooled(level, pooled, each, lookup(each[0], level)["degrees_of_freedom"])
    difference = lookup(pooled, "estimates.doubly_robust.components.difference")
    assert pooled["sensitivity"]["tipping_point"]["null_compatible_shifts"] == difference["ci"]
    assert nulls_without_reason(pooled) == []


def test_each_visit_and_dropout_shift_is_pooled():
    shifts = {"dropout_shift": {"target": [2], "source": [0]}}
    request = PLAIN | VISITS | {"missing": {"outcome": "sequential"}, "sensitivity": shifts}
    pooled, each = pooled_and_each(seeded_trials.visits(np.random.default_rng(1), 70), request)
    for path in ("visits.0.early_check", "visits.2.effect", "sensitivity.dropout_shift.grid.0"):
        check_pooled(path, pooled, each)


def test_each_source_trial_is_pooled():
    frame = trials()
    frame["STUDYID"] = frame.STUDYID.mask((frame.STUDYID == "FIXED") & every(frame, 2), "OTHER")
    request = PLAIN | {"trial": {"column": "STUDYID", "target": "FLEX", "source": ["FIXED", "OTHER"]}}
    pooled, each = pooled_and_each(frame, request)
    check_pooled("sources.trials.1", pooled, each)
    assert pooled["sources"]["trials"][1]["weights"] == each[0]["sources"]["trials"][1]["weights"]
    assert "sources.trials.weights" in pooled["imputation"]["from_one_copy"]


def test_a_ratio_is_pooled_on_the_log_scale():
    pooled, each = pooled_and_each(trials(), PLAIN | {"outcome": {"column": "GOOD", "family": "binomial"}})
    ratios = [lookup(result, "estimates.doubly_robust.switchers.ratio") for result in each]
    errors = [np.log(ratio["ci"]["upper"] / ratio["estimate"]) / stats.norm.ppf(0.975) for ratio in ratios]
    estimate, error, df = rubin([np.log(ratio["estimate"]) for ratio in ratios], errors)
    found = lookup(pooled, "estimates.doubly_robust.switchers.ratio")
    assert found["estimate"] == pytest.approx(np.exp(estimate))
    assert found["ci"]["lower"] == pytest.approx(np.exp(estimate - stats.t.ppf(0.975, df) * error))


def numbers_in(tree):
    if isinstance(tree, dict):
        return [number for value in tree.values() for number in numbers_in(value)]
    if isinstance(tree, list):
        return [number for value in tree for number in numbers_in(value)]
    return [tree] if isinstance(tree, int | float) else []


@pytest.mark.parametrize("inference", [{}, {"cluster": "SITEID"}])
def test_data_with_no_gap_give_the_plain_figures(inference):
    sensitivity = {"omitted_covariate": {}, "tipping_point": {"shifts": [0.1]}}
    options = {"outcome": {"column": "GOOD", "family": "binomial"}, "subgroups": ["SEX"], "sensitivity": sensitivity}
    options["inference"] = inference
    plain = run(trials(), PLAIN | options).model_dump()
    pooled = run(trials(), IMPUTE | options).model_dump()
    for part in ("estimates", "subgroups", "sensitivity", "diagnostics"):
        assert numbers_in(pooled[part]) == pytest.approx(numbers_in(plain[part])), part
    assert pooled["imputation"]["missing_information"] == 0


def test_data_with_no_gap_give_the_plain_checks_and_no_word_of_copies():
    pooled = run(trials(), IMPUTE)
    assert pooled.imputation.copies_are_alike
    assert pooled.checks == run(trials(), PLAIN).checks
    assert not re.search(r"(?i)imputed|copies", page_of(trials(), IMPUTE))


def test_fiellers_limit_is_0_at_the_end_of_the_null_compatible_shifts():
    stacked = pd.concat(copies_of(trials()))
    tipping = run(stacked, PLAIN | STACKED | {"sensitivity": {"tipping_point": {}}}).sensitivity.tipping_point
    end = tipping.null_compatible_shifts.upper
    assert tipping.curve[-1].shift > end
    at_end = run(stacked, PLAIN | STACKED | {"sensitivity": {"tipping_point": {"shifts": [end]}}})
    assert at_end.sensitivity.tipping_point.curve[0].fieller.upper == pytest.approx(0, abs=1e-9)


def test_the_bounds_for_an_omitted_covariate_are_around_the_pooled_estimate():
    pooled, each = pooled_and_each(trials(), PLAIN | {"sensitivity": {"omitted_covariate": {}}})
    bounds = pooled["sensitivity"]["omitted_covariate"]
    estimate = pooled["estimates"]["doubly_robust"]["estimate"]
    scale = np.mean([result["sensitivity"]["omitted_covariate"]["scale"] for result in each])
    assert bounds["scenarios"][2]["upper"] == pytest.approx(estimate + scale * np.sqrt(0.01 / 0.9))
    share = bounds["robustness_value"]
    assert scale * share / np.sqrt(1 - share) == pytest.approx(abs(estimate))


def test_the_pooled_joint_test_keeps_its_level():
    """Half of the information on three means of 0 is missing. Each copy is a draw from the posterior."""
    rng = np.random.default_rng(0)
    rejected = 0
    for _ in range(2000):
        seen = rng.normal(0, np.sqrt(2), 3)
        pool = RubinPool(3)
        for _ in range(5):
            pool.add(Moments(seen + rng.normal(size=3), np.eye(3), None))
        rejected += pool.test()[1] < 0.05
    assert 0.035 < rejected / 2000 < 0.065


def test_the_test_of_heterogeneity_is_not_that_of_one_copy():
    pooled, each = pooled_and_each(trials(), PLAIN | {"subgroups": ["SEX"]})
    differences = []
    errors = []
    for result in each:
        (subgroup,) = result["subgroups"]
        differences.append(subgroup["levels"][1]["estimate"] - subgroup["levels"][0]["estimate"])
        errors.append(abs(differences[-1]) / np.sqrt(subgroup["heterogeneity"]["statistic"]))
    estimate, error, df = rubin(differences, errors)
    test = pooled["subgroups"][0]["heterogeneity"]
    assert test["statistic"] == pytest.approx((estimate / error) ** 2)
    assert test["p_value"] == pytest.approx(2 * stats.t.sf(abs(estimate) / error, df))


def test_a_subgroup_that_fails_in_one_copy_has_no_pooled_figure():
    copies = copies_of(trials())
    copies[1].loc[(copies[1].SEX == "M") & (copies[1].SWITCHFL == "Y"), "SWITCHFL"] = "N"
    result = run(pd.concat(copies), PLAIN | STACKED | {"subgroups": ["SEX"]})
    men = result.subgroups[0].levels[1]
    assert men.estimate is None
    assert men.error.detail.startswith("In copy 2: ")
    assert result.subgroups[0].heterogeneity is None
    assert "failed_subgroups" in warnings(result)


def test_copies_with_other_subgroups_are_refused_by_name():
    copies = [copy.assign(GROUP=np.where(every(copy, 2), "A", f"B{copy.COPY[0]}")) for copy in copies_of(trials())]
    error = refused(pd.concat(copies), PLAIN | STACKED | {"subgroups": ["GROUP"]})
    assert error.code == "unsupported_combination"
    assert "subgroups" in error.detail


def test_copy_0_is_counted_and_rows_are_those_of_the_dataset():
    frame = trials()
    stacked = pd.concat([with_gaps(frame).assign(COPY=0), *copies_of(frame)])
    result = run(stacked, PLAIN | STACKED)
    alone = run(copies_of(frame)[0], PLAIN)
    (left_out,) = result.diagnostics.counts.left_out
    assert left_out.reason == "original_data"
    assert left_out.rows == len(frame)
    assert warnings(result) == {code: f"In copy 1: {message}" for code, message in warnings(alone).items()}
    assert result.models == alone.models
    assert result.diagnostics.influential[0].row == alone.diagnostics.influential[0].row + len(frame)
    patients = analysis_of(stacked, PLAIN | STACKED).patients()
    assert patients["row"][0] == len(frame) + 1
    assert set(patients["copy"]) == {1}


def test_the_order_of_the_stacked_rows_does_not_matter():
    stacked = pd.concat(copies_of(trials()))
    wanted = run(stacked, PLAIN | STACKED).estimates["doubly_robust"]
    shuffled = stacked.sample(frac=1, random_state=0).assign(COPY=lambda frame: "imp" + frame.COPY.astype(str))
    assert run(shuffled, PLAIN | STACKED).estimates["doubly_robust"].std_error == pytest.approx(wanted.std_error)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda copy: copy[1:], "different patients"),
        (lambda copy: copy.replace({"USUBJID": {"P00003": "Q"}}), "different patients"),
        (lambda copy: copy.assign(ARM=copy.ARM.mask(copy.USUBJID == "P00003", "Placebo")), "different patients"),
        (lambda copy: copy.assign(COPY=np.nan), "belong to no copy"),
        (lambda copy: copy.assign(COPY=0), "at least two"),
        (with_gaps, "In copy 2: BASE is missing"),
    ],
)
def test_unlike_copies_are_refused(change, words):
    first, second, _ = copies_of(trials())
    assert words in refused(pd.concat([first, change(second)]), PLAIN | STACKED).detail


def test_stacked_copies_without_the_option_get_a_warning_that_names_it():
    stacked = pd.concat(copies_of(trials()))
    assert "imputation.column" in warnings(run(stacked, PLAIN))["repeated_patients"]
    assert "imputation.column" in refused(stacked, PLAIN | {"patient_id": "USUBJID"}).detail
    without_ids = stacked.drop(columns="USUBJID").rename(columns={"COPY": "_Imputation_"})
    assert "imputation.column to _Imputation_" in warnings(run(without_ids, PLAIN))["stacked_copies"]


@pytest.mark.parametrize(("derivation", "warns"), [("MI", False), ("LOCF", True)])
def test_only_single_imputations_in_a_copy_are_warned_of(derivation, warns):
    stacked = pd.concat(copies_of(trials().assign(DTYPE=lambda frame: np.where(every(frame, 9), derivation, ""))))
    assert ("imputed_rows" in warnings(run(stacked, PLAIN | STACKED))) == warns


def test_verify_finds_a_fault_in_the_pooling(monkeypatch):
    request = PLAIN | STACKED | {"verify": True}
    stacked = pd.concat(copies_of(trials()))
    assert run(stacked, request).verification.agrees
    monkeypatch.setattr(verification, "pooled_std_error", lambda _, errors: errors[0])
    assert not run(stacked, request).verification.agrees


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"imputation": {"count": 5}}, '"impute"'),
        ({"imputation": {"column": "COPY", "seed": 1}}, "Leave out `count` and `seed`"),
        ({"imputation": {"column": "BASE"}}, "not a baseline covariate"),
        ({"imputation": {"column": "USUBJID"}}, "too many"),
    ],
)
def test_options_that_make_no_sense_are_refused(change, words):
    assert words in refused(trials().assign(COPY=1), PLAIN | change).detail


def test_a_seed_is_drawn_once_and_echoed():
    request = AnalysisRequest(dataset="test", **PLAIN, missing={"covariates": "impute"})
    assert request.imputation.count == 20
    assert AnalysisRequest(**request.model_dump(mode="json")).imputation.seed == request.imputation.seed
    with pytest.raises(ValidationError):
        AnalysisRequest(dataset="test", **IMPUTE | {"imputation": {"count": 1}})


def test_a_seed_fixes_the_result_in_python_too():
    frame = with_gaps(trials())
    result = doseswitch.analyze(frame, IMPUTE)
    assert result.estimates == run(frame, IMPUTE).estimates
    assert result.provenance.seeds == {"imputation": 1}
    assert result.estimates != run(frame, IMPUTE | {"imputation": {"count": 3, "seed": 2}}).estimates
    assert "3 imputed copies" in str(result)


def test_a_filled_value_was_seen_in_its_trial_and_no_seen_value_changes():
    frame = with_gaps(trials())
    frame.loc[frame.STUDYID == "FIXED", "BASE"] += 0.5
    filled = analysis_of(frame, IMPUTE).copies.table(0)
    base = pd.Series(filled["BASE"].values)
    assert not filled["SEX"].missing.any()
    assert base[frame.BASE.notna()].equals(frame.BASE.dropna())
    for _, trial in frame.groupby("STUDYID"):
        assert set(base[trial.index]) <= set(trial.BASE.dropna())


def test_the_draws_undo_gaps_that_depend_on_a_predictor():
    rng = np.random.default_rng(0)
    predictor = rng.normal(size=6000)
    number = (predictor + rng.normal(size=6000)).round(1)
    level = np.digitize(predictor + rng.normal(size=6000), [-0.5, 1])
    values, codes = np.unique(number, return_inverse=True)
    lost = rng.random((2, 6000)) < np.where(predictor > 0, 0.6, 0.05)
    covariates = [
        CodedCovariate(np.where(lost[0], GAP, codes), values),
        CodedCovariate(np.where(lost[1], GAP, level), None),
    ]
    filled_codes, filled_level = draw_copy(covariates, predictor[:, None], rng)
    assert number[~lost[0]].mean() < number.mean() - 0.25
    assert values[filled_codes].mean() == pytest.approx(number.mean(), abs=0.05)
    assert values[filled_codes].std() == pytest.approx(number.std(), abs=0.05)
    assert np.bincount(filled_level) / 6000 == pytest.approx(np.bincount(level) / 6000, abs=0.02)


def test_the_cumulative_hazard_is_nelson_and_aalens():
    rng = np.random.default_rng(0)
    time = rng.integers(1, 9, 60).astype(float)
    event = rng.random(60) < 0.7
    peer = SurvfuncRight(time, event)
    steps = np.cumsum(peer.n_events / peer.n_risk)
    assert nelson_aalen(time, event)[event] == pytest.approx(steps[np.searchsorted(peer.surv_times, time[event])])


def test_the_gaps_are_counted_by_covariate_trial_and_arm():
    frame = with_gaps(trials())
    wanted = {
        (name, trial, arm): patients[name].isna().sum()
        for name in ("BASE", "SEX")
        for (trial, arm), patients in frame.groupby(["STUDYID", "ARM"])
    }
    summary = run(frame, IMPUTE).imputation
    dropped = run(frame, PLAIN | {"missing": {"covariates": "drop"}}).diagnostics.counts
    for gaps in (summary.filled, dropped.covariate_gaps):
        assert {(arm.covariate, arm.trial, arm.arm): arm.gaps for arm in gaps} == wanted

    in_target = frame.STUDYID == "FLEX"
    copies = analysis_of(frame, IMPUTE).copies
    filled = np.concatenate([copies.table(place)["BASE"].values[in_target & frame.BASE.isna()] for place in range(3)])
    assert summary.filled_values[0].seen_sd == pytest.approx(frame.BASE[in_target].std())
    assert summary.filled_values[0].filled_mean == pytest.approx(filled.mean())


def test_the_report_shows_the_gaps_and_says_what_is_of_one_copy():
    page = page_of(with_gaps(trials()), IMPUTE)
    assert "The gaps that were filled" in page
    assert "The filled values beside the seen ones" in page
    assert "more copies are needed" in page
    assert "imputed copy 1 alone" in page
    assert "before anybody was left out" in page_of(with_gaps(trials()), PLAIN | {"missing": {"covariates": "drop"}})


def test_a_covariate_that_is_mostly_filled_in_one_trial_is_warned_of():
    frame = trials()
    frame["BASE"] = frame.BASE.mask((frame.STUDYID == "FLEX") & ~every(frame, 10))
    assert "144 of the 160 patients in the trial FLEX" in warnings(run(frame, IMPUTE))["mostly_filled"]
    assert "mostly_filled" not in warnings(run(with_gaps(trials()), IMPUTE))


def test_a_covariate_that_a_whole_trial_lacks_is_refused_only_if_it_is_needed_there():
    frame = with_gaps(trials())
    frame["AGE"] = frame.AGE.mask(frame.STUDYID == "FIXED")
    assert "'FIXED', nobody can give a value of AGE" in refused(frame, IMPUTE | {"models": "BASE + AGE"}).detail
    models = {"target_outcome": "BASE + AGE", "source_outcome": "BASE", "selection": "BASE"}
    assert {arm.covariate for arm in run(frame, IMPUTE | {"models": models}).imputation.filled} == {"BASE"}


def test_nothing_but_a_covariate_is_filled():
    frame = with_gaps(trials())
    for column in ("CHG", "ARM"):
        error = refused(frame.assign(**{column: frame[column].mask(every(frame, 11))}), IMPUTE)
        assert f"{column} is missing" in error.detail


def test_a_formula_that_allows_for_gaps_is_respected():
    frame = with_gaps(trials())
    assert "is.na(BASE)" in refused(frame, IMPUTE | {"models": "BASE + is.na(BASE)"}).detail
    result = run(frame, IMPUTE | {"models": "SEX + ifelse(is.na(BASE), 0, BASE) + is.na(BASE)"})
    assert {arm.covariate for arm in result.imputation.filled} == {"SEX"}


def test_rounding_is_not_taken_for_missing_information():
    result = run(with_gaps(trials()).assign(CHG=1.0), IMPUTE)
    assert result.imputation.missing_information == 0
    assert "few_copies" not in warnings(result)


def test_a_subgroups_gaps_are_filled():
    result = run(with_gaps(trials()), IMPUTE | {"models": "BASE", "subgroups": ["SEX"]})
    assert [level.level for level in result.subgroups[0].levels] == ["F", "M"]


def test_the_refusal_of_a_missing_covariate_names_the_cure():
    assert 'missing.covariates to "impute"' in refused(with_gaps(trials()), PLAIN).detail
