"""The selection probability π and the source arm's weights, as far as they exist.

The `regression` estimator needs neither, so with it first a job can succeed without them.
"""

from dataclasses import dataclass

import numpy as np

from doseswitch.analysis.fit.faults import refuse_faults
from doseswitch.analysis.study.study import Study
from doseswitch.arrays import Floats
from doseswitch.errors import RefusalError
from doseswitch.stats.estimators import weighting_faults
from doseswitch.stats.glm.fitting import Fit
from doseswitch.stats.recipes import RECIPES
from doseswitch.stats.working_models import WorkingModels


@dataclass(frozen=True)
class SourceWeighting:
    """The selection model and the weights that follow from it, for the diagnostics."""

    reason: str
    """Why the other fields are None, where they are."""
    fit: Fit | None = None
    """The logistic fit of the selection model."""
    probability: Floats | None = None
    """(n,). Each patient's π. NaN where a known probability was not given and not needed."""
    weights: Floats | None = None
    """The weights of the source arm's patients who have an outcome."""
    balancing: Floats | None = None
    """(n,). The weights in the source outcome model's fit. With visits, that also has the patients who left."""


def find_weighting(study: Study, models: WorkingModels) -> SourceWeighting:
    """Find π and the weights on the data themselves. What cannot be had gets a reason, and raises nothing."""
    if study.trials.selection is None:
        return SourceWeighting("The request has no selection model.")
    try:
        study.check_covariates("doubly_robust")
    except RefusalError as refused:
        return SourceWeighting(str(refused))

    reason, fit, probability = _probability(study, models)
    try:
        faults = [fault for fault in weighting_faults(models) if fault.replicates[0]]
        refuse_faults(faults, study, models, RECIPES["doubly_robust"])
    except RefusalError as refused:
        return SourceWeighting(str(refused), fit, probability)
    weights = source_weights(models)
    if not weights.any():
        return SourceWeighting("Every patient of the source arm has weight 0.", fit, probability)
    model = models.weighted_source_outcome.fit.model
    balancing = np.zeros(len(study.cohort.rows))
    balancing[model.rows] = np.ravel(model.weights)
    return SourceWeighting(reason, fit, probability, weights, balancing)


def source_weights(models: WorkingModels) -> Floats:
    """The weight of each patient of the source arm who has an outcome."""
    return np.ravel(models.weighted_source_outcome.on_data.fit.model.weights)


def _probability(study: Study, models: WorkingModels) -> tuple[str, Fit | None, Floats | None]:
    """Why there is no fit of selection, if there is none; that fit; and π, (n,).

    With calibrated weights too, π is the logistic fit's, since that shows the overlap.
    """
    known = study.plan.known_probability
    if known:
        probability = study.cohort.table[known].as_measurement().numbers()
        return "The selection probabilities are known, not fitted.", None, probability
    if study.designs["selection"].undefined:
        return "A covariate of selection has gaps in the source trial's other arms.", None, None
    assert models.selection is not None
    if not models.selection.fit.converged[0]:
        return "The logistic fit of selection did not converge.", None, None
    return "", models.selection.fit, models.probability[0]
