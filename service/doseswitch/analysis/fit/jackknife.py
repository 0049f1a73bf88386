"""Refit without each cluster in turn: G replicates, by case weights."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields, replace

import numpy as np

from doseswitch.analysis.fit.faults import refuse_faults, that_matter
from doseswitch.analysis.study.arrays import Study
from doseswitch.analysis.study.clusters import POINTER, Clusters
from doseswitch.errors import Problem, RefusalError, count, refusal
from doseswitch.settings import limits
from doseswitch.stats.chunks import largest_batch
from doseswitch.stats.estimators import Effect, estimate_effect
from doseswitch.stats.influence import Estimate
from doseswitch.stats.pauses import pause
from doseswitch.stats.recipes import Recipe
from doseswitch.stats.trials import Trials
from doseswitch.stats.working_models import WorkingModels

_PARTS = [own.name for own in fields(Effect) if own.type is Estimate]


class Jackknife:
    def __init__(self, clusters: Clusters, trials: Trials) -> None:
        """`trials` are those of the primary analysis. If one batch holds all its refits, they are made only once."""
        patients, limit = len(clusters.owners), limits().max_replicate_rows
        if clusters.count * patients > limit:
            detail = f"{clusters.count} clusters times {patients} patients is over the limit of {limit}."
            raise refusal("too_large", f"{detail} Name larger clusters, or leave the option out.", POINTER)
        size, everyone = largest_batch(patients), range(clusters.count)
        self._clusters, self._batches = clusters, [everyone[start : start + size] for start in everyone[::size]]
        self._kept = (
            WorkingModels(trials, clusters.without(everyone), for_variances=False) if len(self._batches) == 1 else None
        )

    def of_effect(self, effect: Effect, study: Study, recipe: Recipe) -> Effect:
        """The same, knowing its refits. Raises RefusalError if one has no estimate."""
        values, failed = [], []
        for models in self._refits(study.trials):
            own = estimate_effect(models, recipe)
            values.append([getattr(own, part).value for part in _PARTS])
            failed.append(np.any([np.zeros(len(models.counts)), *(f.replicates for f in that_matter(own, study))], 0))
        if len(needed := np.flatnonzero(np.concatenate(failed))):
            self._refuse(needed.tolist(), study, recipe)
        parts = zip(_PARTS, np.hstack(values), strict=True)
        return replace(effect, **{part: replace(getattr(effect, part), left_out=own) for part, own in parts})

    def of_estimate(self, estimate: Estimate, trials: Trials, compute: Callable[[WorkingModels], Estimate]) -> Estimate:
        return replace(estimate, left_out=np.concatenate([compute(models).value for models in self._refits(trials)]))

    def _refits(self, trials: Trials) -> Iterator[WorkingModels]:
        if self._kept:
            yield self._kept if trials is self._kept.trials else self._kept.of(trials)
            return
        for place, batch in enumerate(self._batches):
            pause(place / len(self._batches) / 4)
            yield WorkingModels(trials, self._clusters.without(batch), for_variances=False)

    def _refuse(self, needed: Sequence[int], study: Study, recipe: Recipe) -> None:
        models = WorkingModels(study.trials, self._clusters.without(range(needed[0], needed[0] + 1)))
        start = f"The jackknife has no estimate without {self._clusters.name(needed[0], study.cohort)}"
        start += f", nor without {count(len(needed) - 1, 'other cluster')}" * (len(needed) > 1)
        try:
            refuse_faults(that_matter(estimate_effect(models, recipe), study), study, models, recipe)
        except RefusalError as refused:
            problems = ((p.code, f"{start}. Without it: {p.detail}") for p in refused.problems)
            raise RefusalError(*(Problem(code=code, detail=text, pointer=POINTER) for code, text in problems)) from None
        raise refusal("not_converged", f"{start}: a fit is on the edge of failing. Use fewer terms.", POINTER)
