"""Public names, for the classes of `doseswitch.columns`."""

from doseswitch.columns.column import Column
from doseswitch.columns.table import Table

__all__ = ["Column", "Table"]
