"""Dates and times in their usual spellings."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa

from doseswitch.arrays import Floats
from doseswitch.columns.column import ColumnType
from doseswitch.columns.levels import as_number
from doseswitch.columns.moments import days_since_1970, is_partial_date, is_whole_date, read_moment
from doseswitch.columns.names import names_birth, names_identifier
from doseswitch.errors import count, row_numbers
from doseswitch.tables.raw import Reading, unreadable
from doseswitch.tables.typing.spellings import Spellings, text_column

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
# A two-digit year may lie this far ahead, as a planned visit does; but not beside dates from long ago, such as births.
_YEARS_AHEAD, _LONG_AGO = 10, 30
_ROUGHLY_A_DATE = r"^(?:[0-9]{1,4}[-/.][0-9]{1,2}[-/.]|[0-9]{1,2}[-/. ]*[A-Za-z]{3}|[A-Za-z]{3,9}\.? [0-9]{1,2},? )"


@dataclass(frozen=True)
class Dates:
    """A column whose every spelling is a date or a time. NaN stands for an order that gives none."""

    type: ColumnType
    day_first: Floats
    month_first: Floats
    dotted: bool = False
    latest_year: int | None = None
    """Of those that two digits stand for, if any year is written so."""

    @property
    def orders(self) -> set[bool]:
        """The values of day_first under which it can be read."""
        return {first for first in (True, False) if not np.isnan(self.in_order(first)).any()}

    def in_order(self, day_first: bool) -> Floats:
        return self.day_first if day_first else self.month_first


def are_years_among_dates(name: str, cells: Spellings) -> bool:
    """Whether the column's numbers are bare years, and so partial dates, since its other cells are dates too."""
    is_year = cells.matching("^(?:19|20)[0-9]{2}$")
    if is_year.all() or not is_year.any() or names_identifier(name):
        return False
    others = cells.texts.filter(~is_year)[:100].to_pylist()
    # 2013.5 is a number, though it could be a month of a year.
    dates = sum(is_whole_date(text) or (is_partial_date(text) and np.isnan(as_number(text))) for text in others)
    return bool(dates >= len(others) / 2)


def settle_partial_dates(name: str, cells: Spellings, reading: Reading, notes: list[str]) -> Spellings:
    """The cells, with what the option `partial_dates` makes of those that lack a part."""
    rule = reading.options.partial_dates
    if rule == "text" or not (rows := text_column(name, cells).partial_dates):
        return cells
    texts = [
        (_middle(text) if rule == "middle" else "") if is_partial_date(text) else text
        for text in cells.texts.to_pylist()
    ]
    how = (
        "missing" if rule == "missing" else "the middle of their month or year, and as missing if they lack a full year"
    )
    notes.append(f"{name} holds {count(len(rows), 'partial date')} ({row_numbers(rows)}), read as {how}.")
    settled = Spellings(pa.array(texts, pa.string()), cells.places)
    return settled.without(settled.among([""]))


def _middle(partial: str) -> str:
    found = re.search(r"(?:19|20)\d\d", partial)
    if not found:
        return ""
    # Its parts, from the year outwards.
    before, after = (re.findall(r"\d+|[a-z]+|\?+|(?<=-)-(?=-)", side.lower()) for side in partial.split(found[0], 1))
    month, day, *_ = [*(after or before[::-1]), "", ""]
    number = _MONTHS.get(month) or next((n for word, n in _MONTHS.items() if month[2:] == word), 0)
    if not 1 <= (number := number or (int(month) if month.isdigit() else 0)) <= 12:
        return f"{found[0]}-07-01"
    return f"{found[0]}-{number:02}-{int(day) if day.isdigit() and 1 <= int(day) <= 31 else 15:02}"


