"""Put the start of each dose and each assessment on one scale: the study day, which has no day 0."""

import re
from dataclasses import dataclass

import numpy as np

from doseswitch.columns import adam
from doseswitch.columns.adam import ASSESSMENT_DAY
from doseswitch.columns.column import Column
from doseswitch.columns.table import Table
from doseswitch.errors import count, listing, refusal
from doseswitch.tables.adam.recipe import Recipe, first_known, name_of
from doseswitch.tables.adam.request import TimeUnit
from doseswitch.tables.derive.request import Compute, Recode, Select, Step

DAY_ONE = "DAY1DT"
_DOSE_DAY = "DOSEDY"
_DOSE_DATE = "DOSEDT"

_DAY_ONE_DATES = ("TRTSDT", "TRTSDTM", "TR01SDT", "RFSTDTC", "RFXSTDTC")
_DAYS_IN: dict[TimeUnit, float] = {"days": 1, "weeks": 7, "months": 30.4375, "years": 365.25}
_UNIT_WORD = re.compile(r"[(\[]\s*(?:in )?(day|week|month|year)s?\s*[)\]]|\bin (day|week|month|year)s\b", re.IGNORECASE)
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
    def needs_its_dates(self) -> bool:
        """Whether dates could fill some of those gaps."""
        return self.lacks_some_days and bool(self.dates or self.partial_dates)


def day_of_doses(doses: Recipe, subjects: Recipe, visits: Timing, dose: str) -> str:
    """Add what it takes to know the study day on which each dose began, and return the expression for it.

    If either side will need dates, the table also gets the date of each patient's day 1. `dose` names the dose.
    """
    timing = Timing.of_doses(doses.table)
    if not (timing.days or timing.dates or timing.partial_dates):
        detail = (
            "The dosing files give no day on which a dose began. They need a day such as ASTDY, or a date in ASTDT."
        )
        raise refusal("unknown_column", detail, "/datasets")
    days = [name_of(column) for column in timing.days]
    # Two files may count their days from different starts, as randomisation and the first dose. Dates cannot differ so.
    dates_first = bool(timing.dates and visits.dates)
    uses_dates = dates_first or timing.needs_its_dates
    if uses_dates:
        doses.compute(_DOSE_DATE, _date_of(doses, timing))
    if uses_dates or visits.needs_its_dates:
        _add_day_one(doses, subjects, dose, days, has_dates=uses_dates)
    if not uses_dates and len(days) == 1:
        return days[0]
    from_date = [_study_day(_DOSE_DATE)] if uses_dates else []
    doses.compute(_DOSE_DAY, first_known([*from_date, *days] if dates_first else [*days, *from_date]))
    return _DOSE_DAY


def day_of_outcomes(outcomes: Recipe, dose_records: Table, time_unit: TimeUnit | None) -> str:
    """Add what it takes to know the study day of each outcome, and return the name of its column."""
    timing = Timing.of_outcomes(outcomes.table)
    sources = [name_of(column) for column in timing.days]
    dates_first = bool(timing.dates and Timing.of_doses(dose_records).dates)
    if outcomes.table.find(DAY_ONE) and (dates_first or timing.needs_its_dates):
        from_date = _study_day(_date_of(outcomes, timing))
        sources = [from_date, *sources] if dates_first else [*sources, from_date]
    if sources:
        if sources != [name_of(column) for column in timing.days]:
            outcomes.compute(ASSESSMENT_DAY, first_known(sources))
            sources = [ASSESSMENT_DAY]
        if not (is_time_to_event(outcomes.table) and _lacks_the_day_of_a_time(outcomes.table, sources[0])):
            return sources[0]
    if not is_time_to_event(outcomes.table):
        raise refusal(
            "unknown_column",
            "The outcome files give no day of the assessment. They need ADY; or the date ADT, with TRTSDT in the "
            "subject-level files.",
            "/datasets",
        )
    outcomes.compute(ASSESSMENT_DAY, first_known([*sources, _time_in_days(outcomes, dose_records, time_unit)]))
    return ASSESSMENT_DAY


