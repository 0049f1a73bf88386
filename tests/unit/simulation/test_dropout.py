"""Simulated visits, and dropout that follows the outcome."""

import numpy as np
import pandas as pd
import pytest

import doseswitch
from doseswitch.errors import RefusalError
from doseswitch.simulation.plan import plan_simulation
from doseswitch.simulation.request import SimulationRequest
from doseswitch.simulation.run import Simulation
from tests.support.data import run

SIZES = {"flexible": 150, "target_placebo": 60, "low_dose": 150, "source_placebo": 60}
VISITS = {"count": 3, "correlation": 0.8, "dropout": "expit(0.2 + 0.25 * PREVIOUS - 3 * FLEXIBLE)"}
MODELS = dict.fromkeys(("target_outcome", "source_outcome", "selection"), "X")


def design(**changes):
    return {
        "arm_sizes": SIZES,
        "covariates": [{"distribution": "normal", "name": "X", "mean": 0, "sd": 1}],
        "outcome": {"low_dose": "-12 + X", "switched": "-17 + X", "placebo": "-9 + X", "sd": 6},
        "switching": {"probability": 0.5},
        "visits": VISITS,
        "models": MODELS,
        "estimators": ["doubly_robust"],
        "missing": {"outcome": "sequential"},
    } | changes


def test_a_run_is_the_analysis_of_its_long_data():
    changed = design(models=MODELS | {"observed": "PREVIOUS"}, sensitivity={"placebo": {}})
    asked = SimulationRequest(design=changed, replicates=2, seed=1)
    found = Simulation(asked).run_batch(0, range(2))[1]
    patients = plan_simulation(asked).draw(asked.design.arm_sizes, np.random.default_rng([1, 150, 0]), 2)
    wide = pd.DataFrame({"ID": range(420), "X": patients.covariates["X"].values[420:], "T": np.arange(420) < 210})
    wide["ARM"] = np.repeat(["a", "p", "a", "p"], list(SIZES.values()))
    visits = [wide.assign(V=k + 1, Y=patients.visits.score[k, 1], S=patients.switched[1] * (k > 0)) for k in range(3)]
    request = {
        "patient_id": "ID",
        "outcome": {"column": "Y"},
        "trial": {"column": "T", "target": True, "source": False},
        "arm": {"column": "ARM", "target": "a", "source": "a"},
        "switched": {"column": "S", "yes": 1},
        "visits": {"column": "V", "order": [1, 2, 3]},
        "missing": {"outcome": "sequential"},
        "models": MODELS | {"observed": "previous(Y)"},
        "sensitivity": {"placebo": {"arm": "p"}},
    }
    result = run(pd.concat(visits), request)
    wanted = [
        (part.estimate, part.std_error) for part in (result.estimates["doubly_robust"], result.sensitivity.placebo.gap)
    ]
    np.testing.assert_allclose(found[:10].reshape(2, 5)[:, 1:3], wanted, rtol=1e-7)


def test_a_run_whose_arm_all_left_counts_as_failed():
    changed = design(arm_sizes={"flexible": 8, "low_dose": 8}, visits=VISITS | {"dropout": 0.6})
    found = doseswitch.simulate({"design": changed, "replicates": 20, "seed": 1}).estimators["doubly_robust"]
    assert found.succeeded + sum(found.failed.values()) == 20
    assert found.failed["not_estimable"] > 5


def test_the_placebo_gap_counts_in_a_run_whose_compared_arm_all_left():
    sizes = SIZES | {"flexible": 8, "low_dose": 8}
    changed = design(arm_sizes=sizes, visits=VISITS | {"dropout": 0.6}, sensitivity={"placebo": {}})
    result = doseswitch.simulate({"design": changed, "replicates": 20, "seed": 1})
    assert result.estimators["doubly_robust"].succeeded == 0
    assert result.placebo.gap.succeeded == 20
    # As the release of stored format 3 computed it.
    assert result.placebo.gap.bias == pytest.approx(-0.22195670157100045, rel=1e-10)


@pytest.mark.parametrize(
    ("changes", "pointer"),
    [
        ({"visits": None}, "/missing/outcome"),
        ({"missing": None}, "/missing"),
        ({"visits": VISITS | {"switch_after": 3}}, "/visits/switch_after"),
        ({"visits": VISITS | {"dropout": "PREVIOUS"}}, "/visits/dropout"),
        ({"visits": VISITS | {"dropout": 1}}, "/visits/dropout"),
        ({"outcome": {"family": "binomial", "low_dose": 0.5, "switched": 0.5}}, "/visits"),
    ],
)
def test_a_design_with_no_meaning_is_refused(changes, pointer):
    with pytest.raises(doseswitch.RefusalError) as caught:
        doseswitch.simulate({"design": design(**changes)})
    assert caught.value.problems[0].pointer == f"/design{pointer}"


def test_a_simulation_that_cannot_end_in_time_is_refused_at_once():
    with pytest.raises(RefusalError, match="Ask for at most 17") as refused:
        plan_simulation(SimulationRequest(design=design(), replicates=10**6))
    assert refused.value.code == "too_large"
    assert refused.value.errors[0].pointer == "/replicates"


def test_a_run_whose_weights_are_lost_in_rounding_fails_alone():
    # No calibration exists in some of these tiny arms, and its search leaves weights of wildly different sizes.
    models = dict.fromkeys(("target_outcome", "source_outcome", "selection"), "X + REGION")
    changed = design(
        arm_sizes={"flexible": 10, "low_dose": 10},
        covariates=[
            {"distribution": "normal", "name": "X", "mean": 0, "sd": 1},
            {"distribution": "categorical", "name": "REGION", "probabilities": {"EU": 0.6, "US": 0.3, "Asia": 0.1}},
        ],
        source_covariates=[{"distribution": "normal", "name": "X", "mean": 1.2, "sd": 1}],
        visits=VISITS | {"dropout": 0.25},
        models=models,
        weights={"method": "calibrated"},
    )
    found = doseswitch.simulate({"design": changed, "replicates": 20, "seed": 1}).estimators["doubly_robust"]
    assert found.succeeded + sum(found.failed.values()) == 20
    assert found.failed["positivity_violation"] > 5
