"""Read each value that the estimators need, and refuse the ones that cannot be used, where they are needed."""

import json

import numpy as np

from doseswitch.analysis.checks.listed_levels import having, values_of
from doseswitch.analysis.core_request import CoreRequest, Outcome, Switched
from doseswitch.analysis.study.cohort import Cohort
from doseswitch.analysis.study.long_form import key_values
from doseswitch.arrays import Bools, Floats
from doseswitch.columns.column import Column
from doseswitch.columns.levels import spell
from doseswitch.columns.moments import MOMENTS
from doseswitch.columns.table import Table
from doseswitch.errors import Code, Problems, count, quoted, refusal
from doseswitch.formulas.design import LARGEST, ModelMatrix
from doseswitch.formulas.syntax import Call, walk
from doseswitch.formulas.terms import term_name
from doseswitch.stats.rounding import snapped

_DROP_OUTCOMES = 'Fill the gaps, or set missing.outcome to "drop" or "weight".'


class ValueChecks:
    """Checks on one cohort that report to one list of problems. Unusable values come back as 0."""

    def __init__(self, cohort: Cohort, problems: Problems) -> None:
        self._cohort = cohort
        self._problems = problems

    def outcome(self, outcome: Outcome, needed: Bools) -> Floats:
        """(n,). The outcome as numbers. Reports each `needed` value that its family does not allow."""
        column = self._cohort.table[outcome.column]
        pointer = "/outcome/column"
        if outcome.event_level is not None:
            self.present(column, needed, pointer, _DROP_OUTCOMES)
            event = column.find(outcome.event_level)
            used = column.take(np.flatnonzero(needed & (column.values != event)))
            if len(used.distinct) > 1:
                detail = f"Besides the event, {column.name} holds {used.describe_levels()} in the compared arms."
                self._problems.add("invalid_outcome", f"{detail} A binomial outcome has two levels.", pointer)
            return np.asarray(column.values == event, dtype=float)
        y, usable = self.numbers(column, needed, pointer, _DROP_OUTCOMES, "invalid_outcome")
        if outcome.family != "gaussian":
            y = snapped(y, np.round(y))  # a rate times an exposure is a count
        if outcome.family == "binomial":
            cure = "Name the event in `event`, or change the family."
            self.refuse("invalid_outcome", usable & (y != 0) & (y != 1), f"{column.name} is not 0 or 1", cure, pointer)
        if outcome.family == "poisson":
            cure = "A poisson outcome is a whole number from 0 up: mend them, or change the family."
            self.refuse(
                "invalid_outcome",
                usable & ((y < 0) | (y % 1 != 0)),
                f"{column.name} is no count",
                cure,
                pointer,
            )
        return y

    def exposure(self, name: str, needed: Bools) -> Floats:
        """(n,). The time at risk, with 1 where it is unusable. Reports each `needed` value that is not above 0."""
        column = self._cohort.table[name]
        pointer = "/outcome/exposure"
        exposure, usable = self.numbers(column, needed, pointer, _DROP_OUTCOMES)
        cure = "Mend them, or blank them and drop missing outcomes."
        self.refuse("invalid_outcome", usable & (exposure <= 0), f"{column.name} is not above 0", cure, pointer)
        return np.where(exposure > 0, exposure, 1)

    def measure(self, name: str, wanted: Bools, pointer: str) -> Floats:
        """(n,). A measurement that may have gaps, which are NaN. Reports `wanted` values that are no numbers."""
        column = self._cohort.table[name]
        numbers, usable = self.numbers(column, wanted & ~column.missing, pointer, "")
        return np.where(usable, numbers, np.nan)

    def switched(self, switched: Switched, whole_column: Column) -> Floats:
        """(n,). 1 for a switcher and 0 for the others. Reports doubtful flags in the target arm.

        `whole_column` is the flag in the whole dataset, which shows whether a blank means no.
        """
        column = self._cohort.table[switched.column]
        arm = self._cohort.in_target_arm
        yes = column.values == whole_column.value_of(switched.yes)
        if len(set(whole_column.present_levels()) - set(whole_column.doubtful)) > 1:
            cure = "Fill those in. A blank counts as no only in a column that holds nothing but the yes level."
            self.present(column, arm, "/switched/column", cure)
        if not (yes & arm).any():
            self._problems.add(
                "no_switchers",
                f"No analysed patient of the target arm has {column.name} {quoted(spell(switched.yes))}. "
                "Leave out `switched` for the effect in the whole arm.",
                "/switched/yes",
            )
        no = np.isin(column.values, values_of(whole_column, switched.no or []))
        others = column.take(np.flatnonzero(arm & ~yes & ~no))
        if len(others.distinct) > (0 if switched.no else 1):
            self._problems.add(
                "invalid_switch",
                f"In the target arm {column.name} also holds {others.describe_levels()}. "
                "List in `switched.no` each level that means the patient stayed, and mend any other.",
                "/switched/no",
            )
        return np.asarray(yes, dtype=float)

    def known_probability(self, name: str, needed: Bools, cure: str) -> None:
        """Report known selection probabilities that are impossible, or missing where `needed`."""
        column = self._cohort.table[name]
        pointer = "/models/selection/known_probability"
        self.numbers(column, needed, pointer, cure)
        # Even where it is not needed, an impossible value shows that this is the wrong column.
        probability = column.as_measurement().numbers()
        for patients, fault in (
            ((probability < 0) | (probability > 1), "is not between 0 and 1"),
            (self._cohort.in_target_trial & (probability == 0), "is 0 in the target trial itself"),
        ):
            meaning = "It must be each patient's probability of being in the target trial."
            self.refuse("invalid_probability", patients, f"{name} {fault}", meaning, pointer)

    def covariates(self, design: ModelMatrix, needed: Bools, pointer: str, cure: str) -> None:
        """Report each covariate or term of a model that is missing or undefined for a `needed` patient."""
        gaps = design.formula.gaps(self._cohort.table)
        if not design.undefined and not (gaps and (np.array(list(gaps.values())) & needed).any()):
            return
        for name, missing in gaps.items():
            self.refuse("missing_values", needed & missing, f"{name} is missing", cure, pointer)
        explained = ~needed
        for term, undefined in design.undefined.items():
            columns = [self._cohort.table[name] for variable in term for name in variable.columns]
            patients = undefined & ~explained & ~np.any([gaps[column.name] for column in columns], axis=0)
            explained = explained | patients
            for column in columns:
                as_factor = f" If the values are categories, write factor({column.name})."
                patients &= ~self._strays(column, patients, pointer, "not_numeric", as_factor)
            fault = f"{term_name(term)} is infinite, undefined or vast"
            advice = "Look for the log or root of a number that is not positive, or a division by 0."
            parts = (part for variable in term for part in walk(variable.expression))
            if any(isinstance(part, Call) and part.function == "cut" for part in parts):
                advice = (
                    "Look for values outside the breaks of cut(). The lowest break counts only with include.lowest."
                )
            self.refuse("non_finite", patients, fault, advice, pointer)

    def described(self, name: str, pointer: str) -> None:
        """Report a column of `describe` that cannot be tabulated."""
        column = self._cohort.table[name]
        self._strays(column, self._cohort.everyone, pointer, "not_numeric")
        if column.type in MOMENTS:
            detail = f"{name} is a {column.type}, whose mean would be a count of days or seconds."
            self._problems.add("not_numeric", f"{detail} Derive a number from it, such as an age.", pointer)
        if column.is_factor and not column.is_grouping:
            detail = f"{name} is text with too many different values to tabulate. Make it numeric, or group it."
            self._problems.add("too_large", detail, pointer)

    def patient_ids(self, request: CoreRequest) -> None:
        """Report gaps in the request's `patient_id`, and ids that repeat within a trial."""
        if request.patient_id is not None:
            column = self._cohort.table[request.patient_id]
            self.present(column, self._cohort.everyone, "/patient_id", "Fill the gaps, or leave out patient_id.")
            fault = f"{column.name} is repeated within a trial"
            repeated = repeats(self._cohort)
            if repeated.any():
                detail = f"{fault} in {self._cohort.describe(repeated, 'row')}. {ONE_ROW_EACH}"
                self._problems.add("repeated_patients", detail, "/patient_id")

    def numbers(
        self, column: Column, needed: Bools, pointer: str, cure: str, stray_code: Code = "not_numeric"
    ) -> tuple[Floats, Bools]:
        """The numbers, and the needed rows on which they are usable."""
        column = column.as_measurement()
        self.present(column, needed, pointer, cure)
        self._strays(column, needed, pointer, stray_code)
        numbers = column.numbers()
        vast = needed & (np.abs(numbers) > LARGEST)
        self.refuse("non_finite", vast, f"{column.name} is infinite or vast", "Mend those cells.", pointer)
        usable = needed & (np.abs(numbers) <= LARGEST)
        return np.where(usable, numbers, 0), usable

    def present(self, column: Column, needed: Bools, pointer: str, cure: str) -> None:
        """Report the needed rows that have no value."""
        self.refuse("missing_values", needed & column.missing, f"{column.name} is missing", cure, pointer)

    def _strays(self, column: Column, needed: Bools, pointer: str, code: Code, other_cure: str = "") -> Bools:
        strays = needed & column.strays
        cure = f"Recode those cells as numbers or blanks.{other_cure}"
        self.refuse(code, strays, f"{column.name} holds text in place of a number", cure, pointer)
        return strays

    def refuse(self, code: Code, patients: Bools, fault: str, cure: str, pointer: str) -> None:
        """Report a fault of these patients, if there are any, with their rows."""
        if patients.any():
            self._problems.add(code, f"{fault} for {self._cohort.describe(patients)}. {cure}", pointer)


