"""Hold the day of each switch against the times to the event: their horizon, and their unit."""

import numpy as np

from doseswitch.analysis.describe.found import Found
from doseswitch.analysis.study.study import Study
from doseswitch.arrays import Floats
from doseswitch.columns.adam import ASSESSMENT_DAY, SWITCH_DAY, columns_with_values, measure_key
from doseswitch.columns.levels import spell


def about_late_switches(study: Study) -> Found:
    """Warn of a flagged switch after the horizon, which cannot have changed the outcome but counts in the share."""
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


def about_unit_of_switch_days(study: Study) -> Found:
    """Warn if the switch flag was built with the time taken as days, and the request gives it a longer unit."""
    request = study.plan.request
    unit = request.outcome.unit
    is_built = study.dataset.find(ASSESSMENT_DAY) and study.dataset.find(SWITCH_DAY)
    if study.switched is None or not is_built or measure_key(unit or "") not in ("week", "month", "year"):
        return
    times = study.cohort.table[request.outcome.column].as_measurement().numbers()
    if _days_per_unit(study, times) == 1:
        yield (
            "switch_flag",
            f"The time is said to be in {unit}, but it was taken as days to place each switch before or after the "
            "event. So some switchers may be missed. Build the dataset again, and give the unit of the event times.",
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
