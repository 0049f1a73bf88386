"""Tell the subject-level, dosing and outcome files apart by their columns, and check that they belong together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from doseswitch.columns.adam import (
    DAILY_DOSES,
    DOSE_START_DATES,
    DOSE_START_DAYS,
    OTHER_DOSES,
    PARAMETER_COLUMNS,
    RECORDED_DOSES,
    STUDY,
    columns_with_values,
    patient_identifiers,
)
from doseswitch.columns.column import Column
from doseswitch.columns.levels import code_of, fold
from doseswitch.columns.names import names_arm
from doseswitch.columns.table import Table
from doseswitch.errors import Problems, count, listing, quoted, refusal, suggestion
from doseswitch.tables.adam.request import AdamRequest, Role
from doseswitch.tables.derive.groups import Groups

_NEEDED: dict[Role, tuple[str, str]] = {
    "subjects": ("subject-level file", "ADSL, with one row for each patient and an arm such as TRT01P"),
    "doses": ("dosing file", "ADEX or EX, with a dose such as EXDOSE and its start such as ASTDY or EXSTDTC"),
    "outcomes": ("outcome file", "one with AVAL or CHG"),
}


@dataclass(frozen=True)
class File:
    """One of the request's datasets."""

    dataset: str
    """Its id."""
    name: str
    pointer: str
    table: Table
    role: Role


@dataclass(frozen=True)
class Files:
    """All the request's datasets, each with its role."""

    files: Sequence[File]
    keys: list[str]
    """The columns that identify a patient in every file: the study if all have it, and the patient."""

    @property
    def tables(self) -> dict[str, Table]:
        """Each file's table, by its id."""
        return {file.dataset: file.table for file in self.files}

    def with_role(self, role: Role) -> list[File]:
        """The files that have this role, in the request's order."""
        return [file for file in self.files if file.role == role]


def sort_files(request: AdamRequest, tables: Mapping[str, Table], names: Mapping[str, str]) -> Files:
    """Give each of the request's datasets its role. `names` is what messages call them, by id."""
    problems = Problems()
    files = []
    for place, dataset in enumerate(request.datasets):
        pointer = f"/datasets/{place}"
        name = quoted(names[dataset]) if dataset in names else f"Dataset {place + 1} of the list"
        with problems.at(pointer):
            if dataset in request.datasets[:place]:
                raise refusal("invalid_request", f"{name} is listed twice. Remove one.")
            files.append(
                File(dataset, name, pointer, tables[dataset], _role_of(tables[dataset], name, request.parameter))
            )
    problems.raise_any()

    for role, (kind, example) in _NEEDED.items():
        if not any(file.role == role for file in files):
            problems.add("invalid_request", f"There is no {kind}. Add each study's: {example}.", "/datasets")
    problems.raise_any()

    files = _without_other_parameters(files, request.parameter)
    used = [file for file in files if file.role != "unused"]
    keys = _keys(used)
    _check_patients(used, keys)
    return Files(files, keys)


def parameter_column(table: Table, parameter: str) -> Column | None:
    """The column in which the table has this parameter, by its code or its name."""
    for column in columns_with_values(table, PARAMETER_COLUMNS):
        value = column.find(parameter)
        if value is not None and value in column.distinct:
            return column
    return None


def holds_doses_as_a_parameter(table: Table) -> bool:
    """Whether the table is a dosing file in ADaM's basic structure, with the dose in AVAL."""
    levels = [level for column in columns_with_values(table, PARAMETER_COLUMNS) for level in column.present_levels()]
    return table.find("AVAL") is not None and any("dos" in fold(level) for level in levels)


def _role_of(table: Table, name: str, parameter: str | None) -> Role:
    if not patient_identifiers(table):
        raise refusal("unknown_column", f"{name} has no USUBJID, so its rows cannot be matched to patients. Add it.")

    def has(*names: str) -> bool:
        return any(map(table.find, names))

    has_start = has(*DOSE_START_DAYS, *DOSE_START_DATES)
    if has("CHG", "CNSR") or (parameter is not None and parameter_column(table, parameter)):
        return "outcomes"
    if has_start and (has(*RECORDED_DOSES, *DAILY_DOSES) or holds_doses_as_a_parameter(table)):
        return "doses"
    if has("AVAL", "AVALC"):
        return "outcomes"
    if has_start and has(*OTHER_DOSES):
        return "doses"
    if not has_start and not has(*RECORDED_DOSES) and any(map(names_arm, table.columns)):
        return "subjects"
    kinds = "; ".join(f"the {kind} is {example}" for kind, example in _NEEDED.values())
    raise refusal(
        "invalid_request",
        f"{name} is none of the three kinds of file: {kinds}. Leave it out, or rename its columns with a derive step.",
    )


