"""The delete-a-cluster jackknife: every model is refitted without each of the G clusters in turn.

A refit is a replicate whose case weights are 0 in one cluster. `ClusterJackknife` turns the refits into variances.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields, replace

import numpy as np

from doseswitch.analysis.fit.faults import refuse_faults, that_matter
from doseswitch.analysis.study.clusters import POINTER, Clusters
from doseswitch.analysis.study.study import Study
from doseswitch.errors import Problem, RefusalError, count, refusal
from doseswitch.settings import limits
from doseswitch.stats.estimators import Effect, estimate_effect
from doseswitch.stats.inference.influence import Estimate, Refits
from doseswitch.stats.inference.uncertainty import ClusterJackknife
from doseswitch.stats.recipes import Recipe
from doseswitch.stats.trials import Trials
from doseswitch.stats.working_models import WorkingModels
from doseswitch.work.checkpoints import pause
from doseswitch.work.chunks import largest_batch

# The fields of an Effect that get refits: θ₁, θ₂, π^S and what is made of them.
_PARTS = [part.name for part in fields(Effect) if part.type is Estimate]
_LAST_RESORT = "Or leave out inference.cluster, and report that the interval ignores them and may be too narrow."


class Jackknife:
    """Makes the refits of any estimate on one set of patients, in batches that fit in memory."""

    def __init__(self, clusters: Clusters, trials: Trials) -> None:
        """`trials` are those of the primary analysis. If one batch holds all its refits, they are made only once."""
        patients = len(clusters.owners)
        limit = limits().max_replicate_rows
        if clusters.count * patients > limit:
            detail = f"{clusters.count} clusters times {patients} patients is over the limit of {limit}."
            raise refusal("too_large", f"{detail} Name larger clusters, or leave the option out.", POINTER)
        size = largest_batch(patients)
        every_cluster = range(clusters.count)
        self._clusters = clusters
        self._batches = [every_cluster[start : start + size] for start in every_cluster[::size]]
        self._only_batch: WorkingModels | None = None
        if len(self._batches) == 1:
            self._only_batch = WorkingModels(trials, clusters.without(every_cluster), for_variances=False)

    @property
    def uncertainty(self) -> ClusterJackknife:
        """What turns these refits into standard errors."""
        return ClusterJackknife(self._clusters.count)

    def of_effect(self, effect: Effect, study: Study, recipe: Recipe) -> Effect:
        """The effect, with the refits of each of its parts. Raises RefusalError if a refit has no estimate."""
        values = []
        failed = []
        for models in self._refits(study.trials):
            refit = estimate_effect(models, recipe)
            values.append([getattr(refit, part).value for part in _PARTS])
            faults = [fault.replicates for fault in that_matter(refit, study)]
            failed.append(np.any([np.zeros(len(models.counts)), *faults], axis=0))
        indispensable = np.flatnonzero(np.concatenate(failed))
        if len(indispensable):
            self._refuse(indispensable.tolist(), study, recipe)
        informative = self._clusters.holding(study.within)
        parts = {
            part: replace(getattr(effect, part), refits=Refits(refitted, informative))
            for part, refitted in zip(_PARTS, np.hstack(values), strict=True)
        }
        return replace(effect, faults=effect.faults, **parts)

    def of_estimate(self, estimate: Estimate, study: Study, compute: Callable[[WorkingModels], Estimate]) -> Estimate:
        """Any other estimate, with what `compute` gives in each refit."""
        values = np.concatenate([compute(models).value for models in self._refits(study.trials)])
        return replace(estimate, refits=Refits(values, self._clusters.holding(study.within)))

    def _refits(self, trials: Trials) -> Iterator[WorkingModels]:
        """The working models of `trials`, for one batch of left-out clusters after another."""
        if self._only_batch:
            yield self._only_batch if trials is self._only_batch.trials else self._only_batch.of(trials)
            return
        for place, batch in enumerate(self._batches):
            pause(place / len(self._batches) / 4)
            yield WorkingModels(trials, self._clusters.without(batch), for_variances=False)

    def _refuse(self, needed: Sequence[int], study: Study, recipe: Recipe) -> None:
        """Raise the reason that there is no estimate without the first of the `needed` clusters."""
        models = WorkingModels(study.trials, self._clusters.without(range(needed[0], needed[0] + 1)))
        start = f"The jackknife has no estimate without {self._clusters.name(needed[0], study.cohort)}"
        if len(needed) > 1:
            start += f", nor without {count(len(needed) - 1, 'other cluster')}"
        try:
            refuse_faults(that_matter(estimate_effect(models, recipe), study), study, models, recipe)
        except RefusalError as refused:
            problems = (
                Problem(code=cause.code, detail=f"{start}. Without it: {cause.detail} {_cure(cause)}", pointer=POINTER)
                for cause in refused.problems
            )
            raise RefusalError(*problems) from None
        raise refusal(
            "not_converged", f"{start}: a fit is on the edge of failing. Use fewer terms. {_LAST_RESORT}", POINTER
        )


def _cure(cause: Problem) -> str:
    """What to do when the whole data have an estimate, and only a refit has none."""
    start = "The estimate itself exists, but it hangs on one cluster, perhaps on one patient."
    if cause.code == "no_switchers":
        return f"{start} Nothing shows how the switchers of different clusters differ. {_LAST_RESORT}"
    if cause.pointer == "/models/observed":
        return f"{start} To keep the clusters, make that change. {_LAST_RESORT}"
    return (
        f"{start} To keep the clusters, merge a rare level with another by a `recode` step, take its term out of "
        f"that model, or leave the few patients who have it out by a `filter` step. {_LAST_RESORT}"
    )
