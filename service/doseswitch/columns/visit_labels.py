"""What a visit's label says about its time, as in `Week 6`, `Wk 06`, `Day 42` or `Week 6/EOT`."""

import re
from dataclasses import dataclass

from doseswitch.columns.levels import fold

_UNITS = {
    "day": "days?|dy|d",
    "week": "weeks?|wks?|w",
    "month": "months?|mths?|mon?|m",
    "year": "years?|yrs?|y",
    "visit": "visit|vis|v",
}
_DAYS = {"day": 1.0, "week": 7.0, "month": 30.4375, "year": 365.25}
_NUMBER = r"(?P<number>(?:(?<!\w)-)?[0-9]+(?:\.[0-9]+)?)"
_UNIT = "(?:" + "|".join(f"(?P<{unit}>{spellings})" for unit, spellings in _UNITS.items()) + ")"
_FORMS = (
    re.compile(rf"(?<![a-z]){_UNIT}[ ._-]*?{_NUMBER}"),  # week 6
    re.compile(rf"{_NUMBER}[ _-]*{_UNIT}(?![a-z])"),  # 6 weeks
)
# Trials round when they convert: Month 3 is Week 12 in one, and Week 13 in another.
_ROUNDING_OF_MONTHS = 0.1


@dataclass(frozen=True)
class Timing:
    """The time that a label states."""

    unit: str
    number: float
    other_words: str
    """The rest of the label, such as `eot` or `cycle 2`."""

    def gap_to(self, other: "Timing") -> int | None:
        """1 if the other is later, -1 if it is earlier, and 0 at the same time. None if the labels do not tell."""
        if self.unit == other.unit:
            return _sign(other.number - self.number, tolerance=0)
        if self.unit not in _DAYS or other.unit not in _DAYS:
            return None
        days = self.number * _DAYS[self.unit]
        gap = other.number * _DAYS[other.unit] - days
        # Where the first day is Day 1, Week 10 is Day 71.
        tolerance = 1 if {self.unit, other.unit} == {"day", "week"} else _ROUNDING_OF_MONTHS * abs(days)
        return _sign(gap, tolerance)


def _sign(gap: float, tolerance: float) -> int:
    if gap > tolerance:
        return 1
    if gap < -tolerance:
        return -1
    return 0


def read_timing(label: str) -> Timing | None:
    """The time in a label, if it states one. `Visit 5 (Week 10)` is read as a week."""
    text = fold(label)
    for form in _FORMS:
        # A unit of time is preferred to a visit's number.
        found = min(form.finditer(text), key=lambda match: bool(match["visit"]), default=None)
        if found:
            unit = next(unit for unit in _UNITS if found[unit])
            rest = f"{text[: found.start()]} {text[found.end() :]}"
            other_words = " ".join(re.findall(r"[^\W_]+", rest))
            return Timing(unit, float(found["number"]), other_words)
    return None


def is_off_schedule(label: str) -> bool:
    """Whether a label names a visit that has no planned time, such as `Unscheduled` or `Early termination`."""
    return bool(re.search(r"unsched|unplanned|early|premature|discontinu|withdraw|\bet\b", fold(label)))
