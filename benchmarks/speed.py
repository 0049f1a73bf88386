"""The paper's design with 500 patients, end to end over HTTP, against peers in this process."""

import json
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.peers import Peers
from benchmarks.service import own_service, result_of
from benchmarks.timing import compare, seconds
from doseswitch.simulation.request import SimulationRequest
from doseswitch.simulation.run import simulate
from doseswitch.stats.estimators import estimate_effect
from doseswitch.stats.glm.families import GAUSSIAN
from doseswitch.stats.outcomes.once import MeasuredOnce
from doseswitch.stats.recipes import RECIPES
from doseswitch.stats.trials import Trials
from doseswitch.stats.working_models import WorkingModels
from tests.support.processes import upload

CASES = Path(__file__).parents[1] / "tests/cases"
REPLICATES = 20_000
RUNS = 5_000
SIMULATION = {"preset": {"setting": 3}, "replicates": RUNS}


def each(times: int, work: Callable[[], object]) -> Callable[[], float]:
    """A timer for `compare`, which gives the median seconds of so many calls of `work`."""
    return lambda: float(np.median([seconds(work) for _ in range(times)]))


def run() -> None:
    """Check that the service and its peers agree, and print the ratios of their times."""
    case = json.loads((CASES / "core_paper_correct.json").read_text())
    peers = Peers(CASES / case["data"], case["request"]["models"])
    with own_service(workers=2) as two, own_service(workers=1) as one:
        analysis = case["request"] | {"dataset": upload(two.client, (CASES / case["data"]).read_bytes())["id"]}
        bootstrap = analysis | {"estimators": ["doubly_robust"], "inference": {"bootstrap": {"replicates": REPLICATES}}}
        _check_answers(peers, result_of(two, "analyses", analysis)["estimates"]["doubly_robust"])
        seeded = SIMULATION | {"seed": 1}
        assert result_of(one, "simulations", seeded) == result_of(two, "simulations", seeded)

        def simulation() -> float:
            return seconds(lambda: result_of(two, "simulations", SIMULATION))

        delicatessen = each(15, peers.delicatessen)
        compare(
            "one analysis, our time over delicatessen's",
            each(25, lambda: result_of(two, "analyses", analysis)),
            delicatessen,
        )
        compare(
            "a bootstrap replicate, statsmodels' time over ours",
            each(100, peers.statsmodels_replicate),
            lambda: seconds(lambda: result_of(two, "analyses", bootstrap)) / REPLICATES,
        )
        compare("a simulation run, delicatessen's time over ours", delicatessen, lambda: simulation() / RUNS)
        compare(
            "a simulation, one worker's time over two's",
            each(1, lambda: result_of(one, "simulations", SIMULATION)),
            simulation,
            rounds=21,
        )
    _machines_own_scaling()


def _simulate_here(_: int) -> None:
    simulate(SimulationRequest(**SIMULATION | {"replicates": RUNS // 2}))


def _machines_own_scaling() -> None:
    """The most that a second worker could gain: two processes that share nothing but the machine."""
    with ProcessPoolExecutor(2) as pool:

        def side_by_side(count: int) -> float:
            return seconds(lambda: list(pool.map(_simulate_here, range(count)))) / count

        compare("the same with no service, one process over two", lambda: side_by_side(1), lambda: side_by_side(2), 21)


def _check_answers(peers: Peers, ours: dict[str, Any]) -> None:
    """Times are compared only between programs that compute the same."""
    np.testing.assert_allclose([ours["estimate"], ours["std_errors"]["sandwich"]], peers.delicatessen(), rtol=1e-5)
    # The peer's first replicates, from the same seed.
    n = len(peers.outcome)
    draws = np.random.default_rng(0).integers(0, n, (20, n))
    counts = np.array([np.bincount(rows, minlength=n) for rows in draws], dtype=float)
    trials = Trials(
        peers.in_target_trial,
        peers.in_target_arm,
        peers.in_source_arm,
        MeasuredOnce(GAUSSIAN, peers.outcome, peers.switched),
        peers.outcome_design,
        peers.outcome_design,
        peers.selection_design,
    )
    replicates = estimate_effect(WorkingModels(trials, counts), RECIPES["doubly_robust"]).effect.value
    np.testing.assert_allclose(replicates, [peers.statsmodels_replicate() for _ in range(20)], rtol=1e-7)
