"""Run a request's steps in order, and record what each did."""

from collections.abc import Iterator, Mapping, Sequence

from doseswitch.columns.table import Table
from doseswitch.errors import Problems
from doseswitch.tables.derive.append import append_tables
from doseswitch.tables.derive.join import join_tables
from doseswitch.tables.derive.pick import pick
from doseswitch.tables.derive.pivot import pivot
from doseswitch.tables.derive.recode import recode
from doseswitch.tables.derive.request import Join, Step, StepRecord
from doseswitch.tables.derive.rowwise import compute, filter_rows
from doseswitch.tables.derive.select import select
from doseswitch.tables.derive.summarise import summarise
from doseswitch.tables.derive.unpivot import unpivot
from doseswitch.tables.derive.wording import in_words
from doseswitch.tables.raw import check_size


def derive(table: Table, steps: Sequence[Step], others: Mapping[str, Table]) -> tuple[Table, list[StepRecord]]:
    """The table that the steps make of `table`, and a record of each. The first step that fails is refused.

    `others` holds the datasets that the steps name, by id.
    """
    problems = Problems()
    records = []
    for place, step in enumerate(steps):
        before = table
        record = StepRecord(step=step, rows_before=before.rows, rows_after=before.rows)
        with problems.at(f"/steps/{place}/{step.kind}"):
            if step.taken_in:
                table = _take_in(step, before, others, record)
            else:
                table = _apply(step, before, record).with_skipped_rows(before.skipped_rows)
            check_size(table.rows, len(table.columns))
        problems.raise_any()

        record.rows_after = table.rows
        record.description = in_words(step, before)
        records.append(record)
    return table, records


def notes_of(records: Sequence[StepRecord], within: str = "") -> Iterator[str]:
    """The notes of the steps at any depth, each with its step's number, such as 3 or 3.1."""
    for number, record in enumerate(records, 1):
        yield from notes_of(record.steps, f"{within}{number}.")
        for note in record.notes:
            yield f"Step {within}{number}, {record.step.kind}: {note}"


def _take_in(step: Step, table: Table, others: Mapping[str, Table], record: StepRecord) -> Table:
    """Join or append another dataset, after any steps of its own."""
    part = step.taken_in
    assert part is not None
    other, record.steps = derive(others[part.dataset], part.steps, others)
    if isinstance(part, Join):
        combined = join_tables(table, other, part, record)
    else:
        combined = append_tables(table, other, part.label, record.notes)
    # What an upload skipped stays on record in every table that is made from it.
    return combined.with_skipped_rows([*table.skipped_rows, *other.skipped_rows])


def _apply(step: Step, table: Table, record: StepRecord) -> Table:
    if step.recode:
        return recode(table, step.recode, record.notes)
    if step.compute:
        return compute(table, step.compute, record.notes)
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
    return filter_rows(table, step.filter or "", record)
