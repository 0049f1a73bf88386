import numpy as np
import pytest

from tests.support.data import figures, refused, request_with, rows_of, run, warnings
from tests.support.reference import Reference

BINARY = {"column": "RESPONDER", "family": "binomial"}
COUNT = {"column": "EVENTS", "family": "poisson", "exposure": "WEEKS"}


def test_aliased_columns_are_listed_and_change_nothing(trials):
    trials = trials.assign(MONTHS=trials.AGE * 12, GENDER=trials.SEX, SITE="one", ZERO=0)
    plain = request_with()["models"]
    result = run(trials, **{name: f"{text} + GENDER + SITE + ZERO" for name, text in plain.items()})
    assert figures(result) == pytest.approx(figures(run(trials)), rel=1e-10)
    assert result.models.selection.aliased == ["GENDER[M]", "SITE[one]", "ZERO"]
    assert "GENDER[M]" in warnings(result)["aliased_columns"]
    assert run(trials, target_outcome="MONTHS + AGE").models.target_outcome.aliased == ["AGE"]


def test_a_difference_of_large_numbers_is_aliased_despite_rounding(trials):
    trials["START"] = 1e9 + trials.HEIGHTBL
    trials["END"] = trials.START + trials.WEIGHTBL
    result = run(trials, target_outcome="START + END + WEIGHTBL")
    assert result.models.target_outcome.aliased == ["WEIGHTBL"]
    assert figures(result) == pytest.approx(figures(run(trials, target_outcome="HEIGHTBL + WEIGHTBL")), rel=1e-6)


def test_columns_that_differ_only_in_their_last_digits_raise_a_warning(trials):
    trials["DATE"] = trials.AGE + 2e6
    assert "ill_conditioned" in warnings(run(trials, target_outcome="DATE + I(DATE^2)"))
    assert "ill_conditioned" not in warnings(run(trials, target_outcome="poly(DATE, 2)"))


def test_a_column_aliased_only_in_the_fitted_arm_is_not_estimable(trials):
    trials["COPY"] = trials.AGE
    trials.loc[rows_of(trials, "Flexible dose", 3), "COPY"] += 1
    error = refused(trials, source_outcome="AGE + COPY")
    assert error.code == "not_estimable"
    assert error.errors[0].pointer == "/models/source_outcome"
    assert "3 patients" in error.detail
    assert "COPY" in error.detail


@pytest.mark.parametrize("label", ["AAA", "ZZZ"])
def test_an_unseen_level_is_named_whether_or_not_it_sorts_first(trials, label):
    placebo = trials.index[(trials.STUDYID == "FLEX") & (trials.ARM == "Placebo")]
    trials.loc[placebo[:2], "SEX"] = label
    error = refused(trials, source_outcome="YBL", selection="AGE")
    assert error.code == "not_estimable"
    assert error.errors[0].pointer == "/models/target_outcome"
    assert f"SEX = {label} (2 patients)" in error.detail


def test_an_empty_cell_of_an_interaction_is_named(trials):
    cell = (trials.SEX == "M") & (trials.PRIOR == "II")
    trials = trials[~(cell & (trials.ARM == "Low dose"))]
    wanted = (cell & (trials.STUDYID == "FLEX")).sum()
    assert f"SEX:PRIOR = M:II ({wanted} patients)" in refused(trials, source_outcome="SEX * PRIOR").detail


def test_a_level_that_no_estimator_needs_is_harmless(trials):
    result = run(trials, target_outcome="COUNTRY", estimators=["doubly_robust"])
    assert result.models.target_outcome.reference_levels == {"COUNTRY": "CZE"}
    assert result.models.target_outcome.aliased == []


@pytest.mark.parametrize("outcome", [{"column": "CHG"}, BINARY, COUNT])
def test_a_source_only_level_is_the_analysis_without_those_patients(trials, outcome):
    models = {"target_outcome": "YBL + REGION", "source_outcome": "YBL + REGION", "selection": "AGE + REGION"}
    request = request_with(outcome=outcome, estimators=["doubly_robust", "semiparametric"], **models)
    result = run(trials, request)
    wanted = Reference(trials[trials.REGION != "LATAM"], request).figures(request["estimators"])
    # The paper's variance has n in it, and those patients count in n.
    wanted.pop("doubly_robust.paper", None)
    assert {key: figures(result)[key] for key in wanted} == pytest.approx(wanted, rel=1e-8)
    assert "LATAM (109 patients)" in warnings(result)["selection_separation"]
    assert result.diagnostics.weights.zero == 37
    infinite = next(row for row in result.models.selection.coefficients if row.term == "REGION[LATAM]")
    assert infinite.estimate is None
    assert "separation" in infinite.absent["estimate"]


def test_a_covariate_that_splits_the_trials_violates_positivity(trials):
    trials["YEAR"] = trials.AGE / 100 + (trials.STUDYID == "FLEX")
    error = refused(trials, selection="YEAR + SEX")
    assert error.code == "positivity_violation"
    assert "YEAR" in error.detail
    assert "221 patients" in error.detail


