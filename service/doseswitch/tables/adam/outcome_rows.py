"""Choose the outcome's rows, and the patients of the analysis set."""

import numpy as np

from doseswitch.columns import adam
from doseswitch.columns.column import Column
from doseswitch.columns.levels import fold
from doseswitch.columns.meanings import answer_of
from doseswitch.columns.table import Table
from doseswitch.errors import Problems, count, listing, quoted, refusal, suggestion
from doseswitch.formulas.expressions import evaluate, resolve_names
from doseswitch.formulas.syntax import Call, Node, names_in, parse
from doseswitch.tables.adam.files import parameter_column
from doseswitch.tables.adam.recipe import Recipe, is_among
from doseswitch.tables.adam.request import AdamRequest
from doseswitch.tables.derive.groups import Groups
from doseswitch.tables.derive.request import Select, Step

# These say what a row is, so a subject-level file's column of the same name must not take their place.
_OF_THE_ROW = {"paramcd", "param", "avisit", "avisitn", "ady", "adt", "base", "dtype"}
_MOST_FILTERS = 6


def choose_rows(outcomes: Recipe, request: AdamRequest) -> None:
    """Keep the rows of the parameter that were observed, and that the study flagged for analysis."""
    if request.parameter is not None:
        _keep_parameter(outcomes, request.parameter)
    if request.imputed_rows == "drop":
        _drop_imputed(outcomes)
    if request.unflagged_rows == "drop":
        _drop_unflagged(outcomes)


def join_subjects(outcomes: Recipe, subjects: Recipe, population: str | None) -> None:
    """Add each patient's subject-level columns to their rows, and keep those whom the flag `population` marks.

    A join keeps the left side's copy of a column, which is blank for a study whose outcome file lacks it. So where
    every subject-level file has a column, the outcome files' copies go first.
    """
    keys = {fold(key) for key in outcomes.files.keys}
    subject_files = outcomes.files.with_role("subjects")
    kept = []
    for name in outcomes.table.columns:
        is_copied = all(adam.columns_with_values(file.table, [name]) for file in subject_files)
        if not is_copied or fold(name) in keys | _OF_THE_ROW or adam.names_result(name):
            kept.append(name)
    copies = [name for name in outcomes.table.columns if name not in kept]
    if copies:
        outcomes.add(Step(select=Select(columns=kept)))
        outcomes.notes.append(f"Taken from the subject-level files, not the outcome files: {listing(copies, 30)}.")

    # The analysis set comes first. A patient outside it seldom has an outcome, and is not to be counted as lost.
    flag_is_subjects = population is not None and subjects.table.find(population) is not None
    absent_rows = outcomes.rows_without_patient(subjects.table)
    if population is not None and flag_is_subjects:
        _keep_population(subjects, population)
    record = outcomes.join(subjects, unmatched="drop" if flag_is_subjects else "keep")
    if absent_rows:
        fate = "They are left out" if flag_is_subjects else "They have no arm and no covariates"
        outcomes.notes.append(
            f"The subject-level files have no patient for {count(absent_rows, 'outcome row')}. {fate}."
        )
    if record.departures:
        absent = sum(group.left for group in record.departures.groups)
        outcomes.notes.append(
            f"Left out {count(absent, 'patient')} of the subject-level files with no outcome row to use, not even at "
            "baseline. They will not count as dropouts."
        )
    if population is not None and not flag_is_subjects:
        _keep_population(outcomes, population)


def _keep_population(recipe: Recipe, population: str) -> None:
    table = recipe.table
    flag = table.find(population)
    if flag is None:
        flags = [name for name in table.columns if name.upper().endswith("FL")]
        offer = f" Their flags are {listing(flags, 30)}." if flags else ""
        detail = f"The files have no column {quoted(population)}.{suggestion(population, table.columns)}{offer}"
        raise refusal("unknown_column", detail, "/population")
    if flag.may_identify or not _yes_levels(flag):
        detail = f"{flag.name} holds {flag.describe_levels()}, and never Y. Name a flag such as FASFL, or use `filter`."
        raise refusal("unknown_level", detail, "/population")
    unflagged = _studies_with_none_flagged(table, flag)
    if unflagged:
        detail = f"{flag.name} marks no patient of {listing(unflagged)}. Name a flag that every study has."
        raise refusal("unknown_level", detail, "/population")
    before = recipe.patients().size
    recipe.keep_rows(is_among(flag, _yes_levels(flag)), "/population")
    left = before - recipe.patients().size
    if left:
        recipe.notes.append(f"Left out {count(left, 'patient')} whom {flag.name} does not flag.")


def apply_filter(outcomes: Recipe, condition: str | None) -> None:
    """Apply the caller's condition. Each part of an `and` is a step, so that the flow of patients has each reason."""
    if condition is None:
        return
    problems = Problems()
    with problems.at("/filter"):
        parts = _conjuncts(parse(condition))
    problems.raise_any()
    rows_before = outcomes.table.rows
    patients_before = outcomes.patients().size
    notes = []
    for part in parts:
        before = outcomes.table
        notes += outcomes.keep_rows(str(part) if len(parts) > 1 else condition, "/filter").notes
        notes += _about_thinned_patients(part, before, outcomes.files.keys)
    rows = rows_before - outcomes.table.rows
    patients = patients_before - outcomes.patients().size
    outcomes.notes.append(f"The filter left out {count(rows, 'row')}, and so {count(patients, 'patient')}.")
    outcomes.notes += [f"The filter: {note}" for note in notes]


