"""The people whom CDISC's tables list though they were never randomised."""

import re

import numpy as np

from doseswitch.analysis.checks.plan import Plan
from doseswitch.arrays import Bools
from doseswitch.columns.column import Column
from doseswitch.columns.levels import fold
from doseswitch.columns.table import Table
from doseswitch.errors import listing, quoted

# Not NOTTRT or UNPLAN: those were randomised, and belong to the trial's population.
_NEVER_RANDOMISED = re.compile(
    r"screen(?:ing)?fail(?:ures?|ed)?|scrn?fail|notass(?:igned|gn)|(?:not|non|never)randomi[sz]ed"
)
# Since SDTMIG 3.3 such a person's arm is blank, and ARMNRS says why. In ADaM, TRT01P is blank or a code beside ARM.
_REASON_COLUMNS = ("ARMNRS", "ARM", "ARMCD")


def reason_columns(table: Table) -> list[str]:
    """The table's CDISC columns that may mark a person as never randomised, whichever column is the request's arm."""
    return [column.name for column in map(table.find, _REASON_COLUMNS) if column]


def never_randomised(plan: Plan, table: Table) -> tuple[Bools, str]:
    """The rows of people who were never randomised, (rows,), and the levels that say so, listed in words."""
    arm = table[plan.request.arm.column]
    compared_levels = [arm.find(level) for arms in plan.compared_arms for level in (arms.target, *arms.sources)]
    rows = np.zeros(table.rows, dtype=bool)
    levels = []
    for name in dict.fromkeys([arm.name, *reason_columns(table)]):
        column = table[name]
        for value in _unrandomised_values(column):
            marked = (column.values == value) & ~rows
            for level in compared_levels:
                members = arm.values == level
                # If a whole arm is so marked and the request compares it, the request is taken at its word.
                if marked[members].all():
                    marked &= ~members
            if marked.any():
                rows |= marked
                levels.append(quoted(column.spell(value)))
    return rows, listing(levels)


def _unrandomised_values(column: Column) -> list[float]:
    """The column's values that read as "screen failure" or the like, whatever their case and spacing."""
    if column.type not in ("text", "mixed", "coded") or len(column.distinct) > 1000:
        return []
    return [
        value
        for value in column.distinct
        if _NEVER_RANDOMISED.fullmatch(re.sub(r"[\W_]", "", fold(column.spell(value))))
    ]
