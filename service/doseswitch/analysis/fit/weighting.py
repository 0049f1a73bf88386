"""What is known of π and the weights. With `regression` first, a job succeeds though neither exists."""

from dataclasses import dataclass

import numpy as np

from doseswitch.analysis.fit.faults import refuse_faults
from doseswitch.analysis.study.arrays import Study
from doseswitch.arrays import Floats
from doseswitch.errors import RefusalError
from doseswitch.stats.estimators import weighting_faults
from doseswitch.stats.glm.fitting import Fit
from doseswitch.stats.recipes import RECIPES
from doseswitch.stats.working_models import WorkingModels


@dataclass(frozen=True)
class Weighting:
    reason: str
    """Why the others are None, where they are."""
    fit: Fit | None = None
    probability: Floats | None = None
    """(n,). NaN where a known probability was not given and not needed."""
    weights: Floats | None = None
    """Of the source arm's patients who have an outcome."""
    balancing: Floats | None = None
    """(n,). Those of m's fit. With visits, that also has the patients who left."""


def find_weighting(study: Study, models: WorkingModels) -> Weighting:
    if study.trials.selection is None:
        return Weighting("The request has no selection model.")
    try:
        study.check_covariates("doubly_robust")
    except RefusalError as refused:
        return Weighting(str(refused))

    reason, fit, probability = _probability(study, models)
    try:
        refuse_faults([f for f in weighting_faults(models) if f.replicates[0]], study, models, RECIPES["doubly_robust"])
    except RefusalError as refused:
        return Weighting(str(refused), fit, probability)
    weights = source_weights(models)
    if not weights.any():
        return Weighting("Every patient of the source arm has weight 0.", fit, probability)
    model, balancing = models.weighted_source_outcome.fit.model, np.zeros(len(study.cohort.rows))
    balancing[model.rows] = np.ravel(model.weights)
    return Weighting(reason, fit, probability, weights, balancing)


def source_weights(models: WorkingModels) -> Floats:
    return np.ravel(models.weighted_source_outcome.on_data.fit.model.weights)


def _probability(study: Study, models: WorkingModels) -> tuple[str, Fit | None, Floats | None]:
    """Under calibration too it is the logistic fit's, which shows the overlap."""
    if known := study.plan.known_probability:
        probability = study.cohort.table[known].as_measurement().numbers()
        return "The selection probabilities are known, not fitted.", None, probability
    if study.designs["selection"].undefined:
        return "A covariate of selection has gaps in the source trial's other arms.", None, None
    assert models.selection is not None
    if not models.selection.fit.converged[0]:
        return "The logistic fit of selection did not converge.", None, None
    return "", models.selection.fit, models.probability[0]
