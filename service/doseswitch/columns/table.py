"""Columns of one length, by name."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from doseswitch.arrays import Indices
from doseswitch.columns.column import Column
from doseswitch.columns.levels import closest
from doseswitch.errors import listing, quoted, refusal, suggestion


@dataclass(frozen=True, eq=False)
class Table:
    """A dataset in memory. `table[name]` gives a column, and refuses a name that is not there."""

    columns: Mapping[str, Column]
    rows: int
    skipped_rows: tuple[str, ...] = ()
    """A sentence for each guess by which an upload behind this table left rows out. None quotes a cell."""

    @classmethod
    def of(cls, columns: Sequence[Column]) -> "Table":
        """A table of these columns, of which there must be at least one."""
        return cls({column.name: column for column in columns}, len(columns[0].values))

    def find(self, name: str) -> Column | None:
        """The column with this name, or None. An exact name wins; otherwise letter case and padding do not matter."""
        found = closest(name, self.columns)
        return None if found is None else self.columns[found]

    def __getitem__(self, name: str) -> Column:
        column = self.find(name)
        if column is None:
            hint = suggestion(name, self.columns) or f" Its columns are {listing(list(self.columns), 30)}."
            raise refusal("unknown_column", f"The dataset has no column {quoted(name)}.{hint}")
        return column

    def with_column(self, column: Column) -> "Table":
        """A copy of the table with this column added, or in place of the one with its name."""
        return replace(self, columns={**self.columns, column.name: column})

    def with_skipped_rows(self, sentences: Iterable[str]) -> "Table":
        """The same table, which also tells of these skipped rows. Each sentence is kept once."""
        return replace(self, skipped_rows=tuple(dict.fromkeys([*self.skipped_rows, *sentences])))

    def partners_in(self, other: "Table") -> dict[str, str]:
        """For each column that both tables have, its name in the other."""
        partners = {}
        for name in self.columns:
            other_name = closest(name, other.columns)
            # The match must hold both ways, or `age` and `AGE` here would share one partner.
            if other_name and closest(other_name, self.columns) == name:
                partners[name] = other_name
        return partners

    def take(self, rows: Indices, names: Iterable[str]) -> "Table":
        """A table of these rows and these columns, in the order given. The names must be exact."""
        columns = {name: self.columns[name].take(rows) for name in names}
        return replace(self, columns=columns, rows=len(rows))
