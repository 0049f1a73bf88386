"""How long the second program would take, from the sizes alone, so that a refusal does not depend on the machine."""

import numpy as np

from doseswitch.second.inputs import AtVisits, EventTimes, Floats, Once, Patients

MOST_ROWS = 200_000
MOST_SECONDS = 15
# For the refits of the jackknife, all together.
MOST_JACKKNIFE_SECONDS = 60
# Seconds, fitted to timings on one core.
_A_REFIT = 0.03
_A_CELL = 1e-6
_A_CELL_AND_COLUMN = 1.5e-8
_A_CUBED_COLUMN = 2e-7
_A_PATIENT_AND_MOMENT = 1.3e-7
# This one stands for memory, as the hazards have a square Jacobian.
_A_SQUARED_MOMENT = 5e-7


def nominal_seconds(patients: Patients, pooled_columns: int) -> float:
    """`pooled_columns` is the width of the dropout model over visits."""
    outcome, size = patients.outcome, len(patients.in_target_trial)
    # An arm's own patients are fitted, and all are predicted.
    rows = (size + 2 * max(arm.sum() for arm in patients.arms)) / 4
    widths = _widths(patients.target_design, patients.source_design, patients.switching_design)
    seconds = sum(_fit_seconds(size, width) for width in _widths(patients.selection_design))
    match outcome:
        case Once():
            widths += 2 * _widths(outcome.dropout_design)
        case AtVisits():
            visits = len(outcome.values)
            widths += widths[:1] * (len(outcome.measures) + 1)  # to fill the gaps, and for the switchers
            widths = [width + visit * (len(outcome.history) + 1) for width in widths for visit in range(visits)]
            seconds += 2 * _fit_seconds(rows * visits, pooled_columns) if pooled_columns else 0
        case EventTimes():
            widths += 2 * _widths(outcome.censoring_design)
            for arm in patients.arms:
                moments = len(np.unique(outcome.times[arm & outcome.lost]))  # each has a hazard, which is a parameter
                seconds += _A_PATIENT_AND_MOMENT * size * moments * (1 + max(widths) / 25)
                seconds += _A_SQUARED_MOMENT * moments**2
    return seconds + sum(_fit_seconds(rows, width) for width in widths)


def jackknife_seconds(patients: Patients, pooled_columns: int, clusters: int) -> float:
    """A refit takes no derivatives, and so about half as long as the whole program."""
    visits = len(patients.outcome.values) if isinstance(patients.outcome, AtVisits) else 1
    return clusters * (_A_REFIT * visits + nominal_seconds(patients, pooled_columns) / 2)


def _widths(*designs: Floats | None) -> list[int]:
    return [design.shape[1] for design in designs if design is not None]


def _fit_seconds(rows: float, columns: int) -> float:
    return float(rows * (columns + 10) * (_A_CELL + _A_CELL_AND_COLUMN * columns) + _A_CUBED_COLUMN * columns**3)
