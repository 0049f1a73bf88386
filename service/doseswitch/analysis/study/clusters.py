"""Which patients belong together, as those of one site do."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from doseswitch.analysis.study.cohort import Cohort
from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.columns.column import Column
from doseswitch.errors import quoted, refusal

POINTER = "/inference/cluster"
_PLACE_THEM = (
    "Fill the gaps, or filter those rows out. To keep those patients as one more cluster, derive a dataset with the "
    'step `recode` and a map from "" to a code that no cluster has.'
)


@dataclass(frozen=True)
class Clusters:
    """The G clusters of the n analysed patients. `count` is G."""

    column: Column
    owners: Indices
    """(n,). Each patient's cluster, from 0. A code that occurs in both trials is one cluster."""
    count: int

    def holding(self, patients: Bools) -> Bools:
        """(G,). Which clusters have any of the patients that `patients`, (n,), marks."""
        return np.bincount(self.owners[patients], minlength=self.count) > 0

    def effective_count(self, patients: Bools) -> float:
        """(Σ size)² / Σ size²: how many clusters of equal size those of these patients are worth."""
        sizes = np.bincount(self.owners[patients])
        return float(sizes.sum() ** 2 / (sizes @ sizes))

    def totals(self, values: Floats) -> Floats:
        """(G,). The sum of `values`, (n,), within each cluster."""
        return np.asarray(np.bincount(self.owners, values), dtype=float)

    def without(self, clusters: range) -> Floats:
        """(B, n). The case weights that leave out each of these B clusters in turn."""
        return np.asarray(self.owners != np.array(clusters)[:, None], dtype=float)

    def name(self, cluster: int, cohort: Cohort) -> str:
        """How a message refers to a cluster: by its code, or by its rows if the code could identify a patient."""
        members = self.owners == cluster
        if not self.column.is_grouping:  # its code could be a patient's
            return f"the {self.column.name} of {cohort.describe(members)}"
        return f"{self.column.name} {quoted(self.column.spell(self.column.values[members][0]))}"

    def strata(self, trials: Sequence[Bools]) -> Indices:
        """(G,). Each cluster's bootstrap stratum: the set of trials in which it has patients."""
        kinds = np.zeros(self.count, dtype=np.int64)
        for place, trial in enumerate(trials):
            kinds += 2**place * self.holding(trial)
        # Alone in its stratum, a cluster would be in every replicate, and its noise in none.
        for kind in np.unique(kinds):
            if (kinds == kind).sum() == 1:
                others, sizes = np.unique(kinds[kinds != kind], return_counts=True)
                kinds[kinds == kind] = others[sizes.argmax()]
        return np.unique(kinds, return_inverse=True)[1]


def read_clusters(name: str, cohort: Cohort) -> Clusters:
    """Read the clusters from the column `name`. Refuses a gap in it, and a compared arm that is all in one."""
    column = cohort.table[name].as_levels()
    if column.missing.any():
        detail = f"{column.name} is missing for {cohort.describe(column.missing)}, who so belong to no cluster."
        raise refusal("missing_values", f"{detail} {_PLACE_THEM}", POINTER)
    clusters = Clusters(column, np.searchsorted(column.distinct, column.values), len(column.distinct))
    for side, arm in (("target", cohort.in_target_arm), ("source", cohort.in_source_arm)):
        holding = clusters.holding(arm)
        if holding.sum() == 1:
            raise refusal(
                "not_estimable",
                f"The whole {side} arm is in one cluster, {clusters.name(int(holding.argmax()), cohort)}, so nothing "
                "shows how clusters differ there. Name smaller clusters, such as sites, or leave the option out.",
                POINTER,
            )
    return clusters
