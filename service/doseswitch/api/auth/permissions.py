"""The scope that each route needs, and what is withheld from a caller who may not see patients."""

import re
from collections.abc import Sequence

from pydantic_core import to_json

from doseswitch.analysis.checks.plan import Plan
from doseswitch.analysis.request import AnalysisRequest, check_request
from doseswitch.api.schemas import Dataset
from doseswitch.columns.names import names_birth, names_patient
from doseswitch.errors import listing, refusal
from doseswitch.scopes import SCOPES, Scope
from doseswitch.store.audit import Caller
from doseswitch.store.models import DatasetRecord
from doseswitch.tables.derive.wording import in_words
from doseswitch.tables.profile import ColumnProfile, outline

# `{jobs}` is analyses and simulations alike.
_NEEDS: dict[str, Scope] = {
    "GET /v1/datasets": "results",
    "GET /v1/datasets/{id}": "results",
    "GET /v1/{jobs}": "results",
    "GET /v1/{jobs}/{id}": "results",
    "GET /v1/{jobs}/{id}/events": "results",
    "GET /v1/{jobs}/{id}/plots/{name}.json": "results",
    "GET /v1/{jobs}/{id}/plots/{name}.svg": "results",
    "GET /v1/{jobs}/{id}/report": "results",
    "GET /v1/{jobs}/{id}/report.docx": "results",
    "POST /v1/{jobs}": "submit",
    "POST /v1/{jobs}/counts": "submit",
    "POST /v1/{jobs}/{id}/cancel": "submit",
    "DELETE /v1/{jobs}/{id}": "submit",
    "POST /v1/datasets": "data",
    "POST /v1/datasets/imported": "data",
    # A filter can leave one patient, whose row the profile would then spell out.
    "POST /v1/datasets/derived": "data",
    "POST /v1/datasets/adam": "data",
    "DELETE /v1/datasets/{id}": "data",
    "GET /v1/datasets/{id}/file": "data",
    "GET /v1/{jobs}/{id}/patients": "data",
}
# The profile of so few rows lists every value.
_FEW_ROWS = 10
_NO_LIST = dict.fromkeys(("levels", "values"))
_NO_VALUES = _NO_LIST | dict.fromkeys(("min", "max", "mean"))


def needed_scope(method: str, route: str) -> Scope | None:
    """The scope for a route's pattern, or None if it has no rule."""
    return _NEEDS.get(f"{method} {re.sub('^/v1/(analyses|simulations)', '/v1/{jobs}', route)}")


def check_permission(caller: Caller, method: str, route: str) -> None:
    """Refuse a caller who lacks the route's scope. A route with no rule needs every scope."""
    if caller.read_only and method != "GET":
        raise refusal("forbidden", "This key is read-only. Use one that was made without --read-only.")
    if caller.scopes == SCOPES:
        return
    needed = needed_scope(method, route)
    if needed in caller.scopes:
        return
    holder = "token" if caller.subject else "key"
    cure = "Ask the provider for it" if caller.subject else "Make one with --scopes"
    wanted = f"the scope `{needed}`" if needed else "every scope"
    raise refusal("forbidden", f"This needs {wanted}, and the {holder} has {listing(caller.scopes) or 'none'}. {cure}.")


def check_for_caller(request: AnalysisRequest, dataset: DatasetRecord, caller: Caller) -> None:
    """Check a request against a dataset's profile, as far as this caller may see and use it."""
    if "data" in caller.scopes:
        check_request(request, outline(to_json(dataset.columns).decode()), dataset.rows)
        return
    # A refusal lists a column's levels, so it must not know those that are withheld.
    columns = [ColumnProfile.model_validate(column) for column in dataset.columns]
    shown = outline(to_json(without_personal_values(columns, dataset.rows)).decode())
    check_singles_out_nobody(check_request(request, shown, dataset.rows), columns, dataset.rows)


def check_arms_are_large(smallest_arm: int | None) -> None:
    """Refuse counts that could tell of single patients, for a caller who may not see them."""
    if smallest_arm is not None and smallest_arm <= _FEW_ROWS:
        detail = f"An arm has {_FEW_ROWS} patients or fewer, so its counts need the scope `data`."
        raise refusal("forbidden", detail, "/arm")


def check_singles_out_nobody(plan: Plan, columns: Sequence[ColumnProfile], rows: int) -> None:
    """Refuse an analysis that could show single patients, for a caller who may not see them.

    The coefficient of I(USUBJID == "7") would be that patient's outcome, and an error may list a flag's levels.
    """
    request = plan.request
    personal = {column.name.casefold(): column for column in _personal(columns, rows)}
    parts = {
        "/arm": request.arm,
        "/trial": request.trial,
        "/switched": request.switched,
        "/visits": request.visits,
        "/outcome/censored": request.outcome.censored,
        "/outcome/competing": request.outcome.competing,
        "/imputation": request.imputation,
    }
    groups = {f"{pointer}/column": part.column for pointer, part in parts.items() if part and part.column}
    uses = list(groups.items())
    uses += [(pointer, name) for name, pointer in plan.described.items()]
    uses += [("/models", name) for name in plan.covariates]
    for pointer, name in uses:
        key = name.strip().casefold()
        column = personal.get(key)
        spells_out = column is not None and (pointer in groups or column.levels is not None)
        if spells_out or names_patient(name) or key == (request.patient_id or "").strip().casefold():
            detail = f"{name} identifies patients, so an analysis that uses it needs the scope `data`. Leave it out."
            raise refusal("forbidden", detail, pointer)


def without_personal_values(columns: Sequence[ColumnProfile], rows: int) -> list[ColumnProfile]:
    """The profiles, with no list of values for a column that may identify patients."""
    personal = {column.name for column in _personal(columns, rows)}
    shown = []
    for column in columns:
        if names_patient(column.name) or names_birth(column.name):
            # The lowest id, or the earliest birth, is one patient's.
            shown.append(column.model_copy(update=_NO_VALUES))
        elif column.name in personal:
            shown.append(column.model_copy(update=_NO_LIST))
        else:
            shown.append(column)
    return shown


def _personal(columns: Sequence[ColumnProfile], rows: int) -> list[ColumnProfile]:
    """A profile lists values that are few beside the rows. With several rows to a patient, those may be their own."""
    listed = [(column, len(column.levels or column.values or ())) for column in columns]
    patients = max((number for column, number in listed if number and names_patient(column.name)), default=rows)
    return [
        column
        for column, number in listed
        if number > max(_FEW_ROWS, patients / 2)
        or (number and (names_patient(column.name) or names_birth(column.name)))
    ]


def without_patients(dataset: Dataset) -> Dataset:
    """A dataset for a caller who may not see patients. A step and its notes may name one; its description cannot."""
    shown = dataset.model_copy(
        update={"lineage": None, "columns": without_personal_values(dataset.columns, dataset.rows)}
    )
    if dataset.lineage:
        steps = (step.description or in_words(step.step, None) for step in dataset.lineage.steps)
        shown.notes = [f"Step {number}: {words}." for number, words in enumerate(steps, 1)]
        shown.notes.append("The full lineage needs the scope `data`.")
    if dataset.rows <= _FEW_ROWS:
        shown.columns = [column.model_copy(update=_NO_VALUES) for column in dataset.columns]
        shown.notes = [*(shown.notes if dataset.lineage else ()), "The values of so few rows need the scope `data`."]
    return shown
