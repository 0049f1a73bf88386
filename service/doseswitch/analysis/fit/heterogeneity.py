"""The test that subgroups, or source trials, give the same effect."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from doseswitch.analysis.fit.estimates import NO_CLUSTERS
from doseswitch.analysis.result.heterogeneity import Heterogeneity
from doseswitch.stats.inference.influence import Estimate
from doseswitch.stats.inference.intervals import wald_test
from doseswitch.stats.inference.uncertainty import Uncertainty


def heterogeneity_of(effects: Mapping[str, Estimate], uncertainty: Uncertainty) -> Heterogeneity | None:
    """Wald's test that all differences between neighbouring levels are 0. None if there is no such test."""
    differences = [later - earlier for earlier, later in pairwise(effects.values())]
    if not differences:
        return None
    values = np.concatenate([difference.value for difference in differences])
    covariance = np.array([[uncertainty.covariance(first, second) for first in differences] for second in differences])
    test = wald_test(values, covariance, uncertainty.degrees_of_freedom(*differences))
    if test is None:
        return None
    return Heterogeneity.explained(NO_CLUSTERS, levels=list(effects), df=len(differences), **vars(test))
