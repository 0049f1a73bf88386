"""Simulations whose working models are flexible."""

import doseswitch
from doseswitch.reports import pages

DESIGN = {
    "arm_sizes": {"flexible": 100, "target_placebo": 100, "low_dose": 100, "source_placebo": 100},
    "covariates": [{"distribution": "normal", "name": "X", "mean": 0, "sd": 0.6}],
    "source_covariates": [{"distribution": "normal", "name": "X", "mean": 0, "sd": 1}],
    "switching": {"probability": "0.5"},
    "outcome": {"low_dose": "2 * X^2", "switched": "2 * X^2 - 1", "sd": 1},
    "models": dict.fromkeys(("target_outcome", "source_outcome", "selection"), "X"),
    "estimators": ["doubly_robust"],
}


def test_a_flexible_model_removes_the_bias_of_a_straight_one():
    straight = doseswitch.simulate({"design": DESIGN, "replicates": 20, "seed": 1})
    models = DESIGN["models"] | {"source_outcome": {"flexible": "X"}}
    flexible = doseswitch.simulate({"design": DESIGN | {"models": models}, "replicates": 20, "seed": 1})
    assert straight.estimators["doubly_robust"].bias < -2
    assert abs(flexible.estimators["doubly_robust"].bias) < 0.3
    page = pages.simulation_page(flexible.request, flexible, {"id": "test", "finished": "today"}, lambda spec: "")
    assert "Flexible: <code>X</code>" in page
