"""Visits: the sequential regression, against plain analyses, a mixed model, and numerical derivatives."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.run import Analysis
from doseswitch.analysis.study.cohort import needed_columns
from doseswitch.reports.tables.patients import patients_csv
from doseswitch.stats.estimators import estimate_effect
from doseswitch.stats.recipes import RECIPES
from doseswitch.stats.working_models import WorkingModels
from doseswitch.tables.reading import read_table
from tests.support.data import CASES, figures, public_path, read_frame, refused, run, to_csv, warnings

ORDER = ["Day 8", "Day 15", "Day 22", "Day 28"]


@pytest.fixture
def long():
    return read_frame("visits.csv")


@pytest.fixture
def gappy():
    return read_frame("visits_gaps.csv")


def asked(order=ORDER, history=None, models=None, **changes):
    request = {**CASES["visits_weighted"]["request"], "sensitivity": None, **changes}
    request["models"] = {
        name: model for name, model in (request["models"] | (models or {})).items() if model is not None
    }
    request["visits"] = {"column": "AVISIT", "order": order, "history": history}
    return {name: value for name, value in request.items() if value is not None}


def opened(frame, request):
    return Analysis(AnalysisRequest(dataset="test", **request), read_table(to_csv(frame))[0], "")


def as_family(frame, family):
    values = {"gaussian": frame.CHG, "binomial": (frame.CHG < -12) * 1, "poisson": (frame.CHG.abs() // 4)}[family]
    return frame.assign(Y=values.where(frame.CHG.notna())), {"column": "Y", "family": family}


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("gaussian", {"sensitivity": {"placebo": {"arm": "Placebo"}, "models": {"selection": ["1"]}}}),
        ("binomial", {"weights": {"method": "calibrated"}}),
        ("poisson", {"models": {"switching": "BASE"}}),
    ],
)
def test_with_nobody_missing_the_numbers_are_a_plain_analysiss(long, family, options):
    complete, outcome = as_family(long[long.groupby("USUBJID").AVISIT.transform("size") == 5], family)
    request = asked(outcome=outcome, inference={"bootstrap": {"replicates": 20, "seed": 1}}, **options)
    plain = {name: value for name, value in request.items() if name not in ("visits", "missing")}
    plain["models"] = {name: model for name, model in request["models"].items() if name != "observed"}
    found = run(complete, request)
    wanted = run(complete[ORDER[-1] == complete.AVISIT], plain)
    assert figures(found) == pytest.approx({k: v for k, v in figures(wanted).items() if "paper" not in k}, rel=1e-9)

    def others(result):
        first = result.estimates["doubly_robust"]
        checks = result.sensitivity
        more = [checks.placebo.anchored.std_error, checks.models[1].std_error] if checks.placebo else []
        return [first.bootstrap.std_error, first.fieller.lower, *more]

    assert others(found) == pytest.approx(others(wanted), rel=1e-8)


def test_regression_is_a_maximum_likelihood_mmrm(long):
    patients = long[long.AVISIT == "Baseline"].set_index("USUBJID")
    arm = patients[patients.ARM == "Low dose"]
    y = long.pivot(index="USUBJID", columns="AVISIT", values="CHG").loc[arm.index, ORDER].to_numpy() / 10

    def design(rows):
        return np.column_stack([np.ones(len(rows)), (rows.BASE - 37) / 5, rows.SEX == "F"])

    x = design(arm)

    def fit(parameters):
        """The deviance under an unstructured covariance, at the best coefficients for it."""
        root = np.zeros((4, 4))
        root[np.tril_indices(4)] = parameters
        xs = []
        ys = []
        log_determinant = 0
        for seen in range(1, 5):
            rows = (~np.isnan(y)).sum(axis=1) == seen
            whiten = np.linalg.inv(root[:seen, :seen])
            xs.append(np.kron(whiten @ np.eye(4)[:seen], x[rows]))
            ys.append((whiten @ y[rows, :seen].T).ravel())
            log_determinant += 2 * rows.sum() * np.log(np.abs(root.diagonal()[:seen])).sum()
        coefficients, squares, *_ = np.linalg.lstsq(np.vstack(xs), np.concatenate(ys))
        return squares[0] + log_determinant, coefficients[-3:]

    start = np.linalg.cholesky(np.cov(y[~np.isnan(y[:, -1])].T))[np.tril_indices(4)]
    best = minimize(lambda parameters: fit(parameters)[0], start, jac="3-point", tol=1e-6)
    wanted = 10 * design(patients[patients.STUDYID == "FLEX"]).mean(axis=0) @ fit(best.x)[1]
    result = run(long, asked(estimators=["regression"], models={"source_outcome": "BASE + SEX", "observed": None}))
    assert result.estimates["regression"].components.transported_mean.estimate == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize(
    ("family", "estimator", "options"),
    [
        ("gaussian", "semiparametric", {}),
        ("binomial", "doubly_robust", {"weights": {"method": "calibrated"}}),
        ("poisson", "regression", {"models": {"observed": "previous(Y) * SEX"}}),
        ("gaussian", "doubly_robust", {"models": {"switching": "BASE"}}),
    ],
)
def test_each_influence_is_the_derivative_in_that_patients_weight(gappy, family, estimator, options):
    frame, outcome = as_family(gappy, family)
    primary = opened(frame, asked(outcome=outcome, estimators=[estimator], history=["CHG"], **options)).fits.primary
    size = len(primary.study.cohort.rows)
    step = 1e-3
    patients = np.random.default_rng(0).choice(size, 8, replace=False)
    nudges = np.eye(size)[patients] * step
    models = WorkingModels(primary.study.trials, 1 + np.vstack([nudges, -nudges]))
    up, down = np.split(estimate_effect(models, RECIPES[estimator]).effect.value, 2)
    assert primary.effect.effect.influence["sandwich"][0, patients] == pytest.approx((up - down) / (2 * step), rel=1e-4)


@pytest.mark.parametrize("visits_of_those_not_drawn", [0, 2, 3])
def test_a_bootstrap_replicate_is_the_analysis_of_those_patients(long, visits_of_those_not_drawn):
    primary = opened(long, asked()).fits.primary
    ids = long.USUBJID.unique()
    counts = np.random.default_rng(1).poisson(1, (2, len(ids))).astype(float)
    counts[0, long.groupby("USUBJID").size()[ids] == visits_of_those_not_drawn] = 0  # so nobody leaves at one visit
    found = estimate_effect(WorkingModels(primary.study.trials, counts), RECIPES["doubly_robust"]).effect.value[0]
    drawn = pd.DataFrame({"USUBJID": ids.repeat(counts[0].astype(int))}).reset_index().merge(long)
    wanted = run(drawn.drop(columns="USUBJID"), asked(patient_id="index")).estimates["doubly_robust"].estimate
    assert found == pytest.approx(wanted, rel=1e-8)


@pytest.fixture(scope="module")
def curved():
    """Two visits, and a square of X in the outcome, the selection and the dropout. The effect is −2."""
    rng = np.random.default_rng(0)
    size = 40_000
    x = rng.uniform(-1.5, 1.5, size)
    in_target = rng.random(size) < expit(x**2 - 0.7)
    first = 2 * x**2 + rng.normal(size=size)
    last = 2 * x**2 + 0.8 * first + rng.normal(size=size) - 2 * in_target
    last[~in_target & (rng.random(size) < expit(0.4 * first - 1.5))] = np.nan
    wide = pd.DataFrame({"ID": range(size), "T": in_target * 1, "X": x.round(3), 1: first, 2: last})
    return read_table(to_csv(wide.melt(["ID", "T", "X"], var_name="V", value_name="Y").round(3)))[0]


@pytest.mark.parametrize(
    ("outcome", "selection", "observed", "is_consistent"),
    [("I(X^2)", "X", "X", True), ("X", "I(X^2)", "previous(Y)", True), ("X", "X", "X", False)],
)
def test_either_set_of_models_may_be_wrong(curved, outcome, selection, observed, is_consistent):
    groups = {"column": "T", "target": 1, "source": 0}
    request = AnalysisRequest(
        dataset="test",
        patient_id="ID",
        outcome={"column": "Y"},
        trial=groups,
        arm=groups,
        # Without the history, the regressions are wrong for the dropouts too.
        visits={"column": "V", "order": [1, 2], "history": None if "^" in outcome else []},
        missing={"outcome": "sequential"},
        estimators=["doubly_robust"],
        models={"target_outcome": "1", "source_outcome": outcome, "selection": selection, "observed": observed},
    )
    found = Analysis(request, curved, "").fits.estimates["doubly_robust"]
    assert (abs(found.estimate + 2) < 3 * found.std_error) == is_consistent
    assert found.std_error < 0.05


def test_cutting_the_list_changes_no_earlier_visit_and_clean_data_raises_nothing(gappy):
    whole = run(gappy, asked())
    cut = run(gappy, asked(ORDER[:3]))
    assert cut.visits == whole.visits[:3]
    assert whole.warnings == []
    assert [(visit.effect is None, visit.early_check is None) for visit in whole.visits[:2]] == [
        (True, False),
        (False, True),
    ]


def numbered_in_each_trial(frame):
    return frame.assign(USUBJID=frame.groupby("STUDYID").USUBJID.rank(method="dense"))


@pytest.mark.parametrize(
    "reshape",
    [
        lambda frame: frame.sample(frac=1, random_state=0),
        numbered_in_each_trial,
        lambda frame: pd.concat([frame, frame[:200].assign(STUDYID="Extension", BASE=0)]),
        lambda frame: frame.assign(BASE=frame.BASE.where(~frame.USUBJID.duplicated(keep="last"))),
        lambda frame: frame.assign(SWITCHFL=frame.SWITCHFL.where(frame.SWITCHFL == "Y")),
        lambda frame: pd.concat([frame, *[frame[:50].assign(AVISIT="Unscheduled", CHG=1000)] * 2]),
        lambda frame: pd.concat(
            [frame, frame[frame.AVISIT == "Baseline"].assign(AVISIT="Day 28", SWITCHFL=None)]
        ).drop_duplicates(["USUBJID", "AVISIT"]),
    ],
    ids=[
        "shuffled",
        "numbered in each trial",
        "an extension",
        "baseline once",
        "yes or blank",
        "other visits",
        "empty rows",
    ],
)
def test_the_same_patients_kept_another_way_give_the_same_result(long, reshape):
    assert figures(run(reshape(long), asked())) == pytest.approx(figures(run(long, asked())), rel=1e-9)


def changed(frame, column, value, visit="Day 15", arm="Flexible dose"):
    frame = frame.astype({column: object})
    frame.loc[frame.index[(visit == frame.AVISIT) & (arm == frame.ARM)][0], column] = value
    return frame


@pytest.mark.parametrize(
    ("spoil", "changes", "code", "words"),
    [
        (lambda frame: pd.concat([frame, frame[1:2]]), {}, "repeated_patients", ["AVISIT", "rows 2, "]),
        (lambda frame: changed(frame, "BASE", 1), {}, "not_baseline", ["BASE changes within 1 patient"]),
        (lambda frame: changed(frame, "ARM", "Placebo"), {}, "not_baseline", ["ARM changes"]),
        (lambda frame: changed(frame, "STUDYID", "FIXED"), {}, "not_baseline", ["STUDYID changes"]),
        (lambda frame: changed(frame, "USUBJID", None), {}, "missing_values", ["USUBJID"]),
        (lambda frame: changed(frame, "CHG", "lost"), {}, "invalid_outcome", ["1 visit (row"]),
        (lambda frame: changed(frame, "SWITCHFL", None), {}, "missing_values", ["SWITCHFL"]),
        (None, {"order": ["Day 8", "Day 16"]}, "unknown_level", ["Day 16", "Day 15"]),
        (None, {"order": ["Day 8", "day 8"]}, "invalid_request", ["twice"]),
        (None, {"order": ["Day 8"]}, "no_switchers", []),
        (
            lambda frame: frame.assign(Y=np.where(frame.CHG < -22, "Y", np.where(frame.CHG.isna(), "N", ""))),
            {"outcome": {"column": "Y", "family": "binomial", "event": "Y"}},
            "invalid_outcome",
            ["only the event"],
        ),
        (
            lambda frame: changed(numbered_in_each_trial(frame), "STUDYID", None),
            {"missing": {"outcome": "sequential", "covariates": "drop"}},
            "missing_values",
            ["same ids"],
        ),
        (None, {"models": {"observed": "factor(previous(CHG))"}}, "invalid_formula", ["no factor"]),
        (None, {"history": ["SEX"]}, "not_numeric", ["SEX is text"]),
        (None, {"models": {"source_outcome": "previous(CHG)"}}, "invalid_formula", ["models.observed"]),
        (None, {"models": {"observed": "previous(CHG - 1)"}}, "invalid_formula", ["one column"]),
        (None, {"models": {"observed": "log(previous(CHG))"}}, "non_finite", ["log(previous(CHG))"]),
        (None, {"models": {"observed": "CHG"}}, "not_baseline", ["previous(CHG)"]),
        (None, {"patient_id": None}, "unsupported_combination", ["patient_id"]),
        (None, {"missing": {"outcome": "weight"}}, "unsupported_combination", ["sequential"]),
        (None, {"inference": {"variance": "paper"}}, "unsupported_combination", ["visits"]),
    ],
)
def test_bad_input_names_its_cause(long, spoil, changes, code, words):
    error = refused(spoil(long) if spoil else long, asked(**changes))
    assert error.code == code, error.detail
    assert [word for word in words if word not in error.detail] == [], error.detail


@pytest.mark.parametrize(
    ("spoil", "code"),
    [
        (lambda frame: frame.assign(CHG=frame.CHG + 5 * (frame.STUDYID == "FLEX")), "early_gap"),
        (
            lambda frame: frame.assign(SWITCHFL=frame.groupby("USUBJID").SWITCHFL.transform("last")),
            "constant_switch_flag",
        ),
        (lambda frame: changed(frame.assign(DTYPE=None), "DTYPE", "LOCF"), "imputed_rows"),
        (lambda frame: changed(frame, "CHG", 999), "suspect_values"),
        (lambda frame: changed(frame, "AVISIT", "Day15"), "similar_levels"),
        (lambda frame: changed(frame, "AVISIT", None), "rows_left_out"),
        (
            lambda frame: frame.assign(SWITCHFL=frame.SWITCHFL.mask(frame.AVISIT == "Day 22", "N")),
            "switch_flag_reverts",
        ),
        (
            lambda frame: frame.assign(CHG=frame.CHG.where((frame.AVISIT == "Day 28") | (frame.ARM != "Low dose"))),
            "empty_history",
        ),
    ],
)
def test_a_doubt_raises_its_warning(long, spoil, code):
    assert code in warnings(run(spoil(long), asked()))


def test_the_unspoilt_data_raise_no_doubt(long):
    """But for one: by chance, their source arm shows an interaction of AGE and BASE."""
    assert list(warnings(run(long, asked()))) == ["curved_outcome"]


def test_an_earlier_visit_has_its_own_warnings_and_dropouts_add_nothing_to_the_effective_sample(long):
    early = long.USUBJID.isin(long.USUBJID[(long.AVISIT == "Day 28") & (long.SWITCHFL == "Y")][:3])
    result = run(long.assign(SWITCHFL=long.SWITCHFL.mask(early & long.CHG.notna(), "Y")), asked())
    assert [[warning.code for warning in visit.warnings] for visit in result.visits] == [["few_switchers"], [], [], []]
    assert result.diagnostics.weights.effective_sample_size < result.visits[-1].counts.source_arm


def test_visits_out_of_order_raise_a_warning(long):
    found = warnings(run(long, asked(["Day 8", "Day 28", "Day 22"])))
    assert "'Day 22' after 'Day 28'" in found["visit_order"]


def test_a_real_depression_trial():
    groups = {
        "trial": {"column": "GRP", "target": "A", "source": "B"},
        "arm": {"column": "THERAPY", "target": "DRUG", "source": "PLACEBO"},
    }
    request = asked(patient_id="PATIENT", outcome={"column": "CHANGE"}, switched=None, **groups) | {
        "visits": {"column": "VISIT", "order": [4, 5, 6, 7]},
        "models": dict.fromkeys(("target_outcome", "source_outcome", "selection"), "BASVAL + GENDER"),
    }
    found = run(pd.read_csv(public_path("antidepressant.csv")), request).estimates["doubly_robust"]
    assert found.estimate == pytest.approx(1.14972522321, rel=1e-6)
    assert found.std_error == pytest.approx(2.05448785767, rel=1e-6)


def test_a_visit_that_fails_spoils_no_other(long):
    result = run(long.assign(CHG=long.CHG.mask((long.AVISIT == "Day 15") & (long.ARM == "Low dose"))), asked())
    assert [visit.error and visit.error.code for visit in result.visits] == [None, "missing_values", None, None]
    assert "Day 15" in warnings(result)["failed_visits"]


def test_a_separated_dropout_model_takes_its_limit(long):
    stays = long.groupby("USUBJID").AVISIT.transform("size") == 5
    result = run(long[stays | (long.SEX == "F")], asked(models={"observed": "SEX"}))
    assert "dropout_separation" in warnings(result)


def test_counts_are_of_patients_and_their_file_rebuilds_the_answer(gappy):
    analysis = opened(gappy, asked())
    result = analysis.finish([])
    first = result.estimates["doubly_robust"]
    counts = result.diagnostics.counts
    arm = gappy[gappy.ARM == "Low dose"]
    last = arm[arm.CHG.notna()].assign(number=arm.AVISIT.map(dict(zip(ORDER, range(1, 5), strict=True))))
    missed = last.groupby("USUBJID").number.max().sum() - len(last)
    assert counts.rows == len(gappy)
    assert counts.analysed == gappy.USUBJID.nunique()
    assert dict(counts.visits.source_arm) == {
        "completers": (last.number == 4).sum(),
        "dropouts": arm.USUBJID.nunique() - (last.number == 4).sum(),
        "missed_visits": missed,
    }
    assert counts.visits.rows_at_other_visits == (gappy.AVISIT == "Baseline").sum()

    rows = pd.read_csv(io.BytesIO(b"".join(patients_csv(analysis.request, analysis.table, analysis.patients()))))
    difference = (rows.averaging_share * (rows.target_prediction - rows.source_prediction)).sum()
    rebuilt = difference / rows.switch_prediction.mean(), (rows.influence**2).sum()
    assert rebuilt == pytest.approx((first.estimate, first.variance))
    assert rows.patient_id.is_unique
    narrow = replace(analysis, table=needed_columns(analysis.fits.primary.study.plan, analysis.table))
    assert narrow.finish([]) == result


def test_a_search_runs_on_the_last_visits_outcomes_and_reselect_repeats_it(long):
    search = {"source_outcome": {"stepwise": {"candidates": ["BASE", "AGE", "SEX"]}}, "observed": None}
    bootstrap = {"bootstrap": {"replicates": 10, "seed": 1, "reselect": True}}
    request = asked(models=search, inference=bootstrap, sensitivity={"placebo": {"arm": "Placebo"}})
    plain = {name: value for name, value in asked(models=search).items() if name not in ("visits", "missing")}
    found = run(long, request)
    wanted = run(long[ORDER[-1] == long.AVISIT], plain)
    assert found.models.source_outcome.formula == wanted.models.source_outcome.formula != "1"
    assert found.sensitivity.placebo.anchored.bootstrap.succeeded == 10


def test_the_dropout_shift_of_weighted_outcomes_moves_each_mean_by_its_share(trials):
    trials.loc[::6, "CHG"] = np.nan
    changes = {"missing": {"outcome": "weight"}, "observed": "YBL", "estimators": ["regression"]}
    result = run(trials, sensitivity={"dropout_shift": {}}, **changes)
    first = result.estimates["regression"]
    grid = result.sensitivity.dropout_shift.grid
    target, source = (trials.CHG[arm == trials.ARM].isna().mean() for arm in ("Flexible dose", "Low dose"))
    moved = [
        (cell.target * target - cell.source * source) / first.components.switch_probability.estimate for cell in grid
    ]
    assert [cell.estimate - first.estimate for cell in grid] == pytest.approx(moved)
    assert len(grid) == 81
    assert grid[40].std_error == first.std_error
    assert grid[1].target == grid[0].target
    assert refused(trials, sensitivity={"dropout_shift": {}}).code == "unsupported_combination"
