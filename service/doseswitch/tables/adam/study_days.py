"""Put the start of each dose and each assessment on one scale: the study day, which has no day 0."""

from dataclasses import dataclass

import numpy as np

from doseswitch.columns import adam
from doseswitch.columns.adam import ASSESSMENT_DAY
from doseswitch.columns.column import Column
from doseswitch.columns.table import Table
from doseswitch.errors import RefusalError, count, listing, refusal
from doseswitch.tables.adam.recipe import Recipe, first_known, name_of
from doseswitch.tables.adam.request import TimeUnit
from doseswitch.tables.derive.request import Recode, Step

DAY_ONE = "DAY1DT"
_DOSE_DAY = "DOSEDY"
_DOSE_DATE = "DOSEDT"

_DAY_ONE_DATES = ("TRTSDT", "TRTSDTM", "TR01SDT", "RFSTDTC", "RFXSTDTC")
_DAYS_IN: dict[TimeUnit, float] = {"days": 1, "weeks": 7, "months": 30.4375, "years": 365.25}
# If dosing goes on this many times longer than the longest time to an event, that time is not in days.
_IMPLAUSIBLE_RATIO = 3
_MOST_RECODED = 1000


@dataclass(frozen=True)
class Timing:
    """The columns that say when the rows of a table happened."""

    days: list[Column]
    dates: list[Column]
    partial_dates: list[Column]
    """Dates that are text, since some lack their day or month."""

    @classmethod
    def of_doses(cls, table: Table) -> "Timing":
        """When each dose began."""
        return cls.of(table, adam.DOSE_START_DAYS, adam.DOSE_START_DATES)

    @classmethod
    def of_outcomes(cls, table: Table) -> "Timing":
        """When each outcome was assessed, or each event happened."""
        return cls.of(table, ("ADY",), ("ADT", "ADTM"))

    @classmethod
    def of(cls, table: Table, day_names: tuple[str, ...], date_names: tuple[str, ...]) -> "Timing":
        """The columns with these names that hold days, and those that hold dates."""
        dates = adam.columns_with_values(table, date_names)
        return cls(
            days=adam.columns_with_values(table, day_names),
            dates=[column for column in dates if column.type in ("date", "datetime")],
            partial_dates=[column for column in dates if column.partial_dates],
        )

    @property
    def lacks_some_days(self) -> bool:
        """Whether some row has no study day of its own."""
        return not self.days or bool(np.all([column.missing for column in self.days], axis=0).any())

    @property
    def has_dates(self) -> bool:
        """Whether some rows have a date."""
        return bool(self.dates or self.partial_dates)

    @property
    def day(self) -> str:
        """The expression for a row's own study day, if it has any."""
        return first_known([name_of(column) for column in self.days])


def day_of_doses(doses: Recipe, outcomes: Table, dose: str) -> str:
    """Add what it takes to know the study day on which each dose began, and return the name of its column.

    Dates are used if both sides have them, or if either lacks some days. The table then also gets the date of each
    patient's day 1. `dose` names the dose's column.
    """
    timing = Timing.of_doses(doses.table)
    if not (timing.days or timing.has_dates):
        raise _no_days("The dosing files give no day on which a dose began", "ASTDY", "ASTDT")
    visits = Timing.of_outcomes(outcomes)
    outcomes_have_dates = visits.has_dates or _start_date(outcomes) is not None
    uses_dates = timing.has_dates and (outcomes_have_dates or timing.lacks_some_days)
    if uses_dates:
        doses.compute(_DOSE_DATE, _date_of(doses, timing))
    if uses_dates or (outcomes_have_dates and visits.lacks_some_days):
        _add_day_one(doses, timing, dose, uses_dates=uses_dates)
    sources = [_study_day(_DOSE_DATE)] if uses_dates else []
    sources += map(name_of, timing.days)
    if not uses_dates and len(sources) == 1:
        return sources[0]
    doses.compute(_DOSE_DAY, first_known(sources))
    return _DOSE_DAY


