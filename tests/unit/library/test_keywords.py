"""A request's fields as keywords, and what a request cannot hold."""

import formulaic
import numpy as np
import patsy
import pytest
import statsmodels.formula.api as smf

import doseswitch
from tests.support.data import ROOT, request_with

REQUEST = request_with(dataset=None)
SIMULATION = {"preset": {"setting": 1}, "replicates": 20, "seed": 1}


def test_keywords_give_the_requests_result(trials):
    assert doseswitch.analyze(trials, **REQUEST) == doseswitch.analyze(data=trials, request=REQUEST)
    assert doseswitch.simulate(**SIMULATION) == doseswitch.simulate(request=SIMULATION)


def test_a_keyword_replaces_its_field_in_a_request_of_any_kind(trials):
    wanted = doseswitch.analyze(trials, REQUEST | {"models": "AGE"})
    earlier = doseswitch.analyze(trials, REQUEST)
    assert wanted != earlier
    for request in (REQUEST, earlier.request):
        assert doseswitch.analyze(trials, request, models="AGE") == wanted
    assert doseswitch.analyze(trials, ROOT / "examples/analysis.json", models="AGE").estimates == wanted.estimates
    assert doseswitch.simulate(SIMULATION, replicates=10).replicates == 10
    assert request_with(dataset=None) == REQUEST


def test_none_leaves_a_field_out(trials):
    result = doseswitch.analyze(trials, REQUEST, switched=None, inference=None)
    assert result.request.switched is None


@pytest.mark.parametrize("value", [{"column": "CHG"}, None])
def test_a_misspelt_keyword_is_refused(trials, value):
    with pytest.raises(doseswitch.RefusalError, match=r"outcom is not a field\. Did you mean 'outcome'"):
        doseswitch.analyze(trials, REQUEST, outcom=value)
    with pytest.raises(doseswitch.RefusalError, match="Did you mean 'replicates'"):
        doseswitch.simulate(SIMULATION, replicate=value)


@pytest.mark.parametrize(
    "make",
    [
        lambda _: formulaic.Formula("AGE + YBL"),
        lambda _: patsy.ModelDesc.from_formula("AGE + YBL"),
        lambda frame: smf.ols("CHG ~ AGE", frame).fit(),
        lambda _: np.log,
        lambda _: np.float64,
        lambda _: lambda frame: frame.AGE,
    ],
)
def test_a_model_as_a_python_object_is_refused_with_what_to_write(trials, make):
    with pytest.raises(doseswitch.RefusalError, match="as the text of its formula") as caught:
        doseswitch.analyze(trials, REQUEST, models=REQUEST["models"] | {"selection": make(trials)})
    assert caught.value.problems[0].pointer == "/models/selection"


def test_a_list_of_covariates_is_refused_with_what_to_write(trials):
    with pytest.raises(doseswitch.RefusalError, match="as the text of a formula"):
        doseswitch.analyze(trials, REQUEST, models=trials.columns[-3:])


def test_a_second_table_in_place_of_the_request_is_refused_with_how_to_stack(trials):
    with pytest.raises(doseswitch.RefusalError, match="as one list"):
        doseswitch.analyze(trials, trials, **REQUEST)


def test_a_fault_in_one_formula_for_all_models_is_said_once(trials):
    with pytest.raises(doseswitch.RefusalError) as caught:
        doseswitch.analyze(trials, REQUEST, models="np.log(AGE)")
    assert str(caught.value).count("Write log(AGE).") == 1
