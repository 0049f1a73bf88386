"""Dates and times in their usual spellings."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from doseswitch.arrays import Floats
from doseswitch.columns.column import ColumnType
from doseswitch.columns.moments import days_since_1970, is_partial_date, read_moment
from doseswitch.columns.names import names_birth
from doseswitch.errors import row_numbers
from doseswitch.tables.raw import Reading, unreadable
from doseswitch.tables.typing.spellings import Spellings

_MONTH_NAMES = "january february march april may june july august september october november december".split()  # noqa: SIM905
MONTHS = {name[:length]: number for number, name in enumerate(_MONTH_NAMES, 1) for length in (3, 4, None)}
_CLOCK = (
    r"(?:[T :] ?(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:\.\d+)?)?) ?(?P<half>[AP]M)?"
    r" ?(?:UTC|(?P<zone>Z|[+-]\d\d(?::?\d\d)?))?)?"
)
_YEAR = r"(?P<year>\d{4}|\d\d)"
_DATE_FORMS = [
    re.compile(form + _CLOCK, re.IGNORECASE | re.ASCII)
    for form in (
        r"(?P<year>\d{4})([-/.])(?P<month>\d\d?)\2(?P<day>\d\d?)",
        rf"(?P<day>\d\d?)[-/. ]{{0,2}}(?P<month>[a-z]{{3,9}})[-/., ]{{0,2}}{_YEAR}",
        r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})",
        # Without the lookahead, a version such as 1.2.10 would be a date.
        rf"(?=.*/|\d\d.\d\d|.*\d{{4}})(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark){_YEAR}",
    )
]
# With a one-digit hour and no seconds, 1:20 is more likely a titre.
_TIME = r"^(?:[0-9]{2}:[0-5][0-9]|[0-9]{1,3}:[0-5][0-9]:[0-5][0-9](?:\.[0-9]+)?)$"
# A two-digit year may lie this far ahead, as a planned visit does; but not beside dates from long ago, such as births.
_YEARS_AHEAD = 10
_LONG_AGO = 30
_ROUGHLY_A_DATE = r"^(?:[0-9]{1,4}[-/.][0-9]{1,2}[-/.]|[0-9]{1,2}[-/. ]*[A-Za-z]{3}|[A-Za-z]{3,9}\.? [0-9]{1,2},? )"

_DateParts = dict[str, str]
"""The groups of one of `_DATE_FORMS`, or none if the text is no date.

Where day and month may stand in either order, there are `first` and `second` in place of `day` and `month`.
"""


@dataclass(frozen=True)
class DateSurvey:
    """How a column's spellings can be read as dates or times. Each array has an entry for each spelling."""

    type: ColumnType
    day_first: Floats
    """The values if 01/02/2024 is in February. NaN where that gives no date."""
    month_first: Floats
    """The values if 01/02/2024 is in January. NaN where that gives no date."""
    dotted: bool = False
    """Whether all are written like 01.02.2024, in which the day comes first by custom."""
    latest_year: int | None = None
    """The latest year that two digits stand for, if any year is written so."""

    @property
    def orders(self) -> set[bool]:
        """The values of the option `day_first` under which every spelling is a date."""
        return {day_first for day_first in (True, False) if not np.isnan(self.in_order(day_first)).any()}

    def in_order(self, day_first: bool) -> Floats:
        """The values with the day first, or else with the month first."""
        return self.day_first if day_first else self.month_first


def survey_dates(
    name: str, cells: Spellings, notes: list[str], latest_year: int | None = None, *, asked: bool = False
) -> DateSurvey | None:
    """Read every spelling as a date or a time. None if the column is not one of those.

    `asked` is whether the caller said that they are dates.
    """
    if not len(cells.texts):
        return None
    if cells.matching(_TIME).all():
        seconds = np.array([read_moment(text, "time") for text in cells.texts.to_pylist()])
        return DateSurvey("time", seconds, seconds)
    if cells.matching(_ROUGHLY_A_DATE).mean() < 0.5:
        return None
    dates = [_parts(text) for text in cells.texts.to_pylist()]
    if not asked and sum(map(_is_absurd, dates)) > len(dates) / 5:
        notes.append(
            f"{name} is read as text, since as dates its years would be absurd. If not, set types={name}:date."
        )
        return None

    latest_year = _spell_out_years(dates, latest_year, are_past=names_birth(name))
    day_first = np.array([_days(parts, day_first=True) for parts in dates])
    month_first = day_first
    if any("first" in parts for parts in dates):
        month_first = np.array([_days(parts, day_first=False) for parts in dates])
    survey = DateSurvey(
        "datetime" if any(parts.get("hour") for parts in dates) else "date",
        day_first,
        month_first,
        dotted=all(parts.get("mark") == "." for parts in dates),
        latest_year=latest_year,
    )
    if survey.orders:
        return survey
    _note_why_text(name, cells, survey, notes)
    return None


