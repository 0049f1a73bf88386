"""What dropout costs, by simulation."""

import pytest

import doseswitch
from tests.unit.simulation.test_dropout import VISITS, design


def test_dropout_costs_precision_and_ignoring_it_costs_the_truth():
    designs = design(), design(missing={"outcome": "drop"}), design(visits=VISITS | {"dropout": 0})
    results = [doseswitch.simulate({"design": each, "replicates": 100, "seed": 1}) for each in designs]
    sequential, dropped, complete = (result.estimators["doubly_robust"] for result in results)
    assert abs(sequential.bias) < 3 * sequential.monte_carlo_error.bias
    assert abs(dropped.bias) >= 3 * dropped.monte_carlo_error.bias
    assert abs(complete.bias) < 3 * complete.monte_carlo_error.bias
    assert sequential.mean_interval_width > 1.1 * complete.mean_interval_width
    assert [result.truth for result in results] == pytest.approx([-5] * 3)
