"""The switchers' own means, their ratios, and limits that stay within 0 and 1."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit, logit

from tests.support import seeded_trials
from tests.support.data import CASES, read_frame, rows_of, run, warnings

BINARY = {"column": "RESPONDER", "family": "binomial"}


def switchers(frame, request=None, **changes):
    return run(frame, request, **changes).estimates["doubly_robust"].switchers


@pytest.mark.parametrize("changes", [{}, {"switching": "YBL"}])
def test_the_two_means_differ_by_the_effect(trials, changes):
    seen = trials.CHG[trials.SWITCHFL == "Y"]
    for effect in run(trials, **changes).estimates.values():
        actual = effect.switchers.actual
        stayed = effect.switchers.had_they_stayed
        assert actual.estimate == pytest.approx(seen.mean())
        assert actual.std_error == pytest.approx(seen.sem(ddof=0))
        assert actual.estimate - stayed.estimate == pytest.approx(effect.estimate)
        assert effect.switchers.ratio is None
        assert effect.switchers.odds_ratio is None
        assert actual.bounded_ci is None


def test_with_no_switch_column_they_are_the_two_arms(trials):
    effect = run(trials, switched=None, outcome=BINARY).estimates["doubly_robust"]
    assert effect.switchers.actual == effect.components.target_mean
    stayed = effect.switchers.had_they_stayed
    transported = effect.components.transported_mean
    assert stayed.estimate == pytest.approx(transported.estimate)
    assert stayed.std_error == pytest.approx(transported.std_error)


def test_with_intercepts_the_ratios_are_the_textbooks(trials):
    plain = dict.fromkeys(("target_outcome", "source_outcome", "selection"), "1")
    reported = switchers(trials, switched=None, outcome=BINARY, inference={"variance": "sandwich"}, **plain)
    (b, a), (d, c) = (
        np.bincount(trials.RESPONDER[rows_of(trials, arm)].astype(int)) for arm in ("Flexible dose", "Low dose")
    )
    for ratio, estimate, variance in (
        (reported.ratio, a / (a + b) / (c / (c + d)), 1 / a - 1 / (a + b) + 1 / c - 1 / (c + d)),
        (reported.odds_ratio, a * d / (b * c), 1 / a + 1 / b + 1 / c + 1 / d),
    ):
        assert ratio.estimate == pytest.approx(estimate)
        assert ratio.ci.upper == pytest.approx(estimate * np.exp(1.959964 * variance**0.5))


def test_a_rate_is_events_over_exposure(trials):
    reported = switchers(trials, outcome={"column": "EVENTS", "family": "poisson", "exposure": "WEEKS"})
    seen = trials[trials.SWITCHFL == "Y"]
    assert reported.actual.estimate == pytest.approx(seen.EVENTS.sum() / seen.WEEKS.sum())
    assert reported.ratio.estimate == pytest.approx(reported.actual.estimate / reported.had_they_stayed.estimate)
    assert reported.odds_ratio is None


def test_under_weights_for_dropouts_it_has_those_of_h(trials):
    reported = switchers(trials, outcome={"column": "CHG_OBS"}, missing={"outcome": "weight"}, observed="YBL + AGE")
    arm = trials[trials.ARM == "Flexible dose"].assign(SEEN=lambda d: 1 * d.CHG_OBS.notna())
    weights = arm.SEEN * (arm.SWITCHFL == "Y") / smf.logit("SEEN ~ YBL + AGE", arm).fit(disp=0).predict()
    assert reported.actual.estimate == pytest.approx(np.average(arm.CHG_OBS.fillna(0), weights=weights))


def test_with_visits_and_a_right_dropout_model_it_is_the_mean_had_nobody_left():
    rng = np.random.default_rng(0)
    patients = seeded_trials.patients(rng, 3000)
    outcomes, _, switched = seeded_trials.courses(rng, patients)
    stays = rng.random(len(patients)) > expit(0.5 + 0.1 * outcomes[:, 2])
    last = outcomes[:, 3].copy()
    outcomes[~stays, 3] = np.nan
    frame = patients.loc[patients.index.repeat(4)].assign(
        AVISIT=seeded_trials.VISITS * len(patients), CHG=outcomes.ravel(), SWITCHFL=np.where(switched.ravel(), "Y", "N")
    )
    actual = switchers(frame, CASES["visits_weighted"]["request"] | {"estimators": ["doubly_robust"]}).actual
    truth = last[switched[:, 3]].mean()
    completers = last[switched[:, 3] & stays].mean()
    assert abs(actual.estimate - truth) < 2.5 * actual.std_error < abs(completers - truth)


def test_with_censoring_it_has_the_weights_of_the_share():
    frame = read_frame("relapse.csv")
    request = CASES["event_risk"]["request"]
    frame["SWITCHFL"] = frame.SWITCHFL.where(frame.ARM != "Flexible dose", "Y")
    effect = run(frame, request | {"models": request["models"] | {"target_outcome": "1"}}).estimates["doubly_robust"]
    assert effect.switchers.actual.estimate == pytest.approx(effect.components.target_mean.estimate)


@pytest.mark.parametrize(("outcome", "value"), [(BINARY, 1), ({"column": "EVENTS", "family": "poisson"}, 0)])
def test_an_impossible_counterfactual_has_no_ratio(trials, outcome, value):
    low = rows_of(trials, "Low dose")
    flexible = rows_of(trials, "Flexible dose")
    trials.loc[low[3:], outcome["column"]] = value
    trials.loc[flexible[10:], "SWITCHFL"] = "N"
    result = run(trials, outcome=outcome, source_outcome="1")
    reported = result.estimates["doubly_robust"].switchers
    assert reported.ratio is None
    assert reported.odds_ratio is None
    assert reported.had_they_stayed.bounded_ci is None
    assert (
        f"{reported.had_they_stayed.estimate:.3g} under doubly_robust" in warnings(result)["impossible_counterfactual"]
    )


def test_a_risk_of_0_has_no_ratio_and_is_not_impossible(trials):
    trials.loc[rows_of(trials, "Low dose"), "RESPONDER"] = 0
    result = run(trials, outcome=BINARY, switched=None)
    assert result.estimates["doubly_robust"].switchers.ratio is None
    assert "impossible_counterfactual" not in warnings(result)


def test_bounded_limits_stay_within_0_and_1(trials):
    trials.loc[rows_of(trials, "Flexible dose")[2:], "SWITCHFL"] = "Y"
    trials.loc[rows_of(trials, "Flexible dose", 2), "SWITCHFL"] = "N"
    share = run(trials).estimates["doubly_robust"].components.switch_probability
    reach = 1.959964 * np.sqrt(1 / 2 + 1 / 110)
    assert share.ci.upper > 1
    assert [share.bounded_ci.lower, share.bounded_ci.upper] == pytest.approx(
        expit(logit(110 / 112) + np.array([-reach, reach]))
    )
