"""Each fast way gives what the general solver gives, and is indeed taken."""

import gc
import tracemalloc

import numpy as np
import pytest

from doseswitch.analysis.fit.bootstrap import plan_bootstrap
from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.run import Analysis, analyse
from doseswitch.columns.table import Table
from doseswitch.errors import RefusalError
from doseswitch.stats.glm import fitting as glm
from doseswitch.stats.glm.families import FAMILIES
from doseswitch.stats.glm.fitting import Regression, fit_glm
from doseswitch.stats.glm.summaries import deviance
from doseswitch.stats.search.downdating import WhitenedFit
from doseswitch.tables.reading import read_table
from doseswitch.work import cache
from doseswitch.work import checkpoints as pauses
from tests.support.data import CASES, fitted, read_frame, request_with, run, to_csv


def with_rare_levels(rng, size=120):
    """A factor whose reference level is rare too, a rare flag, and slopes within a rare level."""
    level, flag, age = (
        rng.choice(4, size, p=[0.04, 0.04, 0.46, 0.46]),
        rng.random(size) < 0.025,
        rng.normal(50, 9, size),
    )
    return np.column_stack([np.ones(size), age, *(level == number for number in (1, 2, 3)), flag, age * (level == 1)])


@pytest.mark.parametrize("family", list(FAMILIES))
@pytest.mark.parametrize("fitted_rows", [120, 90], ids=["all fitted", "some only predicted"])
@pytest.mark.parametrize("columns", [6, 7], ids=["levels", "slopes"])
def test_levels_that_are_set_aside_give_the_limit_of_each_replicate_alone(monkeypatch, family, fitted_rows, columns):
    rng, alone, together = np.random.default_rng(fitted_rows + columns), 0, 0
    for rate in (0, 0.15, 0.5):
        x, rows = with_rare_levels(rng)[:, :columns], np.arange(fitted_rows)
        y = (rng.random((1, fitted_rows)) < rate) * 1.0
        model = Regression(FAMILIES[family], x, rows, y, rng.poisson(1, (15, fitted_rows)) * 1.0)
        found, wanted = fitted_both_ways(monkeypatch, model)
        matters = model.counted if fitted_rows == len(x) else np.ones_like(model.counted)
        assert (found.converged == wanted.converged).all()
        assert (found.estimable == wanted.estimable)[matters].all()
        np.testing.assert_allclose(*(fit.eta[matters & wanted.estimable] for fit in (found, wanted)), atol=1e-7)
        alone, together = alone + wanted.solved_alone, together + wanted.solved_alone - found.solved_alone
    assert together > 0.3 * alone > 0


def fitted_both_ways(monkeypatch, model):
    with monkeypatch.context() as patch:
        patch.setattr(glm, "set_aside", lambda *_, **__: [])
        wanted = fit_glm(model)
    return fit_glm(model), wanted


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_levels_of_two_factors_with_no_events_keep_the_batch_together(monkeypatch, family):
    rng = np.random.default_rng(3)
    first, second = rng.integers(0, 4, 300), rng.integers(0, 3, 300)
    x = np.column_stack([np.ones(300), rng.normal(size=300), np.eye(4)[first, 1:], np.eye(3)[second, 1:]])
    y = 1.0 * ((rng.random(300) < 0.4) & (first != 0) & (second != 2))
    found, wanted = fitted_both_ways(
        monkeypatch, Regression(FAMILIES[family], x, np.arange(200), y[None, :200], rng.poisson(1, (10, 200)) * 1.0)
    )
    assert found.solved_alone == 0
    assert wanted.solved_alone == 10
    assert found.estimable.all()
    np.testing.assert_allclose(found.eta, wanted.eta, atol=1e-7)


def test_an_aliased_column_takes_no_finite_coefficient_from_a_separated_fit(monkeypatch):
    rng = np.random.default_rng(4)
    levels = np.eye(4)[rng.integers(0, 4, 200)]
    x = np.column_stack([np.ones(200), levels[:, 1:], levels[:, 2] + levels[:, 3]])
    y = (rng.random((1, 200)) < 0.4) * (1 - levels[:, 3])
    for fit in fitted_both_ways(monkeypatch, Regression(FAMILIES["binomial"], x, np.arange(200), y, np.ones((1, 200)))):
        assert fit.identified.tolist() == [[True, True, True, False, False]]


def test_a_level_of_the_source_trial_alone_keeps_the_batch_together(trials):
    request = request_with(selection="ETHNIC + REGION + PRIOR", inference={"bootstrap": {"seed": 1}})
    fits = fitted(trials, request)
    models = type(fits.primary.models)(fits.primary.study.trials, plan_bootstrap(fits, []).draw(range(200)))
    assert np.isneginf(models.selection.fit.eta).any(axis=1).all()
    assert models.selection.fit.solved_alone == 0


