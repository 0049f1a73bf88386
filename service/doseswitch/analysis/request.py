"""The way in: what a caller asks for, and whether it fits a dataset."""

from typing import Any

from doseswitch.analysis.addons.base import Checking
from doseswitch.analysis.addons.catalogue import AddonOptions
from doseswitch.analysis.checks.combinations import check_combinations
from doseswitch.analysis.checks.cost import check_size, check_time
from doseswitch.analysis.checks.models import read_models
from doseswitch.analysis.checks.plan import Plan
from doseswitch.analysis.checks.roles import check_other_columns, check_roles, model_reader
from doseswitch.analysis.imputation.options import check_imputation
from doseswitch.analysis.outcomes.catalogue import kind_of_outcome
from doseswitch.columns.table import Table
from doseswitch.errors import Problems
from doseswitch.formulas.fields import parts_of


class AnalysisRequest(AddonOptions):
    """One analysis of one dataset that holds both trials."""


def check_request(request: AnalysisRequest, table: Table, rows: int | None = None) -> Plan:
    """Check a request against a table, and return its plan. Raises RefusalError with every problem at once.

    If `table` is only the outline of a dataset, `rows` says how many rows the dataset has.
    """
    problems = Problems()
    rows = rows or table.rows
    addons = request.addons.values()
    kind = kind_of_outcome(request)
    other_models = [model for addon in addons for model in addon.given_models]
    check_combinations(request, kind, other_models, problems)
    check_imputation(request, other_models, rows, problems)
    check_size(request, rows, 1 + sum(addon.repeats - 1 for addon in addons), problems)
    roles = check_roles(request, kind, table, problems)
    reader = model_reader(table, rows, roles)
    kind = kind.with_columns(request, roles, reader, problems)
    models = read_models(request, reader, problems, kind.models_read())
    checking = Checking(request, kind, roles, reader, models, problems)
    described, cluster = check_other_columns(request, reader, problems)
    variants = {name: variant for addon in addons for name, variant in addon.check(checking).items()}
    problems.raise_any()
    columns = [*(column.name for column in roles.values()), *kind.measured_columns()]
    plan = Plan(request, models, variants, columns, kind, described, cluster)
    check_time(plan, rows)
    return plan


def __getattr__(name: str) -> Any:
    """Every part of a request can be imported from here, wherever it is defined."""
    for part in parts_of(AnalysisRequest):
        if part.__name__ == name:
            return part
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
