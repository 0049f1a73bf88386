"""Stepwise search and the model grid."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.stats import chi2

from doseswitch.stats import working_models
from tests.support.data import figures, refused, rows_of, run, warnings

CANDIDATES = ["YBL", "AGE", "HEIGHTBL", "SEX", "PRIOR", "ETHNIC"]


def stepwise(candidates=CANDIDATES, **options):
    return {"stepwise": {"candidates": candidates, **options}}


def p_value(arm, outcome, larger, term):
    family = {"CHG": None, "RESPONDER": sm.families.Binomial(), "EVENTS": sm.families.Poisson()}[outcome]
    formulas = [f"{outcome} ~ {' + '.join(['1', *terms])}" for terms in (larger, [t for t in larger if t != term])]
    if family is None:
        return smf.ols(formulas[0], arm).fit().compare_f_test(smf.ols(formulas[1], arm).fit())[1]
    exposure = {"exposure": arm.WEEKS} if outcome == "EVENTS" else {}
    big, small = (smf.glm(formula, arm, family=family, **exposure).fit(tol=1e-12) for formula in formulas)
    return chi2.sf(small.deviance - big.deviance, small.df_resid - big.df_resid)


@pytest.mark.parametrize("direction", ["backward", "forward"])
@pytest.mark.parametrize(
    "outcome",
    [
        {"column": "CHG"},
        {"column": "RESPONDER", "family": "binomial"},
        {"column": "EVENTS", "family": "poisson", "exposure": "WEEKS"},
    ],
)
def test_each_step_is_the_one_that_statsmodels_would_take(trials, outcome, direction):
    names, alpha = CANDIDATES[:5], 0.6
    search = stepwise(names, keep=["AGE"], alpha=alpha, interactions={"order": 3, "direction": direction, "alpha": 0.3})
    summary = run(trials, outcome=outcome, source_outcome=search).models.source_outcome
    arm, terms = trials[trials.ARM == "Low dose"], ["AGE"]
    for step in summary.search.steps:
        larger = [*dict.fromkeys([*terms, step.term])]
        if step.action != "start":
            assert step.p_value == pytest.approx(p_value(arm, outcome["column"], larger, step.term), rel=1e-6)
            assert (step.p_value < (0.3 if ":" in step.term else alpha)) == (step.action in ("add", "not_removed"))
        if step.action == "add" and ":" not in step.term:
            rivals = [p_value(arm, outcome["column"], [*terms, name], name) for name in names if name not in terms]
            assert step.p_value == pytest.approx(min(rivals), rel=1e-6)
        terms = {"add": larger, "start": larger, "remove": [t for t in terms if t != step.term]}.get(step.action, terms)
    assert any(":" in step.term for step in summary.search.steps)
    assert sorted(summary.formula.split(" + ")) == sorted(terms)
    sets = [set(term.split(":")) for term in terms]
    assert all(term - {name} in sets for term in sets if len(term) > 1 for name in term)


def test_the_chosen_formulas_give_the_same_numbers(trials):
    trials = trials.rename(columns={"HEIGHTBL": "body height"})
    trials["SPARSE"] = np.where(trials.index % 9, trials.index % 2, np.nan)
    search = stepwise(
        ["YBL", "ns(AGE, 2)", "log(`body height`)", "SPARSE"], keep=['C(SEX, "M"):PRIOR'], interactions={}
    )
    models = {"source_outcome": search, "selection": stepwise("source_outcome"), "switching": stepwise(["YBL", "AGE"])}
    found = run(trials, **models, missing={"covariates": "drop"})
    chosen = {name: getattr(found.models, name).formula for name in models}
    assert figures(run(trials, **chosen, missing={"covariates": "drop"})) == figures(found)
    assert found.models.selection.search.candidates == [
        t for t in chosen["source_outcome"].split(" + ") if ":" not in t
    ]
    assert "model_search" in warnings(found)
    assert refused(trials, **models).code == "missing_values"


def test_terms_that_cannot_be_used_are_skipped_with_their_reason(trials):
    trials["MONTHS"] = trials.AGE * 12
    trials.loc[rows_of(trials, "Flexible dose", 2), "PRIOR"] = "III"
    search = stepwise(["MONTHS", "PRIOR"], keep=["AGE"], alpha=1)
    models = run(trials, source_outcome=search, selection=search).models
    assert {s.term: s.reason for s in models.source_outcome.search.skipped} == {
        "MONTHS": "aliased",
        "PRIOR": "not_estimable",
    }
    assert models.selection.search.skipped[1].reason == "positivity_violation"
    assert "PRIOR = III (2 patients)" in models.selection.search.skipped[1].detail


def test_a_term_that_calibration_cannot_balance_is_skipped(trials):
    trials["RARE"] = (trials.index % 4 == 0) & (trials.ARM != "Low dose")
    found = run(trials, selection=stepwise(["RARE", "SEX"], alpha=1), weights={"method": "calibrated"}).models.selection
    assert found.formula == "SEX"
    assert [skip.reason for skip in found.search.skipped] == ["positivity_violation"]


def test_backward_search_skips_an_empty_cell_and_what_contains_it(trials):
    trials = trials[~((trials.SEX == "M") & (trials.PRIOR == "II") & (trials.ARM == "Low dose"))]
    search = stepwise([], keep=["SEX", "PRIOR", "AGE"], interactions={"order": 3})
    skipped = run(trials, source_outcome=search).models.source_outcome.search.skipped
    assert [(s.term, s.reason) for s in skipped] == [("SEX:PRIOR", "not_estimable"), ("SEX:PRIOR:AGE", "marginality")]


def test_each_cell_is_its_own_analysis_and_each_model_is_fitted_once(trials, monkeypatch):
    sources, selections = ["YBL", "COUNTRY", "SEX + YBL + AGE + ETHNIC"], ["ETHNIC + SEX + PRIOR", "AGE"]
    fitted, fit_glm = [], working_models.fit_glm
    monkeypatch.setattr(working_models, "fit_glm", lambda model, **more: fitted.append(model) or fit_glm(model, **more))
    grid = {"models": {"source_outcome": sources, "selection": selections}}
    cells = run(trials, estimators=["doubly_robust"], sensitivity=grid).sensitivity.models
    # h; each π; m in each cell; m unweighted, for its table; and the two placebo arms, which are checked unasked.
    assert len(fitted) == 1 + 2 + 6 + 1 + 2
    assert [cell.primary for cell in cells] == [False] * 4 + [True, False]
    for cell in cells:
        models = {"source_outcome": cell.source_outcome, "selection": cell.selection}
        if cell.source_outcome == "COUNTRY":
            assert cell.estimate is None
            assert cell.error == refused(trials, **models)
        else:
            alone = run(trials, **models)
            assert cell.ci == alone.estimates["doubly_robust"].ci
            assert cell.p_value == alone.estimates["doubly_robust"].p_value
            assert cell.effective_sample_size == alone.diagnostics.weights.effective_sample_size


def test_a_grid_has_one_set_of_patients_and_always_the_primary_analysis(trials):
    trials.loc[:9, "HEIGHTBL"] = np.nan
    grid = {"models": {"selection": ["HEIGHTBL", stepwise(["HEIGHTBL"]), "AGE"]}}
    kept = run(trials, sensitivity=grid).sensitivity.models
    assert [(cell.primary, cell.error and cell.error.code) for cell in kept] == [
        (True, None),
        (False, "missing_values"),
        (False, "missing_values"),
        (False, None),
    ]
    dropped = run(trials, sensitivity=grid, missing={"covariates": "drop"}).sensitivity.models
    assert dropped[3].estimate == run(trials[10:], selection="AGE").estimates["doubly_robust"].estimate
