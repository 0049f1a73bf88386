"""Run the steps."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from doseswitch.columns.column import Column
from doseswitch.columns.levels import LOGICAL_LEVELS, Level, as_number, fold, spell
from doseswitch.columns.moments import MOMENTS, read_moment
from doseswitch.columns.table import Table
from doseswitch.errors import Problems, count, listing, quoted, refusal
from doseswitch.formulas.expressions import resolve_names
from doseswitch.formulas.syntax import Call, Name, Node, invalid, names_in, parse, walk
from doseswitch.tables.derive.append import append_tables, factor_order, from_strings
from doseswitch.tables.derive.computed import evaluate_checked, inherited_suspects, note_gaps
from doseswitch.tables.derive.join import join_tables
from doseswitch.tables.derive.pick import pick
from doseswitch.tables.derive.pivot import pivot
from doseswitch.tables.derive.request import Compute, Recode, Step, StepRecord
from doseswitch.tables.derive.select import select
from doseswitch.tables.derive.summaries import SUMMARIES
from doseswitch.tables.derive.summarise import summarise
from doseswitch.tables.derive.unpivot import unpivot
from doseswitch.tables.derive.wording import in_words
from doseswitch.tables.raw import check_size, clean_names


def derive(table: Table, steps: Sequence[Step], others: Mapping[str, Table]) -> tuple[Table, list[StepRecord]]:
    """`others` holds the datasets that the steps name. The first step that fails is the one reported."""
    problems, records = Problems(), []
    for place, step in enumerate(steps):
        before, record = table, StepRecord(step=step, rows_before=table.rows, rows_after=table.rows)
        with problems.at(f"/steps/{place}/{step.kind}"):
            table = _apply(step, table, others, record)
            check_size(table.rows, len(table.columns))
        problems.raise_any()
        table = table.with_skipped_rows(before.skipped_rows)
        if taken_in := step.join or step.append:
            table = table.with_skipped_rows(others[taken_in.dataset].skipped_rows)
        record.rows_after, record.description = table.rows, in_words(step, before)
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
    if step.summarise:
        return summarise(table, step.summarise, record.notes)
    if step.pick:
        return pick(table, step.pick, record.notes)
    if step.pivot:
        return pivot(table, step.pivot, record.notes)
    if step.unpivot:
        return unpivot(table, step.unpivot, record.notes)
    if step.select:
        return select(table, step.select)
    return _filter(step.filter or "", table, record)


def _read(text: str, table: Table) -> Node:
    tree = parse(text)
    for name in (part.function for part in walk(tree) if isinstance(part, Call) and part.function in SUMMARIES):
        across = f" For the {name} of several columns in one row, write p{name}()." if name in ("min", "max") else ""
        raise invalid(f"{name}() cannot be used here. Make it a column first, by `summarise` with keep_rows.{across}")
    return resolve_names(tree, table)


def _filter(text: str, table: Table, record: StepRecord) -> Table:
    tree = _read(text, table)
    condition = evaluate_checked(tree, table, record.notes)
    if condition.type != "logical":
        raise invalid(f"{quoted(text)} is not a condition. Compare it with a value, as in EFFFL == 'Y'.")
    record.dropped_for_missing = int(condition.missing.sum())
    if record.dropped_for_missing:
        names = [name for name in names_in(tree) if (table[name].missing & condition.missing).any()]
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
    tree = _read(step.expression, table)
    column = evaluate_checked(tree, table, notes)
    name = clean_names([step.column], "The step")[0]
    if replaced := table.find(name):
        name = replaced.name
        notes.append(f"Replaced the column {name}.")
    if isinstance(tree, Call) and tree.function == "cut" and column.type == "text":
        column = replace(column, level_order=list(column.levels))  # storage sorts the levels by the alphabet
    note_gaps(name, column, notes)
    inputs = [table[own] for own in names_in(tree)]
    return replace(column, name=name, label=None, suspects=inherited_suspects(name, column, inputs, notes))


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
    if stays_text:
        renamed = {column.spell(key): new for key, new in changes.items() if key != -np.inf}
        order = (renamed.get(level, level) for level in factor_order(column))
        recoded = replace(recoded, level_order=[spell(level).strip() for level in order if level not in (None, "")])
    else:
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
