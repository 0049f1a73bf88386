"""Repeat the model searches in each bootstrap replicate, so that the interval allows for the choice of terms."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from doseswitch.analysis.fit.figures import Estimands
from doseswitch.analysis.fit.search import Choices, Searcher
from doseswitch.analysis.study.study import Study
from doseswitch.arrays import Floats
from doseswitch.errors import RefusalError
from doseswitch.stats.recipes import Estimator
from doseswitch.stats.trials import Trials

# The refusals that a replicate's choice of terms can run into. Any other is a fault, and must not pass for bad luck.
_REFUSALS_BY_CHANCE = {"missing_values", "non_finite", "not_numeric", "too_large"}


def reselected(searcher: Searcher, estimands: Estimands, counts: Floats) -> tuple[Iterator[Estimands | None], float]:
    """For each row of the (B, n) case weights, the estimands under the models that it chooses; and the nominal cost.

    A replicate whose models cannot be used gets None. An estimator or a variant that it cannot use is left out. Both
    count as failed in that replicate.
    """
    seconds_before = searcher.nominal_seconds
    chosen = searcher.choose(counts, explain=False)
    seconds = searcher.nominal_seconds - seconds_before
    # Lazily, so that only one replicate's designs are in memory at a time.
    return (_estimands_under(choices, searcher, estimands) for choices in chosen), seconds


def _estimands_under(choices: Choices, searcher: Searcher, estimands: Estimands) -> Estimands | None:
    primary, *others = estimands.estimators
    study = _usable_study(partial(searcher.study_under, choices), primary)
    if study is None:
        return None

    def trials_of(name: str) -> Trials | None:
        if name not in study.variants:
            return None
        variant = _usable_study(partial(study.of, study.variants[name]), primary)
        return variant.trials if variant else None

    usable_others = [estimator for estimator in others if _usable_study(lambda: study, estimator)]
    return replace(estimands, trials=study.trials, estimators=[primary, *usable_others], trials_of=trials_of)


def _usable_study(make: Callable[[], Study], estimator: Estimator) -> Study | None:
    """The study that `make` builds, if it can be built and has every covariate that the estimator needs."""
    try:
        study = make()
        study.check_covariates(estimator)
    except RefusalError as refused:
        if {problem.code for problem in refused.problems} <= _REFUSALS_BY_CHANCE:
            return None
        raise
    return study
