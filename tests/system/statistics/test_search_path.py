"""A search's shortcuts against the general solver, at every step."""

import numpy as np
import pytest

from doseswitch.analysis.fit.bootstrap import plan_bootstrap
from doseswitch.analysis.fit.searched_model import SearchedModel
from doseswitch.stats.search import term_tests
from doseswitch.stats.search.downdating import WhitenedFit
from tests.support.data import fitted, request_with


@pytest.mark.parametrize("large_round", [0, np.inf], ids=["downdating", "batches"])
@pytest.mark.parametrize(
    ("model", "outcome"),
    [
        ("source_outcome", {"column": "CHG"}),
        ("target_outcome", {"column": "EVENTS", "family": "poisson", "exposure": "WEEKS"}),
        ("source_outcome", {"column": "RESPONDER", "family": "binomial"}),
        ("selection", {"column": "CHG"}),
    ],
)
def test_a_search_takes_the_general_solvers_path(trials, monkeypatch, model, outcome, large_round):
    # One region is in the source trial alone, and one ethnic group is rare.
    candidates = ["YBL", "ETHNIC", "ns(AGE, 2)", "REGION"]
    search = {"stepwise": {"candidates": candidates, "alpha": 0.9, "interactions": {"order": 2, "alpha": 0.3}}}
    request = request_with(outcome=outcome, estimators=["doubly_robust"], **{model: search})
    request["inference"] = {"bootstrap": {"seed": 1, "reselect": True}}

    def paths():
        fits = fitted(trials, request)
        chosen = fits.searcher.choose(plan_bootstrap(fits, []).draw(range(3)), explain=False)
        return fits.searches[model], [choice.primary.models[model].text for choice in chosen]

    monkeypatch.setattr(term_tests, "LARGE_ROUND", large_round)
    found, found_again = paths()
    monkeypatch.setattr(SearchedModel, "pool_columns", lambda *_: None)
    monkeypatch.setattr(WhitenedFit, "of", lambda *_: None)
    wanted, wanted_again = paths()
    assert found.skipped == wanted.skipped
    assert found_again == wanted_again
    assert [(step.action, step.term) for step in found.steps] == [(step.action, step.term) for step in wanted.steps]
    assert [step.p_value or 0 for step in found.steps] == pytest.approx(
        [step.p_value or 0 for step in wanted.steps], rel=1e-7
    )
    assert "remove" in [step.action for step in found.steps]