def _without_other_parameters(files: list[File], parameter: str | None) -> list[File]:
    """The files, with the role `unused` for each outcome file that lacks the parameter."""
    outcomes = [file for file in files if file.role == "outcomes"]
    offered = _parameters_in(outcomes)
    if parameter is None:
        if len({fold(level) for level in offered}) > 1:
            detail = f"The outcome files hold several parameters: {listing(offered, 50)}. Name one in `parameter`."
            raise refusal("invalid_request", detail, "/parameter")
        return files
    lacking = {file.dataset for file in outcomes if parameter_column(file.table, parameter) is None}
    if len(lacking) == len(outcomes):
        there = f"They hold {listing(offered, 50)}." if offered else "They have no PARAMCD: leave out `parameter`."
        detail = f"No outcome file has the parameter {quoted(parameter)}.{suggestion(parameter, offered)} {there}"
        raise refusal("unknown_level", detail, "/parameter")
    return [replace(file, role="unused") if file.dataset in lacking else file for file in files]


def _parameters_in(files: Sequence[File]) -> list[str]:
    levels = []
    for file in files:
        for column in columns_with_values(file.table, PARAMETER_COLUMNS)[:1]:
            levels += column.present_levels()
    return list(dict.fromkeys(levels))


def _keys(files: Sequence[File]) -> list[str]:
    shared = [name for name in patient_identifiers(files[0].table) if all(file.table.find(name) for file in files)]
    if not shared:
        lacking = next(file for file in files if not file.table.find("USUBJID"))
        detail = f"{lacking.name} has no USUBJID, and no other identifier that every file has. Add it."
        raise refusal("unknown_column", detail, lacking.pointer)
    has_study = all(columns_with_values(file.table, [STUDY]) for file in files)
    return [STUDY, shared[0]] if has_study else [shared[0]]


def _check_patients(files: Sequence[File], keys: list[str]) -> None:
    """Refuse rows with no patient, a patient who is listed twice, and a study that lacks one of its three files."""
    problems = Problems()
    # For each role, the file that holds each patient.
    holders: dict[Role, dict[tuple[str, ...], File]] = {role: {} for role in _NEEDED}
    for file in files:
        with problems.at(file.pointer):
            patients = _patients_in(file, keys)
            earlier = holders[file.role]
            shared = [patient for patient in patients if patient in earlier]
            if shared:
                raise refusal("repeated_keys", _in_two_files(file, earlier[shared[0]], len(shared), keys))
            earlier.update(dict.fromkeys(patients, file))
    problems.raise_any()

    for file in files:
        with problems.at("/datasets"):
            _check_has_partners(file, holders, keys)
    problems.raise_any()


def _patients_in(file: File, keys: list[str]) -> list[tuple[str, ...]]:
    columns = [file.table[key] for key in keys]
    for column in columns:
        if column.missing.any():
            detail = f"{file.name} has no {column.name} in {count(column.missing.sum(), 'row')}. Fill the gaps."
            raise refusal("missing_values", detail)
    patients = Groups.by(columns, file.table.rows)
    if file.role == "subjects" and patients.size < file.table.rows:
        raise refusal(
            "repeated_keys",
            f"{file.name} was taken for a subject-level file, but has {file.table.rows} rows for "
            f"{count(patients.size, 'patient')}. Keep one row for each patient, or leave the file out.",
        )
    # A join takes 001 for 1, and ignores case.
    spellings = [[code_of(fold(key.spell(value))) for value in key.values] for key in patients.key_columns()]
    return list(zip(*spellings, strict=True))


def _in_two_files(file: File, other: File, patients: int, keys: list[str]) -> str:
    kind, _ = _NEEDED[file.role]
    cure = "Give one for each study."
    if STUDY not in keys:
        cure += f" If two studies number their patients alike, every file needs {STUDY}."
    return f"{file.name} and {other.name} are both {kind}s for the same {count(patients, 'patient')}. {cure}"


def _check_has_partners(file: File, holders: Mapping[Role, Mapping[tuple[str, ...], File]], keys: list[str]) -> None:
    """Refuse a file with a study of which no patient is in a file of some other role."""
    by_study: dict[tuple[str, ...], list[tuple[str, ...]]] = {}
    for patient, holder in holders[file.role].items():
        if holder is file:
            by_study.setdefault(patient[:-1], []).append(patient)
    for role, (kind, _) in _NEEDED.items():
        for study, patients in by_study.items():
            if not any(patient in holders[role] for patient in patients):
                whose = f"the study {quoted(study[0].upper())}" if study else file.name
                with_parameter = " with this parameter" if role == "outcomes" else ""
                raise refusal(
                    "invalid_request",
                    f"No {kind}{with_parameter} has a patient of {whose}. Add that file, and check that it spells "
                    f"{' and '.join(keys)} as the others do.",
                )
