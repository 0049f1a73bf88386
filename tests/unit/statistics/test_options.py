"""The options that add estimating equations, alone and together."""

import numpy as np
import pytest
from scipy.stats import norm

from tests.support.data import figures, refused, request_with, rows_of, run, warnings
from tests.support.reference import Reference

OUTCOMES = {
    "gaussian": {"column": "CHG"},
    "binomial": {"column": "RESPONDER", "family": "binomial"},
    "poisson": {"column": "EVENTS", "family": "poisson", "exposure": "WEEKS"},
}
OPTIONS = {
    "switching": {"switching": "YBL + PRIOR"},
    "calibrated": {"weights": {"method": "calibrated"}},
    "dropout": {"missing": {"outcome": "weight"}, "observed": "YBL + AGE"},
    "placebo": {"sensitivity": {"placebo": {"arm": "Placebo", "model": "YBL + SEX"}}},
}
EVERY = {key: value for option in OPTIONS.values() for key, value in option.items()}
UNCALIBRATED = {key: value for key, value in EVERY.items() if key != "weights"}


@pytest.mark.parametrize("family", OUTCOMES)
@pytest.mark.parametrize(
    ("estimator", "options"),
    [
        *(("doubly_robust", option) for option in (*OPTIONS.values(), EVERY, UNCALIBRATED)),
        ("semiparametric", UNCALIBRATED),
        ("regression", UNCALIBRATED),
    ],
)
def test_the_analytic_variance_equals_a_numerical_jacobians(trials, family, estimator, options):
    if "observed" in options:
        trials.loc[trials.CHG_OBS.isna(), OUTCOMES[family]["column"]] = np.nan
    request = request_with(outcome=OUTCOMES[family], estimators=[estimator], **options)
    values, influence = Reference(trials, request).solve(estimator)
    for variance in ("hc3", "sandwich"):
        result = run(trials, request | {"inference": {"variance": variance}})
        found = {"effect": result.estimates[estimator]}
        if placebo := result.sensitivity.placebo:
            found |= {"gap": placebo.gap, "anchored": placebo.anchored}
        for name, reported in found.items():
            assert reported.estimate == pytest.approx(values[name], rel=1e-7), name
            assert reported.std_error == pytest.approx(np.linalg.norm(influence[variance][name]), rel=1e-7), name


@pytest.mark.parametrize(("switchers", "shape"), [(74, "bounded"), (6, "bounded"), (2, "two_rays")])
def test_fiellers_limits_sit_on_the_edge_of_the_test(trials, switchers, shape):
    trials.loc[trials.index[trials.SWITCHFL == "Y"][switchers:], "SWITCHFL"] = "N"
    values, influence = Reference(trials, request_with()).solve("doubly_robust")
    fieller = run(trials).estimates["doubly_robust"].fieller
    limits = fieller.excluded or fieller
    assert fieller.shape == shape
    assert fieller.bounded == (shape == "bounded")
    for theta in (limits.lower, limits.upper):
        gap, of_gap = (
            by_figure["target_mean"] - by_figure["transported_mean"] - theta * by_figure["share"]
            for by_figure in (values, influence["hc3"])
        )
        assert abs(gap) / np.linalg.norm(of_gap) == pytest.approx(norm.ppf(0.975), rel=1e-8)


def test_fiellers_interval_may_be_everything_or_absent(trials):
    assert "fieller" in run(trials, switched=None).estimates["regression"].absent
    trials.loc[trials.index[trials.SWITCHFL == "Y"][1:], "SWITCHFL"] = "N"
    fieller = run(trials).estimates["regression"].fieller
    assert fieller.shape == "whole_line"
    assert fieller.lower is None
    assert "unbounded" in fieller.absent["lower"]


def test_calibration_balances_exactly_and_gives_a_source_only_level_no_weight(trials):
    trials.loc[rows_of(trials, "Low dose", 5), "PRIOR"] = "III"
    result = run(trials, selection="AGE + ETHNIC + PRIOR + YBL + SEX", **OPTIONS["calibrated"])
    assert [row.after for row in result.diagnostics.balance] == pytest.approx([0] * 10, abs=1e-8)
    assert result.diagnostics.weights.zero == 5
    assert result.unavailable["semiparametric"].code == "unsupported_combination"


