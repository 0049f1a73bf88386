"""The columns that a step names, and the names that it gives."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from doseswitch.columns.column import Column
from doseswitch.columns.levels import fold
from doseswitch.columns.table import Table
from doseswitch.errors import Problems, quoted, refusal
from doseswitch.tables.raw import clean_names
from doseswitch.tables.typing.suspects import suspects_in


def find_column(table: Table, name: str, pointer: str) -> Column:
    """The column that a step names. A refusal points at `pointer`."""
    problems = Problems()
    with problems.at(pointer):
        column = table[name]
    problems.raise_any()
    return column


def find_columns(table: Table, names: Sequence[str], pointer: str) -> list[Column]:
    """The columns that a step lists at `pointer`. All that are unknown or listed twice are refused together."""
    problems = Problems()
    found: dict[str, Column] = {}
    for place, name in enumerate(names):
        with problems.at(f"{pointer}/{place}"):
            column = table[name]
            if column.name in found:
                raise refusal("invalid_request", f"{column.name} is listed twice. Keep one.")
            found[column.name] = column
    problems.raise_any()
    return list(found.values())


def renamed(column: Column, name: str) -> Column:
    """The column under another name.

    Its suspected codes for missing are settled first, since the old name has a say in them: a VISITNUM may be 99.
    """
    suspects = suspects_in(column) if column.type in ("numeric", "mixed") else None
    return replace(column, name=name, suspects=suspects)


class ColumnNames:
    """The column names of a new table. Requests ignore case, so a new name must differ in more than that."""

    def __init__(self, taken: Iterable[str]) -> None:
        self._taken = {fold(name): name for name in taken}

    def claim(self, wanted: str, pointer: str = "") -> str:
        """Take a name, and return it cleaned. One that is blank or taken is refused at `pointer`."""
        if not wanted.replace("\0", "").strip():
            raise refusal("invalid_request", "A column's name cannot be blank.", pointer)
        name = clean_names([wanted], "The step")[0]
        other = self._taken.get(fold(name))
        if other:
            raise refusal("invalid_request", f"There is a column {quoted(other)} already. Name another.", pointer)
        self._taken[fold(name)] = name
        return name
