"""The first estimator, patient by patient."""

import numpy as np

from doseswitch.analysis.fit.fits import Fits
from doseswitch.arrays import Floats
from doseswitch.stats.recipes import RECIPES


def patient_figures(fits: Fits) -> dict[str, Floats]:
    """The columns of the table of patients, (n,) each. NaN where a figure has no bearing on the patient."""
    study = fits.primary.study
    models = fits.primary.models
    weighting = fits.weighting
    request = study.plan.request
    cohort = study.cohort
    n = len(cohort.rows)
    recipe = RECIPES[request.estimators[0]]
    target = models.target_outcome.fit
    source = models.source_outcome_of(recipe).fit
    population = models.population_of(recipe)

    weight, leverage, blank = np.full((3, n), np.nan)
    for fit in (target, source):
        weight[fit.model.rows] = np.ravel(fit.model.weights)
        leverage[fit.model.rows] = fit.leverage[0]
    averaged = population.members[0]
    influence = fits.primary.effect.effect.influence[request.inference.variance][0]
    # The predictions that θ₂ is the mean of are m's own, unless the estimator uses what was seen before the switch.
    low_dose = models.trials.outcome.low_dose_regression(models, recipe).fit.mean[0]
    in_source_arm = np.where(study.fitted_by("source_outcome"), source.mean[0], np.nan)
    return {
        "row": cohort.rows + 1.0,
        "outcome": np.where(study.outcomes.observed, study.outcomes.values, np.nan),
        "switched": np.where(cohort.in_target_arm, 1.0 if study.switched is None else study.switched, np.nan),
        "selection_probability": blank if weighting.probability is None else weighting.probability,
        "weight": weight,
        "target_prediction": np.where(averaged, target.mean[0], np.nan),
        "source_prediction": np.where(averaged, low_dose, in_source_arm),
        "switch_prediction": _switch_prediction(fits),
        "averaging_share": population.mass[0] / population.size[0],
        "leverage": leverage,
        # So that under every variance, the squares sum to it.
        "influence": influence * np.sqrt(n / (n - 1)) if request.inference.variance == "paper" else influence,
    }


def _switch_prediction(fits: Fits) -> Floats:
    models = fits.primary.models
    if models.switching:
        return np.where(models.trials.in_target_trial, models.switching.fit.mean[0], np.nan)
    return models.trials.outcome.switch_predictions(models)