def survey_dates(
    name: str, cells: Spellings, notes: list[str], latest_year: int | None = None, *, asked: bool = False
) -> Dates | None:
    """`asked` is whether the caller said that they are dates."""
    if not len(cells.texts):
        return None
    if cells.matching(_TIME).all():
        seconds = np.array([read_moment(text, "time") for text in cells.texts.to_pylist()])
        return Dates("time", seconds, seconds)
    if cells.matching(_ROUGHLY_A_DATE).mean() < 0.5:
        return None
    parts = [_parts(text) for text in cells.texts.to_pylist()]
    if not asked and sum(map(_is_absurd, parts)) > len(parts) / 5:
        notes.append(
            f"{name} is read as text, since as dates its years would be absurd. If not, set types={name}:date."
        )
        return None
    latest_year = _spell_out_years(parts, latest_year, are_past=names_birth(name))
    day_first = np.array([_days(part, day_first=True) for part in parts])
    in_doubt = any("first" in part for part in parts)
    month_first = np.array([_days(part, day_first=False) for part in parts]) if in_doubt else day_first
    dates = Dates(
        "datetime" if any(part.get("hour") for part in parts) else "date",
        day_first,
        month_first,
        dotted=all(part.get("mark") == "." for part in parts),
        latest_year=latest_year,
    )
    failed = np.isnan(np.fmax(day_first, month_first))
    if not dates.orders and failed.mean() < 0.5:
        failed &= ~np.array([is_partial_date(text) for text in cells.texts.to_pylist()])
        if rows := np.flatnonzero(cells.spread(failed.astype(float)) == 1).tolist():
            notes.append(f"{name} is read as text: it holds dates, but none that is possible in {row_numbers(rows)}.")
        elif not np.isnan(np.fmax(day_first, month_first)).any():
            notes.append(f"{name} is read as text: some of its dates have the day first, and some the month.")
    return dates if dates.orders else None


def _is_absurd(parts: dict[str, str]) -> bool:
    """Whether three numbers, such as 01-01-1001, are rather a study's, a site's and a patient's."""
    if len(parts.get("year", "")) < 4 or parts["hour"] or parts.get("month", "").isalpha():
        return False
    first, last = (1850, 2150) if "first" in parts else (1582, 2999)
    # The calendar's first and last years stand for "no date".
    return not first <= int(parts["year"]) <= last and parts["year"] not in ("0001", "9999")


def _spell_out_years(parts: list[dict[str, str]], latest_year: int | None, *, are_past: bool) -> int | None:
    """Give two-digit years their century, in place. Returns the latest year that they could stand for."""
    short = [part for part in parts if len(part.get("year", "")) == 2]
    if not short:
        return None

    def spelled_out(latest: int) -> list[int]:
        return [latest - (latest - int(part["year"])) % 100 for part in short]

    if latest_year is None:
        now = datetime.now(UTC).year
        latest_year = now if are_past or min(spelled_out(now + _YEARS_AHEAD)) < now - _LONG_AGO else now + _YEARS_AHEAD
    for part, year in zip(short, spelled_out(latest_year), strict=True):
        part["year"] = str(year)
    return latest_year


def read_dates(name: str, dates: Dates, all_dates: list[Dates], reading: Reading) -> Floats:
    """Days for each spelling, in the light of the file's other dates."""
    if latest := dates.latest_year:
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


def _parts(text: str) -> dict[str, str]:
    found = next(filter(None, (shape.fullmatch(text) for shape in _SHAPES)), None)
    return found.groupdict("") if found else {}


def _days(parts: dict[str, str], *, day_first: bool) -> float:
    if not parts:
        return np.nan
    keys = ("day", "month") if "day" in parts else ("first", "second") if day_first else ("second", "first")
    day, month = (parts[key] for key in keys)
    year, hour = int(parts["year"]), int(parts["hour"] or 0)
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"].upper() == "PM")
    try:
        date = f"{year:04}-{int(_MONTHS.get(month.lower(), month)):02}-{int(day):02}"
        return days_since_1970(datetime.fromisoformat(f"{date}T{hour:02}{parts['rest']}{parts['zone'].upper()}"))
    except ValueError:
        return np.nan
