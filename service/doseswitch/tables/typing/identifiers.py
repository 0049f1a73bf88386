"""Tell identifiers that look like numbers, such as 007 or 101.10, from measurements. Every reader uses these rules."""

import re
from collections.abc import Sequence

import numpy as np

from doseswitch.arrays import Floats
from doseswitch.columns.names import names_identifier, names_measurement
from doseswitch.tables.typing.numbers import SURE_FRACTION, NumberSurvey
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
    """Whether a column that starts with these cells may be parsed as numbers, without a look at each spelling."""
    return any(map(SURE_FRACTION.fullmatch, cells)) and _is_plainly_measured(name, cells)


def _is_plainly_measured(name: str, cells: Sequence[str]) -> bool:
    """Whether a column's first cells settle that it is no identifier, whatever follows."""
    start = cells[:FIRST_CELLS]
    if names_identifier(name) or any(re.match("00[0-9]", cell) for cell in start):
        return False
    if any(re.match(_MEASURED, cell) for cell in start):
        return True
    # As a program writes numbers: all to one width, or none with a closing zero.
    matches = [re.fullmatch(r"[0-9]+[.,]([0-9]*[1-9][0-9]*)", cell[:40]) for cell in start]
    decimals = [match[1] for match in matches if match]
    widths = {len(digits) for digits in decimals}
    is_uniform = len(widths) == 1 or not any(digits.endswith("0") for digits in decimals)
    return is_uniform and any(re.match(_PADDED_FRACTION, cell) for cell in start)


def is_coded(name: str, survey: NumberSurvey) -> bool:
    """Whether a spelling shows that the column is of identifiers, though all could be read as numbers."""
    cells = survey.cells
    if _is_plainly_measured(name, cells.first(FIRST_CELLS)):
        return False
    if names_identifier(name) and cells.matching(_FORGOTTEN).any() and not cells.matching(_MEASURED).any():
        return True
    has_fractions = survey.plain is not None and (survey.plain != np.round(survey.plain)).any()
    sign_of_code = r"^00[0-9]" if has_fractions else _PADDED_OR_LONG
    return bool(cells.matching(sign_of_code).any())


def would_merge(name: str, cells: Spellings, numbers: Floats, notes: list[str]) -> bool:
    """Whether reading the column as numbers would join two identifiers, such as 101.1 and 101.10.

    `numbers` has an entry for each spelling.
    """
    if _is_plainly_measured(name, cells.first(FIRST_CELLS)):
        return False
    forms = _forms_of_tied_numbers(cells, numbers)
    tied_numbers = {number for number, _ in forms}
    if len(tied_numbers) == len(forms):
        return False
    has_exponents = any("e" in digits for _, digits in forms)
    if names_identifier(name) or not _seems_measured(name, cells, has_exponents=has_exponents):
        return True
    notes.append(f"{name}: spellings such as 2.5 and 2.50 are read as one number. If not, set types={name}:text.")
    return False


def _forms_of_tied_numbers(cells: Spellings, numbers: Floats) -> set[tuple[float, str]]:
    """Each number that has several spellings, paired with the `_digits` of each of them."""
    order = np.argsort(numbers)
    rising = numbers[order]
    equals_next = np.flatnonzero(rising[1:] == rising[:-1])
    places = order[np.union1d(equals_next, equals_next + 1)]
    forms = set()
    for number, text in zip(numbers[places], cells.texts.take(places).to_pylist(), strict=True):
        digits = _digits(text, number)
        if digits:
            forms.add((number, digits))
    return forms


def _seems_measured(name: str, cells: Spellings, *, has_exponents: bool) -> bool:
    """Whether a column in which one number has two spellings is a measurement all the same."""
    if names_measurement(name) or cells.matching(_MEASURED).any():
        return True
    if has_exponents:  # 1E5 and 10E4 are codes
        return False
    # One odd cell proves little, least of all where no spelling repeats.
    unlike_codes = cells.matching(_NO_SITE_AND_COUNT)
    return bool(unlike_codes.sum() >= 3 or (cells.repeats and unlike_codes.mean() >= 0.15))


def _digits(text: str, number: float) -> str:
    """The part of a number's spelling that could tell two codes apart.

    That is not a sign, a separator or a closing .0, and nothing at all in a program's 1e+05.
    """
    if re.search(r"[.,].*[eE]|[eE][+−-]", text):
        return ""
    digits = re.sub(r"^[+−-]?0(?=[.,])|[^0-9e]", "", text.lower())
    return digits.rstrip("0") if number.is_integer() and "e" not in digits else digits
