"""From the dose records to one row for each patient: the day of their switch, and what else their doses did."""

from doseswitch.columns.adam import NO_DOSE, SWITCH_DAY, UNDATED
from doseswitch.errors import count
from doseswitch.tables.adam.recipe import Recipe
from doseswitch.tables.adam.study_days import DAY_ONE

STEPPED_DOWN = "STEPDOWN"
STEPPED_BACK = "STEPBACK"

# A first dose after this day suggests that an earlier record is lost.
_LATEST_START = 7


def summarise_doses(doses: Recipe, dose: str, day: str) -> None:
    """Reduce the records to a row for each patient. `dose` and `day` name the columns of the amount and its start.

    The first dose is the first that is above 0, so a run-in, an interruption or a blank is never a change of dose.
    """
    taken = f"ifelse({dose} > 0, {dose}, NA)"
    first_day = f"min(ifelse({dose} > 0, {day}, NA))"
    first_dose = f"min(ifelse({dose} > 0 and {day} == {first_day}, {dose}, NA))"
    top_day = f"min(ifelse({dose} == max({dose}), {day}, NA))"
    doses.summarise({"FIRSTDY": first_day, "FIRSTDOS": first_dose, "TOPDY": top_day}, keep_rows=True)
    _note_late_starts(doses)

    # A record with no day may be the switch. If it is lower, it may be the first dose, unless that was on day 1.
    undated_change = f"is.na(FIRSTDY) or {dose} > FIRSTDOS or ({dose} < FIRSTDOS and FIRSTDY > 1)"
    two_first_doses = f"{day} == FIRSTDY and {dose} > FIRSTDOS"
    doses.compute("UNPLACED", f"{dose} > 0 and ifelse(is.na({day}), {undated_change}, {two_first_doses})")

    switch_day = f"min(ifelse({dose} > FIRSTDOS, {day}, NA))"
    fell_from_top = f"{dose} > FIRSTDOS and {dose} < max({dose}) and {day} > TOPDY"
    columns = {
        SWITCH_DAY: switch_day,
        NO_DOSE: f"sum({dose} >= 0) == 0",
        UNDATED: f"sum(UNPLACED) > 0 and max({taken}) > min({taken})",
        STEPPED_DOWN: f"sum({dose} > 0 and ({dose} < FIRSTDOS or ({fell_from_top}))) > 0",
        STEPPED_BACK: f"sum({dose} > 0 and {dose} <= FIRSTDOS and {day} > {switch_day}) > 0",
    }
    if doses.table.find(DAY_ONE):
        columns[DAY_ONE] = f"min({DAY_ONE})"
    doses.summarise(columns)
    if (doses.table[UNDATED].values == 1).any():
        doses.compute(SWITCH_DAY, f"ifelse({UNDATED}, NA, {SWITCH_DAY})")


def _note_late_starts(doses: Recipe) -> None:
    late = int((doses.table["FIRSTDY"].values[doses.patients().first_rows] > _LATEST_START).sum())
    if late:
        doses.notes.append(
            f"The first dose of {count(late, 'patient')} is after day {_LATEST_START}. If an earlier record is "
            "missing, so may be a switch."
        )
