"""Check a request against a dataset's columns. The API runs this on the profile, the worker on the rows."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from doseswitch.analysis.request import AnalysisRequest, Contrast, KnownProbability, Outcome, Switched
from doseswitch.errors import Problems, RefusalError, quoted, refusal
from doseswitch.formulas.columns import Column, Table, as_number, fold, spell
from doseswitch.formulas.syntax import Call, names_in, parse
from doseswitch.formulas.terms import Formula, read_formula
from doseswitch.stats.influence import Variance
from doseswitch.stats.recipes import RECIPES, Estimator, ModelName

_WORDS_FOR_NO = {"n", "no", "0", "false", "f"}


@dataclass(frozen=True)
class Plan:
    """A request whose columns, levels and formulas are known to fit the table."""

    request: AnalysisRequest
    formulas: Mapping[ModelName, Formula]
    known_probability: str | None
    columns: list[str]
    """Every column that the analysis reads."""


def check_request(request: AnalysisRequest, table: Table) -> Plan:
    problems = Problems()
    _check_options(request, problems)
    roles = _find_roles(request, table, problems)
    if "/outcome/column" in roles:
        with problems.at("/outcome"):
            _check_outcome(request.outcome, roles["/outcome/column"])
    for pointer, contrast in (("/trial", request.trial), ("/arm", request.arm)):
        if f"{pointer}/column" in roles:
            _check_contrast(contrast, roles[f"{pointer}/column"], pointer, problems)
    if request.switched and "/switched/column" in roles:
        with problems.at("/switched"):
            _check_switched(request.switched, roles["/switched/column"])
    formulas = _read_formulas(request, table, roles, problems)
    problems.raise_any()

    known = roles.get("/models/selection/known_probability")
    columns = [column.name for column in roles.values()]
    columns += [name for formula in formulas.values() for name in formula.columns]
    return Plan(request, formulas, known.name if known else None, list(dict.fromkeys(columns)))


def variances_of(estimator: Estimator, request: AnalysisRequest) -> list[Variance]:
    """The variances that exist for an estimator. The one that the request chose must be among them."""
    if RECIPES[estimator].has_paper_variance and request.outcome.exposure is None:
        return ["hc3", "sandwich", "paper"]
    if request.inference.variance == "paper":
        raise refusal(
            "unsupported_combination",
            f"The paper's variance exists only for doubly_robust with no exposure, so not for {estimator} "
            "as requested. Choose hc3 or sandwich.",
            "/inference/variance",
        )
    return ["hc3", "sandwich"]


def _check_options(request: AnalysisRequest, problems: Problems) -> None:
    outcome = request.outcome
    for option, value, family in (
        ("event", outcome.event, "binomial"),
        ("exposure", outcome.exposure, "poisson"),
    ):
        if value is not None and outcome.family != family:
            detail = f"`{option}` belongs to the {family} family, not {outcome.family}. Change one of them."
            problems.add("unsupported_combination", detail, f"/outcome/{option}")
    with problems.at():
        variances_of(request.estimators[0], request)
    if request.models.selection is None and any(RECIPES[name].needs_selection for name in request.estimators):
        detail = 'models.selection is required, unless estimators is ["regression"].'
        problems.add("invalid_request", detail, "/models/selection")


# For each field that names a column, what that column is.
_ROLES = {
    "/outcome/column": "the outcome",
    "/outcome/exposure": "the exposure",
    "/trial/column": "the trial",
    "/arm/column": "the arm",
    "/switched/column": "the switch flag",
    "/patient_id": "the patient id",
    "/models/selection/known_probability": "the known probability",
}
_MAY_SHARE = {"/trial/column", "/arm/column"}


def _find_roles(request: AnalysisRequest, table: Table, problems: Problems) -> dict[str, Column]:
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
                if roles[other] is column and {other, pointer} != _MAY_SHARE:
                    detail = f"{column.name} cannot be both {_ROLES[other]} and {role}. Name another column."
                    raise refusal("invalid_request", detail)
            if _has_no_numbers(column) and pointer.endswith(("exposure", "probability")):
                raise refusal("not_numeric", f"{column.name} is text, but {role} must be a number.")
            roles[pointer] = column
    return roles


def _check_outcome(outcome: Outcome, column: Column) -> None:
    """Refuse what is plainly of the wrong kind. A stray code may yet lie in an arm that is not used."""
    if outcome.family != "binomial":
        if _has_no_numbers(column):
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
    elif _has_no_numbers(column) or (not column.has_levels and _plainly_not_binary(column)):
        detail = f"{column.name} holds {column.describe_levels()}, not 0 and 1."
        raise refusal("invalid_outcome", f"{detail} Name the event in `event`, or change the family.", "/column")


def _has_no_numbers(column: Column) -> bool:
    """Words beside numbers may all lie in rows that are not needed."""
    return column.type == "text" and bool(column.levels) and all(np.isnan(as_number(x)) for x in column.levels)


def _plainly_not_binary(column: Column) -> bool:
    binary = int(np.isin(column.distinct, (0, 1)).sum())
    return len(column.distinct) - binary > (2 if binary == 2 else 0)


def _check_contrast(contrast: Contrast, column: Column, pointer: str, problems: Problems) -> None:
    values = []
    for side, level in (("target", contrast.target), ("source", contrast.source)):
        with problems.at(f"{pointer}/{side}"):
            values.append(column.value_of(level))
    # Arms may share a name, as the two placebo arms do.
    if pointer == "/trial" and len(values) == 2 and values[0] == values[1]:
        detail = f"The target and the source trial are both {quoted(spell(contrast.target))}. Name two trials."
        problems.add("invalid_request", detail, "/trial/source")


def _check_switched(switched: Switched, column: Column) -> None:
    nobody = not column.may_identify and {fold(level) for level in column.present_levels()} <= _WORDS_FOR_NO
    if nobody and column.find(switched.yes) is None:
        raise refusal(
            "no_switchers",
            f"Nobody switched: {column.name} holds {column.describe_levels()}, never "
            f"{quoted(spell(switched.yes))}. Leave out `switched` for the effect in the whole arm.",
            "/yes",
        )
    problems, yes = Problems(), None
    with problems.at("/yes"):
        yes = column.value_of(switched.yes)
    for place, level in enumerate(switched.no or []):
        with problems.at(f"/no/{place}"):
            if column.value_of(level) == yes:
                raise refusal("invalid_switch", f"{quoted(spell(level))} is both `yes` and `no`. Remove one.")
    problems.raise_any()


def _read_formulas(
    request: AnalysisRequest, table: Table, roles: Mapping[str, Column], problems: Problems
) -> dict[ModelName, Formula]:
    models = request.models
    texts: dict[ModelName, str | KnownProbability | None] = {
        "target_outcome": models.target_outcome,
        "source_outcome": models.source_outcome,
        "selection": models.selection,
    }
    # A design probability is a function of baseline covariates, so it may serve as one.
    barred = {column.name: _ROLES[at] for at, column in roles.items() if not at.startswith("/models")}
    formulas = {}
    for model, text in texts.items():
        if not isinstance(text, str):
            continue
        response = roles.get("/trial/column" if model == "selection" else "/outcome/column")
        with problems.at(f"/models/{model}"):
            formulas[model] = read_formula(text, table, response.name if response else None)
        with suppress(RefusalError):  # reported above
            tree = parse(text)
            right_side = tree.arguments[1] if isinstance(tree, Call) and tree.function == "~" else tree
            used = formulas[model].columns if model in formulas else names_in(right_side)
            for name in (column.name for column in map(table.find, used) if column and column.name in barred):
                detail = f"{name} is {barred[name]}, not a baseline covariate. Remove it from {model}."
                problems.add("not_baseline", detail, f"/models/{model}")
    return formulas
