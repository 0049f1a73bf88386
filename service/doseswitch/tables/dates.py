"""Dates and times in their usual spellings."""

import re
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from doseswitch.formulas.columns import ColumnType
from doseswitch.formulas.moments import days_since_1970, read_moment
from doseswitch.stats.batch import Floats
from doseswitch.tables.raw import Reading, unreadable
from doseswitch.tables.spellings import Spellings

_MONTH_NAMES = "january february march april may june july august september october november december".split()  # noqa: SIM905
_MONTHS = {name[:length]: number for number, name in enumerate(_MONTH_NAMES, 1) for length in (3, 4, None)}
_CLOCK = (
    r"(?:[T :] ?(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:\.\d+)?)?) ?(?P<half>[AP]M)?"
    r" ?(?:UTC|(?P<zone>Z|[+-]\d\d(?::?\d\d)?))?)?"
)
_YEAR = r"(?P<year>\d{4}|\d\d)"
_SHAPES = [
    re.compile(shape + _CLOCK, re.IGNORECASE | re.ASCII)
    for shape in (
        r"(?P<year>\d{4})([-/.])(?P<month>\d\d?)\2(?P<day>\d\d?)",
        rf"(?P<day>\d\d?)[-/. ]{{0,2}}(?P<month>[a-z]{{3,9}})[-/., ]{{0,2}}{_YEAR}",
        r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})",
        # Without the lookahead, a version such as 1.2.10 would be a date.
        rf"(?=.*/|\d\d.\d\d|.*\d{{4}})(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark){_YEAR}",
    )
]
# With a one-digit hour and no seconds, 1:20 is more likely a titre.
_TIME = r"^(?:[0-9]{2}:[0-5][0-9]|[0-9]{1,3}:[0-5][0-9]:[0-5][0-9](?:\.[0-9]+)?)$"
# As in POSIX and R.
_FIRST_YEAR_OF_1900S = 69
_ROUGHLY_A_DATE = r"^(?:[0-9]{1,4}[-/.][0-9]{1,2}[-/.]|[0-9]{1,2}[-/. ]*[A-Za-z]{3}|[A-Za-z]{3,9}\.? [0-9]{1,2},? )"


@dataclass(frozen=True)
class Dates:
    """A column whose every spelling is a date or a time. NaN stands for an order that gives none."""

    type: ColumnType
    day_first: Floats
    month_first: Floats
    dotted: bool = False
    short_years: bool = False

    @property
    def orders(self) -> set[bool]:
        """The values of day_first under which it can be read."""
        return {first for first in (True, False) if not np.isnan(self.in_order(first)).any()}

    def in_order(self, day_first: bool) -> Floats:
        return self.day_first if day_first else self.month_first


def survey_dates(name: str, cells: Spellings, notes: list[str]) -> Dates | None:
    if not len(cells.texts):
        return None
    if cells.matching(_TIME).all():
        seconds = np.array([read_moment(text, "time") for text in cells.texts.to_pylist()])
        return Dates("time", seconds, seconds)
    if cells.matching(_ROUGHLY_A_DATE).mean() < 0.5:
        return None
    parts = [_parts(text) for text in cells.texts.to_pylist()]
    day_first = np.array([_days(part, day_first=True) for part in parts])
    in_doubt = any("first" in part for part in parts)
    month_first = np.array([_days(part, day_first=False) for part in parts]) if in_doubt else day_first
    dates = Dates(
        "datetime" if any(part.get("hour") for part in parts) else "date",
        day_first,
        month_first,
        dotted=all(part.get("mark") == "." for part in parts),
        short_years=any(len(part.get("year", "")) == 2 for part in parts),
    )
    if not dates.orders and np.isnan(np.fmax(day_first, month_first)).mean() < 0.5:
        notes.append(f"{name} is read as text: it holds dates, but some are partial, impossible or in another order.")
    return dates if dates.orders else None


def read_dates(name: str, dates: Dates, all_dates: list[Dates], reading: Reading) -> Floats:
    """Days for each spelling, in the light of the file's other dates."""
    if dates.short_years:
        reading.notes.append(f"{name}: two-digit years are read as 19{_FIRST_YEAR_OF_1900S} to 2068.")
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


def _parts(text: str) -> dict[str, str]:
    found = next(filter(None, (shape.fullmatch(text) for shape in _SHAPES)), None)
    return found.groupdict("") if found else {}


def _days(parts: dict[str, str], *, day_first: bool) -> float:
    if not parts:
        return np.nan
    keys = ("day", "month") if "day" in parts else ("first", "second") if day_first else ("second", "first")
    day, month = (parts[key] for key in keys)
    year, hour = int(parts["year"]), int(parts["hour"] or 0)
    if len(parts["year"]) == 2:
        year += 1900 if year >= _FIRST_YEAR_OF_1900S else 2000
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"].upper() == "PM")
    try:
        date = f"{year:04}-{int(_MONTHS.get(month.lower(), month)):02}-{int(day):02}"
        return days_since_1970(datetime.fromisoformat(f"{date}T{hour:02}{parts['rest']}{parts['zone'].upper()}"))
    except ValueError:
        return np.nan
