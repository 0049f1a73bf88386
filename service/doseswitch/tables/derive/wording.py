"""A step in words, for a report that is handed on. Values that could single out a patient are withheld."""

from collections.abc import Callable
from functools import partial

from doseswitch.columns.levels import spell
from doseswitch.columns.meanings import answer_of
from doseswitch.columns.names import names_patient, names_site
from doseswitch.columns.table import Table
from doseswitch.errors import count, listing
from doseswitch.formulas.syntax import Call, Constant, Name, Node, names_in, parse, walk
from doseswitch.tables.derive.request import Recode, Select, Step, Summarise

WITHHELD = "[withheld]"
_MOST_CHARACTERS = 1000
_LOGIC = ("&", "|", "!", "(")
_MATCHES = ("==", "!=", "%in%")
_BOUNDS = ("<", "<=", ">", ">=")

IsPersonal = Callable[[str], bool]
"""Whether one value of the named column could belong to one patient."""


class _Withheld(Constant):
    """Stands in an expression for a value that must not be shown."""

    def __str__(self) -> str:
        return WITHHELD


def in_words(step: Step, table: Table | None) -> str:
    """A sentence that says what a step does.

    `table` is what went into the step. Without it, any column may be personal.
    """
    text = _changed_values(step, partial(_is_personal, table)) or _changed_shape(step)
    return _cut_short(text)


def failing_in_words(condition: Node, table: Table) -> str:
    """What is said of the patients whom a filter on `table` leaves out."""
    match condition:
        case Call("==" | "%in%", (Name(name), Constant(level))) if answer_of(spell(level)):
            return _cut_short(f"not flagged by {table[name].label or name}")
        case Call("!", (Name(name),)):
            return _cut_short(f"marked as {table[name].label or name}")
    return _cut_short(f"did not meet {_redacted(condition, partial(_is_personal, table))}")


def _is_personal(table: Table | None, name: str) -> bool:
    if table is None:
        return True
    column = table.find(name)
    return names_patient(name) or (column is not None and column.may_identify and not names_site(name))


def _cut_short(text: str) -> str:
    return text if len(text) <= _MOST_CHARACTERS else text[: _MOST_CHARACTERS - 1] + "…"


def _changed_values(step: Step, is_personal: IsPersonal) -> str | None:
    """The words for a step whose request can hold values of the data. None for any other step."""
    if step.filter is not None:
        return f"Kept the rows where {_redacted(parse(step.filter), is_personal)}"
    if step.compute:
        return f"Computed {step.compute.column} as {_redacted(parse(step.compute.expression), is_personal)}"
    if step.recode:
        return _recoded(step.recode, is_personal)
    return _summarised(step.summarise, is_personal) if step.summarise else None


def _changed_shape(step: Step) -> str:
    """The words for a step whose request names only columns."""
    if step.join:
        start = (
            "Joined columns" if step.join.unmatched == "keep" else "Kept the rows with a partner, and joined columns"
        )
        return f"{start}, matched on {listing(step.join.on)}"
    if step.append:
        label = step.append.label
        return f"Appended rows, marked in {label.column}" if label else "Appended rows"
    if step.pick:
        return f"Kept the {step.pick.which} row by {listing(step.pick.order)}{_for_each(step.pick.by)}"
    if step.pivot:
        pivot = step.pivot
        return f"Spread {pivot.values} over a column for each {pivot.names}, with a row{_for_each(pivot.by)}"
    if step.unpivot:
        unpivot = step.unpivot
        return f"Stacked {listing(unpivot.columns)} into {unpivot.values}, named in {unpivot.names}"
    assert step.select is not None
    return _selected(step.select)


def _for_each(columns: list[str]) -> str:
    return f" for each {' and '.join(columns)}" if columns else ""


def _recoded(step: Recode, is_personal: IsPersonal) -> str:
    if is_personal(step.column):
        return f"Recoded {count(len(step.map), 'value')} of {step.column} {WITHHELD}"
    pairs = []
    for old, new in step.map.items():
        old_level = old.strip() or "missing"
        new_level = "missing" if new is None or new == "" else spell(new)
        pairs.append(f"{old_level} to {new_level}")
    return f"Recoded {step.column}: {listing(pairs, 30)}"


def _summarised(step: Summarise, is_personal: IsPersonal) -> str:
    made = "; ".join(f"{name} as {_redacted(parse(text), is_personal)}" for name, text in step.columns.items())
    groups = _for_each(step.by) or " all rows"
    rows = ", keeping every row" if step.keep_rows else ""
    return f"Summarised{groups}{rows}: {made}"


def _selected(step: Select) -> str:
    clauses = []
    if step.columns:
        clauses.append(f"kept the columns {listing(step.columns, 30)}")
    if step.rename:
        clauses.append(f"renamed {listing([f'{old} to {new}' for old, new in step.rename.items()], 30)}")
    if step.labels:
        clauses.append(f"labelled {listing(list(step.labels), 30)}")
    text = "; ".join(clauses)
    return text[0].upper() + text[1:]


def _redacted(node: Node, is_personal: IsPersonal) -> Node:
    """An expression without the values of any condition in it that could single out a patient.

    Within such a condition all values go: in ifelse(ID == 7, 54, AGE), the age is that patient's.
    """
    if isinstance(node, Call) and node.function in _LOGIC:
        return Call(node.function, tuple(_redacted(part, is_personal) for part in node.arguments))
    singles_out = any(isinstance(part, Call) and _singles_out(part, is_personal) for part in walk(node))
    return _without_values(node) if singles_out else node


def _singles_out(call: Call, is_personal: IsPersonal) -> bool:
    """Whether a comparison could pick one patient.

    A bound such as AGE < 70 describes a population, where BIRTH == "1950-02-03" describes a person.
    """
    if call.function in _BOUNDS:
        return any(map(names_patient, names_in(call)))
    return call.function in _MATCHES and any(map(is_personal, names_in(call)))


def _without_values(node: Node) -> Node:
    if isinstance(node, Name):
        return node
    if isinstance(node, Constant) or not names_in(node):
        return _Withheld("")
    keywords = tuple((name, _without_values(value)) for name, value in node.keywords)
    return Call(node.function, tuple(map(_without_values, node.arguments)), keywords)
