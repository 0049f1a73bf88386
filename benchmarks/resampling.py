"""The batched estimator on resamples of the paper's design, 500 patients, on one core."""

import json
from pathlib import Path

import numpy as np

from benchmarks.peers import Peers
from benchmarks.timing import compare, seconds
from doseswitch.stats.batch import Floats
from doseswitch.stats.estimators import estimate_effect
from doseswitch.stats.families import GAUSSIAN
from doseswitch.stats.recipes import RECIPES
from doseswitch.stats.trials import Trials
from doseswitch.stats.working_models import WorkingModels

CASES = Path(__file__).parents[1] / "tests/cases"
BATCH, BATCHES, PEER_REPLICATES = 500, 10, 80


def run() -> None:
    case = json.loads((CASES / "core_paper_correct.json").read_text())
    peers = Peers(CASES / case["data"], case["request"]["models"])
    trials = Trials(GAUSSIAN, peers.t, peers.f, peers.l, peers.y, peers.x, peers.x, peers.z, peers.s)
    rng, n = np.random.default_rng(0), len(peers.y)

    def batch() -> Floats:
        counts = np.array([np.bincount(rows, minlength=n) for rows in rng.integers(0, n, (BATCH, n))], dtype=float)
        return estimate_effect(WorkingModels(trials, counts), RECIPES["doubly_robust"]).effect.value

    # Both draw from the same seed, so their replicates must be the same.
    np.testing.assert_allclose(batch()[:20], [peers.statsmodels_replicate() for _ in range(20)], rtol=1e-7)
    compare(
        "a statsmodels loop's time over ours, per replicate",
        lambda: seconds(lambda: [peers.statsmodels_replicate() for _ in range(PEER_REPLICATES)]) / PEER_REPLICATES,
        lambda: seconds(lambda: [batch() for _ in range(BATCHES)]) / (BATCH * BATCHES),
    )