@pytest.mark.parametrize("selection", ["SHIFTED", "AGE + MIRRORED"])
def test_calibration_with_no_solution(trials, selection):
    target = trials.STUDYID == "FLEX"
    trials["SHIFTED"], trials["MIRRORED"] = trials.AGE + 40 * target, trials.AGE + trials.index % 2 + 2 * target
    error = refused(trials, selection=selection, **OPTIONS["calibrated"])
    assert error.code == "positivity_violation"
    assert "no solution" in error.detail
    assert ("SHIFTED" in error.detail) == (selection == "SHIFTED")


def test_weighting_for_no_gaps_changes_nothing_and_needs_no_covariate(trials):
    plain = {key: value for key, value in figures(run(trials)).items() if "paper" not in key}
    assert figures(run(trials, missing={"outcome": "weight"}, observed="CHG_OBS")) == plain


def test_dropouts_with_nobody_like_them(trials):
    trials["GONE"] = trials.CHG_OBS.isna() & (trials.index % 2 == 0)
    error = refused(trials, outcome={"column": "CHG_OBS"}, missing={"outcome": "weight"}, observed="GONE")
    assert error.code == "positivity_violation"
    assert error.errors[0].pointer == "/models/observed"
    assert "GONE" in error.detail


def test_the_placebo_check_never_moves_the_primary_estimate(trials):
    options = {"outcome": {"column": "CHG_OBS"}, "missing": {"outcome": "drop"}}
    checked = run(trials, **options, sensitivity={"placebo": {"arm": {"target": "placebo", "source": "Placebo"}}})
    assert figures(checked) == figures(run(trials, **options))
    assert checked.sensitivity.placebo.without_outcome == (trials.CHG_OBS.isna() & (trials.ARM == "Placebo")).sum()


def test_a_placebo_gap_is_warned_of_and_a_missing_placebo_outcome_refused(trials):
    trials.loc[trials.STUDYID == "FLEX", "CHG"] += 10
    assert "placebo_gap" in warnings(run(trials, **OPTIONS["placebo"]))
    trials.loc[rows_of(trials, "Placebo", 1), "CHG"] = np.nan
    assert refused(trials, **OPTIONS["placebo"]).errors[0].pointer == "/sensitivity/placebo"


def test_a_shift_is_the_same_as_moving_the_source_arms_outcomes(trials):
    tipping = run(trials, sensitivity={"tipping_point": {}}).sensitivity.tipping_point
    assert 0 in [point.shift for point in tipping.curve]
    edge = tipping.null_compatible_shifts.upper
    point = run(trials, sensitivity={"tipping_point": {"shifts": [edge]}}).sensitivity.tipping_point.curve[0]
    trials["CHG"] = trials.CHG + edge * (trials.ARM == "Low dose")
    moved = run(trials).estimates["doubly_robust"]
    assert point.estimate == pytest.approx(moved.estimate)
    assert point.std_error == pytest.approx(moved.std_error)
    assert point.fieller.upper == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("options", "pointer"),
    [
        ({"switching": "AGE", "switched": None}, "/models/switching"),
        ({"observed": "AGE"}, "/models/observed"),
        ({"missing": {"outcome": "weight"}}, "/models/observed"),
        ({**OPTIONS["calibrated"], "estimators": ["semiparametric"]}, "/weights/method"),
        ({**OPTIONS["calibrated"], "estimators": ["regression"]}, "/weights/method"),
        ({**OPTIONS["calibrated"], "selection": {"known_probability": "WEEKS"}}, "/weights/method"),
        ({**OPTIONS["switching"], "inference": {"variance": "paper"}}, "/inference/variance"),
        ({"inference": {"bootstrap": {"reselect": True}}}, "/inference/bootstrap/reselect"),
        ({"sensitivity": {"placebo": {"arm": "Low dose"}}}, "/sensitivity/placebo/arm"),
        (
            {"estimators": ["regression"], "sensitivity": {"models": {"selection": ["1"]}}},
            "/sensitivity/models/selection",
        ),
        (
            {"source_outcome": {"stepwise": {"candidates": "source_outcome"}}},
            "/models/source_outcome/stepwise/candidates",
        ),
    ],
)
def test_a_combination_with_no_meaning_is_refused_by_name(trials, options, pointer):
    assert [(p.code, p.pointer) for p in refused(trials, **options).errors] == [("unsupported_combination", pointer)]
