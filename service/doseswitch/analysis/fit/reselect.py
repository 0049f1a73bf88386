"""Repeat the model searches in a bootstrap replicate."""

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

# What a replicate's own choice of terms can run into. Any other refusal is a fault, and must not pass for bad luck.
_OWN_CHOICE = {"missing_values", "non_finite", "not_numeric", "too_large"}


def reselected(searcher: Searcher, estimands: Estimands, counts: Floats) -> tuple[Iterator[Estimands | None], float]:
    """For each replicate, the estimands under the models that it chooses. And the searches' nominal cost.

    One that is left out counts as failed in that replicate.
    """
    before, chosen = searcher.nominal_seconds, searcher.choose(counts, explain=False)
    return (_under(choices, searcher, estimands) for choices in chosen), searcher.nominal_seconds - before


def _under(choices: Choices, searcher: Searcher, estimands: Estimands) -> Estimands | None:
    first = estimands.estimators[0]
    if (study := _usable(partial(searcher.study_under, choices), first)) is None:
        return None

    def trials_of(name: str) -> Trials | None:
        own = _usable(partial(study.of, study.variants[name]), first) if name in study.variants else None
        return own.trials if own else None

    others = [other for other in estimands.estimators[1:] if _usable(lambda: study, other)]
    return replace(estimands, trials=study.trials, estimators=[first, *others], trials_of=trials_of)


def _usable(make: Callable[[], Study], estimator: Estimator) -> Study | None:
    try:
        (study := make()).check_covariates(estimator)
    except RefusalError as refused:
        if {problem.code for problem in refused.problems} <= _OWN_CHOICE:
            return None
        raise
    return study