def day_of_outcomes(outcomes: Recipe, dose_records: Table, time_unit: TimeUnit | None) -> str:
    """Add what it takes to know the study day of each outcome, and return the name of its column."""
    table = outcomes.table
    timing = Timing.of_outcomes(table)
    # A date is compared with a date, wherever both sides have one.
    dates_first = timing.has_dates and dose_records.find(_DOSE_DATE) is not None
    if not (dates_first or timing.lacks_some_days):
        return timing.day
    knows_day_one = table.find(DAY_ONE) is not None
    sources = [name_of(column) for column in timing.days]
    if knows_day_one and timing.has_dates:
        sources.insert(0 if dates_first else len(sources), _study_day(_date_of(outcomes, timing)))
    if sources:
        outcomes.compute(ASSESSMENT_DAY, first_known(sources))
        sources = [ASSESSMENT_DAY]
    if is_time_to_event(table) and (not sources or _lacks_the_day_of_a_time(outcomes.table, ASSESSMENT_DAY)):
        days = _time_in_days(outcomes, dose_records, time_unit)
        start = _start_date(table)
        if start and knows_day_one:
            sources.append(_study_day(f"({_as_date(start)} + {days} - 1)"))
        outcomes.compute(ASSESSMENT_DAY, first_known([*sources, days]))
    elif not sources:
        raise _no_days("The outcome files give no day of the assessment", "ADY", "ADT, with TRTSDT in ADSL")
    return ASSESSMENT_DAY


def is_time_to_event(table: Table) -> bool:
    """Whether the rows are those of a time-to-event file."""
    return len(adam.columns_with_values(table, ["CNSR", "AVAL"])) == 2


def _no_days(cause: str, day: str, date: str) -> RefusalError:
    detail = (
        f"{cause}. They need a study day such as {day}, or a date such as {date}. If a date was saved as SAS's count "
        "of days, first derive it as as.Date('1960-01-01') plus that number."
    )
    return refusal("unknown_column", detail, "/datasets")


def _start_date(table: Table) -> Column | None:
    """The date from which a time to an event is counted, if the table has it."""
    dates = Timing.of(table, (), ("STARTDT", "STARTDTM")).dates
    return dates[0] if dates and is_time_to_event(table) else None


def _lacks_the_day_of_a_time(table: Table, day: str) -> bool:
    return bool((table[day].missing & ~table["AVAL"].missing).any())


def _study_day(date: str) -> str:
    return f"ifelse({date} >= {DAY_ONE}, {date} - {DAY_ONE} + 1, {date} - {DAY_ONE})"


def _as_date(column: Column) -> str:
    return name_of(column) if column.type == "date" else f"as.Date({name_of(column)})"


def _date_of(recipe: Recipe, timing: Timing) -> str:
    """The expression for each row's date. Partial dates are made missing first, since a guess could move a switch."""
    usable = list(timing.dates)
    for column in timing.partial_dates:
        partial = column.take(np.array(column.partial_dates)).present_levels()
        for start in range(0, len(partial), _MOST_RECODED):
            blanks = dict.fromkeys(partial[start : start + _MOST_RECODED])
            recipe.add(Step(recode=Recode(column=column.name, map=blanks)))
        recipe.notes.append(f"{column.name} has {count(len(column.partial_dates), 'partial date')}, read as missing.")
        usable.append(column)
    return first_known([_as_date(column) for column in usable])


