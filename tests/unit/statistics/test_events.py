"""Time to an event."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight

from doseswitch.stats.estimators import estimate_effect
from doseswitch.stats.recipes import PAPERS_ESTIMATORS, RECIPES
from doseswitch.stats.working_models import WorkingModels
from tests.support.data import CASES, figures, fitted, read_frame, refused, rows_of, run, warnings

REQUEST = CASES["event_risk"]["request"]
INTERCEPTS = dict.fromkeys(("target_outcome", "source_outcome", "selection"), "1")


@pytest.fixture
def relapse():
    return read_frame("relapse.csv")


def asking(models=None, more=None, **outcome):
    return (
        REQUEST | {"outcome": REQUEST["outcome"] | outcome, "models": REQUEST["models"] | (models or {})} | (more or {})
    )


def kaplan_meier(frame, arm):
    return SurvfuncRight(frame.AVAL[arm == frame.ARM], 1 - frame.CNSR[arm == frame.ARM])


@pytest.mark.parametrize("ties", [True, False])
def test_intercepts_give_kaplan_meiers_curve_and_greenwoods_error(relapse, ties):
    relapse["AVAL"] -= 0 if ties else np.random.default_rng(1).random(len(relapse))
    result = run(relapse, asking(INTERCEPTS, {"inference": {"variance": "sandwich"}}))
    assert [point.horizon for point in result.curve] == list(range(1, 27))
    for arm, name in (("Flexible dose", "target_mean"), ("Low dose", "transported_mean")):
        peer = kaplan_meier(relapse, arm)
        for point in result.curve:
            place = np.searchsorted(peer.surv_times, point.horizon, side="right")
            reported = getattr(point, name)
            wanted = (1 - peer.surv_prob[place - 1], peer.surv_prob_se[place - 1]) if place else (0, 0)
            assert (reported.estimate, reported.std_error) == pytest.approx(wanted, rel=1e-9, abs=1e-12)
        assert getattr(result.estimates["doubly_robust"].components, name) == reported


def test_intercepts_give_the_area_under_kaplan_meiers_curve(relapse):
    result = run(relapse, asking(INTERCEPTS, {"inference": {"variance": "sandwich"}}, measure="restricted_mean"))
    peer = kaplan_meier(relapse, "Low dose")
    early = peer.surv_times < 26
    areas = np.diff([0, *peer.surv_times[early], 26]) * [1, *peer.surv_prob[early]]
    at_risk = peer.n_risk[early]
    events = peer.n_events[early]
    beyond = np.cumsum(areas[::-1])[::-1][1:]
    reported = result.estimates["doubly_robust"].components.transported_mean
    wanted = areas.sum(), np.sqrt(np.sum(beyond**2 * events / (at_risk * (at_risk - events))))
    assert (reported.estimate, reported.std_error) == pytest.approx(wanted, rel=1e-9)


@pytest.mark.parametrize("models", [{}, {"observed": "BASE + SEX"}], ids=["Kaplan-Meier", "Cox"])
def test_the_curve_is_of_risks_whatever_the_measure(relapse, models):
    curve = run(relapse, asking(models, measure="restricted_mean", horizon=12)).curve
    for point in (curve[7], curve[-1]):
        parts = run(relapse, asking(models, horizon=point.horizon)).estimates["doubly_robust"].components
        assert point.target_mean == parts.target_mean
        assert point.transported_mean == parts.transported_mean
    assert curve[0].few_events
    assert curve[-1].target_arm.events == len(relapse.query("ARM == 'Flexible dose' and CNSR == 0 and AVAL <= 12"))


def test_the_cox_model_matches_statsmodels(relapse):
    model = run(relapse, asking({"observed": "BASE + SEX"})).models.observed.source_arm
    arm = relapse[relapse.ARM == "Low dose"]
    # Events come first at a tied time.
    time = arm.AVAL - 0.5 * (arm.CNSR == 0)
    lost = (arm.CNSR == 1) & (arm.AVAL < 26)
    peer = PHReg(time, np.column_stack([arm.BASE, arm.SEX == "M"]), lost * 1, ties="breslow").fit()
    assert [(c.estimate, c.std_error) for c in model.coefficients] == [
        pytest.approx(pair, 1e-7) for pair in zip(peer.params, peer.bse, strict=True)
    ]
    assert model.family == "cox"
    assert model.log_likelihood == pytest.approx(peer.llf)


def few_censorings(frame):
    """One in the target arm, of its most extreme patient; and in the source arm, only among women."""
    frame.loc[(frame.ARM == "Flexible dose") | (frame.SEX == "M"), "CNSR"] = 0
    frame.loc[frame.BASE[frame.ARM == "Flexible dose"].idxmax(), ["AVAL", "CNSR", "BASE"]] = 3, 1, 60
    return frame


@pytest.mark.parametrize("estimator", PAPERS_ESTIMATORS)
@pytest.mark.parametrize(
    ("models", "more", "change"),
    [
        ({"switching": "BASE"}, {}, None),
        ({"observed": "BASE * SEX", "switching": "BASE"}, {}, None),
        ({"observed": "BASE + SEX + I(2 * BASE)"}, {}, few_censorings),
    ],
    ids=["Kaplan-Meier", "Cox", "separated"],
)
def test_influence_is_the_derivative_in_the_case_weight(relapse, estimator, models, more, change):
    primary = fitted(change(relapse) if change else relapse, asking(models, more | {"estimators": [estimator]})).primary
    steps = np.random.default_rng(0).normal(size=(4, len(relapse))) * 1e-5
    batch = WorkingModels(primary.study.trials, 1 + np.vstack([steps, -steps]))
    up, down = estimate_effect(batch, RECIPES[estimator]).effect.value.reshape(2, -1)
    assert steps @ primary.effect.effect.influence["sandwich"][0] == pytest.approx((up - down) / 2, rel=1e-5)


def test_a_separated_cox_model_gives_its_limit_and_a_warning(relapse):
    frame = few_censorings(relapse)
    result = run(frame, asking({"observed": "BASE + SEX"}))
    assert "dropout_separation" in warnings(result)
    assert result.models.observed.source_arm.coefficients[1].estimate is None
    models = fitted(frame, asking({"observed": "BASE + SEX"})).primary.models
    censoring = models.trials.outcome.censoring(models, models.trials.in_source_arm)
    weights = np.exp(censoring.eta[0])
    assert weights[frame.SEX == "M"] == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("models", [{}, {"observed": "BASE + SEX"}], ids=["Kaplan-Meier", "Cox"])
def test_case_weights_are_copies_of_patients(relapse, models):
    counts = np.random.default_rng(2).poisson(1, (3, len(relapse)))
    batch = WorkingModels(fitted(relapse, asking(models)).primary.study.trials, counts * 1.0)
    copies = (relapse.loc[relapse.index.repeat(drawn)].drop(columns="USUBJID") for drawn in counts)
    wanted = [fitted(frame, asking(models)).estimates["doubly_robust"].estimate for frame in copies]
    assert estimate_effect(batch, RECIPES["doubly_robust"]).effect.value == pytest.approx(wanted, rel=1e-8)


def test_with_no_censoring_it_is_the_binomial_analysis(relapse):
    frame = relapse.assign(CNSR=0, BY26=1 * (relapse.AVAL <= 26))
    plain = figures(run(frame, REQUEST | {"outcome": {"column": "BY26", "family": "binomial"}}))
    del plain["doubly_robust.paper"]
    assert figures(run(frame, asking({"observed": "BASE"}))) == pytest.approx(plain, rel=1e-10)


def test_any_coding_of_the_flag_and_any_unit_of_time_give_one_answer(relapse):
    def estimate(frame, **outcome):
        return fitted(frame, asking(**outcome)).estimates["doubly_robust"].std_error

    reasons = relapse.CNSR * (1 + relapse.index % 3)
    noisy = relapse.AVAL * 0.1 + np.where(relapse.index % 2, 0.3 - 0.1 - 0.2, 0.1 + 0.2 - 0.3) * 30
    found = [
        estimate(relapse.assign(EVENT=1 - relapse.CNSR), censored={"column": "EVENT", "yes": 0}),
        estimate(
            relapse.assign(CNSR=relapse.CNSR.map({0: "Relapse", 1: "Left"})), censored={"column": "CNSR", "yes": "left"}
        ),
        estimate(relapse.assign(CNSR=reasons), censored={"column": "CNSR", "yes": [1, 2, 3]}),
        estimate(relapse.assign(AVAL=noisy), horizon=2.6),
    ]
    assert found == pytest.approx([estimate(relapse)] * 4, rel=1e-10)
    assert "'0', '2', '3'" in refused(relapse.assign(CNSR=reasons), REQUEST).detail


@pytest.mark.parametrize(
    ("name", "censored", "event"),
    [("CNSR", 1, 0), ("EVENTFL", "N", "Y"), ("status", 0, 1), ("status", 1, 2), ("END", "Left", "Event")],
)
def test_a_flag_that_seems_reversed_is_warned_of(relapse, name, censored, event):
    frame = relapse.assign(**{name: relapse.CNSR.map({1: censored, 0: event})})

    def is_warned_of(level):
        return "censoring_flag" in warnings(run(frame, asking(censored={"column": name, "yes": level}, horizon=3)))

    assert not is_warned_of(censored)
    assert is_warned_of(event)


def test_censored_times_that_are_taken_for_a_measurement_are_warned_of(relapse):
    def is_warned_of(frame, column):
        return "unused_censoring" in warnings(run(frame, REQUEST | {"outcome": {"column": column}}))

    assert is_warned_of(relapse, "AVAL")
    assert not is_warned_of(relapse.assign(CNSR=0), "AVAL")
    assert not is_warned_of(relapse.assign(SCORE=relapse.AVAL), "SCORE")


@pytest.mark.parametrize("missing", ["refuse", "drop"])
@pytest.mark.parametrize("blanked", [["FLEX", "FIXED"], ["FIXED"]])
def test_a_flag_of_one_or_blank_is_refused(relapse, missing, blanked):
    relapse["EVENT"] = (1 - relapse.CNSR).mask((relapse.CNSR == 1) & relapse.STUDYID.isin(blanked))
    error = refused(relapse, asking(more={"missing": {"outcome": missing}}, censored={"column": "EVENT", "yes": 0}))
    assert error.code == "invalid_outcome"
    assert "`recode`" in error.detail


@pytest.mark.parametrize("models", [{}, {"observed": "REGION"}], ids=["Kaplan-Meier", "Cox"])
def test_a_level_that_was_not_followed_to_the_horizon_is_noticed(relapse, models):
    relapse["REGION"] = np.where(relapse.index % 3, "Early", "Late")
    request = asking(models | {"source_outcome": "BASE + REGION"}, {"subgroups": ["REGION"]}, measure="restricted_mean")
    assert warnings(run(relapse, request)) == {}
    relapse.loc[(relapse.REGION == "Late") & (relapse.STUDYID == "FIXED") & (relapse.AVAL > 12), ["AVAL", "CNSR"]] = (
        12,
        1,
    )
    result = run(relapse, request)
    assert "source arm, follow-up ends before the horizon for REGION = Late." in warnings(result)["short_follow_up"]
    assert [level.error and level.error.code for level in result.subgroups[0].levels] == [None, "positivity_violation"]


def test_bad_times_are_refused_with_the_figures(relapse):
    late = refused(relapse, asking(horizon=60))
    assert late.code == "positivity_violation"
    assert late.errors[0].pointer == "/outcome/horizon"
    assert all(figure in late.detail for figure in ("60", "52"))
    relapse.loc[[3, 4], "AVAL"] = -2, -7
    negative = refused(relapse, REQUEST)
    assert negative.code == "invalid_outcome"
    assert "down to -7, for 2 patients (rows 4, 5)" in negative.detail


@pytest.mark.parametrize(
    ("outcome", "code", "pointer"),
    [
        ({"horizon": None}, "invalid_request", "/outcome/horizon"),
        ({"censored": None}, "invalid_request", "/outcome/censored"),
        ({"censored": {"column": "CNSR", "yes": "Y"}}, "unknown_level", "/outcome/censored/yes"),
        ({"censored": {"column": "AVAL", "yes": 1}}, "invalid_request", "/outcome/censored/column"),
        ({"family": "gaussian"}, "unsupported_combination", "/outcome/censored"),
        ({"column": "DAY"}, "invalid_outcome", "/outcome/column"),
    ],
)
def test_a_bad_outcome_is_refused_at_its_field(relapse, outcome, code, pointer):
    relapse["DAY"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(relapse.AVAL, "W")
    error = refused(relapse, asking(**outcome)).errors[0]
    assert error.code == code
    assert error.pointer == pointer


def test_dropping_gaps_keeps_the_censored_in_every_arm(relapse):
    more = {"sensitivity": {"placebo": {"arm": "Placebo"}}}
    whole = run(relapse.drop(index=5), asking(more=more, horizon=10))
    gap = relapse.assign(CNSR=relapse.CNSR.drop(index=5))
    assert refused(gap, REQUEST).code == "missing_values"
    dropped = run(gap, asking(more=more | {"missing": {"outcome": "drop"}}, horizon=10))
    assert dropped.sensitivity == whole.sensitivity
    assert dropped.curve == whole.curve


def test_a_replicate_whose_last_time_is_a_censoring_fails(relapse):
    low = rows_of(relapse, "Low dose")
    relapse.loc[low[relapse.AVAL[low] > 20], ["AVAL", "CNSR"]] = 20, 1
    relapse.loc[low[0], "AVAL"] = 30
    result = run(relapse, asking(INTERCEPTS, {"inference": {"bootstrap": {"replicates": 200, "seed": 1}}}))
    # That patient is missed by a share 1 / e of the replicates.
    assert result.estimates["regression"].bootstrap.failed == {"positivity_violation": pytest.approx(74, abs=20)}
    assert "extreme_dropout_weights" in warnings(result)
