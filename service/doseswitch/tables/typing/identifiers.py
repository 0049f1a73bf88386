"""Numbers or identifiers? The one rule, for every reader and every short cut."""

import re
from collections.abc import Sequence

import numpy as np

from doseswitch.arrays import Floats
from doseswitch.columns.names import names_identifier, names_measurement
from doseswitch.tables.typing.numbers import SURE_FRACTION, Survey
from doseswitch.tables.typing.spellings import Spellings

FIRST_CELLS = 100
# Leading zeros, or more digits than float64 keeps. A count of nanoseconds is long too, but ends in zeros.
_PADDED_OR_LONG = r"^(?:0[0-9]+|(?:9|[0-9]{2,})[0-9]{12}(?:[1-9][0-9]{2}|0[1-9][0-9]|00[1-9]))$"
# Nobody numbers patients like this: a negative fraction, one below 1, or a long one.
_MEASURED = r"^(?:[−-][0-9]*[.,][0-9]+|0[.,][0-9]+|[0-9]+[.,][0-9]{7,})$"
# If this is a site and a padded count, all such codes have one width, and no two are the same number.
_PADDED_FRACTION = r"^[1-9][0-9]*[.,]0[0-9]{2,}$"
# What a number does not remember: 101.10, 01.5, 1E5.
_FORGOTTEN = r"^(?:[0-9]+[.,][0-9]*[1-9]0+|0[0-9].*|[0-9]+[eE][0-9]+)$"
# Not a site and a count within it, which is how 101.1 and 101.10 come about.
_NO_SITE_AND_COUNT = r"^(?:[+−-].*|[0-9]+(?:[.,]0[0-9]*)?)$"


def is_plain_measurement(name: str, cells: Sequence[str]) -> bool:
    """Whether a short cut may parse a column that starts so, without a look at each spelling."""
    return any(map(SURE_FRACTION.fullmatch, cells)) and _is_plainly_measured(name, cells)


def _is_plainly_measured(name: str, cells: Sequence[str]) -> bool:
    """Whether a column's first cells settle that it is no identifier, whatever follows."""
    start = cells[:FIRST_CELLS]
    if names_identifier(name) or any(re.match("00[0-9]", cell) for cell in start):
        return False
    if any(re.match(_MEASURED, cell) for cell in start):
        return True
    # As a program writes numbers: all to one width, or none with a closing zero.
    fractions = [found[1] for cell in start if (found := re.fullmatch(r"[0-9]+[.,]([0-9]*[1-9][0-9]*)", cell[:40]))]
    is_uniform = len(set(map(len, fractions))) == 1 or not any(part.endswith("0") for part in fractions)
    return is_uniform and any(re.match(_PADDED_FRACTION, cell) for cell in start)


def is_coded(name: str, survey: Survey) -> bool:
    """Whether a spelling shows that the column is of identifiers, though all could be read as numbers."""
    cells = survey.cells
    if _is_plainly_measured(name, cells.first(FIRST_CELLS)):
        return False
    if names_identifier(name) and cells.matching(_FORGOTTEN).any() and not cells.matching(_MEASURED).any():
        return True
    has_fractions = survey.plain is not None and (survey.plain != np.round(survey.plain)).any()
    return bool(cells.matching(r"^00[0-9]" if has_fractions else _PADDED_OR_LONG).any())


def would_merge(name: str, cells: Spellings, numbers: Floats, notes: list[str]) -> bool:
    """Whether reading as `numbers`, one for each spelling, joins two that are not plainly one number."""
    if _is_plainly_measured(name, cells.first(FIRST_CELLS)):
        return False
    order = np.argsort(numbers)
    tied = np.flatnonzero(numbers[order][1:] == numbers[order][:-1])
    places = order[np.union1d(tied, tied + 1)]
    pairs = zip(numbers[places], cells.texts.take(places).to_pylist(), strict=True)
    forms = {(number, form) for number, text in pairs if (form := _digits(text, number))}
    if len({number for number, _ in forms}) == len(forms):
        return False
    if names_identifier(name) or not _seems_measured(name, cells, has_exponents=any("e" in f for _, f in forms)):
        return True
    notes.append(f"{name}: spellings such as 2.5 and 2.50 are read as one number. If not, set types={name}:text.")
    return False


def _seems_measured(name: str, cells: Spellings, *, has_exponents: bool) -> bool:
    if names_measurement(name) or cells.matching(_MEASURED).any():
        return True
    # One odd cell proves little, least of all where every row has a spelling of its own.
    unlike_codes = cells.matching(_NO_SITE_AND_COUNT)
    return not has_exponents and bool(unlike_codes.sum() >= 3 or (cells.repeats and unlike_codes.mean() >= 0.15))


def _digits(text: str, number: float) -> str:
    """What could tell two codes apart: not a sign, a separator or a closing .0, and nothing in a program's 1e+05."""
    if re.search(r"[.,].*[eE]|[eE][+−-]", text):
        return ""
    digits = re.sub(r"^[+−-]?0(?=[.,])|[^0-9e]", "", text.lower())
    return digits.rstrip("0") if number.is_integer() and "e" not in digits else digits
