"""A flexible model of a study: its penalised columns, and the penalties that the study's patients choose for them."""

from dataclasses import dataclass

from doseswitch.formulas.flexible import FlexibleColumns
from doseswitch.stats.glm.fitting import Regression
from doseswitch.stats.glm.penalised import Penalty
from doseswitch.stats.glm.smoothing import choose_penalty


@dataclass(frozen=True)
class FlexiblePart:
    """What a flexible model adds to its formula's design."""

    columns: FlexibleColumns
    penalty: Penalty | None
    """None if the formula leaves nothing to add, as a single factor does."""

    @classmethod
    def of(cls, columns: FlexibleColumns, unweighted: Regression) -> "FlexiblePart":
        """The penalties are chosen on `unweighted`, the formula's own regression on the data themselves."""
        if not columns.matrix.size:
            return cls(columns, None)
        return cls(columns, choose_penalty(unweighted, columns.matrix, columns.groups))
