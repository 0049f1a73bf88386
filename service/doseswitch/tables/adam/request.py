"""What a caller asks to have built from ADaM files, and what they are told of it."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from doseswitch.formulas.fields import ColumnName, Label, RequestPart, optional

# Three for each study. Stacking them must stay within the steps that one derivation may have.
MAX_FILES = 60

Role = Literal["subjects", "doses", "outcomes", "unused"]
TimeUnit = Literal["days", "weeks", "months", "years"]


class AdamRequest(RequestPart):
    """One dataset from the ADaM files of every study."""

    datasets: list[Label] = Field(min_length=1, max_length=MAX_FILES)
    """The ids of each study's subject-level, dosing and outcome files, in any order."""
    name: Label | None = optional()
    """A label of your own."""
    parameter: Label | None = optional()
    """The outcome's PARAMCD or PARAM. It may be left out if the files hold only one."""
    population: ColumnName | None = optional()
    """The flag of the analysis set, such as `FASFL`. Left out, every patient is kept."""
    filter: str | None = optional()
    """A further condition on the rows, such as `AGE < 75`. It is applied last, so it may use any column."""
    dose_changes: Literal["after_assessment", "before_assessment"]
    """What comes first on the day of a visit or an event. With `after_assessment`, a dose that starts on that day has
    not yet acted."""
    dose_filter: str | None = optional()
    """A condition on the dose records, such as `EXTRT == 'DRUG'`."""
    doses_are_comparable: bool = Field(default=False, strict=True)
    """Compare the amounts as they stand, though a patient's records overlap or differ in drug, unit, strength or
    frequency."""
    time_unit: TimeUnit | None = optional()
    """That of AVAL in a time-to-event file. It is needed only if the file gives no day or date, and states no unit."""
    imputed_rows: Literal["drop", "keep"] = "drop"
    """What to do with outcomes that DTYPE marks as imputed, such as LOCF."""
    unflagged_rows: Literal["drop", "keep"] = "drop"
    """What to do with outcomes that ANL01FL does not mark for analysis."""


class _Told(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


class AdamFile(_Told):
    """What one of the files was taken for."""

    dataset: str
    """Its id."""
    role: Role
    """An outcome file that lacks the parameter is `unused`."""


class DoseCounts(_Told):
    """What the dose records show of one study's patients, in all its arms."""

    study: str | None = optional()
    """Left out if the files do not name it."""
    patients: int
    """Those of the analysis set who have an outcome row, before `filter`."""
    switched: int
    """They took a dose above their first on a known day, whether or not an outcome came after it."""
    stepped_down: int
    """They went below their first dose, or fell from their highest to one that is still above the first."""
    stepped_back: int
    """They switched, and later returned to their first dose or a lower one. They still count as switchers."""
    undated: int
    """Their dose changed, but the records do not show when, or which came first. Their SWITCHFL is blank."""
    no_record: int
    """They have no record with a dose in it. Their SWITCHFL is blank."""


class AdamSummary(_Told):
    """What was found in the files."""

    files: list[AdamFile]
    """In the request's order."""
    doses: list[DoseCounts]
    """For each study."""

    def with_role(self, role: Role) -> list[str]:
        """The ids of the files that have this role, in the request's order."""
        return [file.dataset for file in self.files if file.role == role]
