"""The test that subgroups, or source trials, give the same effect."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from doseswitch.analysis.fit.estimates import NO_CLUSTERS, Reporter
from doseswitch.analysis.result.heterogeneity import Heterogeneity
from doseswitch.stats.inference.influence import Estimate
from doseswitch.stats.inference.intervals import wald_test
from doseswitch.stats.inference.rubin import Moments


def heterogeneity_of(effects: Mapping[str, Estimate], reporter: Reporter) -> Heterogeneity | None:
    """Wald's test that all differences between neighbouring levels are 0. None if there is no such test."""
    differences = [later - earlier for earlier, later in pairwise(effects.values())]
    if not differences:
        return None
    values = np.concatenate([difference.value for difference in differences])
    covariance = reporter.covariance_matrix(differences)
    df = reporter.uncertainty.degrees_of_freedom(*differences)
    test = wald_test(values, covariance, df)
    if test is None:
        return None
    found = Heterogeneity.explained(NO_CLUSTERS, levels=list(effects), df=len(differences), **vars(test))
    if reporter.request.imputation:
        found.carry(Moments(values, covariance, df))
    return found
