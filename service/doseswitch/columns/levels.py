"""How callers' spellings of names and levels are matched to the data."""

import re
import unicodedata
from collections.abc import Collection

import numpy as np

Level = str | int | float | bool

LOGICAL_LEVELS = ("FALSE", "TRUE")
NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"


def fold(text: str) -> str:
    """What is left of a name or level when case, padding and Unicode variants are set aside."""
    return " ".join(unicodedata.normalize("NFKC", text).split()).casefold()


def as_number(level: Level) -> float:
    """The number that a level spells, or NaN."""
    if not isinstance(level, str):
        return float(level)
    return float(level) if re.fullmatch(NUMBER, level.strip()) else np.nan


def spell(level: Level) -> str:
    """A level as text. A number gets its shortest spelling, so 1.0 is "1"."""
    if isinstance(level, bool):
        return LOGICAL_LEVELS[level]
    if isinstance(level, str):
        return level
    number = float(level) + 0.0  # adding zero turns −0 into 0
    return repr(number).removesuffix(".0")


def code_of(level: str) -> str:
    """A key that spellings of one code share: 1, 01 and 1.0, but not 101.1 and 101.10, or 1E5 and 10E4."""
    found = re.fullmatch(r"\+?(-?)0*([0-9]+)(?:\.0*)?", level.strip())
    return found[1] + found[2] if found else level


def closest(wanted: str, names: Collection[str]) -> str | None:
    """The name that equals `wanted`; or else the only one that does after `fold`; or else None."""
    if wanted in names:
        return wanted
    alike = [name for name in names if fold(name) == fold(wanted)]
    return alike[0] if len(alike) == 1 else None