def _note_why_text(name: str, cells: Spellings, survey: DateSurvey, notes: list[str]) -> None:
    """Say why a column that holds mostly dates cannot be read as dates. Partial dates get a note elsewhere."""
    is_no_date = np.isnan(survey.day_first) & np.isnan(survey.month_first)
    if is_no_date.mean() >= 0.5:
        return
    is_partial = np.array([is_partial_date(text) for text in cells.texts.to_pylist()])
    is_impossible = is_no_date & ~is_partial
    rows = np.flatnonzero(cells.spread(is_impossible.astype(float)) == 1).tolist()
    if rows:
        notes.append(f"{name} is read as text: it holds dates, but none that is possible in {row_numbers(rows)}.")
    elif not is_no_date.any():
        notes.append(f"{name} is read as text: some of its dates have the day first, and some the month.")


def _is_absurd(parts: _DateParts) -> bool:
    """Whether three numbers, such as 01-01-1001, are rather a study's, a site's and a patient's."""
    if len(parts.get("year", "")) < 4 or parts["hour"] or parts.get("month", "").isalpha():
        return False
    if parts["year"] in ("0001", "9999"):
        return False  # the calendar's first and last years stand for "no date"
    year = int(parts["year"])
    if "first" in parts:
        return not 1850 <= year <= 2150
    # With the year in front, as in ISO 8601, it is more surely a date.
    return not 1582 <= year <= 2999


def _spell_out_years(dates: list[_DateParts], latest_year: int | None, *, are_past: bool) -> int | None:
    """Give two-digit years their century, in place. Returns the latest year that they could stand for."""
    short_dates = [parts for parts in dates if len(parts.get("year", "")) == 2]
    if not short_dates:
        return None

    def full_years(latest: int) -> list[int]:
        return [latest - (latest - int(parts["year"])) % 100 for parts in short_dates]

    if latest_year is None:
        this_year = datetime.now(UTC).year
        latest_year = this_year + _YEARS_AHEAD
        if are_past or min(full_years(latest_year)) < this_year - _LONG_AGO:
            latest_year = this_year
    for parts, year in zip(short_dates, full_years(latest_year), strict=True):
        parts["year"] = str(year)
    return latest_year


def read_dates(name: str, dates: DateSurvey, all_dates: list[DateSurvey], reading: Reading) -> Floats:
    """The value of each spelling. Where day and month could stand either way, the file's other dates settle it."""
    latest = dates.latest_year
    if latest:
        reading.notes.append(
            f"{name}: two-digit years are read as {latest - 99} to {latest}. If not, set `latest_year`."
        )
    if np.array_equal(dates.day_first, dates.month_first):
        return dates.day_first
    asked = reading.options.day_first
    if asked is not None:
        if asked not in dates.orders:
            raise unreadable(f"{name} has dates that are impossible with day_first={asked}. Change it.", "day_first")
        return dates.in_order(asked)
    orders = dates.orders
    if len(orders) == 2:
        orders = {True} if dates.dotted else orders.intersection(*(other.orders for other in all_dates))
    if len(orders) != 1:
        raise unreadable(
            f"{name} has dates written like 01/02/2024, where the day or the month may come first. Set the upload "
            f"option day_first=true or day_first=false, or types={name}:text.",
            "day_first",
        )
    day_first = orders.pop()
    reading.notes.append(f"{name}: dates are read with the {'day' if day_first else 'month'} first.")
    return dates.in_order(day_first)


def _parts(text: str) -> _DateParts:
    for form in _DATE_FORMS:
        found = form.fullmatch(text)
        if found:
            return found.groupdict("")
    return {}


def _days(parts: _DateParts, *, day_first: bool) -> float:
    """Days since 1970, or NaN if the parts make no date."""
    if not parts:
        return np.nan
    if "day" in parts:
        day = parts["day"]
        month = parts["month"]
    elif day_first:
        day = parts["first"]
        month = parts["second"]
    else:
        day = parts["second"]
        month = parts["first"]
    hour = int(parts["hour"] or 0)
    if parts["half"]:
        hour %= 12
        if parts["half"].upper() == "PM":
            hour += 12
    try:
        month_number = int(MONTHS.get(month.lower(), month))
        date = f"{int(parts['year']):04}-{month_number:02}-{int(day):02}"
        time = f"{hour:02}{parts['rest']}{parts['zone'].upper()}"
        return days_since_1970(datetime.fromisoformat(f"{date}T{time}"))
    except ValueError:
        return np.nan
