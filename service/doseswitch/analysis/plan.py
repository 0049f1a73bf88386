"""Check a request against a dataset's columns. The API runs this on the profile, the worker on the rows."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import get_args

import numpy as np

from doseswitch.analysis.options import check_options
from doseswitch.analysis.request import AnalysisRequest, Contrast, Outcome, PlaceboOptions, Switched
from doseswitch.analysis.specs import Known, Spec, SpecReader, Specs, following_source
from doseswitch.columns.column import Column
from doseswitch.columns.levels import fold, spell
from doseswitch.columns.table import Table
from doseswitch.errors import Problems, quoted, refusal
from doseswitch.formulas.terms import Formula
from doseswitch.settings import limits
from doseswitch.stats.recipes import ModelName

_WORDS_FOR_NO = {"n", "no", "0", "false", "f"}


@dataclass(frozen=True)
class Plan:
    """A request whose columns, levels and formulas are known to fit the table."""

    request: AnalysisRequest
    models: Specs
    grid: Sequence[Specs]
    """Empty, or holding `models` itself among the cells."""
    placebo_model: Formula | None
    role_columns: Sequence[str]

    @property
    def formulas(self) -> dict[ModelName, Formula]:
        return {name: spec for name, spec in self.models.items() if isinstance(spec, Formula)}

    @property
    def known_probability(self) -> str | None:
        selection = self.models.get("selection")
        return selection.column if isinstance(selection, Known) else None

    @property
    def placebo_models(self) -> Specs:
        models = dict(self.models)
        models.pop("switching", None)
        if self.placebo_model:
            models["target_outcome"] = models["source_outcome"] = self.placebo_model
        return models

    def formulas_for(self, model: ModelName) -> list[Formula]:
        """In the primary analysis and in each cell of the grid."""
        return [spec for models in (self.models, *self.grid) if isinstance(spec := models.get(model), Formula)]

    @cached_property
    def covariates(self) -> list[str]:
        """The columns that some model reads."""
        specs = [spec for models in (self.models, *self.grid) for spec in models.values()]
        specs += [self.placebo_model] if self.placebo_model else []
        return list(dict.fromkeys(name for spec in specs for name in spec.columns))

    @property
    def columns(self) -> list[str]:
        """Every column that the analysis reads."""
        return list(dict.fromkeys([*self.role_columns, *self.covariates]))


def check_request(request: AnalysisRequest, table: Table, rows: int | None = None) -> Plan:
    """`rows` is the dataset's, where the table is only its outline."""
    problems = Problems()
    check_options(request, rows or table.rows, problems)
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
    reader, placebo, placebo_model = _spec_reader(table, rows or table.rows, roles), request.sensitivity.placebo, None
    models = _read_models(request, reader, problems)
    grid = _read_grid(request, models, reader, problems)
    if placebo and "/arm/column" in roles:
        _check_placebo_arms(placebo, request, roles, problems)
    if placebo and placebo.model is not None:
        with problems.at("/sensitivity/placebo/model"):
            placebo_model = reader.formula("target_outcome", placebo.model)
    problems.raise_any()
    return Plan(request, models, grid, placebo_model, [column.name for column in roles.values()])


# For each field that names a column, what that column is.
_ROLES = {
    "/outcome/column": "the outcome",
    "/outcome/exposure": "the exposure",
    "/trial/column": "the trial",
    "/arm/column": "the arm",
    "/switched/column": "the switch flag",
    "/patient_id": "the patient id",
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


def _check_placebo_arms(
    placebo: PlaceboOptions, request: AnalysisRequest, roles: Mapping[str, Column], problems: Problems
) -> None:
    column, trial = roles["/arm/column"], roles.get("/trial/column")
    arms, own_sides = placebo.contrast(column.name), ["target"]
    # The source arm may be its trial's placebo, as an external control often is, if the target trial has one too.
    if trial and len(trial.values):
        in_target_trial = column.values[trial.values == trial.find(request.trial.target)]
        own_sides += [] if column.find(arms.target) in in_target_trial else ["source"]
    for side in ("target", "source"):
        with problems.at("/sensitivity/placebo/arm"):
            if column.value_of(getattr(arms, side)) == column.find(getattr(request.arm, side)) and side in own_sides:
                detail = f"{quoted(spell(getattr(arms, side)))} is the {side} arm itself. Name that trial's placebo."
                raise refusal("unsupported_combination", detail)


def _spec_reader(table: Table, rows: int, roles: Mapping[str, Column]) -> SpecReader:
    responses: dict[ModelName, str] = {
        "target_outcome": "/outcome/column",
        "source_outcome": "/outcome/column",
        "selection": "/trial/column",
        "switching": "/switched/column",
        "observed": "/outcome/column",
    }
    return SpecReader(
        table,
        rows,
        {model: roles[pointer].name for model, pointer in responses.items() if pointer in roles},
        {column.name: _ROLES[pointer] for pointer, column in roles.items()},
    )


def _read_models(request: AnalysisRequest, reader: SpecReader, problems: Problems) -> Specs:
    models: dict[ModelName, Spec] = {}
    for name in get_args(ModelName):
        if (given := getattr(request.models, name)) is not None:
            with problems.at(f"/models/{name}"):
                models[name] = reader.read(name, given)
    return following_source(models)


def _read_grid(request: AnalysisRequest, primary: Specs, reader: SpecReader, problems: Problems) -> list[Specs]:
    if request.sensitivity.models is None:
        return []
    lists = {name: given for name in get_args(ModelName) if (given := getattr(request.sensitivity.models, name, None))}
    if math.prod(map(len, lists.values())) > limits().max_grid_cells:
        return []  # refused with the options
    choices: dict[ModelName, list[Spec]] = {name: [] for name in lists}
    for name, given in lists.items():
        for place, entry in enumerate(given):
            with problems.at(f"/sensitivity/models/{name}/{place}"):
                choices[name].append(reader.read(name, entry))
    cells = [
        following_source({**primary, **dict(zip(choices, chosen, strict=True))})
        for chosen in itertools.product(*choices.values())
    ]
    own = next((place for place, cell in enumerate(cells) if _same_models(cell, primary)), None)
    return [primary, *cells] if own is None else [*cells[:own], primary, *cells[own + 1 :]]


def _same_models(cell: Specs, primary: Specs) -> bool:
    pairs = ((spec, primary.get(name)) for name, spec in cell.items())
    return all(a.same_model(b) if isinstance(a, Formula) and isinstance(b, Formula) else a == b for a, b in pairs)
