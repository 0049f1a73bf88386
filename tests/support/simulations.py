"""What the tests of designs with sites, event times and rules share."""

import numpy as np
import pandas as pd
import pytest

from doseswitch.errors import RefusalError
from doseswitch.simulation.plan import plan_simulation
from doseswitch.simulation.request import SimulationRequest
from doseswitch.simulation.run import simulate

MODELS = dict.fromkeys(("target_outcome", "source_outcome", "selection"), "X")
PLAIN = {
    "arm_sizes": {"flexible": 80, "target_placebo": 40, "low_dose": 80, "source_placebo": 40},
    "covariates": [{"distribution": "normal", "name": "X"}],
    "switching": {"probability": 0.5},
    "models": MODELS,
    "estimators": ["doubly_robust"],
}
ROLES = {
    "trial": {"column": "T", "target": True, "source": False},
    "arm": {"column": "ARM", "target": "active", "source": "active"},
    "switched": {"column": "S", "yes": 1},
    "models": MODELS,
}


def simulated(design, replicates=2):
    return simulate(SimulationRequest(design=design, replicates=replicates, seed=1))


def drawn(design, runs=2):
    """The patients of the first runs of `simulated`."""
    plan = plan_simulation(SimulationRequest(design=design, replicates=2))
    sizes = plan.design.arm_sizes
    return plan.draw(sizes, np.random.default_rng([1, sizes.flexible, 0]), runs)


def baseline_frame(patients, run):
    """One run of a design with PLAIN's arms, built without the simulator's own table."""
    frame = pd.DataFrame({"ID": range(240), "X": patients.covariates["X"].values.reshape(-1, 240)[run]})
    frame["T"] = frame.ID < 120
    frame["ARM"] = np.repeat(["active", "placebo", "active", "placebo"], [80, 40, 80, 40])
    return frame


def assert_summarises(figures, truth, estimates):
    """A simulation's figures are those of these analyses of its runs."""
    values = [each.estimate for each in estimates]
    widths = [each.ci.upper - each.ci.lower for each in estimates]
    assert figures.bias + truth == pytest.approx(np.mean(values), rel=1e-7)
    assert figures.variance == pytest.approx(np.var(values, ddof=1), rel=1e-6)
    assert figures.mean_interval_width == pytest.approx(np.mean(widths), rel=1e-7)


def first_problem(design):
    with pytest.raises(RefusalError) as caught:
        plan_simulation(SimulationRequest(design=design, replicates=2))
    return caught.value.problems[0]