def test_one_patient_with_a_target_only_level_violates_positivity(trials):
    trials.loc[rows_of(trials, "Flexible dose", 1), "PRIOR"] = "III"
    assert "PRIOR = III (1 patient)" in refused(trials).detail


def test_regression_needs_no_positivity(trials):
    result = run(trials, selection="COUNTRY", estimators=["regression", "doubly_robust"])
    assert figures(result) == pytest.approx(figures(run(trials, selection=None, estimators=["regression"])))
    assert result.unavailable["doubly_robust"].code == "positivity_violation"
    assert result.diagnostics.weights is None
    assert "POL" in result.diagnostics.absent["weights"]


@pytest.mark.parametrize(("outcome", "limit"), [(BINARY, 0), (BINARY, 1), (COUNT, 0)])
@pytest.mark.parametrize("level", ["HISPANIC OR LATINO", "UNKNOWN"])
def test_a_separated_outcome_model_gives_the_limit(trials, outcome, limit, level):
    trials.loc[level == trials.ETHNIC, outcome["column"]] = limit
    result = run(trials, outcome=outcome)
    assert level in warnings(result)["outcome_separation"]

    # The limit is approached by outcomes that are nearly, not quite, constant.
    nearly = trials.astype({outcome["column"]: float})
    nearly.loc[level == nearly.ETHNIC, outcome["column"]] = abs(limit - 1e-10)
    wanted = Reference(nearly, request_with(outcome=outcome)).figures()
    assert figures(result) == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize("outcome", [BINARY, COUNT])
def test_an_arm_with_no_events_has_mean_zero(trials, outcome):
    trials.loc[rows_of(trials, "Low dose"), outcome["column"]] = 0
    result = run(trials, outcome=outcome)
    for estimate in result.estimates.values():
        assert estimate.components.transported_mean.estimate == 0
    assert "outcome_separation" in warnings(result)


def test_an_infinite_predicted_rate_is_refused(trials):
    trials["DOSE"] = np.where(trials.STUDYID == "FLEX", -1, trials.EVENTS == 0)
    error = refused(trials, outcome=COUNT, source_outcome="DOSE")
    assert error.code == "not_estimable"
    assert "infinite" in error.detail


def test_a_row_with_leverage_one_adds_no_score(trials):
    trials["RARE"] = 0
    trials.loc[[*rows_of(trials, "Low dose", 1), *rows_of(trials, "Flexible dose", 4)], "RARE"] = 1
    request = request_with(source_outcome="YBL + RARE")
    result = run(trials, request)
    assert figures(result) == pytest.approx(Reference(trials, request).figures(), rel=1e-8)
    assert "(row 2)" in warnings(result)["full_leverage"]


@pytest.mark.parametrize("value", [0, 7.3])
def test_a_constant_outcome_has_no_p_value(trials, value):
    result = run(trials.assign(CHG=value))
    estimate = result.estimates["doubly_robust"]
    assert estimate.estimate == pytest.approx(0, abs=1e-12)
    assert estimate.p_value is None
    assert "p_value" in estimate.absent
    assert "no_variation" in warnings(result)


def test_arms_of_one_patient_give_no_nan(trials):
    tiny = trials.loc[[*rows_of(trials, "Flexible dose", 1), *rows_of(trials, "Low dose", 1)]]
    result = run(tiny, target_outcome="1", source_outcome="1", selection="1")
    assert result.estimates["doubly_robust"].estimate == pytest.approx(tiny.CHG.iloc[0] - tiny.CHG.iloc[1])
    assert {"full_leverage", "no_variation", "few_switchers"} <= set(warnings(result))


def test_a_prediction_that_separation_leaves_open_is_refused(trials):
    # The source arm's only man stands in a group with no events, so nothing says what men's rate is.
    source = trials.ARM == "Low dose"
    trials = trials[~source | (trials.SEX == "F") | (trials.index == (source & (trials.SEX == "M")).idxmax())].copy()
    trials["G"] = np.where((trials.index % 5 == 0) | ((trials.ARM == "Low dose") & (trials.SEX == "M")), "b", "a")
    trials.loc[trials.G == "b", "EVENTS"] = 0
    error = refused(trials, outcome=COUNT, source_outcome="G + SEX + YBL")
    assert error.code == "not_estimable"
    assert "SEX" in error.detail


def test_a_power_lost_to_rounding_is_not_called_harmless(trials):
    found = warnings(run(trials.assign(DATE=trials.AGE + 2e7), target_outcome="DATE + I(DATE^2)"))
    assert "ill_conditioned" in found
    assert "do not depend" not in found["aliased_columns"]


def test_an_unseen_level_is_named_among_many(trials):
    trials["SITE"] = [f"S{row % 60}" for row in trials.index]
    assert "SITE = S" in refused(trials, target_outcome="SITE").detail
