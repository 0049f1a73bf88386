"""Who lacks a covariate, and whether the data are imputed copies that were not pooled."""

import numpy as np

from doseswitch.analysis.describe.found import Found
from doseswitch.analysis.result.diagnostics import CovariateGaps
from doseswitch.analysis.study.study import Study
from doseswitch.columns.names import names_copy


def gaps_behind_dropping(study: Study) -> list[CovariateGaps]:
    """If patients were left out for a missing covariate: each covariate's gaps by trial and arm, before anybody was."""
    request = study.plan.request
    patients = study.patient_rows.patients
    trial = patients[request.trial.column].as_levels()
    arm = patients[request.arm.column].as_levels()
    if arm.may_identify or not any(left.reason == "missing_covariate" for left in study.left_out):
        return []
    analysed_trials = study.cohort.table[trial.name].distinct
    placed = np.isin(trial.values, analysed_trials) & ~arm.missing
    groups = np.unique(np.column_stack([trial.values, arm.values])[placed], axis=0)
    found = []
    for name in study.plan.covariates:
        missing = patients[name].missing
        if not (missing & placed).any():
            continue
        for trial_value, arm_value in groups:
            members = (trial.values == trial_value) & (arm.values == arm_value)
            found.append(
                CovariateGaps(
                    covariate=name,
                    trial=trial.spell(trial_value),
                    arm=arm.spell(arm_value),
                    patients=int(members.sum()),
                    gaps=int((missing & members).sum()),
                )
            )
    return found


def about_stacked_copies(study: Study) -> Found:
    """Warn if a column is named as that of imputed copies is, and cuts the rows into equal parts, but is not used."""
    options = study.plan.request.imputation
    if options and options.column:
        return
    for name in filter(names_copy, study.dataset.columns):
        column = study.dataset[name]
        completed = ~column.missing & (column.values != column.find(0))
        _, sizes = np.unique(column.values[completed], return_counts=True)
        if len(sizes) > 1 and sizes.min() == sizes.max() and column.is_grouping:
            yield (
                "stacked_copies",
                f"{name} seems to number {len(sizes)} imputed copies of the same patients. They were analysed as "
                f"separate patients, so the standard errors are far too small. Set imputation.column to {name}.",
            )