def is_time_to_event(table: Table) -> bool:
    """Whether the rows are those of a time-to-event file."""
    return len(adam.columns_with_values(table, ["CNSR", "AVAL"])) == 2


def _lacks_the_day_of_a_time(table: Table, day: str) -> bool:
    return bool((table[day].missing & ~table["AVAL"].missing).any())


def _study_day(date: str) -> str:
    return f"ifelse({date} >= {DAY_ONE}, {date} - {DAY_ONE} + 1, {date} - {DAY_ONE})"


def _as_date(column: Column) -> str:
    return name_of(column) if column.type == "date" else f"as.Date({name_of(column)})"


def _date_of(recipe: Recipe, timing: Timing) -> str:
    """The expression for each row's date. Partial dates are made missing first, since a guess could move a switch."""
    usable = list(timing.dates)
    for column in timing.partial_dates if timing.lacks_some_days else ():
        partial = column.take(np.array(column.partial_dates)).present_levels()
        for start in range(0, len(partial), _MOST_RECODED):
            blanks = dict.fromkeys(partial[start : start + _MOST_RECODED])
            recipe.add(Step(recode=Recode(column=column.name, map=blanks)))
        recipe.notes.append(f"{column.name} has {count(len(column.partial_dates), 'partial date')}, read as missing.")
        usable.append(column)
    return first_known([_as_date(column) for column in usable])


def _add_day_one(doses: Recipe, subjects: Recipe, dose: str, days: list[str], *, has_dates: bool) -> None:
    """Give the dose records the date of day 1, if any file shows it."""
    in_doses = Timing.of(doses.table, (), _DAY_ONE_DATES).dates
    in_subjects = Timing.of(subjects.table, (), _DAY_ONE_DATES).dates
    sources = [f"min({_as_date(column)})" for column in in_doses]
    stated = [column.name for column in in_doses]
    if in_subjects:
        start = Compute(column=DAY_ONE, expression=first_known([_as_date(column) for column in in_subjects]))
        doses.join(subjects, [Step(compute=start), Step(select=Select(columns=[*doses.files.keys, DAY_ONE]))])
        sources.insert(0, DAY_ONE)
        stated.insert(0, in_subjects[0].name)
    if has_dates and days:
        day = first_known(days)
        sources.append(f"min({_DOSE_DATE} - ifelse({day} > 0, {day} - 1, {day}))")
    if has_dates:
        sources.append(f"min(ifelse({dose} > 0, {_DOSE_DATE}, NA))")
    if not sources:
        return
    if not in_subjects or doses.table[DAY_ONE].missing.any():
        doses.summarise({DAY_ONE: first_known(sources)}, keep_rows=True)
    origin = stated[0] if stated else "the day of the first dose, since no file has TRTSDT"
    doses.notes.append(f"Dates were turned into study days, in which day 1 is {origin}.")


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
            f"{time.name} was taken as the time from day 1 in {unit}, to place each switch before or after the event. "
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
        stated += ["".join(words) for words in _UNIT_WORD.findall(name)]
    units = {f"{adam.measure_key(word)}s" for word in stated}
    if not units:
        return None
    known = [unit for unit in _DAYS_IN if unit in units]
    if len(units) > 1 or not known:
        detail = f"{time.name} is in {listing(sorted(units))}. Convert it to one of days, weeks, months or years."
        raise refusal("invalid_request", f"{detail} If it has one unit already, set time_unit.", "/time_unit")
    return known[0]


def _check_could_be_days(time: Column, dose_records: Table) -> None:
    days = adam.columns_with_values(dose_records, (*adam.DOSE_START_DAYS, _DOSE_DAY, "AENDY", "EXENDY"))
    last_dosed = max((np.nanmax(column.numbers()) for column in days), default=0)
    if last_dosed > _IMPLAUSIBLE_RATIO * np.nanmax(time.numbers()):
        raise refusal(
            "invalid_request",
            f"{time.name} states no unit, and is too short for days: the doses go on far longer. Set time_unit to "
            '"weeks", "months", "years" or "days".',
            "/time_unit",
        )
