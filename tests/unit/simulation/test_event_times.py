"""Simulated times to an event."""

import numpy as np
import pytest
from scipy import integrate, stats
from statsmodels.duration.survfunc import SurvfuncRight

from doseswitch.reports.pages import simulation_page
from doseswitch.simulation.design import Design
from doseswitch.simulation.request import SimulationRequest
from doseswitch.simulation.synthetic import SyntheticTrials
from tests.support.data import run
from tests.support.simulations import (
    MODELS,
    PLAIN,
    ROLES,
    assert_summarises,
    baseline_frame,
    drawn,
    first_problem,
    simulated,
)

CONSTANT = {"family": "time_to_event", "low_dose": 0.1, "switched": 0.04, "horizon": 12}
BY_COVARIATE = CONSTANT | {"low_dose": "0.1 * exp(X / 2)", "censoring": "0.03 * exp(X / 2 - FLEXIBLE)"}


def truth(outcome, **changes):
    return SyntheticTrials(Design(**PLAIN | {"outcome": outcome} | changes)).truth()


@pytest.mark.parametrize(
    ("options", "models"),
    [({"assessments": 12}, MODELS), ({"measure": "restricted_mean"}, MODELS | {"observed": "X"})],
    ids=["risk", "restricted mean with a Cox model"],
)
def test_the_runs_are_analyses_of_their_times(options, models):
    design = PLAIN | {"outcome": BY_COVARIATE | options, "models": models}
    patients = drawn(design)
    outcome = {"column": "Y", "family": "time_to_event", "censored": {"column": "C", "yes": True}, "horizon": 12}
    request = ROLES | {"outcome": outcome | {"measure": options.get("measure")}, "models": models}
    analyses = []
    for number in range(2):
        columns = {"Y": patients.outcome[number], "S": patients.switched[number], "C": patients.censored[number]}
        analyses.append(run(baseline_frame(patients, number).assign(**columns), request))

    result = simulated(design)
    estimates = [each.estimates["doubly_robust"] for each in analyses]
    assert_summarises(result.estimators["doubly_robust"], result.truth, estimates)
    worth = np.mean([each.diagnostics.weights.effective_sample_size for each in analyses])
    assert result.weights.effective_sample_size.median == pytest.approx(worth)


def test_the_truth_has_its_closed_forms():
    def gain(time):
        return np.exp(-0.04 * time) - np.exp(-0.1 * time)

    restricted = CONSTANT | {"measure": "restricted_mean"}
    assert truth(CONSTANT) == pytest.approx(-gain(12))
    assert truth(restricted) == pytest.approx(integrate.quad(gain, 0, 12)[0])
    assert truth(restricted | {"assessments": 3}) == pytest.approx(4 * (gain(4) + gain(8)))
    assert truth(restricted | {"switched": 0}) == pytest.approx(12 - (1 - np.exp(-1.2)) / 0.1)


def test_the_truth_under_an_early_response_equals_a_plain_integral():
    # Switching averts the events of those whose noise lies between the two doses' thresholds.
    low, high = stats.norm.ppf(np.exp([-1.2, -0.48]))
    averted, _ = integrate.quad(lambda z: 2 * stats.norm.pdf(z) * stats.norm.cdf(0.7 * z / np.sqrt(0.51)), low, high)
    switching = {"early_response": {"correlation": 0.7}, "rule": "EARLY > 0"}
    assert truth(CONSTANT, switching=switching) == pytest.approx(-averted, abs=1e-3)


@pytest.mark.parametrize("assessments", [None, 4])
def test_kaplan_and_meier_recover_the_hazard_from_censored_times(assessments):
    outcome = CONSTANT | {"censoring": "0.05 * (1 - FLEXIBLE)", "assessments": assessments}
    patients = drawn(PLAIN | {"outcome": outcome}, runs=300)
    lost = patients.censored & (patients.outcome < 12)
    assert not lost[:, :80].any()
    assert lost[:, 120:200].mean() > 0.2
    curve = SurvfuncRight(patients.outcome[:, 120:200].ravel(), ~patients.censored[:, 120:200].ravel())
    assert curve.surv_prob == pytest.approx(np.exp(-0.1 * curve.surv_times), abs=0.012)
    if assessments:
        assert list(curve.surv_times) == [3, 6, 9, 12]


def test_the_report_names_the_scale_and_the_censoring_model():
    design = PLAIN | {"outcome": BY_COVARIATE, "models": MODELS | {"observed": "X"}}
    design |= {"sites": {"count": 8, "noise_share": 0.05}, "inference": {"cluster": True}}
    request = SimulationRequest(design=design, replicates=2, seed=1)
    page = simulation_page(request, simulated(design), {"id": "1", "finished": "today"}, lambda spec: "")
    assert "on the risk of the event by time 12" in page
    assert "Outcome: low dose (hazard)" in page
    assert "Censoring (Cox model)" in page
    assert "Sites: noise share" in page
    assert "under the jackknife over the sites" in page


@pytest.mark.parametrize(
    ("outcome", "changes", "code", "pointer"),
    [
        ({"horizon": None}, {}, "invalid_request", "/outcome/horizon"),
        ({"family": "poisson"}, {}, "unsupported_combination", "/outcome/horizon"),
        ({"sd": 2}, {}, "unsupported_combination", "/outcome/sd"),
        ({"dropout": 0.1}, {}, "unsupported_combination", "/outcome/dropout"),
        ({}, {"missing": {"outcome": "drop"}}, "unsupported_combination", "/missing"),
        ({}, {"visits": {"count": 2}}, "unsupported_combination", "/visits"),
        ({}, {"inference": {"variance": "paper"}}, "unsupported_combination", "/inference/variance"),
        ({"low_dose": "X"}, {}, "invalid_outcome", "/outcome/low_dose"),
        ({"censoring": "X"}, {}, "invalid_outcome", "/outcome/censoring"),
        ({"censoring": 5}, {}, "positivity_violation", "/outcome/censoring"),
        ({"horizon": 1e-6}, {}, "invalid_outcome", "/outcome/horizon"),
    ],
)
def test_event_times_that_cannot_work_are_refused(outcome, changes, code, pointer):
    problem = first_problem(PLAIN | {"outcome": CONSTANT | outcome} | changes)
    assert problem.code == code
    assert problem.pointer == f"/design{pointer}"
