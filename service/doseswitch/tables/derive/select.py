"""The `select` step: some of the columns, perhaps under other names and labels."""

from dataclasses import replace

from doseswitch.columns.table import Table
from doseswitch.errors import Problems, key_pointer, refusal
from doseswitch.tables.derive.naming import ColumnNames, find_columns, renamed
from doseswitch.tables.derive.request import Select


def select(table: Table, step: Select) -> Table:
    """Keep, order, rename and label columns. All are renamed at once, so two can swap their names."""
    columns = find_columns(table, step.columns or list(table.columns), "/columns")
    kept = {column.name: column for column in columns}
    problems = Problems()
    # By a column's exact name: its new name, and where the request asks for that.
    renames: dict[str, tuple[str, str]] = {}
    for old, new in (step.rename or {}).items():
        pointer = key_pointer("/rename", old)
        with problems.at(pointer):
            name = table[old].name
            if name not in kept:
                raise refusal("invalid_request", f"{name} is renamed, but not kept. Add it to `columns`.")
            if name in renames:
                raise refusal("invalid_request", f"{name} is renamed twice, in two spellings. Keep one.")
            renames[name] = (new, pointer)

    names = ColumnNames(name for name in kept if name not in renames)
    for name, (new, pointer) in renames.items():
        with problems.at(pointer):
            kept[name] = renamed(kept[name], names.claim(new))
    problems.raise_any()
    return _labelled(Table.of(list(kept.values())), step.labels or {})


def _labelled(table: Table, labels: dict[str, str]) -> Table:
    problems = Problems()
    for name, label in labels.items():
        with problems.at(key_pointer("/labels", name)):
            table = table.with_column(replace(table[name], label=label.strip() or None))
    problems.raise_any()
    return table