def check_outcome_has_two_levels(request: CoreRequest, table: Table) -> None:
    """Refuse a binomial outcome that holds only the event and blanks.

    In such a flag a blank means no. If the blanks were taken as missing, every patient would have the event.
    """
    outcome = request.outcome
    if outcome.family != "binomial":
        return
    column, trial, arm = (table[part.column].as_levels() for part in (outcome, request.trial, request.arm))
    event = column.find(1 if outcome.event_level is None else outcome.event_level)
    is_other = ~column.missing & (column.values != event)
    blanks = 0
    where = ""
    compared = np.zeros(table.rows, dtype=bool)
    # Each trial may have its own habit. But a gap or two can be just that, and so are those that a model explains.
    fewest = {"refuse": 1, "drop": 3, "sequential": 3, "weight": np.inf}[request.missing.outcome]
    trials = [("target", request.trial.target), *(("source", level) for level in request.trial.sources)]
    for side, level in trials:
        in_trial = having(trial, [level])
        in_arm = in_trial & having(arm, request.arm.levels(side))
        compared |= in_arm
        gaps = int(column.missing[in_arm].sum())
        if gaps >= fewest and not is_other[in_trial].any() and not column.missing[in_trial].all():
            blanks += gaps
            where = f"the {side} trial"
    if not is_other[compared].any() and not column.missing[compared].all():
        blanks = int(column.missing[compared].sum())
        where = "the compared arms"
    if blanks and event is not None:
        no: str | int = "N" if column.type == "text" else 0
        if is_other.any():
            no = column.spell(column.values[is_other][0])
        recode = json.dumps({"recode": {"column": column.name, "map": {"": no}}}, ensure_ascii=False)
        raise refusal(
            "invalid_outcome",
            f"In {where}, {column.name} holds only the event {quoted(column.spell(event))} and "
            f"{count(blanks, 'blank')}, so without the blanks every patient has the event. If a blank means no, derive "
            f"a dataset with the step {recode}. If it truly means unknown, filter those rows out.",
            "/outcome/column",
        )


STACKED_COPIES = "If the rows are imputed copies, name the column that numbers them in imputation.column."
ONE_ROW_EACH = (
    f"The analysis takes each row for a separate patient: keep one row for each, or use `visits`. {STACKED_COPIES}"
)


def repeats(cohort: Cohort) -> Bools:
    """The rows whose patient id already stands in an earlier row of the same trial."""
    repeated = ~cohort.everyone
    if cohort.id_columns:
        keys = key_values([cohort.table[name] for name in cohort.id_columns])
        for trial in cohort.trials:
            rows = np.flatnonzero(trial & ~np.isnan(keys))
            repeated[np.delete(rows, np.unique(keys[rows], return_index=True)[1])] = True
    return repeated
