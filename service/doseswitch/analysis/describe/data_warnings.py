"""Warnings that the data alone raise: rows, values and groups that may not be what the request takes them for."""

from collections.abc import Iterator

import numpy as np

from doseswitch.analysis.describe.flag_warnings import about_switch_flag
from doseswitch.analysis.describe.found import Found as Found
from doseswitch.analysis.describe.gaps import about_stacked_copies
from doseswitch.analysis.describe.leak_warnings import about_outcome_as_covariate
from doseswitch.analysis.describe.row_warnings import about_adam_rows
from doseswitch.analysis.fit.faults import numbers_as_categories
from doseswitch.analysis.result.diagnostics import Counts
from doseswitch.analysis.study.study import Study
from doseswitch.analysis.study.values import ONE_ROW_EACH, repeats
from doseswitch.analysis.thresholds import FEW_SWITCHERS, TINY_ARM, UNEQUAL_FOLLOW_UP
from doseswitch.arrays import Bools, Indices
from doseswitch.columns.column import Column
from doseswitch.columns.levels import Level, fold, spell
from doseswitch.columns.names import names_censoring, names_duration
from doseswitch.columns.table import Table
from doseswitch.errors import count, listing, quoted, row_numbers
from doseswitch.formulas.near import near_levels, near_levels_in
from doseswitch.formulas.syntax import Name
from doseswitch.formulas.variables import Factor
from doseswitch.stats.recipes import RECIPES
from doseswitch.tables.typing.suspects import is_customary_code, suspects_in


def about_data(study: Study, counts: Counts) -> Found:
    """Every warning that the data raise for any kind of outcome, whatever the fits."""
    yield from about_stacked_copies(study)
    yield from _about_rows(study, counts)
    yield from about_adam_rows(study)
    yield from about_outcome_as_covariate(study)
    yield from about_switch_flag(study)
    yield from _about_switchers(study, counts)
    yield from _about_spellings(study)
    yield from _about_readings(study)
    yield from _about_suspects(study)
    yield from _about_follow_up(study)


def _about_rows(study: Study, counts: Counts) -> Found:
    cohort = study.cohort
    repeated = repeats(cohort)
    if repeated.any():
        yield (
            "repeated_patients",
            f"{' within '.join(cohort.id_columns)} repeats an earlier row of the same trial in "
            f"{cohort.describe(repeated, 'row')}: the {len(repeated)} rows seem to be of "
            f"{count((~repeated).sum(), 'patient')}, so the standard errors may be far too small. {ONE_ROW_EACH} If "
            "they are separate patients, name the column that shows it in patient_id.",
        )
    tiny = [f"{arm.arm} in {arm.trial}" for arm in counts.arms if arm.role == "other" and arm.patients < TINY_ARM]
    if tiny:
        yield (
            "tiny_arm",
            f"Fewer than {TINY_ARM} patients are in the arm {listing(tiny)}. If that is a misspelling of a compared "
            "arm, their outcomes are being ignored: recode it.",
        )
    for left in counts.left_out:
        start = f"Left out {count(left.rows, study.plan.kind.words.counted_unit)} where {left.detail}."
        if left.reason == "not_randomised":
            yield "not_randomised", f"{start} They are no part of either trial. To keep them, recode their arm."
        elif left.reason == "other_trial":
            yield "rows_left_out", start
        else:
            yield "rows_left_out", f"{start} That biases the estimate unless the gaps are unrelated to the outcome."


def about_few_switchers(switchers: int) -> Found:
    """Warn if so few patients switched that Wald's interval of the ratio is unreliable."""
    if switchers < FEW_SWITCHERS:
        yield (
            "few_switchers",
            f"Only {count(switchers, 'patient')} switched. The estimate divides by their share, so Wald's interval "
            "is unreliable. Use the fieller interval.",
        )


def _about_switchers(study: Study, counts: Counts) -> Found:
    if study.switched is None or counts.switchers is None:
        return
    yield from about_few_switchers(counts.switchers)
    flagged = study.cohort.in_source_arm & (study.switched == 1)
    if flagged.any():
        yield (
            "source_switchers",
            f"The source arm has the switch flag in {study.cohort.describe(flagged)}. That arm must show what happens "
            "when nobody switches, so check the arms and the flag. If they did switch, the estimate is biased, and "
            "leaving them out would not mend it.",
        )


def _about_spellings(study: Study) -> Found:
    messages = [text for use in _named_levels(study) for text in near_levels(*use)]
    variables = [variable for formula in study.plan.formulas.values() for variable in formula.variables]
    messages += [text for variable in variables for text in near_levels_in(variable.expression, study.cohort.table)]
    for message in dict.fromkeys([*messages, *_split_covariates(study, study.cohort.table)]):
        yield "similar_levels", message


def _named_levels(study: Study) -> Iterator[tuple[Column, Level, list[Level]]]:
    """Each level that the request names: its column where it counts, and the levels that are known to differ."""
    request = study.plan.request
    cohort = study.cohort
    trials = request.trial

    def among(name: str, patients: Bools) -> Column:
        return cohort.table[name].take(np.flatnonzero(patients))

    for side, in_trial in (("target", cohort.in_target_trial), ("source", cohort.in_source_trial)):
        for level in trials.levels(side):
            yield study.dataset[trials.column], level, [trials.target, *trials.sources]
        named = [level for arms in study.plan.compared_arms for level in arms.levels(side)]
        yield from ((among(request.arm.column, in_trial), level, named) for level in named)
    switched = request.switched
    if switched:
        yield among(switched.column, cohort.in_target_arm), switched.yes, switched.no or []
    if request.outcome.event_level is not None:
        yield among(request.outcome.column, cohort.compared), request.outcome.event_level, []


