"""Moments, which are dates, date-times and times, as numbers.

Dates and date-times alike count days since 1970, so that they can be subtracted. Times count seconds.
"""

import re
from datetime import UTC, datetime

import numpy as np

MOMENTS = ("date", "datetime", "time")
DAY_SECONDS = 86_400
DAY_MILLISECONDS = 1000 * DAY_SECONDS
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# The years 1 to 9999.
FIRST_DAY = -719_162
LAST_DAY = 2_932_897

_TIME = re.compile(
    r"(?P<minus>-?)(?P<hours>[0-9]{1,6}):(?P<minutes>[0-5][0-9])(?::(?P<seconds>[0-5][0-9](?:\.[0-9]+)?))?"
)


def days_since_1970(moment: datetime) -> float:
    """A date-time as days since 1970, to the millisecond. One with no time zone is taken as UTC."""
    with_zone = moment.replace(tzinfo=moment.tzinfo or UTC)
    seconds = (with_zone - _EPOCH).total_seconds()
    return round(seconds * 1000) / DAY_MILLISECONDS


def read_moment(text: str, kind: str) -> float:
    """Text in ISO 8601 as the value of a column of this kind, which is one of `MOMENTS`. NaN for any other text."""
    if kind == "time":
        return _read_time(text.strip())
    try:
        return days_since_1970(datetime.fromisoformat(text.strip()))
    except ValueError:
        return np.nan


def _read_time(text: str) -> float:
    """A time of day or a duration, in seconds."""
    found = _TIME.fullmatch(text)
    if not found:
        return np.nan
    seconds = int(found["hours"]) * 3600 + int(found["minutes"]) * 60 + float(found["seconds"] or 0)
    sign = -1 if found["minus"] else 1
    return sign * round(seconds, 3)


def spell_moment(value: float, kind: str) -> str:
    """The value of a column of this kind, which is one of `MOMENTS`, as text in ISO 8601."""
    if kind == "time":
        minutes, milliseconds = divmod(round(abs(value) * 1000), 60_000)
        sign = "-" if value < 0 else ""
        return f"{sign}{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}".removesuffix(".000")
    text = str(np.datetime64(round(value * DAY_MILLISECONDS), "ms"))
    return text[:10] if kind == "date" else text.removesuffix(".000")


_YEAR = r"(?:19|20)[0-9]{2}"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
# A day or a month, and what people write where they do not know it.
_KNOWN = rf"(?:0?[1-9]|[12][0-9]|3[01]|{_MONTH})"
_UNKNOWN = r"(?:unk?|[un]k|n[ad]|uu+|xx+|\?\?+|--?|00|99)"
_PART = rf"(?:{_KNOWN}|{_UNKNOWN})"
# Next to letters the parts need no separator, as in 03JAN2021.
_GAP = r"(?:[-/., ]{1,2}|(?<=[a-z?-])|(?=[a-z]))"
_WHOLE_DATE = re.compile(
    rf"(?:{_YEAR}(?:[-/.]{_KNOWN}){{2}}|(?:{_KNOWN}{_GAP}){{2}}{_YEAR}|{_KNOWN}{_GAP}{_MONTH}{_GAP}[0-9]{{2}})"
    r"(?:[T :].*:.*)?",
    re.I,
)
_ANY_DATE = re.compile(
    rf"{_YEAR}(?:[-/]{_PART}){{0,2}}(?:T[0-9:-]*|-+)?|(?:{_PART}{_GAP}){{1,2}}{_YEAR}|--{_KNOWN}-{_KNOWN}|"
    rf"(?![0-9]){_UNKNOWN}{_GAP}(?:{_MONTH}|{_UNKNOWN}){_GAP}[0-9]{{2}}",
    re.I,
)


def is_whole_date(text: str) -> bool:
    """Whether text looks like a date with a day, a month and a year. The date may still be impossible."""
    return len(text) < 40 and bool(_WHOLE_DATE.fullmatch(text))


def is_partial_date(text: str) -> bool:
    """Whether text looks like a date that lacks a part, such as 2024-03, 2024 or UN-MAR-2024."""
    return len(text) < 40 and bool(_ANY_DATE.fullmatch(text)) and not is_whole_date(text)
