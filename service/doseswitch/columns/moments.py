"""Dates and times as numbers: days since 1970 for dates and date-times alike, so that they can be subtracted."""

import re
from datetime import UTC, datetime

import numpy as np

MOMENTS = ("date", "datetime", "time")
DAY_SECONDS = 86_400
DAY_MILLISECONDS = 1000 * DAY_SECONDS
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# The years 1 to 9999.
FIRST_DAY, LAST_DAY = -719_162, 2_932_897


def days_since_1970(moment: datetime) -> float:
    """To the millisecond. A time with no zone is taken as it stands."""
    seconds = (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH).total_seconds()
    return round(seconds * 1000) / DAY_MILLISECONDS


def read_moment(text: str, kind: str) -> float:
    """ISO 8601 to days, or for a time to seconds; NaN if it is not that."""
    if kind == "time":
        found = re.fullmatch(r"(-?)([0-9]{1,6}):([0-5][0-9])(?::([0-5][0-9](?:\.[0-9]+)?))?", text.strip())
        if not found:
            return np.nan
        return (-1 if found[1] else 1) * round(int(found[2]) * 3600 + int(found[3]) * 60 + float(found[4] or 0), 3)
    try:
        return days_since_1970(datetime.fromisoformat(text.strip()))
    except ValueError:
        return np.nan


def spell_moment(value: float, kind: str) -> str:
    if kind == "time":
        minutes, milliseconds = divmod(round(abs(value) * 1000), 60_000)
        sign = "-" if value < 0 else ""
        return f"{sign}{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}".removesuffix(".000")
    text = str(np.datetime64(round(value * DAY_MILLISECONDS), "ms"))
    return text[:10] if kind == "date" else text.removesuffix(".000")


_YEAR, _MONTH = r"(?:19|20)[0-9]{2}", r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_KNOWN, _UNKNOWN = rf"(?:0?[1-9]|[12][0-9]|3[01]|{_MONTH})", r"(?:unk?|[un]k|n[ad]|uu+|xx+|\?\?+|--?|00|99)"
_PART, _GAP = rf"(?:{_KNOWN}|{_UNKNOWN})", r"(?:[-/., ]{1,2}|(?<=[a-z?-])|(?=[a-z]))"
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
    return len(text) < 40 and bool(_WHOLE_DATE.fullmatch(text))


def is_partial_date(text: str) -> bool:
    """Such as 2024-03, 2024 or UN-MAR-2024."""
    return len(text) < 40 and bool(_ANY_DATE.fullmatch(text)) and not is_whole_date(text)
