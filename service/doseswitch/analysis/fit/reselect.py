"""Repeat the model searches in a bootstrap replicate."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from doseswitch.analysis.fit.figures import Estimands
from doseswitch.analysis.fit.search import Searcher
from doseswitch.analysis.study.arrays import Study
from doseswitch.errors import RefusalError
from doseswitch.stats.batch import Floats
from doseswitch.stats.recipes import Estimator

# What a replicate's own choice of terms can run into. Any other refusal is a fault, and must not pass for bad luck.
_OWN_CHOICE = {"missing_values", "non_finite", "not_numeric", "too_large"}


def reselected(searcher: Searcher, estimands: Estimands, counts: Floats) -> tuple[Estimands | None, float]:
    """The estimands under the models that these case weights choose, and the search's nominal cost.

    One that is left out counts as failed in this replicate.
    """
    before, choices = searcher.nominal_seconds, searcher.choose(counts, explain=False)
    seconds, first = searcher.nominal_seconds - before, estimands.estimators[0]
    # The searches' own study, since it alone has every candidate's column.
    study = _usable(lambda: searcher.study.under(choices.settle(searcher.study.plan)), first)
    if study is None:
        return None, seconds
    variants = {name: _usable(partial(study.of, variant), first) for name, variant in study.variants.items()}
    return replace(
        estimands,
        trials=study.trials,
        estimators=[estimator for estimator in estimands.estimators if _usable(lambda: study, estimator)],
        variants={name: own.trials for name, own in variants.items() if own},
    ), seconds


def _usable(make: Callable[[], Study], estimator: Estimator) -> Study | None:
    try:
        (study := make()).check_covariates(estimator)
    except RefusalError as refused:
        if {problem.code for problem in refused.problems} <= _OWN_CHOICE:
            return None
        raise
    return study
