"""The visits of a request, its history columns, and the dropout model that may look back at them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from doseswitch.analysis.checks.models import ModelReader
from doseswitch.analysis.core_request import CoreRequest
from doseswitch.columns.column import Column
from doseswitch.columns.levels import spell
from doseswitch.errors import Problems, quoted, refusal
from doseswitch.formulas.syntax import Call, Name, Node, invalid, parse
from doseswitch.formulas.terms import Formula
from doseswitch.formulas.variables import Factor, read_variable


@dataclass(frozen=True)
class VisitPlan:
    """What is read at each visit, and the dropout model."""

    history: Sequence[str] = ()
    """The columns whose earlier values predict a later outcome."""
    dropout: Formula | None = None
    previous: Mapping[str, str] = field(default_factory=dict)
    """For each column such as `previous(X)` that `dropout` reads, X."""
    baseline_terms: Formula = field(default_factory=lambda: Formula.of(()))
    """What else `dropout` reads. This is checked and described as any other model's terms are."""

    @property
    def measures(self) -> list[str]:
        """The columns that are read at each visit."""
        return list(dict.fromkeys([*self.history, *self.previous.values()]))


def check_visit_options(request: CoreRequest, problems: Problems) -> None:
    """Report the options that visits lack, or cannot go with."""
    if request.visits is None or request.missing.outcome != "sequential":
        detail = '`visits` and missing.outcome "sequential" go together. Give both, or neither.'
        problems.add("unsupported_combination", detail, "/missing/outcome")
    if request.visits and request.patient_id is None:
        detail = "`visits` needs patient_id, to tell which rows are one patient's."
        problems.add("unsupported_combination", detail, "/patient_id")
    if request.visits and request.outcome.exposure is not None:
        detail = "With `visits`, a patient who left has no exposure to predict for. Leave one out."
        problems.add("unsupported_combination", detail, "/outcome/exposure")


def check_visits(
    request: CoreRequest, roles: Mapping[str, Column], reader: ModelReader, problems: Problems
) -> VisitPlan:
    """The visits, the history columns and the dropout model, read against the table's columns."""
    visits = request.visits
    assert visits is not None
    found: list[float] = []
    for place, level in enumerate(visits.order if "/visits/column" in roles else ()):
        with problems.at(f"/visits/order/{place}"):
            value = roles["/visits/column"].value_of(level)
            # A level that only the rows can show is NaN for now, and equals no other.
            if np.isin(value, found):
                raise refusal("invalid_request", f"The visit {quoted(spell(level))} is listed twice. Remove one.")
            found.append(value)

    history = [roles["/outcome/column"].name] if visits.history is None and "/outcome/column" in roles else []
    for place, name in enumerate(visits.history or ()):
        with problems.at(f"/visits/history/{place}"):
            column = _measure(name, roles, reader)
            # The switch flag is in the history anyway.
            if column is not roles.get("/switched/column"):
                history.append(column.name)
    plan = VisitPlan(list(dict.fromkeys(history)))
    if request.models.observed is not None:
        with problems.at("/models/observed"):
            plan = _with_dropout(plan, request.models.observed, roles, reader)
    return plan


def _measure(name: str, roles: Mapping[str, Column], reader: ModelReader) -> Column:
    column = reader.table[name]
    if any(column is roles.get(pointer) for pointer in ("/outcome/column", "/switched/column")):
        return column
    if column.name in reader.barred:
        raise refusal("invalid_request", f"{column.name} is {reader.barred[column.name]}, not a measurement.")
    if column.type in ("text", "coded"):
        detail = f"{column.name} is {'text' if column.type == 'text' else 'categories'}, and a history is of numbers."
        raise refusal("not_numeric", f"{detail} Derive a numeric column from it, such as one of 0 and 1.")
    return column


def _with_previous_as_columns(node: Node, find: Callable[[str], Column], previous: dict[str, str]) -> Node:
    """Turn each call previous(X) into a column of that name. `previous` gains each such name, with its X."""
    within = partial(_with_previous_as_columns, find=find, previous=previous)
    match node:
        case Call("previous", (Name(name),), ()):
            column = find(name)
            new_name = f"previous({column.name})"
            previous[new_name] = column.name
            return Name(new_name)
        case Call("previous"):
            raise invalid(f"{node} must have one column's name inside. Compute outside it: I(previous(X) > 0).")
        case Call(function, arguments, keywords):
            return Call(function, tuple(map(within, arguments)), tuple((k, within(v)) for k, v in keywords))
    return node


def _with_dropout(plan: VisitPlan, text: str, roles: Mapping[str, Column], reader: ModelReader) -> VisitPlan:
    """The plan with the dropout model `text`, which is read as if each previous(X) were a numeric column."""
    previous: dict[str, str] = {}
    table = reader.table
    tree = _with_previous_as_columns(parse(text), lambda name: _measure(name, roles, reader), previous)
    for name in previous:
        table = table.with_column(Column(name, "numeric", np.zeros(table.rows)))
    formula = replace(reader, table=table).formula("observed", str(tree))
    for variable in formula.variables:
        expression = variable.expression
        if isinstance(variable.coding, Factor) and isinstance(expression, Name) and expression.name in previous:
            name = expression.name
            raise invalid(
                f"{name} is a number, with its gaps filled, and so no factor. Write {name}, or I({name} > 0)."
            )
    variables = [variable for variable in formula.variables if previous.keys().isdisjoint(variable.columns)]
    mixed = [name for name in formula.columns if name not in previous and not any(name in v.columns for v in variables)]
    variables += [read_variable(Name(name), table) for name in mixed]
    baseline_terms = Formula.of((variable,) for variable in variables)
    return replace(plan, dropout=replace(formula, text=text), previous=previous, baseline_terms=baseline_terms)
