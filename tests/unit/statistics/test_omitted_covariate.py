"""The bound for an omitted covariate."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from tests.support import seeded_trials
from tests.support.data import CASES, read_frame, refused, request_with, run

REQUEST = CASES["review_omitted"]["request"]


def bound(frame, scenarios=None, request=REQUEST, **models):
    options = {} if scenarios is None else {"scenarios": scenarios}
    result = run(frame, request | {"models": request["models"] | models, "sensitivity": {"omitted_covariate": options}})
    return result.sensitivity.omitted_covariate, result.estimates["doubly_robust"]


def test_benchmarks_drop_every_term_and_come_in_order_of_mention():
    frame = read_frame("sites.csv").assign(FLEX=lambda d: 1 * (d.STUDYID == "FLEX"))
    request = CASES["review_ratios"]["request"]
    low = frame.ARM == "Low dose"

    def strength(outcome, selection):
        m = smf.glm(f"RESPONDER ~ {outcome}", frame[low], family=sm.families.Binomial()).fit()
        odds = np.exp(smf.logit(f"FLEX ~ {selection}", frame).fit(disp=0).fittedvalues[low])
        return (m.resid_response**2).sum() / m.df_resid, odds.sum() ** 2 / (odds**2).sum()

    sensitivity, estimate = bound(
        frame, None, request, source_outcome="AGE:BASE + BASE + I(BASE^2)", selection="SEX + BASE"
    )
    assert [mark.covariate for mark in sensitivity.benchmarks] == ["AGE", "BASE", "SEX"]
    (variance, size) = strength("AGE:BASE + BASE + I(BASE**2)", "SEX + BASE")
    without = strength("1", "SEX")
    shares = 1 - variance / without[0], 1 - size / without[1]
    bias = np.sqrt(variance * low.sum() / size * shares[0] * shares[1] / (1 - shares[1]))
    mark = sensitivity.benchmarks[1]
    assert (mark.outcome_share, mark.weight_share) == pytest.approx(shares)
    assert mark.bias == pytest.approx(bias / estimate.components.switch_probability.estimate)

    # AGE is in m alone, and SEX in π alone. Each joins the other model to be measured.
    _, size_with_age = strength("1", "SEX + BASE + AGE:BASE")
    assert sensitivity.benchmarks[0].weight_share == pytest.approx(1 - size_with_age / size)
    variance_with_sex, _ = strength("AGE:BASE + BASE + I(BASE**2) + SEX", "1")
    assert sensitivity.benchmarks[2].outcome_share == pytest.approx(max(0, 1 - variance_with_sex / variance))


@pytest.mark.parametrize("lacking", ["selection", "source_outcome"])
def test_a_benchmark_has_the_same_shares_whichever_model_lacks_the_covariate(lacking):
    frame = read_frame("sites.csv")
    in_both = bound(frame)[0].benchmarks[0]
    (in_one,) = (mark for mark in bound(frame, **{lacking: "AGE + SEX"})[0].benchmarks if mark.covariate == "BASE")
    assert in_both.covariate == "BASE"
    assert in_one.outcome_share == pytest.approx(in_both.outcome_share)
    assert in_one.weight_share == pytest.approx(in_both.weight_share)


def test_a_covariate_that_cannot_join_selection_has_no_benchmark():
    frame = read_frame("sites.csv")
    frame.loc[(frame.STUDYID == "FIXED") & (frame.ARM == "Placebo"), "BASE"] = np.nan
    mark = bound(frame, selection="AGE + SEX")[0].benchmarks[0]
    assert mark.covariate == "BASE"
    assert mark.bias is None


def test_at_the_robustness_values_the_bound_reaches_zero(trials):
    sensitivity, estimate = bound(trials, request=request_with())
    shares = sensitivity.robustness_value, sensitivity.interval_robustness_value
    at, _ = bound(trials, [{"outcome_share": share, "weight_share": share} for share in shares], request_with())
    assert [scenario.bias for scenario in at.scenarios] == pytest.approx([-estimate.estimate, -estimate.ci.upper])
    assert at.scenarios[0].upper == pytest.approx(0, abs=1e-12)
    assert len(sensitivity.scenarios) == 3


def test_the_bound_holds_for_a_covariate_that_is_truly_left_out():
    frame = seeded_trials.sites(np.random.default_rng(0), 5000, 2, 0)
    full, right = bound(frame, **dict.fromkeys(("source_outcome", "selection"), "BASE + AGE"))
    shares = full.benchmarks[0].model_dump(include={"outcome_share", "weight_share"})
    short, wrong = bound(frame, [shares], **dict.fromkeys(("source_outcome", "selection"), "AGE"))
    assert 0.8 * short.scenarios[0].bias < abs(wrong.estimate - right.estimate) < 1.05 * short.scenarios[0].bias


def test_with_nobody_censored_an_event_time_has_the_binomial_bound():
    frame = read_frame("relapse.csv").assign(CNSR=0, BY26=lambda d: 1 * (d.AVAL <= 26))
    request = CASES["event_risk"]["request"]
    plain, _ = bound(frame, request=request | {"outcome": {"column": "BY26", "family": "binomial"}})
    assert bound(frame, request=request)[0].scale == pytest.approx(plain.scale)


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"selection": None, "estimators": ["regression"]}, "unsupported_combination"),
        ({"outcome": {"column": "EVENTS", "family": "poisson", "exposure": "WEEKS"}}, "unsupported_combination"),
        ({"selection": "COUNTRY", "estimators": ["regression"]}, "not_estimable"),
    ],
)
def test_it_is_refused_where_it_has_no_meaning(trials, changes, code):
    error = refused(trials, sensitivity={"omitted_covariate": {}}, **changes).errors[0]
    assert error.code == code
    assert error.pointer == "/sensitivity/omitted_covariate"


def test_known_probabilities_give_no_benchmark_for_the_weights(trials):
    sensitivity, _ = bound(trials.assign(P=0.4), request=request_with(selection={"known_probability": "P"}))
    assert {(mark.weight_share, mark.bias) for mark in sensitivity.benchmarks} == {(None, None)}
    assert sensitivity.benchmarks[0].outcome_share > 0
