"""Simulated sites, and the jackknife over them."""

import numpy as np
import pytest

from doseswitch.errors import RefusalError
from doseswitch.reports.plots.simulation import simulation_plots
from doseswitch.reports.text.simulation import simulation_warnings, summarise_simulation
from doseswitch.simulation.plan import plan_simulation
from doseswitch.simulation.request import SimulationRequest
from tests.support.data import run
from tests.support.simulations import PLAIN, ROLES, assert_summarises, baseline_frame, drawn, first_problem, simulated

SITES = {"count": 6, "size_ratio": 4, "noise_share": 0.3}
IGNORED = PLAIN | {"outcome": {"low_dose": "X", "switched": "X - 4", "placebo": "X + 1", "sd": 5}, "sites": SITES}
CLUSTERED = IGNORED | {"inference": {"cluster": True}}
NO_MEANS = {"outcome": {"low_dose": 0, "switched": 0, "placebo": 0}, "sensitivity": {"placebo": {}}}
EARLY = {"early_response": {"correlation": 0.7}, "rule": "EARLY > 0"}


def test_the_runs_are_analyses_with_inference_cluster():
    # Some of so many sites recruit nobody, which lowers the degrees of freedom.
    design = CLUSTERED | {"sensitivity": {"placebo": {}}, "sites": SITES | {"count": 40, "size_ratio": 50}}
    patients = drawn(design)
    request = ROLES | {"outcome": {"column": "Y"}, "inference": {"cluster": "SITE"}}
    request["sensitivity"] = {"placebo": {"arm": "placebo"}}
    analyses = []
    for number in range(2):
        columns = {"Y": patients.outcome[number], "S": patients.switched[number], "SITE": patients.sites[number]}
        analyses.append(run(baseline_frame(patients, number).assign(**columns), request))

    result = simulated(design)
    assert analyses[0].estimates["doubly_robust"].degrees_of_freedom < 79
    assert result.truth == pytest.approx(-4)
    assert_summarises(result.estimators["doubly_robust"], -4, [each.estimates["doubly_robust"] for each in analyses])
    assert_summarises(result.placebo.gap, 0, [each.sensitivity.placebo.gap for each in analyses])
    assert_summarises(result.placebo.anchored, -4, [each.sensitivity.placebo.anchored for each in analyses])


@pytest.mark.parametrize(
    "changes",
    [{}, {"switching": EARLY}, {"visits": {"count": 2}, "missing": {"outcome": "drop"}}],
    ids=["plain", "early response", "visits"],
)
def test_sites_explain_their_share_of_the_noise_in_every_arm(changes):
    patients = drawn(IGNORED | NO_MEANS | changes, runs=600)
    flexible = patients.outcome[:, :40]
    placebo = patients.outcome[:, 80:120]
    same_site = patients.sites[:, :40] == patients.sites[:, 80:120]
    assert flexible.var() == pytest.approx(1, abs=0.05)
    assert (flexible * placebo)[same_site].mean() == pytest.approx(0.3, abs=0.06)
    assert (flexible * placebo)[~same_site].mean() == pytest.approx(0, abs=0.04)


def test_sites_leave_a_count_its_own_distribution():
    counts = drawn(IGNORED | {"outcome": {"family": "poisson", "low_dose": 2, "switched": 2}}, runs=300).outcome[:, :80]
    assert counts.mean() == pytest.approx(2, abs=0.08)
    assert counts.var() == pytest.approx(2, abs=0.15)
    assert counts.mean(axis=1).var() > 3 * 2 / 80


def test_the_sites_have_the_asked_numbers_and_sizes():
    sites = drawn(IGNORED | {"sites": SITES | {"count": 3, "source_count": 2}}, runs=200).sites
    assert np.bincount(sites[:, :120].ravel()) / (200 * 120) == pytest.approx([1 / 7, 2 / 7, 4 / 7], abs=0.01)
    assert np.bincount(sites[:, 120:].ravel()) / (200 * 120) == pytest.approx([0, 0, 0, 0.2, 0.8], abs=0.01)
    shared = drawn(IGNORED | {"sites": SITES | {"shared": True}}).sites
    assert set(shared[:, 120:].flat) == set(range(6))


def test_an_analysis_that_ignores_the_sites_covers_too_seldom_and_is_told_so():
    result = simulated(IGNORED, 200)
    assert result.estimators["doubly_robust"].coverage.hc3 < 0.8
    assert "cluster" not in result.model_dump()["estimators"]["doubly_robust"]["coverage"]
    assert "set inference.cluster" in next(simulation_warnings(result))


def test_the_jackknife_mends_the_coverage_and_is_what_the_summary_shows():
    result = simulated(CLUSTERED, 60)
    coverage = result.estimators["doubly_robust"].coverage
    assert coverage.cluster > 0.85
    assert coverage.hc3 < 0.8
    assert "under the jackknife over the sites" in summarise_simulation(result)
    assert "Warnings: none" in summarise_simulation(result)
    assert "Doubly robust, cluster" in str(simulation_plots(result)["coverage"]())


def test_a_run_whose_jackknife_has_no_estimate_counts_as_failed():
    design = CLUSTERED | {"switching": {"probability": 0.02}, "sensitivity": {"placebo": {}}}
    patients = drawn(design, runs=10)
    sites_with_switchers = [len(set(patients.sites[number][patients.switched[number] == 1])) for number in range(10)]
    assert {0, 1, 2} <= set(sites_with_switchers)
    result = simulated(design, 10)
    failed = {"no_switchers": sum(count < 2 for count in sites_with_switchers)}
    assert result.estimators["doubly_robust"].failed == failed
    assert result.placebo.anchored.failed == failed
    assert result.placebo.gap.succeeded == 10


def test_the_cost_counts_the_jackknife():
    large = {"arm_sizes": {"flexible": 20_000, "low_dose": 20_000}, "sites": SITES | {"count": 1000}}
    plan_simulation(SimulationRequest(design=IGNORED | large, replicates=10_000))
    with pytest.raises(RefusalError, match="seconds of computing"):
        plan_simulation(SimulationRequest(design=CLUSTERED | large, replicates=10_000))


@pytest.mark.parametrize(
    ("changes", "pointer"),
    [
        ({"sites": None}, "/inference/cluster"),
        ({"sites": SITES | {"count": 1}}, "/sites/count"),
        ({"sites": SITES | {"shared": True, "source_count": 3}}, "/sites/source_count"),
        ({"randomised": True}, "/sites/shared"),
    ],
)
def test_sites_with_no_meaning_are_refused(changes, pointer):
    problem = first_problem(CLUSTERED | changes)
    assert problem.code == "unsupported_combination"
    assert problem.pointer == f"/design{pointer}"