@pytest.mark.parametrize("family", list(FAMILIES))
def test_a_terms_bound_is_below_its_gain_and_near_it(family):
    rng = np.random.default_rng(5)
    x, rows = np.column_stack([np.ones(200), rng.normal(size=(200, 8))]), np.arange(200)
    offset = np.log(rng.uniform(1, 3, (1, 200))) if family == "poisson" else None
    y = 1.0 * (rng.random((1, 200)) < 1 / (1 + np.exp(-2 * x[:, 1] - 0.3 * x[:, 2])))
    model = Regression(FAMILIES[family], x, rows, y, rng.poisson(1, (1, 200)) * 1.0, offset=offset)
    places = np.array([[1, 2], [3, 4], [5, 6], [7, 8]])
    fit = fit_glm(model)
    large, hypotheses = WhitenedFit.of(fit, places)
    smaller = (
        fit_glm(Regression(model.family, np.delete(x, term, 1), rows, y, model.counts, offset=offset))
        for term in places
    )
    gains = np.array([deviance(reduced) - deviance(fit) for reduced in smaller])
    bounds = large.least_gains(hypotheses)
    assert (bounds <= gains + 1e-9).all()
    assert bounds[gains.argmin()] > 0.99 * gains.min()
    found = [large.without(hypothesis).summary.deviance - deviance(fit) for hypothesis in hypotheses]
    assert found == pytest.approx(gains, rel=1e-8)


@pytest.mark.parametrize("candidates", [["AGE", "MONTHS"], ["MONTHS", "AGE"]])
def test_of_two_candidates_that_say_the_same_the_first_enters(trials, candidates):
    search = {"stepwise": {"candidates": candidates, "alpha": 1}}
    assert (
        run(trials.assign(MONTHS=trials.AGE * 12.1), source_outcome=search).models.source_outcome.formula
        == candidates[0]
    )


def test_terms_that_gain_nothing_leave_in_their_order_whatever_that_of_the_rows(trials):
    trials["RARE"] = (trials.index % 9 == 0) * 1
    trials.loc[trials.RARE == 1, "RESPONDER"] = 0
    search = {"stepwise": {"candidates": ["RARE", "YBL", "AGE", "WEIGHTBL"], "alpha": 1, "interactions": {"order": 2}}}
    request = request_with(outcome={"column": "RESPONDER", "family": "binomial"}, source_outcome=search)
    for seed in range(6):
        steps = fitted(trials.sample(frac=1, random_state=seed), request).searches["source_outcome"].steps
        started = [step.term for step in steps if step.action == "start"]
        removed = [step.term for step in steps if step.action == "remove"]
        assert removed[:3] == [term for term in started if "RARE" in term]


def test_a_search_forward_is_priced_by_the_candidates_that_it_fits(trials):
    names = [f"X{number}" for number in range(11)]
    trials[names] = np.random.default_rng(0).normal(size=(len(trials), len(names)))

    def lay_out(replicates, **interactions):
        search = {"stepwise": {"candidates": [], "keep": names, "interactions": {"order": 3} | interactions}}
        request = request_with(selection=search, inference={"bootstrap": {"replicates": replicates, "reselect": True}})
        return Analysis(AnalysisRequest(**request), read_table(to_csv(trials))[0], "").lay_out()

    assert lay_out(5000, direction="forward", alpha=0.001)
    for interactions in ({"direction": "backward"}, {"direction": "forward", "alpha": 0.1}):
        with pytest.raises(RefusalError, match="Ask for at most"):
            lay_out(100_000, **interactions)


@pytest.mark.parametrize(
    "name", ["core_paper_correct", "more_stepwise", "visits_weighted", "event_risk", "review_subgroups"]
)
def test_an_analysis_frees_its_arrays_without_the_garbage_collector(name):
    """A worker seldom runs that, and would hold the data of many jobs."""

    def tables():
        return sum(isinstance(thing, Table) for thing in gc.get_objects())

    gc.disable()
    try:
        before = tables()
        # Not through `run`, which keeps the tables that it reads.
        content = to_csv(read_frame(CASES[name]["data"]))
        analyse(AnalysisRequest(**{"dataset": "x"} | CASES[name]["request"]), read_table(content)[0], "")
        assert tables() == before
    finally:
        gc.enable()


def test_a_grid_needs_little_more_memory_than_one_cell_and_shows_its_progress(trials, monkeypatch):
    table = read_table(to_csv(trials.loc[trials.index.repeat(10)].drop(columns="USUBJID")))[0]
    models = [f"YBL + I(AGE^{power / 10})" for power in range(1, 7)]
    grid = {"models": {"source_outcome": models, "selection": models}}

    def peak_and_result(**changes):
        tracemalloc.start()
        result = analyse(AnalysisRequest(**request_with(patient_id=None, **changes)), table, "")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak, result

    shared = analyse(AnalysisRequest(**request_with(patient_id=None, sensitivity=grid)), table, "")
    monkeypatch.setattr(cache, "SHARED_CELLS", 0)
    shares = []
    with pauses.handling_checkpoints(shares.append):
        peak, result = peak_and_result(sensitivity=grid)
    assert result.sensitivity == shared.sensitivity
    assert peak < 3 * peak_and_result()[0]
    assert len(set(shares)) > 36
    assert 0.9 < max(shares) < 1
