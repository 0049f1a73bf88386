"""Warnings from the ADaM columns that say what a row is: its parameter, its unit, its derivation and its flag."""

from collections.abc import Iterator

import numpy as np

from doseswitch.analysis.describe.found import Found
from doseswitch.analysis.study.study import Study
from doseswitch.arrays import Bools
from doseswitch.columns import adam
from doseswitch.columns.column import Column
from doseswitch.errors import count, listing, quoted, row_numbers


def about_adam_rows(study: Study) -> Found:
    """Warn of outcomes that measure different things, that were imputed, or that the analysis flag leaves out."""
    used = _rows_with_a_used_outcome(study)
    yield from _about_outcome_measures(study, used)
    yield from _about_covariate_units(study)
    yield from _about_imputation(study, used)
    yield from _about_analysis_flag(study, used)
    yield from _about_unknown_doses(study)


def _rows_with_a_used_outcome(study: Study) -> Bools:
    """Over the dataset's rows. A censored time is used too, and so are the arms of a placebo check."""
    cohort = study.cohort
    patients = np.any([cohort.with_arms(arms).compared for arms in study.plan.compared_arms], axis=0)
    used = study.patient_rows.measured_rows_of(cohort, patients)
    return used & ~study.dataset[study.plan.request.outcome.column].missing


def _about_outcome_measures(study: Study, used: Bools) -> Found:
    outcome = study.plan.request.outcome
    name = study.dataset[outcome.column].name
    columns = adam.measure_columns(study.dataset, name)
    if outcome.exposure:
        columns += adam.unit_columns(study.dataset, outcome.exposure)
    mixtures = [mixture for column in columns for mixture in _mixture(column, used)]
    if mixtures:
        yield (
            "mixed_measures",
            f"The outcomes in {name} do not all seem to measure the same thing: {'; '.join(mixtures)}. If so, the "
            "estimate has no meaning. Filter to one parameter, and convert to one unit. If only the names differ, "
            "recode them.",
        )


def _about_covariate_units(study: Study) -> Found:
    cohort = study.cohort
    for name in study.plan.covariates:
        for unit in adam.unit_columns(cohort.table, name):
            for mixture in _mixture(unit, ~cohort.table[name].missing, "patient"):
                yield (
                    "mixed_measures",
                    f"The covariate {name} seems to be in several units: {mixture}. Convert it to one unit, and "
                    f"recode {unit.name} to match.",
                )


def _mixture(column: Column, rows: Bools, noun: str = "row") -> Iterator[str]:
    """The column's levels in words, if these rows have several. A blank says nothing, and is no level."""
    used = column.take(np.flatnonzero(rows))
    if len(used.distinct) < 2:
        return
    if not used.is_grouping:
        yield f"{column.name} has {used.describe_levels()}"
        return
    values, sizes = np.unique(used.values[~used.missing], return_counts=True)
    size_of = {used.spell(value): size for value, size in zip(values, sizes, strict=True)}
    levels = [level for level in size_of if level not in column.doubtful]
    if len({adam.measure_key(level) for level in levels} - {""}) > 1:
        yield f"{column.name} is " + listing([f"{quoted(level)} for {count(size_of[level], noun)}" for level in levels])


def _about_imputation(study: Study, used: Bools) -> Found:
    options = study.plan.request.imputation
    imputed = used & adam.imputed_rows(study.dataset, in_copies=bool(options and options.column))
    if not imputed.any():
        return
    derivation = study.dataset[adam.DERIVATION]
    kept = f"is.na({derivation.name})"
    if not derivation.may_identify:
        measured = [level for level in derivation.present_levels() if not adam.is_imputation(level)]
        kept += "".join(f" or {derivation.name} == {quoted(level)}" for level in measured)
    cure = f"filter with {kept}.{study.plan.kind.words.imputation_advice}"
    yield (
        "imputed_rows",
        f"{derivation.name} marks {_outcomes(imputed)} as imputed, with "
        f"{derivation.take(np.flatnonzero(imputed)).describe_levels()}, and they are taken as observed. One that is "
        f"carried forward hides a dropout: {cure}",
    )


def _about_analysis_flag(study: Study, used: Bools) -> Found:
    flag = study.dataset.find(adam.ANALYSIS_FLAG)
    if flag is None:
        return
    # Rows that all have another flag, such as ANL02FL, are those of another planned analysis.
    if any(adam.flagged_rows(other)[used].all() for other in adam.analysis_flags(study.dataset)):
        return
    unflagged = used & ~adam.flagged_rows(flag)
    for in_trial in _rows_of_each_trial(study):
        if flag.missing[in_trial].all():  # this trial's file had no such column
            unflagged &= ~in_trial
    if unflagged.any():
        yield (
            "unflagged_rows",
            f"{flag.name} does not mark {_outcomes(unflagged)} for analysis, but they were used. Such a row is often "
            f"a repeat, or outside its visit's window. To follow the trial's plan, filter with {flag.name} == 'Y'.",
        )


def _about_unknown_doses(study: Study) -> Found:
    """The source arm needs no switch flag, so a blank one is not refused there. But its patients must have stayed."""
    cohort = study.cohort
    findings = {adam.NO_DOSE: "have no dose record", adam.UNDATED: "changed their dose on a day that is not known"}
    for name, finding in findings.items():
        mark = study.dataset.find(name)
        if mark is None or mark.type != "logical":
            continue
        marked = cohort.in_source_arm & (mark.values[cohort.rows] == 1)
        if marked.any():
            yield (
                "unknown_doses",
                f"In the source arm, the dose records do not show that everybody stayed on their first dose. These "
                f"{finding}: {cohort.describe(marked)}. If they went up, the estimate is biased. Mend the records.",
            )


def _rows_of_each_trial(study: Study) -> Iterator[Bools]:
    trials = study.plan.request.trial
    column = study.dataset[trials.column]
    cohort = study.cohort
    for level, patients in zip([trials.target, *trials.sources], cohort.trials, strict=True):
        # The trial may be blank on some of a patient's rows.
        yield (column.values == column.find(level)) | study.patient_rows.rows_of(cohort, patients)


def _outcomes(rows: Bools) -> str:
    return f"{count(rows.sum(), 'outcome')} ({row_numbers(np.flatnonzero(rows).tolist())})"
