"""The warning that a covariate is the outcome in another form, and so was not known at baseline."""

from collections.abc import Iterator

import numpy as np

from doseswitch.analysis.describe.found import Found
from doseswitch.analysis.study.study import Study
from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.columns import adam
from doseswitch.columns.column import Column
from doseswitch.columns.names import names_baseline, names_response
from doseswitch.errors import listing
from doseswitch.formulas.design import LARGEST
from doseswitch.stats.determination import FEWEST_PATIENTS, correlations, find_determinations

# So close a relation shows in a sample, which keeps the check's cost the same at any size.
_MOST_PATIENTS = 2000
_ENOUGH_OF_A_CLASS = 100
_MOST_LEVELS = 10
# Enough to bear out a name that says that the covariate is a result.
_CORRELATION_OF_A_RESULT = 0.5


def about_outcome_as_covariate(study: Study) -> Found:
    """Warn of each covariate that all but determines the outcome, unless it is only a strong baseline."""
    if not study.plan.covariates:
        return
    reasons: dict[str, str] = {}
    for values, patients in study.outcomes.forms(study.cohort):
        rows = _sample(values, patients)
        for name, reason in _suspects(study, values[rows], rows):
            reasons.setdefault(name, reason)
    for name, reason in reasons.items():
        yield (
            "outcome_as_covariate",
            f"The covariate {name} {reason}. If it was measured after baseline, or computed from the outcome, then "
            "adjusting for it removes the effect itself, and the estimate is wrong. Take it out of every model.",
        )


def _sample(values: Floats, patients: Bools) -> Indices:
    """Evenly spaced patients; more of them if nearly all have one value, as with a rare event."""
    rows = np.flatnonzero(patients)
    if len(rows) <= _MOST_PATIENTS:
        return rows
    step = len(rows) // _MOST_PATIENTS
    unusual = np.count_nonzero(values[rows] != np.median(values[rows[::step]]))
    return rows[:: max(1, min(step, unusual // _ENOUGH_OF_A_CLASS))]


def _suspects(study: Study, y: Floats, rows: Indices) -> Iterator[tuple[str, str]]:
    """The names of covariates, each with what speaks against it."""
    covariates = study.plan.covariates
    y, numbers = _complete_numbers(study, y, rows)
    if not numbers:
        return
    names = list(numbers)
    x = np.column_stack(list(numbers.values()))
    outcome = study.cohort.table[study.plan.request.outcome.column].name

    for found in find_determinations(y, x):
        name = names[found.covariate]
        # A baseline may honestly predict almost all of a stable measure, such as height. It cannot equal it.
        if name in covariates and (not names_baseline(name) or (found.is_exact and not found.companions)):
            companions = [names[other] for other in found.companions]
            together = f", together with {listing(companions)}" if companions else ""
            yield name, f"all but determines the outcome {outcome}{together}"
    for name, correlation in zip(names, correlations(y, x), strict=True):
        is_result = adam.names_result(name) or (names_response(name) and not names_baseline(name))
        if is_result and abs(correlation) >= _CORRELATION_OF_A_RESULT:
            yield name, f"is named like a result, and its correlation with the outcome {outcome} is {correlation:.2f}"


def _complete_numbers(study: Study, y: Floats, rows: Indices) -> tuple[Floats, dict[str, Floats]]:
    """The outcome and the covariates that vary, on the rows that have them all."""
    if len(y) < FEWEST_PATIENTS:
        return y, {}
    table = study.cohort.table
    columns = [table[name] for name in study.plan.covariates]
    # A percent change gives the change only together with the baseline, which need not be in a model.
    baseline = table.find(adam.BASELINE)
    if baseline and baseline.name not in study.plan.columns:
        columns.append(baseline)

    numbers = {}
    is_complete = np.ones(len(y), dtype=bool)
    for column in columns:
        values = _as_numbers(column.take(rows), y)
        is_usable = np.abs(values) <= LARGEST
        if (is_complete & is_usable).mean() >= 0.5:
            numbers[column.name] = values
            is_complete &= is_usable
    y = y[is_complete]
    if len(y) < FEWEST_PATIENTS or np.ptp(y) == 0:
        return y, {}
    return y, {name: values[is_complete] for name, values in numbers.items() if np.ptp(values[is_complete]) > 0}


def _as_numbers(column: Column, y: Floats) -> Floats:
    """A factor's levels become the outcome's mean in each. One with many levels would fit by chance, and is NaN."""
    if not column.is_factor:
        return column.numbers()
    numbers = np.full(len(y), np.nan)
    if len(column.distinct) <= min(_MOST_LEVELS, len(y) / 10):
        for value in column.distinct:
            has_level = column.values == value
            numbers[has_level] = y[has_level].mean()
    return numbers
