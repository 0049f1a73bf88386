"""What is known of π and the weights. With `regression` first, a job succeeds though neither exists."""

from dataclasses import dataclass

import numpy as np

from doseswitch.analysis.faults import refuse_faults
from doseswitch.analysis.study import Study
from doseswitch.errors import RefusalError
from doseswitch.stats.batch import Floats
from doseswitch.stats.estimators import WorkingModels
from doseswitch.stats.glm import Fit
from doseswitch.stats.recipes import RECIPES


@dataclass(frozen=True)
class Weighting:
    reason: str
    """Why the others are None, where they are."""
    fit: Fit | None = None
    probability: Floats | None = None
    """(n,). NaN where a known probability was not given and not needed."""
    odds: Floats | None = None
    """On the source arm."""


def find_weighting(study: Study, models: WorkingModels) -> Weighting:
    if study.trials.selection is None:
        return Weighting("The request has no selection model.")
    recipe, known = RECIPES["doubly_robust"], study.plan.known_probability
    try:
        study.check_covariates("doubly_robust")
    except RefusalError as refused:
        return Weighting(str(refused))

    fit = models.selection.fit if models.selection else None
    probability = study.cohort.table[known].as_measurement().numbers() if known else models.probability[0]
    try:
        refuse_faults([f for f in models.selection_faults() if f.replicates[0]], study, models, recipe)
    except RefusalError as refused:
        converged = fit is None or fit.converged[0]
        return Weighting(str(refused), fit, probability) if converged else Weighting(str(refused))
    if not np.any(models.odds):
        return Weighting("Every patient of the source arm has weight 0.", fit, probability)
    return Weighting("The selection probabilities are known, not fitted.", fit, probability, models.odds[0])
