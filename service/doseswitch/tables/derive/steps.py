"""Run a request's steps in order, and record what each did."""

from collections.abc import Mapping, Sequence

from doseswitch.columns.table import Table
from doseswitch.errors import Problems
from doseswitch.tables.derive.append import append_tables
from doseswitch.tables.derive.join import join_tables
from doseswitch.tables.derive.pick import pick
from doseswitch.tables.derive.pivot import pivot
from doseswitch.tables.derive.recode import recode
from doseswitch.tables.derive.request import Step, StepRecord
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
            table = _apply(step, before, others, record)
            check_size(table.rows, len(table.columns))
        problems.raise_any()

        # What an upload skipped stays on record in every table that is made from it.
        table = table.with_skipped_rows(before.skipped_rows)
        taken_in = step.join or step.append
        if taken_in:
            table = table.with_skipped_rows(others[taken_in.dataset].skipped_rows)
        record.rows_after = table.rows
        record.description = in_words(step, before)
        records.append(record)
    return table, records


def _apply(step: Step, table: Table, others: Mapping[str, Table], record: StepRecord) -> Table:
    if step.join:
        return join_tables(table, others[step.join.dataset], step.join.on, record)
    if step.append:
        return append_tables(table, others[step.append.dataset], step.append.label, record.notes)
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
