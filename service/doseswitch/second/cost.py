"""How long the second program would take, from the sizes alone, so that a refusal does not depend on the machine."""

import numpy as np

from doseswitch.second.inputs import AtVisits, EventTimes, Floats, Once, PatientData

MOST_ROWS = 200_000
MOST_SECONDS = 15
# For the refits of the jackknife, all together.
MOST_JACKKNIFE_SECONDS = 60
# The seconds that each unit of work takes, fitted to timings on one core.
_PER_REFIT = 0.03
_PER_CELL = 1e-6
_PER_CELL_AND_COLUMN = 1.5e-8
_PER_CUBED_COLUMN = 2e-7
_PER_PATIENT_AND_TIME = 1.3e-7
# This one stands for memory, as the hazards have a square Jacobian.
_PER_SQUARED_TIME = 5e-7


def nominal_seconds(patients: PatientData, pooled_columns: int) -> float:
    """Roughly how long `program.compute` takes. `pooled_columns` is the width of the dropout model over visits."""
    outcome = patients.outcome
    size = len(patients.in_target_trial)
    # An outcome model is fitted to one arm, but predicts for all patients.
    rows = (size + 2 * max(arm.sum() for arm in patients.arms)) / 4
    added = {model: len(ridge.strengths) for model, ridge in patients.ridges.items()}
    widths = [
        patients.target_design.shape[1] + added.get("target_outcome", 0),
        patients.source_design.shape[1] + added.get("source_outcome", 0),
        *_widths(patients.switching_design),
    ]
    seconds = sum(_fit_seconds(size, width + added.get("selection", 0)) for width in _widths(patients.selection_design))
    match outcome:
        case Once():
            widths += 2 * _widths(outcome.dropout_design)
        case AtVisits():
            visits = len(outcome.values)
            # Fits of h's width fill each measure's gaps, and give the switchers' mean.
            widths += widths[:1] * (len(outcome.measures) + 1)
            # Each fit is made at every visit, with more history each time.
            columns_per_visit = len(outcome.history) + 1
            widths = [width + visit * columns_per_visit for width in widths for visit in range(visits)]
            if pooled_columns:
                seconds += 2 * _fit_seconds(rows * visits, pooled_columns)
        case EventTimes():
            widths += 2 * _widths(outcome.censoring_design)
            for arm in patients.arms:
                # Each time of censoring has a hazard, which is a parameter.
                times = len(np.unique(outcome.times[arm & outcome.lost]))
                seconds += _PER_PATIENT_AND_TIME * size * times * (1 + max(widths) / 25)
                seconds += _PER_SQUARED_TIME * times**2
    return seconds + sum(_fit_seconds(rows, width) for width in widths)


def jackknife_seconds(patients: PatientData, pooled_columns: int, clusters: int) -> float:
    """Roughly how long the refits take. Each has no derivatives, and so costs about half of the whole program."""
    visits = len(patients.outcome.values) if isinstance(patients.outcome, AtVisits) else 1
    return clusters * (_PER_REFIT * visits + nominal_seconds(patients, pooled_columns) / 2)


def _widths(*designs: Floats | None) -> list[int]:
    return [design.shape[1] for design in designs if design is not None]


def _fit_seconds(rows: float, columns: int) -> float:
    cells = rows * (columns + 10)
    return float(cells * (_PER_CELL + _PER_CELL_AND_COLUMN * columns) + _PER_CUBED_COLUMN * columns**3)
