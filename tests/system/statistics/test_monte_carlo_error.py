"""The bootstrap's stated Monte Carlo error, against many seeds."""

import numpy as np
import pytest

from tests.unit.statistics.test_bootstrap import bootstrap


def test_the_monte_carlo_error_is_what_other_seeds_show(trials):
    models = dict.fromkeys(["target_outcome", "source_outcome", "selection"], "AGE")
    runs = [bootstrap(trials, 500, seed=seed, **models).estimates["doubly_robust"].bootstrap for seed in range(40)]
    for name, figure in (("std_error", lambda run: run.std_error), ("bca_upper", lambda run: run.bca.upper)):
        claimed = np.mean([getattr(run.monte_carlo_error, name) for run in runs])
        assert claimed == pytest.approx(np.std([figure(run) for run in runs]), rel=0.35)  # 40 seeds: 3 errors of 11%
