"""Subgroups."""

import numpy as np
import pytest
from scipy import stats

from tests.support.data import CASES, figures, read_frame, refused, run, warnings

REQUEST = CASES["review_subgroups"]["request"] | {"subgroups": ["BAND"]}


@pytest.fixture
def sites():
    frame = read_frame("sites.csv").drop(columns="SITEID")
    return frame.assign(BAND=np.array(["a", "b", "c"])[frame.index % 3])


def models(terms):
    return {"models": dict.fromkeys(("target_outcome", "source_outcome", "selection"), terms)}


@pytest.mark.parametrize(
    ("case", "more"),
    [
        ("review_subgroups", {"estimators": ["semiparametric"]}),
        ("review_subgroups", {"weights": {"method": "calibrated"}}),
        ("review_ratios", {"estimators": ["regression"]}),
    ],
)
def test_with_every_term_crossed_a_level_is_its_own_analysis(sites, case, more):
    request = {key: value for key, value in CASES[case]["request"].items() if key != "subgroups"} | more
    subgroup = run(sites, request | models("BAND * BASE") | {"subgroups": ["BAND"]}).subgroups[0]
    alone = [next(iter(run(part, request | models("BASE")).estimates.values())) for _, part in sites.groupby("BAND")]
    assert [(level.estimate, level.std_error) for level in subgroup.levels] == [
        pytest.approx((separate.estimate, separate.std_error), 1e-7) for separate in alone
    ]
    # The levels are then independent, so the test is Cochran's Q.
    estimates, weights = np.array([(separate.estimate, separate.std_error**-2) for separate in alone]).T
    q = weights @ (estimates - np.average(estimates, weights=weights)) ** 2
    test = subgroup.heterogeneity
    assert (test.statistic, test.df, test.p_value) == pytest.approx((q, 2, stats.chi2.sf(q, 2)), 1e-6)


def test_a_level_with_no_switchers_spoils_no_other(sites):
    before = run(sites, REQUEST).subgroups[0]
    sites.loc[(sites.BAND == "b") & (sites.SWITCHFL == "Y"), "SWITCHFL"] = "N"
    result = run(sites, REQUEST | {"inference": {"bootstrap": {"replicates": 50, "seed": 1}}})
    a, b, c = result.subgroups[0].levels
    assert b.error.code == "no_switchers"
    assert b.estimate is None
    assert b.counts.switchers == 0
    assert [a.estimate, c.estimate] == pytest.approx([level.estimate for level in before.levels[::2]])
    assert result.subgroups[0].heterogeneity.df == 1
    assert a.bootstrap.succeeded == 50
    assert "BAND = b" in warnings(result)["failed_subgroups"]


@pytest.mark.parametrize("method", ["logistic", "calibrated"])
@pytest.mark.parametrize(("trial", "code"), [("FLEX", "positivity_violation"), ("FIXED", "not_estimable")])
def test_a_level_in_one_trial_spoils_no_other(sites, method, trial, code):
    sites.loc[(sites.BAND == "c") & (trial != sites.STUDYID), "BAND"] = "a"
    request = REQUEST | {"weights": {"method": method}}
    *others, last = run(sites, request).subgroups[0].levels
    without = run(sites[sites.BAND != "c"], request).subgroups[0].levels
    assert last.error.code == code
    assert [part.components.transported_mean.estimate for part in others] == pytest.approx(
        [part.components.transported_mean.estimate for part in without], 1e-7
    )


@pytest.mark.parametrize("missing", [{}, {"missing": {"covariates": "drop"}}])
def test_gaps_are_a_level_and_change_no_other_estimate(sites, missing):
    filled = run(sites, REQUEST)
    result = run(sites.assign(BAND=sites.BAND.where(sites.BAND != "a")), REQUEST | missing)
    assert figures(result) == figures(filled)
    levels = {level.level: level.estimate for level in result.subgroups[0].levels}
    assert list(levels) == ["b", "c", "(missing)"]
    assert levels["(missing)"] == pytest.approx(filled.subgroups[0].levels[0].estimate)
    assert result.subgroups[0].heterogeneity.df == 1
    assert "subgroup_gaps" in warnings(result)


def test_levels_come_in_the_factors_order(sites):
    sites["Dose group"] = sites.index % 3 * 5
    groupings = ["factor(BAND, levels = c('c', 'a', 'b'))", "AGE >= 45", "Dose group", "cut(AGE, c(0, 45, 100))"]
    found = run(sites, REQUEST | {"subgroups": groupings}).subgroups
    assert [subgroup.by for subgroup in found] == groupings
    assert [[level.level for level in subgroup.levels] for subgroup in found] == [
        ["c", "a", "b"],
        ["FALSE", "TRUE"],
        ["0", "5", "10"],
        ["(0,45]", "(45,100]"],
    ]
    assert found[0].levels[0].estimate == pytest.approx(found[2].levels[2].estimate)


def test_the_grouping_joins_a_model_that_was_searched_for_and_the_switching_model(sites):
    search = {"stepwise": {"candidates": ["BASE", "AGE"]}}
    request = REQUEST | {"models": REQUEST["models"] | {"source_outcome": search, "switching": "1"}}
    result = run(sites, request)
    given = {"source_outcome": f"{result.models.source_outcome.formula} + BAND", "switching": "BAND"}
    again = run(sites, request | {"models": request["models"] | given})
    assert [level.estimate for level in result.subgroups[0].levels] == pytest.approx(
        [level.estimate for level in again.subgroups[0].levels]
    )


@pytest.mark.parametrize(
    ("grouping", "code"),
    [
        ("AGE", "invalid_formula"),
        ("I(AGE / 10)", "invalid_formula"),
        ("ns(AGE, 2)", "invalid_formula"),
        ("BAND:SEX", "invalid_formula"),
        ("USUBJID", "too_large"),
        ("SWITCHFL", "not_baseline"),
        ("BNAD", "unknown_column"),
    ],
)
def test_what_is_no_grouping_is_refused(sites, grouping, code):
    error = refused(sites, REQUEST | {"subgroups": ["SEX", grouping]})
    assert [(problem.code, problem.pointer) for problem in error.errors] == [(code, "/subgroups/1")]


@pytest.mark.parametrize("outcome", [{"column": "CHG"}, {"column": "RESPONDER", "family": "binomial"}])
def test_a_level_of_single_patients_stays_out_of_the_test(sites, outcome):
    sites.loc[[1, 221], "BAND"] = "d"
    result = run(sites, REQUEST | {"outcome": outcome})
    assert result.subgroups[0].heterogeneity.levels == ["a", "b", "c"]
    assert result.subgroups[0].levels[3].components is None
    assert "BAND = d" in warnings(result)["small_subgroups"]


def test_a_grouping_that_changes_between_visits_is_refused_at_its_field():
    frame = read_frame("visits.csv").assign(BAND=lambda rows: rows.index % 2)
    error = refused(frame, CASES["visits_weighted"]["request"] | {"subgroups": ["BAND"]}).errors[0]
    assert error.code == "not_baseline"
    assert error.pointer == "/subgroups/0"
