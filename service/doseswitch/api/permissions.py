"""The scope that each route needs, and what is withheld from a caller who may not see patients."""

import re

from doseswitch.analysis.checks.plan import Plan
from doseswitch.api.schemas import Dataset
from doseswitch.columns.names import names_patient
from doseswitch.errors import listing, refusal
from doseswitch.scopes import SCOPES, Scope
from doseswitch.store.audit import Caller
from doseswitch.tables.derive.wording import in_words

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
    "POST /v1/{jobs}/{id}/cancel": "submit",
    "DELETE /v1/{jobs}/{id}": "submit",
    "POST /v1/datasets": "data",
    "POST /v1/datasets/imported": "data",
    # A filter can leave one patient, whose row the profile would then spell out.
    "POST /v1/datasets/derived": "data",
    "DELETE /v1/datasets/{id}": "data",
    "GET /v1/datasets/{id}/file": "data",
    "GET /v1/{jobs}/{id}/patients": "data",
}
# The profile of so few rows lists every value.
_FEW_ROWS = 10
_NO_VALUES = dict.fromkeys(("levels", "values", "min", "max", "mean"))


def needed_scope(method: str, route: str) -> Scope | None:
    return _NEEDS.get(f"{method} {re.sub('^/v1/(analyses|simulations)', '/v1/{jobs}', route)}")


def check_permission(caller: Caller, method: str, route: str) -> None:
    """A route with no rule needs every scope."""
    if caller.read_only and method != "GET":
        raise refusal("forbidden", "This key is read-only. Use one that was made without --read-only.")
    if caller.scopes == SCOPES:
        return
    if (needed := needed_scope(method, route)) not in caller.scopes:
        holder, cure = ("token", "Ask the provider for it") if caller.subject else ("key", "Make one with --scopes")
        wanted = f"the scope `{needed}`" if needed else "every scope"
        raise refusal(
            "forbidden", f"This needs {wanted}, and the {holder} has {listing(caller.scopes) or 'none'}. {cure}."
        )


def check_singles_out_nobody(plan: Plan) -> None:
    """The coefficient of I(USUBJID == "7") would be that patient's outcome."""
    request = plan.request
    declared = (request.patient_id or "").strip().casefold()
    for name in (*plan.covariates, *plan.described, request.arm.column, request.trial.column):
        if names_patient(name) or name.strip().casefold() == declared:
            detail = f"{name} identifies patients, so an analysis that uses it needs the scope `data`. Leave it out."
            raise refusal("forbidden", detail)


def without_patients(dataset: Dataset) -> Dataset:
    """A step as it was asked for may name a patient, and so may its notes. Its description does not."""
    shown = dataset.model_copy(update={"lineage": None})
    if dataset.lineage:
        steps = (own.description or in_words(own.step, None) for own in dataset.lineage.steps)
        shown.notes = [f"Step {number}: {words}." for number, words in enumerate(steps, 1)]
        shown.notes.append("The full lineage needs the scope `data`.")
    if dataset.rows <= _FEW_ROWS:
        shown.columns = [column.model_copy(update=_NO_VALUES) for column in dataset.columns]
        shown.notes = [*(shown.notes if dataset.lineage else ()), "The values of so few rows need the scope `data`."]
    return shown
