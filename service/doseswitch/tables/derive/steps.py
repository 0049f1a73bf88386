"""Run the steps."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from doseswitch.columns.column import Column
from doseswitch.columns.levels import LOGICAL_LEVELS, Level, as_number, fold, spell
from doseswitch.columns.moments import MOMENTS, read_moment
from doseswitch.columns.table import Table
from doseswitch.errors import Problems, count, listing, quoted, refusal, row_numbers
from doseswitch.formulas.expressions import evaluate, resolve_names
from doseswitch.formulas.near import near_levels_in
from doseswitch.formulas.syntax import Name, invalid, names_in, parse
from doseswitch.tables.derive.append import append_tables, from_strings
from doseswitch.tables.derive.join import join_tables
from doseswitch.tables.derive.request import Compute, Recode, Step, StepRecord
from doseswitch.tables.raw import check_size, clean_names
from doseswitch.tables.suspects import suspects_in


def derive(table: Table, steps: Sequence[Step], others: Mapping[str, Table]) -> tuple[Table, list[StepRecord]]:
    """`others` holds the datasets that the steps name. The first step that fails is the one reported."""
    problems, records = Problems(), []
    for place, step in enumerate(steps):
        record = StepRecord(step=step, rows_before=table.rows, rows_after=table.rows)
        with problems.at(f"/steps/{place}/{step.kind}"):
            table = _apply(step, table, others, record)
            check_size(table.rows, len(table.columns))
        problems.raise_any()
        record.rows_after = table.rows
        records.append(record)
    return table, records


def _apply(step: Step, table: Table, others: Mapping[str, Table], record: StepRecord) -> Table:
    if step.join:
        return join_tables(table, others[step.join.dataset], step.join.on, record)
    if step.append:
        return append_tables(table, others[step.append.dataset], step.append.label, record.notes)
    if step.recode:
        return table.with_column(_recode(step.recode, table[step.recode.column].as_levels(), record.notes))
    if step.compute:
        return table.with_column(_compute(step.compute, table, record.notes))
    return _filter(step.filter or "", table, record)


def _evaluate(text: str, table: Table, notes: list[str]) -> Column:
    tree = resolve_names(parse(text), table)
    column = evaluate(tree, table)
    for name in names_in(tree):
        # Left alone, <5 would pass for a missing value.
        if rows := np.flatnonzero(column.missing & table[name].strays).tolist():
            detail = f"{name} holds text in place of a number in {row_numbers(rows)} of this step. Recode it first."
            raise refusal("not_numeric", detail)
    notes += near_levels_in(tree, table)
    return column


def _columns_in(text: str, table: Table) -> list[str]:
    return names_in(resolve_names(parse(text), table))


def _filter(text: str, table: Table, record: StepRecord) -> Table:
    condition = _evaluate(text, table, record.notes)
    if condition.type != "logical":
        raise invalid(f"{quoted(text)} is not a condition. Compare it with a value, as in EFFFL == 'Y'.")
    record.dropped_for_missing = int(condition.missing.sum())
    if record.dropped_for_missing:
        names = [name for name in _columns_in(text, table) if (table[name].missing & condition.missing).any()]
        blanks = f": {listing(names)} is blank there" if names else ""
        record.notes.append(
            f"Dropped {count(record.dropped_for_missing, 'row')} where a missing value leaves the condition open"
            f"{blanks}. To keep such rows, add: or is_missing({Name(names[0]) if names else 'COLUMN'})."
        )
    if not (condition.values == 1).any():
        advice = ["Loosen it."] * bool((condition.values == 0).any()) + record.notes
        raise refusal(
            "invalid_request",
            " ".join([f"The filter keeps none of the {count(table.rows, 'row')}.", *advice]),
        )
    return table.take(np.flatnonzero(condition.values == 1), table.columns)


def _compute(step: Compute, table: Table, notes: list[str]) -> Column:
    column = _evaluate(step.expression, table, notes)
    name = clean_names([step.column], "The step")[0]
    if replaced := table.find(name):
        name = replaced.name
        notes.append(f"Replaced the column {name}.")
    for rows, state in ((column.missing, "missing or undefined"), (np.isinf(column.values), "infinite")):
        if rows.any():
            notes.append(f"{name} is {state} in {count(rows.sum(), 'row')}.")
    inputs = [table[own] for own in _columns_in(step.expression, table)]
    return replace(column, name=name, label=None, suspects=_inherited_suspects(name, column, inputs, notes))


def _inherited_suspects(name: str, column: Column, inputs: list[Column], notes: list[str]) -> Sequence[float] | None:
    """A change from a baseline of −99 is no less suspect for being 122."""
    tainted = np.zeros(len(column.values), dtype=bool)
    for source in inputs:
        if (codes := suspects_in(source)) and (rows := np.isin(source.numbers(), codes) & ~column.missing).any():
            tainted |= rows
            notes.append(
                f"In {count(rows.sum(), 'row')}, {name} comes from a {source.name} that may stand for missing."
            )
    if column.type != "numeric" or not tainted.any():
        return column.suspects
    values = np.setdiff1d(column.values[tainted], column.values[~tainted])
    return list(values[np.isfinite(values)].tolist())


def _recode(step: Recode, column: Column, notes: list[str]) -> Column:
    problems, changes = Problems(), dict[float, Level | None]()
    for old, new in step.map.items():
        with problems.at("/map"):
            value = column.value_of(old) if old.strip() else -np.inf
            if changes.setdefault(value, new) != new:
                raise refusal("invalid_request", f"{quoted(old)} is mapped twice, in two spellings. Keep one.")
    problems.raise_any()
    keys = np.where(column.missing, -np.inf, column.values)
    present, places = np.unique(keys, return_inverse=True)
    notes.append(f"Recoded {count(np.isin(keys, list(changes)).sum(), 'row')} of {column.name}.")

    if not column.has_levels and (numbers := _as_values(column, changes)) is not None:
        values = np.array([numbers.get(key, np.nan if key == -np.inf else key) for key in present])
        return replace(column, values=values[places])
    levels = [changes.get(key, None if key == -np.inf else column.spell(key)) for key in present]
    texts = pa.array([None if level in (None, "") else spell(level).strip() for level in levels], pa.string())
    recoded = from_strings(column.name, texts.take(places), notes, column)
    stays_text = any(isinstance(level, str) for level in levels) and column.type != "mixed"
    if not stays_text:
        recoded = _as_measurement(recoded, levels)
    if recoded.type != column.type:
        notes.append(f"{column.name} was {column.type}, and is now {recoded.type}.")
    settled = {fold(spell(level)) for level in (*step.map, *step.map.values()) if level is not None}
    doubtful = [level for level in recoded.doubtful if fold(level) not in settled]
    return replace(recoded, label=column.label, doubtful=doubtful)


def _as_values(column: Column, changes: Mapping[float, Level | None]) -> dict[float, float] | None:
    """The new levels as this column's own numbers, if they all can be."""
    numbers = {}
    for old, new in changes.items():
        if new is None or new == "":
            numbers[old] = np.nan
            continue
        found = column.find(new)
        if found is None:
            found = read_moment(spell(new), column.type) if column.type in MOMENTS else as_number(new)
            if np.isnan(found) or (column.type == "date" and found % 1):
                return None
        numbers[old] = found
    return numbers


def _as_measurement(text: Column, levels: list[Level | None]) -> Column:
    if all(isinstance(level, bool | None) for level in levels):
        truths = text.map_levels([level == "TRUE" for level in text.levels])
        return Column(text.name, "logical", truths, LOGICAL_LEVELS)
    mixed = text.as_measurement()
    return mixed if mixed.strays.any() else Column(text.name, "numeric", mixed.numbers())
