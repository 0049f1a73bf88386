"""The columns that a request names as its outcome, trial, arm and the like, and the levels that it names in them."""

from collections.abc import Mapping

import numpy as np

from doseswitch.analysis.checks.listed_levels import is_unused_code, values_of
from doseswitch.analysis.checks.models import ModelReader
from doseswitch.analysis.core_request import Contrast, CoreRequest, Outcome, Switched
from doseswitch.analysis.outcome_kind import OutcomeKind
from doseswitch.columns.column import Column
from doseswitch.columns.levels import fold, spell
from doseswitch.columns.table import Table
from doseswitch.errors import Problems, key_pointer, quoted, refusal
from doseswitch.stats.recipes import ModelName

_WORDS_FOR_NO = {"n", "no", "0", "false", "f"}
# For each field that names a column, what that column is.
_ROLES = {
    "/outcome/column": "the outcome",
    "/outcome/exposure": "the exposure",
    "/outcome/censored/column": "the censoring flag",
    "/outcome/competing/column": "the flag of a competing event",
    "/trial/column": "the trial",
    "/arm/column": "the arm",
    "/switched/column": "the switch flag",
    "/patient_id": "the patient id",
    "/visits/column": "the visit",
    "/imputation/column": "the number of the imputed copy",
}
_MAY_SHARE = [{"/trial/column", "/arm/column"}, {"/outcome/censored/column", "/outcome/competing/column"}]


def check_roles(request: CoreRequest, kind: OutcomeKind, table: Table, problems: Problems) -> dict[str, Column]:
    """Check each role's column and levels. Returns the columns that were found, by the pointer that names each."""
    roles = _find_roles(request, table, problems)
    if "/outcome/column" in roles:
        with problems.at("/outcome"):
            _check_outcome(request.outcome, roles["/outcome/column"])
    kind.check_roles(request, roles, problems)
    for pointer, contrast in (("/trial", request.trial), ("/arm", request.arm)):
        if f"{pointer}/column" in roles:
            _check_contrast(contrast, roles[f"{pointer}/column"], pointer, problems)
    if request.switched and "/switched/column" in roles:
        with problems.at("/switched"):
            _check_switched(request.switched, roles["/switched/column"])
    return roles


def model_reader(table: Table, rows: int, roles: Mapping[str, Column]) -> ModelReader:
    """A reader of working models that knows each model's response, and bars the role columns as covariates."""
    responses: dict[ModelName, str] = {
        "target_outcome": "/outcome/column",
        "source_outcome": "/outcome/column",
        "selection": "/trial/column",
        "switching": "/switched/column",
        "observed": "/outcome/column",
    }
    return ModelReader(
        table,
        rows,
        {model: roles[pointer].name for model, pointer in responses.items() if pointer in roles},
        {column.name: _ROLES[pointer] for pointer, column in roles.items()},
    )


def check_other_columns(
    request: CoreRequest, reader: ModelReader, problems: Problems
) -> tuple[dict[str, str], str | None]:
    """Find the columns to describe, each with its pointer, and the cluster column. Each may be a covariate too."""
    described: dict[str, str] = {}
    cluster = None
    for name in request.labels or ():
        with problems.at(key_pointer("/labels", name)):
            reader.table[name]  # refuses an unknown column, and suggests a near one
    for place, name in enumerate(request.describe or ()):
        pointer = f"/describe/{place}"
        with problems.at(pointer):
            described.setdefault(reader.table[name].name, pointer)
            reader.check_baseline([name], "describe")
    if request.inference.cluster:
        with problems.at("/inference/cluster"):
            cluster = reader.table[request.inference.cluster].name
            if reader.barred.get(cluster) != _ROLES["/patient_id"]:
                reader.check_baseline([cluster], "inference.cluster")
    return described, cluster


def _find_roles(request: CoreRequest, table: Table, problems: Problems) -> dict[str, Column]:
    roles: dict[str, Column] = {}
    for pointer, role in _ROLES.items():
        name: object = request
        for key in pointer.split("/")[1:]:
            name = getattr(name, key, None)
        if not isinstance(name, str):
            continue
        with problems.at(pointer):
            column = table[name]
            for other in roles:
                if roles[other] is column and {other, pointer} not in _MAY_SHARE:
                    detail = f"{column.name} cannot be both {_ROLES[other]} and {role}. Name another column."
                    raise refusal("invalid_request", detail)
            if column.has_no_numbers and pointer.endswith("exposure"):
                raise refusal("not_numeric", f"{column.name} is text, but {role} must be a number.")
            roles[pointer] = column
    return roles


def _check_outcome(outcome: Outcome, column: Column) -> None:
    """Refuse what is plainly of the wrong kind. A stray code may yet lie in an arm that is not used."""
    if outcome.family != "binomial":
        if column.has_no_numbers:
            detail = f"{column.name} is text, and a {outcome.family} outcome is a number."
            raise refusal("invalid_outcome", f"{detail} For two levels, use binomial with `event`.", "/column")
        return
    if column.may_identify:
        detail = f"{column.name} has many different values, and a binomial outcome has two."
        raise refusal("invalid_outcome", f"{detail} Choose another column or family.", "/column")
    if outcome.event is not None:
        problems = Problems()
        with problems.at("/event"):
            column.value_of(outcome.event)
        problems.raise_any()
    elif column.has_no_numbers or (not column.has_levels and _plainly_not_binary(column)):
        detail = f"{column.name} holds {column.describe_levels()}, not 0 and 1."
        raise refusal("invalid_outcome", f"{detail} Name the event in `event`, or change the family.", "/column")


def _plainly_not_binary(column: Column) -> bool:
    binary = int(np.isin(column.distinct, (0, 1)).sum())
    return len(column.distinct) - binary > (2 if binary == 2 else 0)


def _check_contrast(contrast: Contrast, column: Column, pointer: str, problems: Problems) -> None:
    target = None
    with problems.at(f"{pointer}/target"):
        target = column.value_of(contrast.target)
    sources = []
    for place, level in enumerate(contrast.sources):
        with problems.at(f"{pointer}/source/{place}" if isinstance(contrast.source, list) else f"{pointer}/source"):
            source = column.value_of(level)
            # Arms may share a name, since each is within its trial.
            if pointer == "/trial" and source == target:
                detail = f"The target and the source trial are both {quoted(spell(contrast.target))}. Name two trials."
                raise refusal("invalid_request", detail)
            if pointer == "/trial" and source in sources:
                raise refusal(
                    "invalid_request", f"The source trial {quoted(spell(level))} is listed twice. Remove one."
                )
            sources.append(source)


def _check_switched(switched: Switched, column: Column) -> None:
    nobody = not column.may_identify and {fold(level) for level in column.present_levels()} <= _WORDS_FOR_NO
    if nobody and column.find(switched.yes) is None:
        raise refusal(
            "no_switchers",
            f"Nobody switched: {column.name} holds {column.describe_levels()}, never "
            f"{quoted(spell(switched.yes))}. Leave out `switched` for the effect in the whole arm.",
            "/yes",
        )
    problems = Problems()
    yes = None
    with problems.at("/yes"):
        yes = column.value_of(switched.yes)
    stayed = switched.no or []
    for place, level in enumerate(stayed):
        if values_of(column, stayed) and is_unused_code(column, level, [switched.yes, *stayed]):
            continue
        with problems.at(f"/no/{place}"):
            if column.value_of(level) == yes:
                raise refusal("invalid_switch", f"{quoted(spell(level))} is both `yes` and `no`. Remove one.")
    problems.raise_any()