def _add_day_one(doses: Recipe, timing: Timing, dose: str, *, uses_dates: bool) -> None:
    """Give the dose records the date of each patient's day 1, if any file shows it.

    A study may count its days from randomisation or from the first dose. So the best evidence is a row that has both
    a day and a date: first an outcome's, to which the doses are then fitted, and next a dose's.
    """
    # Each expression for the date, with how a note describes it. The first that is known wins.
    candidates: dict[str, str] = {}
    outcomes = Recipe(doses.files, "outcomes", [])
    visits = Timing.of_outcomes(outcomes.table)
    if uses_dates and visits.days and visits.has_dates:
        outcomes.summarise({"ADY1DT": _implied_day_one(_date_of(outcomes, visits), visits.day)})
        doses.join(outcomes)
        candidates["min(ADY1DT)"] = "as the outcomes' days and dates imply"
    if uses_dates and timing.days:
        candidates[_implied_day_one(_DOSE_DATE, timing.day)] = "as the doses' days and dates imply"
    subjects = Recipe(doses.files, "subjects", [])
    stated = Timing.of(subjects.table, (), _DAY_ONE_DATES).dates
    if stated:
        subjects.summarise({"ADSL1DT": f"min({first_known([_as_date(column) for column in stated])})"})
        doses.join(subjects)
        candidates["min(ADSL1DT)"] = stated[0].name
    for column in Timing.of(doses.table, (), _DAY_ONE_DATES).dates:
        candidates[f"min({_as_date(column)})"] = column.name
    if uses_dates:
        candidates[f"min(ifelse({dose} > 0, {_DOSE_DATE}, NA))"] = "the day of the first dose"
    if candidates:
        doses.summarise({DAY_ONE: first_known(list(candidates))}, keep_rows=True)
        origins = ", or else ".join(dict.fromkeys(candidates.values()))
        doses.notes.append(f"Dates were turned into study days, in which day 1 is {origins}.")


def _implied_day_one(date: str, day: str) -> str:
    """The median, since an imputed row may have the day of one visit and the date of another."""
    return f"as.Date(median({date} - ifelse({day} > 0, {day} - 1, {day})))"


def _time_in_days(outcomes: Recipe, dose_records: Table, given: TimeUnit | None) -> str:
    """The expression for AVAL as a study day."""
    table = outcomes.table
    time = table["AVAL"]
    unit = given or _stated_unit(table)
    if unit is None:
        _check_could_be_days(time, dose_records)
        unit = "days"
    if given is None:
        outcomes.notes.append(
            f"{time.name} was taken as a time in {unit}, to place each switch before or after the event. "
            "If it has another unit, set time_unit."
        )
    return name_of(time) if unit == "days" else f"round({name_of(time)} * {_DAYS_IN[unit]})"


def _stated_unit(table: Table) -> TimeUnit | None:
    """The unit of AVAL, from its column of units, its own cells or the parameter's name."""
    time = table["AVAL"]
    stated = [level for column in adam.unit_columns(table, time.name) for level in column.present_levels()]
    if time.unit:
        stated.append(time.unit)
    names = [level for column in adam.columns_with_values(table, ["PARAM"]) for level in column.present_levels()]
    for name in [*names, time.label or ""]:
        stated += filter(None, [adam.unit_of_time_in(name)])
    units = {f"{adam.measure_key(word)}s" for word in stated}
    if not units:
        return None
    known = [unit for unit in _DAYS_IN if unit in units]
    if len(units) > 1 or not known:
        detail = f"{time.name} is in {listing(sorted(units))}. Convert it to one of days, weeks, months or years."
        raise refusal("invalid_request", f"{detail} If it has one unit already, set time_unit.", "/time_unit")
    return known[0]


def _check_could_be_days(time: Column, dose_records: Table) -> None:
    days = adam.columns_with_values(dose_records, (*adam.DOSE_START_DAYS, _DOSE_DAY, "AENDY", "EXENDY", "ECENDY"))
    last_dosed = max((np.nanmax(column.numbers()) for column in days), default=0)
    if last_dosed > _IMPLAUSIBLE_RATIO * np.nanmax(time.numbers()):
        raise refusal(
            "invalid_request",
            f"{time.name} states no unit, and is too short for days: the doses go on far longer. Set time_unit to "
            '"weeks", "months", "years" or "days".',
            "/time_unit",
        )