def _split_covariates(study: Study, table: Table) -> Iterator[str]:
    """A format that declares a column as text keeps Male and male apart. In a short code, case may be meant."""
    for name in study.plan.covariates:
        column = table[name]
        if column.type == "text" and not column.may_identify and column.minds_case:
            words = [level for level in column.present_levels() if len(level) > 3]
            split = [quoted(word) for word in words if sum(fold(word) == fold(other) for other in words) > 1]
            if split:
                yield f"{name} has the separate levels {listing(split)}. To join them, upload with types={name}:text."


def _about_readings(study: Study) -> Found:
    for name in study.plan.columns:
        column = study.cohort.table[name]
        for level in column.doubtful:
            cells = (column.values == column.find(level)).sum()
            if cells:
                yield (
                    "ambiguous_missing",
                    f"{name} is {level} for {count(cells, 'patient')}, which is read as a level, as NA is for North "
                    f"America. If it means missing, upload the file again with missing={name}:{level}, or recode it.",
                )
        if column.merged:
            yield (
                "merged_levels",
                f"In {name}, other spellings were read as {listing(column.merged)}. If their case or form has a "
                f"meaning, as in a genotype, upload the file again with types={name}:verbatim.",
            )
    for message in dict.fromkeys(text for design in study.designs.values() for text in numbers_as_categories(design)):
        yield "numbers_as_categories", message


def _about_suspects(study: Study) -> Found:
    if not any(suspects_in(study.dataset[name]) for name in study.plan.columns):
        return
    for name, used in _used_as_numbers(study).items():
        yield from about_suspect(study.dataset[name], study.cohort.table[name], used, study.cohort.rows, "patient")


def about_suspect(whole: Column, column: Column, used: Bools, places: Indices, noun: str) -> Found:
    """Warn if a `used` row holds a value that may be a code for missing, such as -99.

    `column` is the rows at `places` of the dataset's column `whole`, and `noun` says what one such row is.
    """
    codes = suspects_in(whole)
    if not codes:
        return
    rows = used & np.isin(column.numbers(), codes)
    if rows.any():
        # A computed value is the patient's own, and so is not shown.
        shown = [spell(code) for code in codes if is_customary_code(code)]
        what = "comes from a value such as -99"
        if len(shown) == len(codes):
            what = f"is {' or '.join(shown)}, far from its other values,"
        yield (
            "suspect_values",
            f"{whole.name} {what} for {count(rows.sum(), noun)} ({row_numbers(places[rows].tolist())}). If that is a "
            "code for missing, the estimate is wrong: upload the file again with the option `missing`, or recode it. "
            "If it is real, say so with the upload option types=COLUMN:numeric.",
        )


def _used_as_numbers(study: Study) -> dict[str, Bools]:
    """For each column, the patients whose value in it enters the analysis as a number."""
    request = study.plan.request
    cohort = study.cohort
    used = {cohort.table[name].name: study.outcomes.observed for name in study.plan.kind.numbers_in_cohort(request)}
    used |= {name: cohort.everyone for name in study.plan.described if not cohort.table[name].is_factor}
    for recipe in (RECIPES[name] for name in request.estimators):
        for model, needed in cohort.needed_by(recipe, study.plan).items():
            for formula in study.plan.formulas_for(model):
                for variable in formula.variables:
                    # A code that is a level of its own does no harm, but one that falls into a band does.
                    if not (isinstance(variable.coding, Factor) and isinstance(variable.expression, Name)):
                        used |= {name: needed | used.get(name, False) for name in variable.columns}
    return used


def _about_follow_up(study: Study) -> Found:
    exposure = study.outcomes.exposure
    if exposure is None:
        return
    target, source = (exposure[study.fitted_by(model)].mean() for model in ("target_outcome", "source_outcome"))
    if max(target, source) > UNEQUAL_FOLLOW_UP * min(target, source):
        yield (
            "unequal_follow_up",
            f"The mean of {study.plan.request.outcome.exposure} is {target:.3g} in the target arm and {source:.3g} "
            "in the source arm. Rates over such different exposures compare only if the rate is constant over time. "
            "Otherwise, count the events within a period that both trials cover.",
        )


def about_unused_censoring(study: Study) -> Found:
    """The outcome looks like a time and the data have a censoring flag, which the request does not use."""
    outcome = study.plan.request.outcome
    table = study.cohort.table
    if outcome.family == "binomial" or not names_duration(outcome.column) or (study.outcomes.values < 0).any():
        return
    for flag in (table[name] for name in table.columns if names_censoring(name)):
        if len(flag.take(np.flatnonzero(study.outcomes.observed)).distinct) > 1:
            yield (
                "unused_censoring",
                f"{flag.name} seems to say that some times are censored, but {outcome.column} is analysed as if none "
                'were. If it is such a time, the estimate is wrong: set outcome.family to "time_to_event".',
            )
