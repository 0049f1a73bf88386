"""Repeat the model searches in a bootstrap replicate."""

from collections.abc import Callable, Sequence
from functools import partial

from doseswitch.analysis.replicates import Quantities
from doseswitch.analysis.search import Choice, Chooser
from doseswitch.analysis.study import Study
from doseswitch.errors import RefusalError
from doseswitch.stats.batch import Floats
from doseswitch.stats.recipes import Estimator

# What a replicate's own choice of terms can run into. Any other refusal is a fault, and must not pass for bad luck.
_OWN_CHOICE = {"missing_values", "non_finite", "not_numeric", "too_large"}


def reselected(chooser: Chooser, estimators: Sequence[Estimator], counts: Floats) -> tuple[Quantities | None, float]:
    """The quantities under the models that these case weights choose, and the search's nominal cost.

    One that is left out counts as failed in this replicate.
    """
    before, (primary, *others) = chooser.nominal_seconds, chooser.choose(counts, explain=False)
    # The searches' own study, since it alone has every candidate's column.
    seconds, base, first = chooser.nominal_seconds - before, chooser.study.afresh(), estimators[0]

    def study_of(choice: Choice | RefusalError) -> Study:
        if isinstance(choice, RefusalError):
            raise choice
        return base.with_models(choice.models)

    if (study := _usable(partial(study_of, primary), first)) is None:
        return None, seconds
    placebo = _usable(study.on_placebo, first) if study.plan.request.sensitivity.placebo else None
    cells = {place: _usable(partial(study_of, choice), first) for place, choice in enumerate(others)}
    usable = [estimator for estimator in estimators if _usable(partial(study_of, primary), estimator)]
    trials = {place: cell.trials for place, cell in cells.items() if cell}
    return Quantities(study.trials, usable, placebo.trials if placebo else None, trials), seconds


def _usable(make: Callable[[], Study], estimator: Estimator) -> Study | None:
    try:
        (study := make()).check_covariates(estimator)
    except RefusalError as refused:
        if {problem.code for problem in refused.problems} <= _OWN_CHOICE:
            return None
        raise
    return study