def _about_thinned_patients(condition: Node, table: Table, keys: list[str]) -> list[str]:
    """A note if a filter on `table` takes only some of a patient's rows. One that picks them by result is refused."""
    condition = resolve_names(condition, table)
    holds = evaluate(condition, table).values == 1
    patients = Groups.by([table[key] for key in keys], table.rows)
    taken = ~holds & (patients.counts(holds) > 0)[patients.of_row]
    if not taken.any():
        return []
    for name in filter(adam.names_result, names_in(condition)):
        if (taken & ~table[name].missing).any():
            raise refusal(
                "invalid_request",
                f"The filter would pick a patient's visits by their {name}, which biases the estimate. For an entry "
                "criterion, use BASE. If you do mean to drop those visits, filter the new dataset with a derive step.",
                "/filter",
            )
    thinned = count(len(np.unique(patients.of_row[taken])), "patient")
    return [f"It took only some of the rows of {thinned}. An analysis by visit counts those visits as missed."]


def _conjuncts(condition: Node) -> list[Node]:
    """The parts that `and` joins. A very long chain stays whole, since a derivation has only so many steps."""
    parts: list[Node] = []
    while isinstance(condition, Call) and condition.function == "&" and len(parts) < _MOST_FILTERS - 1:
        condition, last = condition.arguments
        parts.append(last)
    return [condition, *reversed(parts)]


def is_baseline(table: Table) -> list[str]:
    """The conditions that mark a row as that of baseline. Any one is enough, and a table may offer none."""
    conditions = []
    for flag in adam.columns_with_values(table, ["ABLFL"]):
        if _yes_levels(flag):
            conditions.append(is_among(flag, _yes_levels(flag)))
    for visit in adam.columns_with_values(table, ["AVISIT"]):
        levels = [level for level in visit.present_levels() if fold(level) == "baseline"]
        if levels:
            conditions.append(is_among(visit, levels))
    return conditions


def _keep_parameter(outcomes: Recipe, parameter: str) -> None:
    # One study may have it as PARAMCD, and another as PARAM.
    conditions = []
    for file in outcomes.files.with_role("outcomes"):
        column = parameter_column(file.table, parameter)
        assert column is not None
        stacked = outcomes.table[column.name]
        levels = [level for level in stacked.present_levels() if fold(level) == fold(parameter)]
        conditions.append(is_among(stacked, levels or [parameter]))
    outcomes.keep_rows(" or ".join(dict.fromkeys(conditions)), "/parameter")


def _drop_imputed(outcomes: Recipe) -> None:
    imputed = adam.imputed_rows(outcomes.table)
    if not imputed.any():
        return
    derivation = outcomes.table[adam.DERIVATION]
    kinds = derivation.take(np.flatnonzero(imputed)).present_levels()
    if imputed.all():
        detail = f'{derivation.name} marks every row as {listing(kinds)}. To use them, set imputed_rows to "keep".'
        raise refusal("invalid_request", detail, "/imputed_rows")
    outcomes.keep_rows(f"not {is_among(derivation, kinds)}")
    outcomes.notes.append(
        f"Left out {count(imputed.sum(), 'row')} that {derivation.name} marks as {listing(kinds)}, since an imputed "
        'outcome hides a dropout. To keep them, set imputed_rows to "keep".'
    )


def _drop_unflagged(outcomes: Recipe) -> None:
    """Baseline rows stay, since a patient who left early has no other. So do all rows of a study that flags none."""
    table = outcomes.table
    flag = table.find(adam.ANALYSIS_FLAG)
    if flag is None or not _yes_levels(flag) or adam.flagged_rows(flag).all():
        return
    conditions = [is_among(flag, _yes_levels(flag)), *is_baseline(table)]
    if adam.STUDY in outcomes.files.keys:
        unflagged_studies = _studies_with_none_flagged(table, flag)
        if unflagged_studies:
            conditions.append(is_among(table[adam.STUDY], unflagged_studies))
    elif not all(adam.columns_with_values(file.table, [flag.name]) for file in outcomes.files.with_role("outcomes")):
        return  # nothing tells the rows of the file that lacks the flag from unflagged ones
    record = outcomes.keep_rows(" or ".join(conditions))
    if record.rows_after < record.rows_before:
        outcomes.notes.append(
            f"Left out {count(record.rows_before - record.rows_after, 'row')} that {flag.name} does not mark for "
            'analysis. To keep them, set unflagged_rows to "keep".'
        )


def _yes_levels(flag: Column) -> list[str]:
    return [level for level in flag.present_levels() if answer_of(level)]


def _studies_with_none_flagged(table: Table, flag: Column) -> list[str]:
    study = table.find(adam.STUDY)
    if study is None:
        return []
    flagged = study.take(np.flatnonzero(adam.flagged_rows(flag))).present_levels()
    return [level for level in study.present_levels() if level not in flagged]
