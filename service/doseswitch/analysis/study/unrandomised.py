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
    """Those that may say so, whichever column the request takes for the arm."""
    return [column.name for column in map(table.find, _REASON_COLUMNS) if column]


def never_randomised(plan: Plan, table: Table) -> tuple[Bools, str]:
    """Their rows, and their arms in words. A whole arm that the request names is taken at its word."""
    arm = table[plan.request.arm.column]
    named = [arm.find(level) for arms in plan.compared_arms for level in (arms.target, arms.source)]
    rows, levels = np.zeros(table.rows, dtype=bool), []
    for name in dict.fromkeys([arm.name, *reason_columns(table)]):
        for value in _values(column := table[name]):
            own = (column.values == value) & ~rows
            for members in (arm.values == level for level in named):
                own &= ~members if own[members].all() else True
            if own.any():
                rows |= own
                levels.append(quoted(column.spell(value)))
    return rows, listing(levels)


def _values(column: Column) -> list[float]:
    if column.type not in ("text", "mixed", "coded") or len(column.distinct) > 1000:
        return []
    return [
        value
        for value in column.distinct
        if _NEVER_RANDOMISED.fullmatch(re.sub(r"[\W_]", "", fold(column.spell(value))))
    ]
