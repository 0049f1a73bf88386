"""Some of the columns, perhaps under other names."""

from doseswitch.columns.table import Table
from doseswitch.errors import Problems, key_pointer, refusal
from doseswitch.tables.derive.naming import ColumnNames, find_columns, renamed
from doseswitch.tables.derive.request import Select


def select(table: Table, step: Select) -> Table:
    kept = {column.name: column for column in find_columns(table, step.columns or list(table.columns), "/columns")}
    problems, changes = Problems(), dict[str, tuple[str, str]]()
    for old, new in (step.rename or {}).items():
        with problems.at(pointer := key_pointer("/rename", old)):
            name = table[old].name
            if name not in kept:
                raise refusal("invalid_request", f"{name} is renamed, but not kept. Add it to `columns`.")
            if name in changes:
                raise refusal("invalid_request", f"{name} is renamed twice, in two spellings. Keep one.")
            changes[name] = new, pointer
    names = ColumnNames(name for name in kept if name not in changes)
    for name, (new, pointer) in changes.items():
        with problems.at(pointer):
            kept[name] = renamed(kept[name], names.claim(new))
    problems.raise_any()
    return Table.of(list(kept.values()))
