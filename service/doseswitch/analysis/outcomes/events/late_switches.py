"""Switches after the horizon, which cannot have changed the outcome but would count in the share who switched."""

import numpy as np

from doseswitch.analysis.describe.found import Found
from doseswitch.analysis.study.study import Study
from doseswitch.arrays import Floats
from doseswitch.columns.adam import ASSESSMENT_DAY, SWITCH_DAY, columns_with_values
from doseswitch.columns.levels import spell


def about_late_switches(study: Study) -> Found:
    """Warn if the data have the day of each switch, and a flagged one came after the horizon."""
    request = study.plan.request
    switch_day = study.dataset.find(SWITCH_DAY)
    if study.switched is None or switch_day is None or switch_day.type != "numeric":
        return
    cohort = study.cohort
    flagged = cohort.in_target_arm & (study.switched == 1)
    switch_days = switch_day.values[cohort.rows]
    times = cohort.table[request.outcome.column].as_measurement().numbers()
    days_per_unit = _days_per_unit(study, times)
    if days_per_unit is None:
        if (switch_days[flagged] > times[flagged]).any():
            return  # the time may be in months, and nothing says so
        days_per_unit = 1
    last_day = round((request.outcome.horizon or 0) * days_per_unit)
    late = flagged & (switch_days > last_day)
    if late.any():
        assert request.switched is not None
        flag = study.dataset[request.switched.column].name
        yield (
            "late_switches",
            f"By {switch_day.name}, {cohort.describe(late)} switched after the horizon, day {spell(last_day)}. They "
            "count in the share who switched, so the effect is too near 0. Derive a dataset in which "
            f"{flag} is yes only where {switch_day.name} <= {spell(last_day)}, or choose a later horizon.",
        )


def _days_per_unit(study: Study, times: Floats) -> float | None:
    """The length of the time's unit, if the data also give each event's study day."""
    for day in columns_with_values(study.dataset, [ASSESSMENT_DAY, "ADY"]):
        if day.type == "numeric":
            days = day.values[study.cohort.rows]
            known = (times > 0) & (days > 0)
            if known.any():
                return float(np.median(days[known] / times[known]))
    return None
